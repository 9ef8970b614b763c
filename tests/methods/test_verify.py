import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from support import LOOP

import wdsmodels
from wdsmodels.methods import certificate_files
from wdsmodels.network.catalogue import INSTANCES, is_missing_outside

STORED = Path(__file__).parents[1] / "compatibility" / "7e65c59" / "stored"


def checked(cli, result, *more):
    Path("r.json").write_text(json.dumps({"schema": 1, "results": [result]}))
    run = cli("verify r.json", *more)
    return run.status, " ".join((run.out + run.err).split())


@pytest.mark.parametrize("name", ["solve", "design", "districts", "grouping", "compare", "front", "evaluate"])
def test_what_the_first_release_wrote_holds(cli, name):
    findings = cli("verify --json", STORED / f"{name}.json").json["verification"]
    assert all(each["feasible"] and each["objective_holds"] and each["bound_holds"] is None for each in findings)


def test_the_default_job_passes_a_strict_check(cli):
    assert cli("solve --instance net3 --existing 15 --existing 35,123 --out o").status == 0
    findings = cli("verify o --strict --json").json["verification"]
    assert [(each["problem"], each["bound_holds"]) for each in findings] == [
        ("modularity", True),
        ("pcenter", True),
        ("coverage", True),
    ]


def test_strict_fails_on_a_bound_that_it_did_not_check(cli):
    result = wdsmodels.solve("net1", "pcenter", k=2).to_dict()
    for certificate, cause in ((None, "no certificate"), ({"too_large": True}, "too large")):
        assert checked(cli, result | {"certificate": certificate})[0] == 0
        status, said = checked(cli, result | {"certificate": certificate}, "--strict")
        assert (status, "Not checked: 1 bound" in said, cause in said) == (1, True, True)
    assert wdsmodels.verify(wdsmodels.solve("net1", "pcenter", "greedy", k=2), strict=True).ok  # it claims no bound
    runs = wdsmodels.compare("net1", "coverage", k=2, methods=["greedy"], workers=1)
    assert wdsmodels.verify(runs, strict=True).ok
    assert not wdsmodels.verify(runs[1:], strict=True).ok


def test_a_large_certificate_goes_beside_its_result(cli, monkeypatch):
    monkeypatch.setattr(certificate_files, "_MOST_INLINE", 100)
    assert cli("solve --instance net3 --problem modularity --json").json["results"][0]["certificate"]["too_large"]
    pointer = cli("solve --instance net3 --problem modularity --out o --json").json["results"][0]["certificate"]
    assert cli("verify o --strict").status == 0
    assert "prices" in wdsmodels.read_results("o")[0].certificate["nodes"][0]
    (file := Path("o", pointer["file"])).write_bytes(file.read_bytes()[:-40])
    assert "is damaged" in cli("verify o").err
    file.unlink()
    assert (cli("verify o").status, cli("verify o --strict").status) == (0, 1)
    stolen = wdsmodels.solve("net1", "modularity").to_dict() | {"certificate": {"file": "../r.json"}}
    assert checked(cli, stolen)[0] == 2


def test_a_table_has_its_certificates_made_again(cli):
    Path("s.toml").write_text('[[runs]]\ninstances = ["net1"]\nproblems = ["modularity"]\nmethods = ["milp"]\n')
    assert cli("benchmark --suite s.toml --workers 1 --best-known best.csv").status == 0
    (row,) = csv.DictReader(Path("best.csv").read_text("utf-8-sig").splitlines())
    assert (row["checked"], cli("verify best.csv --strict").status) == ("True", 0)
    poor = wdsmodels.solve("net1", "modularity", communities=2)
    row |= {"objective": poor.objective, "bound": poor.objective, "solution": json.dumps(poor.solution)}
    with Path("best.csv").open("w", newline="") as file:
        csv.writer(file).writerows([row, row.values()])
    assert "beats its bound" in " ".join(cli("verify best.csv --strict").out.split())


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"objective": 1.0}, 1, "and not 1."),
        ({"solution": {"sensors": ["11"]}}, 1, "it has 1 new sensor, and needs 2"),
        ({"solution": {"sensors": ["11", "11"]}}, 1, "a site twice"),
        ({"solution": {"sensors": ["11", "zz"]}}, 1, "Unknown site 'zz'"),
        ({"solution": {"sensors": ["11", "10"]}}, 1, "10 (index 0) is not among the candidates"),
        ({"bound": None, "gap": None}, 1, "called optimal, but has no bound"),
        ({"bound": 99, "status": "feasible", "gap": None}, 1, "better than its bound"),
        ({"gap": 0.3}, 1, "does not follow"),
        ({"sense": "max"}, 1, "The sense of pcenter is min"),
        ({"certificate": {"hard_junctions": ["11"]}}, 1, "does not give the bound"),
        ({"certificate": None}, 0, "not checked: it has no certificate"),
        ({"input_sha256": None}, 0, "on trust"),
        ({"input_sha256": "0" * 64}, 2, "another network"),
        ({"instance": "gone.inp"}, 2, "--instance"),
        ({"objective": "low"}, 2, "'objective' cannot be 'low'"),
        ({"objective": None}, 2, "no 'objective'"),
        ({"solution": {"sensors": 7}}, 2, "damaged"),
        ({"certificate": {"levels": []}}, 2, "damaged"),
        ({"options": {"k": 2, "excluded": ["11"]}}, 2, "Did you mean 'exclude'"),
        ({"options": {"k": 2, "per-zone": 3}}, 1, "too few sensors in a zone"),
        ({"status": "OPTIMAL", "bound": 0.001, "gap": None, "certificate": None}, 1, "called optimal"),
        ({"status": "infeasible"}, 2, "optimal or feasible"),
        ({"problem": "os:system"}, 2, "Nothing here can be checked"),
    ],
)
def test_wrong_and_damaged_results(cli, change, status, cause):
    found, said = checked(cli, wdsmodels.solve("net1", "pcenter", k=2, exclude=["10"]).to_dict() | change)
    assert (found, cause in said) == (status, True), said


