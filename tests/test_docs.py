"""The README and the manual are true of the product: their links lead somewhere, and their examples run."""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pytest
import typer.main
from distributed import Client

import wdsmodels
from wdsmodels.benchmark.suites import read_suite
from wdsmodels.cli import app, main
from wdsmodels.estimation.readings import loggers_of
from wdsmodels.messages import Notice
from wdsmodels.network.reading_settings import ReadingSettings

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")])
COMMANDS = typer.main.get_command(app).commands
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
INLINE_COMMAND = re.compile(
    r"`((?:[A-Z_]+=\S+ )?(?:wdsmodels |python |pip |pytest |jupyter |dask |sphinx-build |\.ci/)[^`]+)`"
)
LEFT_TO_CI = re.compile(r"([A-Z_]+=\S+ )?(pip |python -m pytest|jupyter |sphinx-build |\.ci/)")
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
OTHERS_FLAGS = {"--help", "--version", "--freemps", "--nthreads", "--nworkers"}
# Added to a command that would take minutes, unless it has that flag. The paths of index.md run as typed.
HURRY = {
    "solve": {"--time-limit": "3"},
    "compare": {"--time-limit": "1", "--seeds": "1", "--workers": "1"},
    "front": {"--time-limit": "1"},
    "evaluate": {"--time-limit": "1"},
    "calibrate": {"--until": "2024-01-01 03:00", "--suspects": "0"},
}


def text(page):
    return (ROOT / page).read_text("utf-8")


def examples(page):
    """(language, text) of each block or line of a shell block, then of each command in a table or a sentence."""
    blocks = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
    for language, block in blocks.findall(text(page)):
        if language == "sh":
            yield from (("sh", line) for line in block.splitlines())
        else:
            yield language, block
    for command, flags in re.findall(r"(?m)^\| `(\w+)` \|.*\| `([^`]+)` \|$", text(page)):
        if command in COMMANDS:
            yield "sh", f"wdsmodels {command} {flags}"
    for line in INLINE_COMMAND.findall(" ".join(blocks.sub("", text(page)).split())):
        if line.endswith(" COMMAND"):
            yield from (("sh", line.replace("COMMAND", f"{name} --help")) for name in COMMANDS)
        elif "[NAME]" in line:
            yield from (("sh", line.replace("NAME", name)) for name in EXTRAS)
        else:
            yield "sh", line


def is_left_to_ci(language, example):
    return language == "sh" and bool(LEFT_TO_CI.match(example))


def own_examples(page):
    return [example for example in examples(page) if not is_left_to_ci(*example)]


