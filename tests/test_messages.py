"""Warnings keep their codes and quantities, and errors name what their reader can type."""

import ast
import copy
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import typer

import wdsmodels
from wdsmodels.cli import app
from wdsmodels.errors import InputError, message_of
from wdsmodels.messages import Message, Notice, as_notice, for_python, joined, option, restated, with_own_units
from wdsmodels.problems.options import Options, declared
from wdsmodels.tables.cells import Row, Table
from wdsmodels.tables.timestamps import TimeSettings, read_times

PACKAGE = Path(wdsmodels.__file__).parent
FLAGS = {
    flag
    for command in typer.main.get_command(app).commands.values()
    for parameter in command.params
    for flag in (*parameter.opts, *parameter.secondary_opts)
    if flag.startswith("-")
}
COMMAND_ONLY = {"--crs", "--tag-inp", "--trials"}  # no Python call raises what names these


def bare_flags(text):
    """Those that are not a field of a template."""
    return FLAGS.intersection(re.findall(r"(?<![\w{-])--?[a-z][a-z-]*", text))


@pytest.mark.parametrize(
    ("template", "quantities", "text"),
    [
        ("{rows:# row}", {"rows": 1}, "1 row"),
        ("{rows:# pressure zone}", {"rows": 2016}, "2,016 pressure zones"),
        ("{names:# pipe} ({names})", {"names": list("abcdefg")}, "7 pipes (a, b, c, d, e and 2 more)"),
        ("{names:2 quoted}", {"names": list("abc")}, "'a', 'b' and 1 more"),
        ("{names:all}", {"names": list("abcdef")}, "a, b, c, d, e, f"),
        ("{names:and}, {names:or}, {names:;}", {"names": [1, 2]}, "1 and 2, 1 or 2, 1; 2"),
        ("{miss:.3g head}, {flow:g flow}", {"miss": 1.2345, "flow": 2}, "1.23 m of head, 2 L/s"),
        ("{levels:.1f length}", {"levels": (1, 2.5)}, "1.0 to 2.5 m"),
        ("{name} is {inner}", {"name": "{0} {--x}", "inner": Message("{name}", name="}{")}, "{0} {--x} is }{"),
    ],
)
def test_a_template_is_filled_in_alike_for_every_reader(template, quantities, text):
    message = Message(template, **quantities)
    assert message == for_python(message) == with_own_units(message, lambda *_: None) == text


@pytest.mark.parametrize(
    ("message", "as_flag", "as_parameter"),
    [
        (Message("{--fit-until}"), "--fit-until", "`fit_until`"),
        (Message("{--flow-unit:{unit}}", unit="gpm"), "--flow-unit gpm", "flow_unit='gpm'"),
        (Message("{-k:{count}}", count=4), "-k 4", "k=4"),
        (Message("{--budget:{budget:g}}", budget=2.5e6), "--budget 2.5e+06", "budget=2.5e+06"),
        (Message("{--index:q|iq|qa}"), "--index q, iq or qa", "index='q', 'iq' or 'qa'"),
        (Message("{--spacing:METRES}"), "--spacing METRES", "`spacing`"),
        (Message("{--no-installable}"), "--no-installable", "installable=False"),
        (Message("{--snapshot}"), "--snapshot", "stationary=False"),
        (Message("{--instance}"), "--instance", "`network`"),
        (joined([option("k"), "", "{or}", option("per_zone")]), "-k {or} --per-zone", "`k` {or} `per_zone`"),
    ],
)
def test_an_option_is_a_flag_or_a_parameter(message, as_flag, as_parameter):
    error = pickle.loads(pickle.dumps(InputError(message)))
    assert (message_of(error), str(error)) == (as_flag, as_parameter)
    assert for_python(error.message) == as_parameter


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_keeps_what_a_notice_was_made_of(duplicate):
    notice = Notice("low", "{names} {cause}", names=["{a}"], cause=Message("{drop:g head}: see {--time}", drop=2))
    other = duplicate(notice)
    assert (other, other.code, other.quantities) == (notice, "low", notice.quantities)
    assert with_own_units(other, lambda values, quantity: f"{values} {quantity}") == (
        "{a} 2 m of head ([2] head): see --time"
    )


def test_a_notice_is_stored_as_plain_json():
    quantities = {"count": np.int64(2), "gap": np.float32("nan"), "ends": np.array([1, np.inf]), "file": Path("a")}
    notice = Notice("odd", "{count} {inner}", inner=[Message("{{{x}}}", x=1)], **quantities)
    assert type(notice.quantities["count"]) is int
    stored = json.loads(json.dumps(notice.to_dict(), allow_nan=False))
    plain = {"inner": ["{1}"], "count": 2, "gap": None, "ends": [1, None], "file": "a"}
    assert stored == {"code": "odd", "text": "2 {1}", "quantities": plain}
    assert Notice.from_dict(stored).to_dict() == stored
    assert as_notice("{as it is}").to_dict() == {"code": "other", "text": "{as it is}", "quantities": {}}


def test_restating_changes_a_quantity_and_no_text_that_looks_like_it():
    notice = Notice("failed", "{cause} ({name})", cause=Message("{run} raised", run="ga"), name="ga")
    assert (other := restated(notice, run="it")) == "it raised (ga)"
    assert other.code == "failed"


