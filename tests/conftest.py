import itertools
import json
import os
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests' own processes fill the cores

import pytest

from wdsmodels.cli import main
from wdsmodels.network.catalogue import has_wntr
from wdsmodels.problems.search import Search

pytest.register_assert_rewrite("support")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Where WNTR has no wheel, a test is skipped once the product says that it needs it."""
    try:
        return (yield)
    except Exception as failure:
        if not has_wntr() and "needs WNTR" in str(failure):
            pytest.skip("WNTR is not installed")
        raise


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), *map(str, more)])
        return Run(stop.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def run_out_after(monkeypatch):
    """Time runs out after so many looks at the clock: a time limit that falls at a repeatable place."""

    def arm(checks):
        looks = itertools.count()
        monkeypatch.setattr(Search, "remaining", property(lambda _: 100.0 if next(looks) < checks else 0.0))

    return arm
