"""Each released commit has a folder: a program written against it, what `surface.py` saw, and files that it wrote."""

import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from compatibility import surface

import wdsmodels

SURFACES = {release: json.loads((surface.HERE / release / "surface.json").read_text()) for release in surface.COMMANDS}
FIRST, SECOND = (surface.HERE / release / "stored" for release in SURFACES)
NETWORKS = {"7e65c59": "eight-node", "d1daf90": SECOND.parent / "inputs" / "town.inp"}


def each_of(part):
    return [(release, name) for release, released in SURFACES.items() for name in released[part]]


@pytest.fixture
def among_inputs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surface.write_inputs(release)


@pytest.mark.parametrize("release", SURFACES)
def test_a_program_written_against_the_release(release, among_inputs):
    assert runpy.run_path(surface.HERE / release / "program.py")["finished"]


@pytest.mark.parametrize(("release", "name"), each_of("names"))
def test_names_keep_their_arguments(release, name):
    then, now = SURFACES[release]["names"][name], surface.members(name)
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert set(then["named"]) <= {*now["named"], *now["positional"]}


@pytest.mark.parametrize("release", SURFACES)
def test_commands_keep_their_flags(release):
    then, now = SURFACES[release]["flags"], surface.flags()
    assert [(name, flag) for name, flags in then.items() for flag in flags if flag not in now[name]] == []


@pytest.mark.parametrize(("release", "name"), each_of("commands"))
def test_commands_keep_their_keys_files_and_columns(release, name, among_inputs):
    then, now = SURFACES[release]["commands"][name], surface.of_command(release, name)
    assert set(then["keys"]) - set(now["keys"]) == set()
    assert set(then["files"]) - set(now["files"]) == set()
    assert {file: now["headings"][file][: len(row)] for file, row in then["headings"].items()} == then["headings"]


@pytest.mark.parametrize(
    "path", sorted(surface.HERE.glob("*/stored/*.json")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
def test_a_stored_result_opens_whole(path):
    stored, network = json.loads(path.read_text())["results"], wdsmodels.load(NETWORKS[path.parts[-3]])
    if path == SECOND / "locate.json":
        network = wdsmodels.load(SECOND / "calibrated.inp")
    for then, now in zip(stored, wdsmodels.read_results(path), strict=True):
        assert {key: now.to_dict()[key] for key in then} == then
        assert now.problem in now.summary()
        assert now.plot(network).axes


@pytest.mark.parametrize("release", ["d1daf90"])
@pytest.mark.parametrize(
    ("file", "bounds_hold"),
    [("certified.json", [True, True]), ("rules.json", None), ("purposes.json", None), ("best-known.csv", None)],
)
def test_a_stored_result_is_still_verified(file, bounds_hold, among_inputs):
    checked = wdsmodels.verify(f"stored/{file}")
    assert checked.ok and checked.findings
    assert all(finding.feasible and finding.objective_holds for finding in checked.findings)
    if bounds_hold:
        assert [finding.bound_holds for finding in checked.findings] == bounds_hold


@pytest.mark.parametrize("release", ["d1daf90"])
def test_a_stored_calibration_takes_the_offsets_off_later_readings(cli, among_inputs):
    command = "locate --instance stored/calibrated.inp --loggers stored/calibrated-loggers.csv --readings later.csv"
    (result,) = cli(f"{command} --json").json["results"]
    assert result["solution"]["faulty_loggers"] == []
    assert "2324" in result["solution"]["search_area"]["pipes"]


@pytest.mark.parametrize("release", ["d1daf90"])
def test_a_stored_field_sheet_serves_as_layouts(among_inputs):
    card = wdsmodels.evaluate("town.inp", "stored/field-sheet.csv", criteria=["pcenter"])
    assert card.results[0].objective == pytest.approx(wdsmodels.read_results("stored/certified.json")[0].objective)


def test_a_stored_result_serves_as_a_layout(cli):
    (result,) = cli(
        "evaluate --instance eight-node --criterion d-optimal --json --sensors", FIRST / "design.json"
    ).json["results"]
    assert result["objective"] == pytest.approx(wdsmodels.read_results(FIRST / "design.json")[0].objective)


@pytest.mark.parametrize(("release", "jobs"), [("7e65c59", 7), ("d1daf90", 4)])
def test_a_stored_benchmark_is_not_run_again_and_keeps_its_best_values(release, jobs, cli, among_inputs):
    def best_known():
        return list(csv.DictReader(Path("old/best-known.csv").read_text().splitlines()))

    shutil.copytree("stored", "old")
    before = best_known()
    done = cli("benchmark --suite suite.toml --out old --best-known old/best-known.csv --json").json
    assert done["done"] == done["jobs"] == jobs
    assert Path("old/runs.jsonl").read_bytes() == Path("stored/runs.jsonl").read_bytes()
    assert "apulian" in Path("old/gaps.md").read_text("utf-8")
    kept = ("instance", "problem", "input_sha256", "sense", "objective", "method", "bound", "proved")
    assert [[row[name] for name in kept] for row in best_known()] == [[row[name] for name in kept] for row in before]


def test_a_stored_matrix_is_what_is_written_today(cli):
    assert cli("sensitivity --instance eight-node --out s.npz").status == 0
    with np.load(FIRST / "s.npz") as then, np.load("s.npz") as now:
        assert now["matrix"] == pytest.approx(then["matrix"], rel=1e-6, abs=1e-12)
        for name in ("junctions", "columns", "parameter", "schema"):
            assert now[name].tolist() == then[name].tolist()
