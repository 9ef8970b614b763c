"""What a new user meets first: the help, the first answer, and a machine that is not like ours."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import wdsmodels
from wdsmodels import InputError
from wdsmodels.cli.problem_help import TAKES
from wdsmodels.exact.engines import solvers
from wdsmodels.methods.registry import REGISTRY
from wdsmodels.network import catalogue
from wdsmodels.problems.options import declared
from wdsmodels.tables.writing import check_folder

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(wdsmodels.__file__).parents[1])}


def python(*arguments, **variables):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=ENVIRONMENT | variables)


def test_the_help_knows_what_each_problem_takes():
    taken = {name: declared(*entry.problem.takes).keys() for name, entry in REGISTRY.items()}
    assert {name: declared(*groups).keys() for name, groups in TAKES.items()} == taken


@pytest.mark.parametrize(
    ("command", "shown", "hidden"),
    [
        ("solve", "--communities --directed -k --out", "--impacts --leak-flow --readings"),
        ("solve --problem leaks", "--leak-flow --readings --spacing", "--communities --risk"),
        ("solve --impacts table.csv", "--risk --failures", "--time --noise"),
        ("compare --problem grouping --problem impact", "--groups --risk --seeds", "--directed"),
        ("front --problem modularity", "-k --target --leak-flow", "--risk"),
    ],
)
def test_the_help_has_the_flags_of_the_problem(cli, command, shown, hidden):
    flags = set(re.findall(r"(?m)^  (-[\w-]+)", cli(f"{command} --help").out))
    assert (set(shown.split()) - flags, set(hidden.split()) & flags) == (set(), set())


def test_the_help_of_a_problem_imports_nothing_heavy():
    run = python("-X", "importtime", "-m", "wdsmodels", "solve", "--problem", "impact", "--help")
    assert ("--risk" in run.stdout, "numpy" in run.stderr) == (True, False)


@pytest.mark.slow
def test_a_plan_for_leaks_opens_with_what_evaluate_says_of_it(cli):
    command = "solve --instance eight-node --problem localisation -k 2 --leak-flow 1 --method greedy"
    document = cli(f"{command} --json").json
    sensors, found = document["results"][0]["solution"]["sensors"], document["forecast"]["found"]["value"]
    assert wdsmodels.evaluate("eight-node", sensors, criteria=["found"], leak_flow=1).results[0].objective == found
    assert re.match(
        rf"Of 400 simulated leaks of 1 L/s, .* finds {found:.0%} within", " ".join(cli(command).out.split())
    )


def test_modularity_is_warned_of_poor_sites(cli):
    notices = cli("solve --instance net1 --problem modularity --method spectral --candidates 10,32 --json").json[
        "notices"
    ]
    assert [each["quantities"]["sensors"] for each in notices if each["code"] == "unfit-sensors"] == [["10"]]


@pytest.fixture
def without_wntr(monkeypatch):
    monkeypatch.setattr(catalogue, "has_wntr", lambda: False)
    monkeypatch.setattr("wdsmodels.network.loading.catalogue", catalogue.catalogue.__wrapped__)


@pytest.mark.parametrize("name", ["net1", "net3"])
def test_epanets_examples_need_no_wntr(name, request):
    usual = wdsmodels.sensitivity(name, time="13:00").matrix
    request.getfixturevalue("without_wntr")
    assert wdsmodels.load(name).warnings == ()
    assert wdsmodels.sensitivity(name, time="13:00").matrix == pytest.approx(usual)


@pytest.mark.parametrize("command", ["solve --instance net6", "locate --instance net1 --trial 1 --truth wntr"])
def test_what_needs_wntr_says_so(cli, command, without_wntr):
    run = cli(command)
    assert (run.status, "needs WNTR, which is not installed" in run.err) == (2, True)


def test_a_solvers_own_error_is_one_line_and_its_banner_is_not_printed(cli, monkeypatch):
    class LicenceError(Exception):
        pass

    def refuse(*_):
        print("Restricted license")
        os.write(1, b"Community edition\n")
        raise LicenceError("Model too large\n  for this licence")

    monkeypatch.setattr(solvers, "_solve_newer", refuse)
    run = cli("solve --instance net1 --problem coverage -k 2 --solver scip --json")
    assert (run.status, run.out) == (1, "")
    assert run.err.endswith("error: scip_direct failed: Model too large for this licence\n")


def test_a_folder_that_refuses_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="Permission denied"):
        patch.setattr(os, "open", refuse)
        check_folder(tmp_path / "new")
    assert [path.parent for path in tries] == [tmp_path]


@pytest.mark.slow
def test_a_damaged_or_full_cache_stops_no_kernel(tmp_path):
    script = tmp_path / "own.py"
    script.write_text(
        "import sys, numba.core.caching\nfrom wdsmodels.compiled import kernel\n"
        "def full(*_): raise OSError(28, 'No space left on device')\n"
        "if sys.argv[1:]: numba.core.caching.IndexDataCacheFile._open_for_write = full\n"
        "@kernel\ndef twice(x): return 2 * x\n"
        "print(twice(21), sum(twice.stats.cache_hits.values()))\n"
    )

    def answer_and_hits(*flags):
        return python(script, *flags, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout.split()

    assert answer_and_hits("full") == answer_and_hits() == ["42", "0"]
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert (answer_and_hits(), answer_and_hits()) == (["42", "0"], ["42", "1"])


@pytest.mark.slow
@pytest.mark.parametrize("module", ["typer", "numpy._core._multiarray_umath"])
def test_ctrl_c_during_an_import_is_one_line(module, tmp_path):
    program = (
        "import signal, sys\nfrom wdsmodels.__main__ import main\n"
        "class Finder:\n"
        f"    def find_spec(self, name, *_): name == '{module}' and signal.raise_signal(signal.SIGINT); return None\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.meta_path.insert(0, Finder())\n"
        "main()"
    )
    run = python("-c", program, "example", "--out", tmp_path)
    assert run.returncode and "Traceback" not in run.stderr
    assert run.stderr.endswith("error: Interrupted before there was an answer.\n")


def test_ctrl_c_in_a_finaliser_is_not_lost():
    program = (
        "import signal, time\nfrom wdsmodels.signals import let_imports_finish\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\nlet_imports_finish()\n"
        "class Mortal:\n    def __del__(self): signal.raise_signal(signal.SIGINT)\n"
        "try:\n    Mortal()\n    for _ in range(500): time.sleep(0.01)\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    run = python("-c", program)
    assert (run.stdout, run.stderr) == ("stopped\n", "")