def test_the_document_has_a_notice_for_each_warning_and_gives_them_back(cli):
    document = cli("solve --instance net1 --problem pcenter -k 2 --sigma 2 --status 10=closed --json --out out").json
    assert [notice["text"] for notice in document["notices"]] == document["warnings"]
    by_code = {notice["code"]: notice["quantities"] for notice in document["notices"]}
    assert by_code["unused-option"] == {"option": "sigma", "problems": ["pcenter"]}
    assert "other" not in by_code

    cli("solve --instance net3 --problem coverage -k 3 --installable --out out")
    (stored,), own = wdsmodels.read_results("out"), wdsmodels.solve("net3", "coverage", k=3, installable=True)
    assert "unfit-sites" in [warning.code for warning in own.warnings]
    assert [each.to_dict() for each in stored.warnings] == [each.to_dict() for each in own.warnings]
    assert {type(text) for text in own.to_dict()["warnings"]} == {str}

    Path("old.json").write_text(json.dumps({"schema": 1, "results": [own.to_dict()]}))
    assert (old := wdsmodels.read_results("old.json")) == [own]
    assert {warning.code for warning in old[0].warnings} == {"other"}


@pytest.mark.parametrize(
    ("problem", "options", "flag", "parameter"),
    [
        ("grouping", {}, "--sensors", "`sensors`"),
        ("coverage", {"k": 3, "spacing": 90000}, "--spacing 90000", "spacing=90000"),
        ("coverage", {"k": 9, "installable": True}, "--no-installable", "installable=False"),
        ("d-optimal", {"k": 1, "loadings": 1, "pipe_groups": "diameter"}, "--prior 0.2", "prior=0.2"),
        ("pressure-dma", {"k": 2, "index": "qa", "formulation": "textbook"}, "--method moga", "method='moga'"),
    ],
)
def test_a_refusal_names_a_flag_only_on_the_command_line(cli, problem, options, flag, parameter):
    with pytest.raises(InputError, match=re.escape(parameter)) as refusal:
        wdsmodels.solve("net1", problem, **options)
    assert not bare_flags(str(refusal.value))
    words = [option(name) if value is True else f"{option(name)} {value}" for name, value in options.items()]
    run = cli(f"solve --instance net1 --problem {problem} {' '.join(words)}")
    assert run.status == 2
    assert flag in run.err


def test_an_error_inside_another_keeps_its_options(cli):
    claim = {"instance": "lost.inp", "problem": "pcenter", "objective": 1, "solution": {"sensors": ["1"]}}
    Path("claim.json").write_text(json.dumps(claim))
    with pytest.raises(InputError, match=r"Cannot read lost\.inp.* give it with `network`"):
        wdsmodels.verify("claim.json")
    assert "give it with --instance" in cli("verify claim.json").err


def test_an_error_inside_a_warning_keeps_its_flags():
    (warning, *_) = wdsmodels.front("net1", "coverage", k=[1, 3], spacing=90000)[0].warnings
    assert (warning.code, warning.quantities["counts"]) == ("counts-left-out", [3])
    assert "--spacing 90000" in warning
    assert "spacing=90000" in for_python(warning)


def test_the_doubt_about_a_date_keeps_its_option_through_a_table():
    table = Table(Path("{a}.csv"), (), ",")
    times = read_times(["03/04/2024 10:00"], "", TimeSettings(), lambda _, cause: table.error(Row(2, ()), cause))
    assert times.ambiguity.endswith("--time-format dmy or mdy.")
    assert for_python(times.ambiguity).startswith("{a}.csv, line 2: ")
    assert for_python(times.ambiguity).endswith("time_format='dmy' or 'mdy'.")


def calls_of(*names):
    """Outside the command line, each with its place."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if not (file := path.relative_to(PACKAGE).as_posix()).startswith("cli/"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", "")) in names:
                    yield f"{file}:{node.lineno}", node


def texts_in(call):
    return [node.value for node in ast.walk(call) if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def test_no_error_or_message_has_a_bare_flag():
    errors = ("InputError", "SolverError", "CountError", "StillWaterError", "ExtensionError")
    calls = calls_of(*errors, "unknown", "error", "blame", "require_memory", "Message", "Notice")
    assert [place for place, call in calls if any(map(bare_flags, texts_in(call)))] == []


def test_each_option_in_a_template_is_a_flag_and_a_parameter():
    public = [getattr(wdsmodels, name) for name in wdsmodels.__all__ if not name.endswith("Error")]
    parameters = {name for each in public for name in inspect.signature(each).parameters} | declared(Options).keys()
    texts = [text for _, call in calls_of("Message", "Notice") for text in texts_in(call)]
    fields = {flag for text in texts for flag in re.findall(r"\{(--?[a-z][a-z-]*)", text)}
    assert fields <= FLAGS
    named = {re.search(r"\w+", for_python(Message(f"{{{flag}}}")))[0] for flag in fields - COMMAND_ONLY}
    assert named <= parameters


def test_codes_are_in_kebab_case_and_no_template_is_an_f_string():
    for place, call in calls_of("Notice"):
        code = call.args[0]
        assert not isinstance(code, ast.Constant) or re.fullmatch(r"[a-z]+(-[a-z]+)*", code.value), place
        assert not isinstance(call.args[1], ast.JoinedStr), place
