import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client

import wdsmodels
from wdsmodels.benchmark.contests import contests

SUITE = """
seeds = {seeds}
[[runs]]
instances = ["net3", "data:absent.inp"]
problems = ["pcenter"]
methods = ["milp", "sa", "greedy"]
options = {{ k = 4 }}
"""


def stored(folder):
    records = map(json.loads, Path(folder, "runs.jsonl").read_text().splitlines())
    return {each["id"]: (each["outcome"]["objective"], each["outcome"]["solution"]) for each in records}


@pytest.mark.slow
def test_a_stopped_benchmark_goes_on_and_its_report_has_the_runs(cli):
    Path("mine.toml").write_text(SUITE.format(seeds=3))
    command = "benchmark --suite mine.toml --workers 1 --best-known best.csv --json"
    first = cli(command).json
    assert first["done"] == 5
    assert "absent.inp" in first["warnings"][0]
    store, whole = Path("reports/mine/runs.jsonl"), stored("reports/mine")
    lines = store.read_text().splitlines()
    store.write_text("\n".join([*lines[:2], lines[2][:40]]))  # stopped in the middle of a line

    assert cli(command).json["done"] == 5
    kept, again = store.read_text().splitlines()[:2], store.read_text().splitlines()[3:]
    assert (kept, len(again)) == (lines[:2], 3)
    store.write_text("\n".join(kept + again))
    assert stored("reports/mine") == whole

    optimum = wdsmodels.solve("net3", "pcenter", k=4).objective
    assert f"| {optimum:.7g} | proved and checked |" in " ".join(
        Path("reports/mine/gaps.md").read_text("utf-8").split()
    )
    (best,) = csv.DictReader(Path("best.csv").read_text().splitlines())
    assert (float(best["objective"]), best["proved"]) == (pytest.approx(optimum), "True")


@pytest.mark.slow
def test_a_worse_run_does_not_replace_a_best_known_value(cli):
    for method in ("milp", "random"):
        Path("mine.toml").write_text(SUITE.format(seeds=1).replace('"milp", "sa", "greedy"', f'"{method}"'))
        assert cli("benchmark --suite mine.toml --workers 1 --best-known best.csv").status == 0
    (best,) = csv.DictReader(Path("best.csv").read_text().splitlines())
    assert (best["method"], best["proved"]) == ("milp", "True")


