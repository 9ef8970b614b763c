import csv
import itertools
import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import networkx as nx
import numpy as np
import pyscipopt
import pytest
from support import LOOP

import wdsmodels


def test_the_main_job(cli):
    document = cli("solve --instance exnet --method milp --json").json
    assert (document["schema"], document["instance"]) == (1, "exnet")
    assert "pressure is negative" in document["warnings"][0]
    assert [result["problem"] for result in document["results"]] == ["modularity", "pcenter", "coverage"]
    for result in document["results"]:
        assert (result["method"], result["status"], result["seed"]) == ("milp", "optimal", None)
        assert result["gap"] == abs(result["bound"] - result["objective"]) / result["objective"] <= 1e-6
    assert [len(result["solution"]["sensors"]) for result in document["results"]] == [42, 10, 10]
    assert not list(Path().iterdir())


def test_the_table(cli):
    run = cli("solve --instance eight-node -k 1 --existing 2 --communities 2")
    assert run.out.startswith("modularity: The network falls into 2 communities")
    assert "problem method status objective bound gap time unit" in " ".join(run.out.split())
    assert "modularity milp optimal 0.22 0.22 0%" in " ".join(run.out.split())
    assert "coverage, 2 sensors (* existing): 2*, 8" in run.out


def test_an_edge_list_gets_the_problems_that_it_has_data_for(cli):
    Path("graph.csv").write_text("from,to,length\na,b,2\nb,c,3\nb,c,9\nc,d,0\n")
    modularity, pcenter = cli("solve --instance graph.csv -k 1 --json").json["results"]
    assert modularity["solution"] == {"communities": {"a": 1, "b": 1, "c": 2, "d": 2}}
    assert pcenter["objective"] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve --instance exnt", "Did you mean 'exnet'?"),
        ("solve --instance net1 --problem p-center", "Did you mean 'pcenter'?"),
        ("solve --instance net1 --problem pcenter --method leiden", "does not fit pcenter. Choose from: milp"),
        ("solve --instance net1 --existing 10,113", "Unknown junction '113'. Did you mean '13'?"),
        ("solve --instance net1 --existing 9", "tank or a reservoir"),
        ("solve --instance net1 --candidates sites.csv", "Cannot read sites.csv"),
        ("solve --instance net1 -k 10", "only 9 sites"),
        ("solve --instance net1 -k 0", "at least 1"),
        ("solve --instance net1 --communities 12", "12 communities of 11 nodes"),
        ("solve --instance net1 --status 9", "LINK=open"),
        ("solve --instance net1 --status 9=ajar", "open or closed"),
        ("solve --instance net1 --status 99=open", "Unknown link '99'"),
        ("solve --instance net1 --time-limit -1", "time limit"),
        ("solve --instance net1 --parameter length", "Unknown parameter"),
        ("solve --instance net1 --solver xpress", "pip install xpress"),
        ("solve --instance net1 --solver hihgs", "Did you mean 'highs'?"),
        ("solve --instance broken.inp", "line 13: BD B X"),
        ("solve --instance net1 --out broken.inp/results", "Cannot write"),
        ("sensitivity --instance net1 --out matrix.txt", ".csv or .npz"),
        ("export --instance exnet --problem modularity --out model.lp", "would need about"),
    ],
)
def test_bad_input_gets_one_plain_message(arguments, cause, cli):
    Path("broken.inp").write_text(LOOP.replace("BD B D", "BD B X"))
    run = cli(arguments)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    assert run.err.count("error:") == 1
    assert [path.name for path in Path().iterdir()] == ["broken.inp"]


def test_result_files_open_whole_and_keep_ids_as_text(cli):
    Path("odd.inp").write_text(LOOP.replace("D 8", "=1+1 8").replace(" D ", " =1+1 "))
    document = cli("solve --instance odd.inp -k 4 --out new/folder --json").json
    assert [result.to_dict() for result in wdsmodels.read_results("new/folder")] == document["results"]
    with Path("new/folder/results-sensors.csv").open() as file:
        assert {row["sensor"] for row in csv.DictReader(file)} == {"A", "B", "C", "'=1+1"}
    again = cli("solve --instance odd.inp --problem coverage -k 0 --existing new/folder/results-sensors.csv --json")
    assert again.json["results"][0]["solution"]["sensors"] == ["A", "B", "C", "=1+1"]