def run(arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 0, arguments


class Cluster(ExitStack):
    """Dask's processes, on a free port of this machine, for as long as a page runs."""

    address = None

    def start(self, line):
        if line == "dask scheduler":
            more = "--port 0 --scheduler-file cluster.json"
        else:
            assert self.address and " tcp://HOST:8786 " in line, "a worker must join the page's own scheduler"
            more = "--nworkers 1"
        words = shlex.split(f"{self.addressed(line)} {LOOPBACK} {more}")
        process = self.enter_context(subprocess.Popen([sys.executable, "-m", *words]))
        self.callback(process.terminate)
        with Client(scheduler_file="cluster.json", timeout=60) as client:
            if self.address:
                client.wait_for_workers(1, timeout=60)
            self.address = client.scheduler.address

    def addressed(self, line):
        assert self.address or "HOST" not in line, "the page has started no scheduler"
        return line.replace("tcp://HOST:8786", str(self.address))


def run_benchmark(flags):
    """On a few of the suite's jobs, since the full one takes hours."""
    suite = flags[flags.index("--suite") + 1]
    jobs, warnings = read_suite(suite)
    few = [job for job in jobs if (job.get("instance"), job.get("problem")) == ("eight-node", "pcenter")]
    few = [job for job in few if not job["seed"]]
    shutil.rmtree("reports", ignore_errors=True)  # or an earlier line would have left nothing to do
    with patch("wdsmodels.benchmark.suites.read_suite", return_value=(few, warnings)):
        run(["benchmark", *flags])
    assert len(Path("reports", suite, "runs.jsonl").read_text("utf-8").splitlines()) == len(few) > 1


def run_line(line, hurried):
    program, command, *flags = shlex.split(line.removeprefix("python -m "))
    if program == "python" and command.startswith("benchmarks/"):
        # It measures for minutes and rewrites a report, so it is only loaded.
        subprocess.run([sys.executable, "-c", f"import {Path(command).stem}"], cwd=ROOT / "benchmarks", check=True)
        return
    assert program == "wdsmodels", f"nothing runs '{line}'"
    if "--help" in flags:
        run([command, *flags])
    elif command == "benchmark":
        run_benchmark(flags)
    else:
        hurry = [f"{flag}={value}" for flag, value in HURRY.get(command, {}).items() if hurried and flag not in flags]
        run([command, *flags, *hurry])


def run_page(page, cluster, hurried=True):
    names = {"wdsmodels": wdsmodels}
    for language, example in own_examples(page):
        if language == "sh" and example.startswith("dask "):
            cluster.start(example)
        elif language == "sh":
            run_line(cluster.addressed(example), hurried)
        elif language == "python":
            exec(example, names)
            with Path("mine.py").open("a", encoding="utf-8") as mine:  # where the reader is told to keep them
                for part in ast.parse(example).body:
                    if isinstance(part, ast.Import | ast.FunctionDef | ast.ClassDef):
                        print(ast.unparse(part), file=mine)
        elif language == "json" and "results" in json.loads(example):
            Path("shown.json").write_text(example, "utf-8")
            assert wdsmodels.read_results("shown.json")
        elif language == "json" and "code" in json.loads(example):
            assert json.loads(example).keys() == Notice("any", "Any.").to_dict().keys()
        elif language == "json":
            Path("shown.json").write_text(example, "utf-8")
            run(["verify", "shown.json"])
        elif language == "toml":
            Path("my").mkdir()
            shutil.copy("town.inp", "my")
            Path("shown.toml").write_text(example, "utf-8")
            jobs, warnings = read_suite("shown.toml")
            assert jobs and not warnings
        elif example.startswith("logger,"):
            Path("loggers.csv").write_text(example, "utf-8")
            loggers, warnings = loggers_of(wdsmodels.load("town.inp"), ReadingSettings("loggers.csv"))
            assert loggers and not warnings
        elif example.startswith("id,start,"):
            Path("work.csv").write_text(example, "utf-8")  # which the page's next command reads
        else:
            pytest.fail(f"nothing runs this block of {language}: {example}")


@pytest.fixture(scope="session")
def example_files(tmp_path_factory):
    run(["example", "--out", str(folder := tmp_path_factory.mktemp("example"))])
    # The table has its first cases alone here. tests/methods/test_verify.py checks them all.
    (folder / "instances").mkdir()
    first_cases = text("instances/best-known.csv").splitlines(keepends=True)[:4]
    (folder / "instances/best-known.csv").write_text("".join(first_cases), "utf-8")
    return folder


@pytest.fixture
def cluster():
    with Cluster() as processes:
        yield processes


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if own_examples(page) and page.name != "index.md"], ids=lambda page: page.stem
)
def test_a_pages_examples_run(page, example_files, cluster, tmp_path, monkeypatch):
    shutil.copytree(example_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    run_page(page, cluster)


@pytest.mark.slow
def test_the_paths_run_as_typed_and_the_engineer_finds_what_was_hidden(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("docs/index.md", cluster, hurried=False)
    truth, fit, watch = (
        json.loads(text(tmp_path / name)) for name in ("truth.json", "fit/results.json", "events/results.json")
    )
    assert Path("plan/field-sheet.csv").exists()
    (suspect,), (event,) = fit["calibration"]["suspects"], watch["events"]
    assert f'"{truth["shut_pipe"]}"' in json.dumps(suspect)
    offsets = fit["calibration"]["offsets"]
    assert max(offsets, key=offsets.get) == truth["wrong_logger"]["id"]
    assert (event["kind"], event["start"][:10]) == ("leak", truth["leak"]["start"][:10])
    assert event["ranking"][0]["pipe"] in truth["leak"]["metres_to"]


def ci_runs(words):
    """Whether a line of CI has these words in this order. It may add some, such as --quiet."""
    script = f"{text('.ci/run')}\n{text('.ci/wheel')}".replace('"$python"', "python")
    lines = [iter(line.replace('"', "").split()) for line in script.splitlines() if not line.startswith("#")]
    return any(all(word in line for word in words) for line in lines)


def ci_installs(extra):
    """By its own name, or as a part of another extra."""
    parts = {
        name: re.findall(r"\w+", " ".join(re.findall(r"wdsmodels\[(.*?)]", str(needs))))
        for name, needs in EXTRAS.items()
    }
    return ci_runs(["pip", "install", f".[{extra}]"]) or any(
        ci_installs(name) for name in parts if extra in parts[name]
    )


@pytest.mark.parametrize("line", sorted({each[1] for page in PAGES for each in examples(page) if is_left_to_ci(*each)}))
def test_ci_runs_a_command_of_another_program(line):
    words = shlex.split(line)
    if words[0] == ".ci/run":
        assert os.access(ROOT / ".ci/run", os.X_OK)
        assert all(f'[ "${{1:-}}" = {word} ]' in text(".ci/run") for word in words[1:])
    elif extra := re.fullmatch(r'pip install "\.\[(\w+)]"', line):
        assert extra[1] in EXTRAS and ci_installs(extra[1])
    elif words[0] == "sphinx-build":
        assert ci_runs(words[:-1])  # into a folder of its own
    else:
        chosen = text(words.pop()) if words[-1].startswith("tests/") else ""  # CI runs that file with all the others
        if "=" in words[0]:
            assert f'"{words.pop(0).partition("=")[0]}"' in chosen, "the tests do not read that variable"
        assert ci_runs(words)


def test_ci_runs_the_whole_quick_suite():
    assert ci_runs(["wdsmodels", "benchmark", "--suite", "quick"])


def test_every_link_leads_somewhere():
    """The site's build checks the anchors too."""
    pages = [*PAGES, *ROOT.glob("solutions/*/*.md"), *ROOT.glob("*/README.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", text(page))]
    assert [link for page, link in links if not (page.parent / link.partition("#")[0]).exists()] == []


def test_every_flag_that_is_named_exists():
    known = {name for each in COMMANDS.values() for flag in each.params for name in (*flag.opts, *flag.secondary_opts)}
    named = {(page.name, flag) for page in PAGES for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", text(page))}
    assert [(page, flag) for page, flag in named if flag not in known | OTHERS_FLAGS] == []


def test_a_flag_that_is_named_with_a_command_is_that_commands():
    for page in PAGES:
        for command, rest in re.findall(rf"`({'|'.join(COMMANDS)}) (--[^`]+)`", text(page)):
            known = {name for flag in COMMANDS[command].params for name in (*flag.opts, *flag.secondary_opts)}
            assert set(re.findall(r"--[a-z-]+", rest)) <= known, page


def test_every_command_and_public_name_is_listed():
    assert [name for name in COMMANDS if f"| `{name}` |" not in text("docs/commands.md")] == []
    assert [name for name in wdsmodels.__all__ if f"`{name}" not in text("docs/api.md")] == []
    assert set(re.findall(r"\.\. auto\w+:: (\w+)\b(?!\.)", text("docs/reference.rst"))) == set(wdsmodels.__all__)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {wdsmodels.__version__}\n" in text("CITATION.cff")
    assert f"Version {wdsmodels.__version__}." in text("docs/references.md")
