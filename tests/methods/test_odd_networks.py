import json
import subprocess
import sys

import pytest
from support import LOOP, each_sees_its_own, network

import wdsmodels
from wdsmodels.methods.registry import REGISTRY

ODD = {
    "one junction": "[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 100 100 100\n[OPTIONS]\nUnits LPS\n",
    "two parts": LOOP + "[JUNCTIONS]\nE 0 1\nF 0 2\n[RESERVOIRS]\nS 40\n[PIPES]\nSE S E 90 99 100\nEF E F 80 99 100\n",
    "parallel pipes": LOOP + "[PIPES]\nAB2 A B 500 150 110\nBA B A 300 100 90\n",
    "a closed zone": LOOP + "[JUNCTIONS]\nE 0 0\nF 0 0\n[PIPES]\nDE D E 90 99 100 0 Closed\nEF E F 80 99 100\n",
    "no demand": LOOP + "Demand Multiplier 0.0000000001\n[DEMANDS]\nA 0\nB 0\nC 0\nD 0\n",
    "no pipes": "[JUNCTIONS]\nA 0 1\nB 0 1\n[RESERVOIRS]\nR 50\n[VALVES]\nV R A 12 TCV 5\nW A B 12 TCV 5\n",
}


@pytest.mark.parametrize("problem", REGISTRY)
@pytest.mark.parametrize("name", ODD)
def test_no_heuristic_beats_the_proof_or_there_is_a_plain_reason(name, problem):
    odd = network(ODD[name])
    options = {"sensors": list(odd.junction_ids)} if problem == "grouping" else {}
    if problem == "impact":
        options["impacts"] = each_sees_its_own(odd.junction_ids)
    if problem == "sectorisation":
        options["zones"] = {node: node for node in odd.node_ids}
    try:
        exact = wdsmodels.solve(odd, problem, **options)
    except wdsmodels.InputError as reason:
        assert name in ("one junction", "no demand", "no pipes", "a closed zone") or "pipe groups" in str(reason)
        return
    assert exact.status == "optimal"
    method = {"modularity": "leiden", "grouping": "sa", "pressure-dma": "moga", "segmentation": "moga"}.get(
        problem, "greedy"
    )
    found = wdsmodels.solve(odd, problem, method, time_limit=0.2, **options)
    assert (1 if exact.sense == "max" else -1) * (exact.objective - found.objective) >= -1e-9


@pytest.mark.slow
def test_two_runs_at_once_in_one_folder(tmp_path):
    command = [sys.executable, "-m", "wdsmodels", "solve", "--instance", "net3", "--problem", "pcenter", "--json"]
    runs = [subprocess.Popen([*command, "-k", k, "--out", "out"], cwd=tmp_path, stdout=subprocess.PIPE) for k in "35"]
    printed = [json.loads(run.communicate()[0]) for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert [len(each["results"][0]["solution"]["sensors"]) for each in printed] == [3, 5]
    assert json.loads((tmp_path / "out/results.json").read_text()) in printed
    others = {path.name for path in tmp_path.rglob("*") if not path.name.startswith(("results", "field"))}
    assert others == {"out", ".wdsmodels-files.json"}


def test_the_default_problems_go_on_in_still_water(cli, tmp_path):
    (tmp_path / "still.inp").write_text(ODD["no demand"])
    content = cli("solve --instance still.inp --json").json
    assert [result["problem"] for result in content["results"]] == ["modularity", "pcenter"]
    assert any("coverage is left out" in warning for warning in content["warnings"])
    assert cli("solve --instance still.inp --problem pcenter --problem coverage").status == 2


def test_the_default_count_rises_to_the_number_of_zones(tmp_path):
    (tmp_path / "pairs.csv").write_text("from,to\n" + "".join(f"a{n},b{n}\n" for n in range(12)))
    result = wdsmodels.solve(tmp_path / "pairs.csv", "pcenter")
    assert (len(result.solution["sensors"]), result.objective) == (12, 1)
    assert "12 sensors" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "options", "flags"),
    [
        ("pcenter", {"k": 1, "time": "3:00", "status": {"1": "closed"}}, "--time and --status"),
        ("dispersion", {"k": 2, "installable": True}, "--installable"),
        ("modularity", {"parameter": "demand", "exclude": ["a"]}, "--parameter and --exclude"),
        ("pcenter", {"k": 1, "installable": False, "exclude": ["a"]}, None),
    ],
)
def test_a_plain_graph_warns_of_the_options_that_need_a_model(problem, options, flags, tmp_path):
    (path := tmp_path / "path.csv").write_text("from,to\na,b\nb,c\nc,d\n")
    warnings = wdsmodels.solve(path, problem, **options).warnings
    assert warnings == [f"{problem} ignores {flags}, since {path} is a plain graph."] * bool(flags)