@pytest.mark.parametrize("text", ["runs = 3", "[[runs]]\nproblems = []", "nonsense", ""])
def test_a_bad_suite(cli, text):
    Path("mine.toml").write_text(text)
    run = cli("benchmark --suite mine.toml")
    assert run.status == 2
    assert "mine.toml" in run.err


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli):
    def start(*arguments):
        return subprocess.Popen(
            [sys.executable, "-m", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    Path("mine.toml").write_text(SUITE.format(seeds=40))
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    loopback += ["--scheduler-file", "cluster.json"]
    processes = [start("dask", "scheduler", "--port", "0", *loopback)]
    processes += [start("dask", "worker", "--nthreads", "1", "--no-nanny", *loopback) for _ in range(2)]
    try:
        with Client(scheduler_file="cluster.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        benchmark = start("wdsmodels", "benchmark", "--suite", "mine.toml", "--scheduler", address, "--out", "remote")
        processes.append(benchmark)
        while not Path("remote/runs.jsonl").exists() and benchmark.poll() is None:
            time.sleep(0.01)
        processes[1].kill()
        assert Path("remote/runs.jsonl").read_text().count("\n") < 42
        assert benchmark.wait(180) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert cli("benchmark --suite mine.toml --workers 1 --out local").status == 0
    assert stored("remote") == stored("local")


@pytest.mark.slow
def test_a_rival_with_less_time_is_left_out_and_grouping_is_measured_against_chance(cli):
    Path("mine.toml").write_text(
        'seeds = 1\n[[runs]]\ninstances = ["net3"]\nproblems = ["modularity"]\nmethods = ["milp", "ga"]\n'
        'heuristic_time_limit = 0\n[[runs]]\ninstances = ["net1"]\nproblems = ["grouping"]\n'
        'methods = ["milp", "random"]\noptions = { sensors = ["11", "12", "22", "31"] }'
    )
    warnings = " ".join(cli("benchmark --suite mine.toml --workers 1 --best-known best.csv").err.split())
    assert "left out of the reports: ga on modularity of net3." in warnings
    rows = list(csv.DictReader(Path("reports/mine/standings.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["milp", "random", "milp"]
    problem = wdsmodels.build_problem("net1", "grouping", sensors=["11", "12", "22", "31"])
    splits = [problem.objective(labels) for labels in ([0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0])]
    share = (float(rows[1]["best_objective"]) - min(splits)) / (sum(splits) / 3 - min(splits))
    assert float(rows[1]["median_gap"]) == pytest.approx(share, abs=1e-6)
    assert [each["objective_holds"] for each in cli("verify best.csv --json").json["verification"]] == [True, True]


def test_a_line_without_a_schema_is_passed_over_with_a_warning(cli, tmp_path):
    (tmp_path / "one.toml").write_text('[[runs]]\ninstances = ["net1"]\nproblems = ["pcenter"]\nmethods = ["greedy"]\n')
    (tmp_path / "out").mkdir()
    (tmp_path / "out/runs.jsonl").write_text('{"id": "a"}\n\n[1]\n')
    run = cli("benchmark --suite one.toml --out out")
    assert run.status == 0
    assert "Passed over 2 lines" in run.err
    assert "(1, 3)" in run.err


@pytest.mark.parametrize(
    "damage", [{"seconds": ...}, {"objective": "1"}, {"solution": None}, {"nodes": None}, {"history": [[1]]}]
)
@pytest.mark.slow
def test_a_damaged_outcome_is_passed_over_and_done_again(cli, damage):
    Path("mine.toml").write_text(SUITE.format(seeds=1))
    cli("benchmark --suite mine.toml --workers 1 --out runs")
    first, *others = Path("runs/runs.jsonl").read_text().splitlines()
    record = json.loads(first)
    assert record["outcome"]["certificate"]
    assert record["outcome"]["history"]
    record["outcome"] = {name: value for name, value in (record["outcome"] | damage).items() if value is not ...}
    Path("runs/runs.jsonl").write_text("\n".join([json.dumps(record), *others]))
    checked = cli("verify runs --json").json
    assert (len(checked["verification"]), "Passed over 1 line" in checked["warnings"][0]) == (2, True)
    again = cli("benchmark --suite mine.toml --workers 1 --out runs --json").json
    assert (again["done"], any("Passed over 1 line" in each for each in again["warnings"])) == (3, True)


@pytest.mark.parametrize(
    "damage",
    [{"problem": None}, {"solution": None}, {"solution": {"sensors": 3}}, {"solution_kind": "x"}, {"details": 1}],
)
def test_a_damaged_result_gets_a_plain_message(cli, damage):
    document = cli("solve --instance net1 --problem pcenter -k 2 --json").json
    document["results"][0] |= damage
    Path("damaged.json").write_text(json.dumps(document))
    refused = cli("evaluate --instance net1 --criterion pcenter --sensors damaged.json")
    assert (refused.status, "damaged.json is not a result file" in refused.err) == (2, True)


def test_a_time_limit_in_quotes_is_called_text(cli):
    Path("mine.toml").write_text(SUITE.format(seeds=1) + 'time_limit = "10.5"')
    refused = cli("benchmark --suite mine.toml")
    assert (refused.status, "'10.5' is text" in refused.err) == (2, True)


@pytest.mark.parametrize("release", ["7e65c59", "d1daf90"])
def test_the_runs_of_a_release_can_be_verified(release):
    checked = wdsmodels.verify(Path(__file__).parents[1] / "compatibility" / release / "stored/runs.jsonl")
    assert (checked.ok, checked.warnings) == (True, [])
    assert any(each.objective_holds for each in checked.findings)


def test_unknown_keys_are_named_and_a_heuristic_that_ended_in_time_is_not(cli):
    Path("mine.toml").write_text(
        'seed = 1\n[[runs]]\ninstances = ["net1"]\nproblems = ["pcenter"]\nmethods = ["milp", "greedy"]\n'
        "timelimit = 5\nheuristic_time_limit = 20"
    )
    assert json.loads(cli("benchmark --suite mine.toml --workers 1 --json").out)["warnings"] == [
        "Unknown key 'seed'. Did you mean 'seeds'? It is in mine.toml, and is not used.",
        "Unknown key 'timelimit'. Did you mean 'time_limit'? It is in block 1 of [[runs]], and is not used.",
    ]


def test_runs_that_finished_out_of_order_stand_together():
    def record(method, seed):
        outcome = wdsmodels.solve("net1", "pcenter", method, k=2, seed=seed).to_dict() | {"nodes": 11}
        return {"job": {"kind": "run", "instance": "net1", "problem": "pcenter", "options": {}}, "outcome": outcome}

    (contest,) = contests([record("random", 0), record("greedy", 0), record("random", 1), record("milp", None)])
    assert [(row.method, row.runs) for row in contest.standings.values()] == [("milp", 1), ("random", 2), ("greedy", 1)]