def test_a_result_file_from_the_future_is_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"schema": 99, "results": []}')
    with pytest.raises(wdsmodels.InputError, match="later wdsmodels"):
        wdsmodels.read_results(tmp_path)


def test_sensitivity_files(cli):
    expected = wdsmodels.sensitivity("net1", "demand", time="peak")
    for name in ("s.csv", "s.npz"):
        assert cli(f"sensitivity --instance net1 --parameter demand --time peak --out {name}").status == 0
    header, *rows = csv.reader(Path("s.csv").read_text().splitlines())
    assert tuple(header[1:]) == tuple(row[0] for row in rows) == expected.junctions
    np.testing.assert_array_equal([list(map(float, row[1:])) for row in rows], expected.matrix)
    np.testing.assert_array_equal(np.load("s.npz")["matrix"], expected.matrix)


def optimum_in(solver, file):
    if solver == "highs":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(file)
        highs.run()
        return highs.getObjectiveValue()
    if solver == "scip":
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(file)
        scip.optimize()
        return scip.getObjVal()
    if not shutil.which(solver):
        pytest.skip(f"{solver} is not installed")
    reading = (
        ["--lp" if file.endswith("lp") else "--freemps", file, "-o"] if solver == "glpsol" else [file, "solve", "solu"]
    )
    subprocess.run([solver, *reading, "found.txt"], check=True, capture_output=True)
    return float(re.search(r"(?:Objective: .* = |Optimal - objective value )(\S+)", Path("found.txt").read_text())[1])


@pytest.mark.parametrize(
    ("suffix", "solver"), [*itertools.product(["lp", "mps"], ["highs", "scip", "glpsol", "cbc"]), ("nl", "scip")]
)
@pytest.mark.slow
def test_an_exported_model_has_the_same_optimum(suffix, solver, cli, monkeypatch):
    clashing = LOOP.replace("C 11", "é-1 11").replace(" C ", " é-1 ").replace("D 8", "è_1 8").replace(" D ", " è_1 ")
    Path("net.inp").write_text(clashing, encoding="utf-8")
    monkeypatch.setattr("locale.setlocale", lambda *_: None)  # SCIP's reader of .nl fails under C.UTF-8
    for problem in ("modularity", "pcenter", "coverage", "dispersion", "pressure-dma", "segmentation", "grouping"):
        given = f"--instance net.inp --problem {problem} --json" + " --sensors A,B,é-1,è_1" * (problem == "grouping")
        sign = cli(f"export {given} --out model.{suffix}").json["objective_sign"]
        optimum = cli(f"solve {given}").json["results"][0]["objective"]
        assert sign * optimum_in(solver, f"model.{suffix}") == pytest.approx(optimum, rel=1e-4, abs=1e-7), problem


def test_exported_data_gives_the_objective(cli):
    for name in ("d.json", "d.npz", "d.csv"):
        assert cli(f"export --instance net1 --problem pcenter -k 2 --existing 11 --out {name}").status == 0
    data, rows = json.loads(Path("d.json").read_text()), list(csv.reader(Path("d.csv").read_text().splitlines()))[1:]
    distances, layouts = np.array(data["distances"]), itertools.combinations(data["candidates"], data["k"])
    radius = min(distances[[*data["existing"], *layout]].min(axis=0).max() for layout in layouts)
    assert radius == pytest.approx(wdsmodels.solve("net1", "pcenter", k=2, existing="11").objective)
    assert np.load("d.npz")["distances"].tolist() == data["distances"] == [list(map(float, row[1:])) for row in rows]
    for problem in (
        "coverage",
        "coverage-entropy",
        "d-optimal",
        "modularity",
        "segmentation",
        "grouping --sensors 11,12",
    ):
        assert [cli(f"export --instance net1 --problem {problem} --out d.{end}").status for end in ("json", "csv")] == [
            0,
            0,
        ]


