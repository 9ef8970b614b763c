import csv
import json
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
    assert run.out.split()[:7] == ["problem", "method", "status", "objective", "bound", "gap", "time"]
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


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
@pytest.mark.parametrize("problem", ["modularity", "pcenter", "coverage"])
def test_an_exported_model_has_the_same_optimum(problem, suffix, cli, monkeypatch):
    clashing = LOOP.replace("C 11", "é-1 11").replace(" C ", " é-1 ").replace("D 8", "è_1 8").replace(" D ", " è_1 ")
    Path("net.inp").write_text(clashing, encoding="utf-8")
    assert cli(f"export --instance net.inp --problem {problem} --out model.{suffix}").status == 0
    if suffix == "nl":
        monkeypatch.setattr("locale.setlocale", lambda *_: None)  # its reader fails under C.UTF-8
        scip = pyscipopt.Model()
        scip.readProblem("model.nl")
        scip.optimize()
        objective = scip.getObjVal()
    else:
        highs = highspy.Highs()
        highs.readModel(f"model.{suffix}")
        highs.run()
        objective = highs.getObjectiveValue()
    assert objective == pytest.approx(wdsmodels.solve("net.inp", problem).objective, rel=1e-4)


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


def test_help_imports_nothing_heavy():
    script = "import sys, wdsmodels.cli; assert not {'numpy', 'numba', 'pyomo', 'scipy'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)
