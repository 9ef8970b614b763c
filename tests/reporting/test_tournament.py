"""The intervals, tests, tables and plots of a contest."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import wdsmodels
from wdsmodels import InputError, Tournament
from wdsmodels.methods.significance import holm


def run(method, seed, objective, instance="a", **more):
    stored = {"problem": "own", "method": method, "status": "feasible", "sense": "min", "objective": objective}
    stored |= {"bound": None, "gap": None, "seconds": 1.0, "seed": seed, "solution": {}, "instance": instance}
    return wdsmodels.Result.from_dict(stored | more)


def test_holm_on_a_worked_example():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_the_tests_and_intervals_are_scipys():
    values = 10 + np.random.default_rng(0).random((7, 3, 9)) + np.array([0, 0.1, 2])[:, None]
    names, cases = ["x", "y", "z"], "abcdefg"
    tournament = Tournament(
        run(names[method], seed, float(value), cases[case]) for (case, method, seed), value in np.ndenumerate(values)
    )
    gaps = 1 - values.min(axis=(1, 2), keepdims=True) / values
    row = tournament.to_frame().set_index(["case", "method"]).loc["b", "z"]
    assert (row.gap_to, row.median_gap) == ("best found", pytest.approx(np.median(gaps[1, 2])))
    assert (row.mean_gap_low, row.mean_gap_high) == pytest.approx(
        stats.ttest_1samp(gaps[1, 2], 0).confidence_interval()
    )

    tests = tournament.tests().set_index("case")
    for case, blocks in (("b", values[1]), ("all", gaps.mean(axis=2).T)):
        friedman, *pairs = tests.loc[case].itertuples()
        assert (friedman.blocks, friedman.p) == (
            blocks.shape[1],
            pytest.approx(stats.friedmanchisquare(*blocks).pvalue),
        )
        expected = [stats.wilcoxon(blocks[i], blocks[j]).pvalue for i, j in ((0, 1), (0, 2), (1, 2))]
        assert [each.p for each in pairs] == pytest.approx(expected)
        assert [each.p_holm for each in pairs] == pytest.approx(holm(np.array(expected)))
        assert [each.better for each in pairs[1:]] == ["x", "y"]


def test_more_is_better_where_the_sense_says_so():
    runs = [run(method, seed, value + seed, sense="max") for seed in range(8) for method, value in (("x", 1), ("y", 9))]
    assert Tournament(runs).tests().better.tolist() == ["y"]


def test_methods_that_tie_do_not_differ():
    tests = Tournament(run(method, seed, 0.1 + 0.2 if seed else 0.3) for method in "xyz" for seed in range(6)).tests()
    assert tests.p.tolist() == [1.0] * 4


def test_cases_and_settings_are_told_apart():
    runs = [wdsmodels.solve("net1", "coverage", "sa", k=k, evaluations=n) for k in (2, 3) for n in (5, 50)]
    frame = Tournament(runs, wdsmodels.solve("net1", "coverage", k=2)).to_frame()
    assert frame[["case", "method", "gap_to"]].values.tolist() == [
        ["net1 (k = 2)", "milp", "optimum"],
        ["net1 (k = 2)", "sa (evaluations = 5)", "optimum"],
        ["net1 (k = 2)", "sa (evaluations = 50)", "optimum"],
        ["net1 (k = 3)", "sa (evaluations = 5)", "best found"],
        ["net1 (k = 3)", "sa (evaluations = 50)", "best found"],
    ]


def test_two_variants_of_one_name_are_refused():
    with pytest.raises(InputError, match="its own `name`"):
        Tournament(run("x", 0, 1.0), run("x", 0, 2.0))


def test_unequal_budgets_show_in_the_names():
    runs = run("x", 0, 1.0, options={"evaluations": 20}), run("y", 0, 1.0, options={"evaluations": 500})
    assert Tournament(runs).to_frame().method.tolist() == ["x (evaluations = 20)", "y (evaluations = 500)"]


def test_a_curve_ends_at_the_median_of_the_table():
    tournament = Tournament(run("x", seed, 1.0 + seed, history=[[0.5, 1.0 + seed]]) for seed in range(4))
    (curve,) = tournament.plot_convergence().axes[0].lines
    assert curve.get_ydata()[-1] == pytest.approx(tournament.to_frame().median_gap[0])


def test_the_plots_show_the_histories():
    def history(method, seed, steps):
        efforts, values = map(list, zip(*steps, strict=True))
        more = {"history": [[0.0, each] for each in values], "history_evaluations": efforts, "evaluations": 100}
        return run(method, seed, values[-1], options={"evaluations": 100}, **more)

    runs = [history("x", seed, [(1, 20.0), (10 * (seed + 1), 10.0)]) for seed in range(3)]
    tournament = Tournament(runs, history("y", 0, [(5, 12.5)]))
    quick, slow = tournament.plot_convergence().axes[0].lines
    assert np.interp([15, 25], *quick.get_data()).tolist() == [0.5, 0]
    assert np.interp(50, *slow.get_data()) == pytest.approx(0.2)
    quick, slow = tournament.plot_time_to_target(0.01).axes[0].lines
    assert quick.get_xydata()[1:] == pytest.approx(np.array([[10, 1 / 3], [20, 2 / 3], [30, 1], [100, 1]]))
    assert not slow.get_ydata().any()


def test_users_text_stays_text_in_latex(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = r"[a]_b & 100% \input{x} $#^~"
    tex = Tournament(run(method, seed, 1.0 + seed, name) for method in (name, "*y") for seed in range(2)).to_latex()
    assert r"{[}a]\_b \& 100\% \textbackslash{}input\{x\} \$\#\textasciicircum{}\textasciitilde{}" in tex
    if shutil.which("pdflatex"):
        Path("t.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tex}\end{{document}}"
        )
        assert subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True).returncode == 0


@pytest.mark.parametrize("given", [[], "results.json", [1]])
def test_what_is_no_result_is_refused(given):
    with pytest.raises(InputError, match="tournament"):
        Tournament(given)


def test_compare_writes_the_files_of_a_paper(cli):
    done = cli("compare --instance net3 --problem coverage -k 4 --seeds 7 --evaluations 400 --workers 1 --out out")
    assert "Friedman" in done.out
    document = json.loads(Path("out/results.json").read_text())
    assert {each["median_evaluations"] for each in document["comparison"]} == {None, 400}
    assert len(document["tests"]) == 7
    written = [Path(f"out/results-{name}") for name in ("comparison.tex", "convergence.pdf", "time-to-target.png")]
    assert all(path.stat().st_size for path in written)
    assert Tournament(wdsmodels.read_results("out")).to_latex() == written[0].read_text()
    cli("solve --instance net1 --problem coverage --out out")
    assert not any(path.exists() for path in written)


def test_a_comparison_with_no_bound_has_gaps_to_the_best_found():
    class Rugged(wdsmodels.SensorProblem):
        def objective(self, layout):
            return 2 + np.sin(layout @ layout)

    runs = wdsmodels.compare("net3", Rugged, k=10, methods=["random"], seeds=3, evaluations=5, workers=1)
    frame = runs.to_frame()
    assert frame.gap.isna().all()
    assert frame.gap_to_best_found.tolist() == pytest.approx((1 - frame.objective.min() / frame.objective).tolist())
