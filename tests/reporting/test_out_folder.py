"""`--out` loses nothing, and holds one run or says that it does not."""

import codecs
import errno
import json
from pathlib import Path

import pytest

from wdsmodels import InputError
from wdsmodels.reporting.files import excel_copies
from wdsmodels.reporting.out_folder import LIST_FILE, UNFINISHED_FILE, store_run

FIRST = {"results.json": b"1", "results-a.csv": b"1", "field-sheet.csv": b"1", "any.inp": b"1"}
SECOND = {"results.json": b"2", "field-sheet.csv": b"2"}


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LIST_FILE)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def out(tmp_path):
    assert store_run(tmp_path / "out", FIRST, "solve") == []
    return tmp_path / "out"


def test_a_run_replaces_the_last_whatever_its_files_are_called(out):
    assert (store_run(out, SECOND, "solve"), held(out)) == ([], SECOND)


def test_what_was_edited_or_is_the_users_is_kept_and_named(out):
    for name in ("field-sheet.csv", "results-a.csv", "results-layout-mine.geojson", "notes.txt"):
        (out / name).write_bytes(b"mine")
    moved, left = store_run(out, SECOND, "solve")
    mine = dict.fromkeys(
        ("kept-1/field-sheet.csv", "results-a.csv", "results-layout-mine.geojson", "notes.txt"), b"mine"
    )
    assert held(out) == SECOND | mine
    assert moved.quantities["files"] == ["field-sheet.csv"]
    assert left.quantities["files"] == ["results-a.csv", "results-layout-mine.geojson"]

    (out / "field-sheet.csv").write_bytes(b"mine again")
    store_run(out, SECOND, "solve")
    assert held(out) == SECOND | mine | {"kept-2/field-sheet.csv": b"mine again"}


def test_another_commands_results_stay_together_and_its_other_files_in_place(out):
    assert [each.code for each in store_run(out, {"results.json": b"2"}, "monitor")] == ["files-moved", "files-kept"]
    kept = {"kept-1/results.json": b"1", "kept-1/results-a.csv": b"1", "field-sheet.csv": b"1", "any.inp": b"1"}
    assert held(out) == {"results.json": b"2"} | kept


def test_an_input_is_not_removed(out):
    store_run(out, SECOND, "solve", [out / "any.inp"])
    assert held(out) == SECOND | {"any.inp": b"1"}


@pytest.mark.parametrize("text", ["", "[]", '{"schema": 2, "files": []}', '{"schema": 1, "files": [3]}'])
def test_with_no_list_to_trust_every_file_is_kept(out, text):
    (out / LIST_FILE).write_text(text)
    store_run(out, SECOND, "solve")
    assert list(held(out).values()).count(b"1") == len(FIRST)


def test_a_full_disk_leaves_the_last_run_whole(out, monkeypatch):
    write = Path.write_bytes

    def until_full(path, data):
        if path.name == "field-sheet.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(InputError, match=r"No space left on device\. Its files are as they were"):
        store_run(out, SECOND, "solve")
    assert held(out) == FIRST


@pytest.mark.parametrize("steps", range(5))
def test_a_run_that_is_cut_short_says_so_and_the_next_mends_it(out, steps, monkeypatch):
    replace, allowed = Path.replace, iter(range(steps))

    def until_killed(path, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", until_killed)
        store_run(out, SECOND, "solve")
    assert held(out) == FIRST or UNFINISHED_FILE in held(out)
    assert (store_run(out, SECOND, "solve"), held(out)) == ([], SECOND)


@pytest.mark.slow
def test_the_command_keeps_an_edited_field_sheet(cli):
    command = "solve --instance net1 --problem pcenter -k 2 --json --out out"
    cli(command)
    Path("out/field-sheet.csv").write_text("mine")
    assert "files-moved" in [notice["code"] for notice in cli(command).json["notices"]]
    assert Path("out/kept-1/field-sheet.csv").read_text() == "mine"
    assert json.loads(Path("out", LIST_FILE).read_text())["schema"] == 1


def test_only_a_table_that_needs_the_mark_has_a_copy_for_excel():
    files = {"a.csv": "id,m³".encode(), "b.csv": b"id,m", "c.json": "m³".encode()}
    assert excel_copies(files) == {"excel-a.csv": codecs.BOM_UTF8 + files["a.csv"]}


def test_an_input_among_another_commands_results_stays(tmp_path):
    store_run(tmp_path, {"results.json": b"1", "results-zones.csv": b"1"}, "solve one")
    store_run(tmp_path, {"results.json": b"2"}, "solve other", [tmp_path / "results-zones.csv"])
    assert (tmp_path / "results-zones.csv").exists() and (tmp_path / "kept-1/results.json").exists()