@pytest.mark.parametrize("text", ["", "{", "[]", '{"results": []}', '{"results": [3]}', '{"schema": 9, "results": []}'])
def test_a_file_that_is_no_result(cli, text):
    Path("r.json").write_text(text)
    run = cli("verify r.json")
    assert (run.status, "r.json" in run.err) == (2, True)


def test_one_result_refutes_another_and_a_schedule_is_checked():
    best, poor = (
        wdsmodels.solve("net3", "dispersion", method, k=3, time_limit=limit)
        for method, limit in (("milp", 60), ("random", 0))
    )
    boast = replace(poor, bound=poor.objective, gap=0.0)
    assert (wdsmodels.verify(boast).ok, wdsmodels.verify([boast, best]).ok) == (True, False)
    groups = wdsmodels.solve("net1", "grouping", sensors="11,12,22,31")
    assert wdsmodels.verify(groups).ok
    groups.solution["schedule"]["11"] += 1
    assert not wdsmodels.verify(groups).ok


def test_partitions_of_other_programs(cli):
    claim = {"problem": "modularity", "objective": 0.22, "solution": {"communities": [[1, 2, 3], [4, 5, 6, 7, 8]]}}
    assert checked(cli, claim, "--instance", "eight-node")[0] == 0
    assert checked(cli, claim | {"options": {"communities": 3}}, "--instance", "eight-node")[0] == 1
    status, said = checked(
        cli, claim | {"solution": {"communities": [[1, 2, 3], [4, 5, 6, 7]]}}, "--instance", "eight-node"
    )
    assert (status, "the node 8 is not in exactly one part" in said) == (1, True)
    cut = wdsmodels.solve("eight-node", "segmentation", k=2).to_dict()
    cut["solution"]["districts"][0]["pipes"].pop()
    assert "districts are not those" in checked(cli, cut)[1]


def test_a_changed_network_and_a_moved_one(cli):
    Path("net.inp").write_text(LOOP)
    assert cli("solve --instance net.inp --problem pcenter --out o").status == 0
    Path("net.inp").rename("moved.inp")
    Path("net.inp").write_text(LOOP.replace("400", "401"))
    assert (cli("verify o").status, cli("verify o --instance moved.inp").status) == (2, 0)


def test_the_example_of_the_manual(cli):
    page = (Path(__file__).parents[2] / "docs" / "proofs.md").read_text("utf-8")
    Path("r.json").write_text(page.split("```json")[1].split("```")[0])
    assert cli("verify r.json").status == 0


def test_outside_data_are_found_or_their_results_stay_unchecked(tmp_path, monkeypatch):
    (tmp_path / "loop.inp").write_text(LOOP)
    result = wdsmodels.solve(tmp_path / "loop.inp", "pcenter", k=1).to_dict()
    results = [result | {"instance": name} for name in ("data:loop.inp", "data:absent.inp")]
    (tmp_path / "r.json").write_text(json.dumps({"schema": 1, "results": results}))
    monkeypatch.setenv("WDSMODELS_TEST_DATA", str(tmp_path))
    verification = wdsmodels.verify(tmp_path / "r.json")
    assert verification.ok
    assert [finding.bound_holds for finding in verification.findings] == [True, None]
    assert "WDSMODELS_TEST_DATA" in verification.findings[1].notes[0]
    assert not wdsmodels.verify(tmp_path / "r.json", strict=True).ok


@pytest.mark.slow
def test_every_best_known_solution_holds():
    findings = wdsmodels.verify(INSTANCES / "best-known.csv").findings
    findings = [each for each in findings if not is_missing_outside(each.instance)]
    assert [each for each in findings if each.faults or not each.objective_holds] == []
    csv.field_size_limit(10**7)
    for row in csv.DictReader((INSTANCES / "best-known.csv").read_text().splitlines()):
        assert row["problem"] in (
            "modularity",
            "pressure-dma",
            "segmentation",
            "grouping",
            "sectorisation",
        ) or "k" in json.loads(row["options"])