def test_a_repeated_flag_counts_twice_or_is_refused(cli):
    (result,) = cli("solve --instance net1 --problem pcenter -k 1 --existing 11 --existing 32,22 --json").json[
        "results"
    ]
    assert result["solution"]["existing"] == ["11", "22", "32"]
    for flags in ("-k 1 -k 2", "--instance net3", "--status 9=open --status 9=closed"):
        assert cli(f"solve --instance net1 {flags}").status == 2


@pytest.mark.parametrize(
    "command",
    [
        "solve --instance net1 --existing o/results.csv --out o",
        "solve --instance net1 --exclude 12 --exclude link.csv --out ./o/../o",
        "assimilate --instance net1 --readings o/results.csv --out o",
        "sensitivity --instance o/results.csv --out link.csv",
    ],
)
def test_no_input_is_overwritten(cli, command):
    Path("o").mkdir()
    Path("o/results.csv").write_text("id\n11\n")
    Path("link.csv").hardlink_to("o/results.csv")
    run = cli(command)
    assert (run.status, "is an input" in run.err, Path("o/results.csv").read_text()) == (2, True, "id\n11\n")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.slow
def test_the_files_are_written_though_stdout_fails(tmp_path):
    command = [
        sys.executable,
        "-m",
        "wdsmodels",
        "solve",
        "--instance",
        "net1",
        "--problem",
        "pcenter",
        "--out",
        tmp_path,
    ]
    with Path("/dev/full").open("w") as full:
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, run.stderr.splitlines()[-1]) == (
        1,
        "error: Cannot print the answer: No space left on device.",
    )
    assert len(wdsmodels.read_results(tmp_path)) == 1


def test_a_failing_problem_loses_no_other(cli):
    run = cli("solve --instance net1 --problem dispersion --problem pcenter -k 1 --json")
    assert (run.status, "needs at least two" in run.err) == (2, True)
    assert [result["problem"] for result in json.loads(run.out)["results"]] == ["pcenter"]


def test_instances(cli):
    listed = {entry["name"]: entry for entry in cli("instances --json").json["instances"]}
    assert {"exnet", "l-town", "net1", "net3", "net6", "ky3", "ky4", "bwsn2", "eight-node", "apulian"} <= listed.keys()
    assert all(entry["credit"] and len(entry["sha256"]) == 64 for entry in listed.values())
    assert "unverified" in cli("instances").out


@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
def test_a_time_limit_gives_the_best_so_far(formulation, cli):
    document = cli(f"solve --instance ky3 --time-limit 0 --formulation {formulation} --json").json
    for result in document["results"]:
        assert (result["status"], result["stopped_by"]) == ("feasible", "time-limit")
        assert result["bound"] is not None


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far(formulation, tmp_path):
    edges = nx.random_regular_graph(4, 150, seed=1).edges  # far too hard to finish
    (tmp_path / "hard.csv").write_text("from,to\n" + "".join(f"{a},{b}\n" for a, b in edges))
    command = f"-m wdsmodels solve --instance hard.csv --formulation {formulation} --json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *command.split()], cwd=tmp_path, **pipes) as process:
        next(line for line in process.stderr if "bound" in line and "gap" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    (result,) = json.loads(out)["results"]
    assert (process.returncode, result["status"], result["stopped_by"]) == (0, "feasible", "interrupt")
    assert result["bound"] > result["objective"] > 0.3
    assert "Interrupted before pcenter" in err
    assert "Traceback" not in err


def test_solving_imports_no_part_of_scipy_that_it_does_not_use():
    """Those are written in full where they are called, so that SciPy loads them only then."""
    command = [sys.executable, "-X", "importtime", "-m", "wdsmodels", "solve", "--instance", "net1", "-k", "2"]
    imported = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert " scipy.sparse." in imported
    assert [
        part for part in ("cluster", "optimize", "spatial", "special", "stats") if f" scipy.{part}." in imported
    ] == []


def test_help_imports_nothing_heavy():
    script = "import sys, wdsmodels.cli; assert not {'numpy', 'numba', 'pyomo', 'scipy'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)
