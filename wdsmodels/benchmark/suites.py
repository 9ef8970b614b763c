"""A suite file, as a list of jobs. A job is a plain dictionary, so that it can be stored and sent anywhere."""

import hashlib
import itertools
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError, unknown
from wdsmodels.limits import check_counts
from wdsmodels.messages import Notice
from wdsmodels.methods.registry import EXACT, find_problem
from wdsmodels.methods.settings import Settings
from wdsmodels.network.catalogue import INSTANCES, is_missing_outside
from wdsmodels.problems.search import checked_time_limit
from wdsmodels.tables.text import decode, read_bytes

Job = dict[str, Any]
_SUITE_KEYS = ("seeds", "evaluations", "runs", "studies")
_RUN_KEYS = (
    *("instances", "problems", "methods", "options", "settings", "seeds"),
    *("time_limit", "heuristic_time_limit", "evaluations"),
)


def job_id(job: Job) -> str:
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:16]


def read_suite(name: str) -> tuple[list[Job], list[str]]:
    """The jobs of a suite or of a suite file, and a warning for each missing outside file and unknown key."""
    known = {path.stem: path for path in (INSTANCES / "suites").glob("*.toml")}
    if name not in known and not name.lower().endswith(".toml"):
        raise unknown("suite", name, sorted(known))
    path = known.get(name, Path(name))
    try:
        suite = tomllib.loads(decode(read_bytes(path))[0])
        shared = {"seeds": suite.get("seeds", 10), "evaluations": suite.get("evaluations")}
        jobs = [job for block in suite.get("runs", ()) for job in _runs(shared | block)]
        jobs += [job for block in suite.get("studies", ()) for job in _studies(block)]
        json.dumps(jobs, allow_nan=False)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not a suite: {type(error).__name__} {error}.") from None
    sources = {value for job in jobs for value in job.values() if isinstance(value, str)}
    missing = sorted(source for source in sources if is_missing_outside(source))
    jobs = [job for job in jobs if not any(value in missing for value in job.values())]
    if not jobs:
        raise InputError(f"The suite {name} has nothing to run.")
    warnings: list[str] = [
        Notice(
            "missing-outside-file", "Left out {file}: set WDSMODELS_TEST_DATA to the folder that holds it.", file=source
        )
        for source in missing
    ]
    warnings += _unused_keys(suite, _SUITE_KEYS, path.name)
    for number, block in enumerate(suite.get("runs", ()), 1):
        warnings += _unused_keys(block, _RUN_KEYS, f"block {number} of [[runs]]")
    return list({job_id(job): job for job in jobs}.values()), warnings


def _unused_keys(table: dict[str, Any], known: tuple[str, ...], place: str) -> list[str]:
    """Warnings and not errors, since suites with keys of their own have always run."""
    advice = f"It is in {place}, and is not used."
    return [
        Notice("unused-key", "{cause}", key=key, place=place, cause=unknown("key", key, known, advice).message)
        for key in table
        if key not in known
    ]


def _runs(block: dict[str, Any]) -> Iterator[Job]:
    """Instances × problems × methods × seeds. The runs of one problem are adjacent, so that it is built once."""
    check_counts(seeds=block["seeds"])
    settings = Settings(**{"evaluations": block["evaluations"]} | block.get("settings", {}))
    for key in ("time_limit", "heuristic_time_limit"):
        checked_time_limit(block.get(key), 0)
    for instance, problem in itertools.product(block["instances"], block["problems"]):
        entry = find_problem(problem)
        for name in block.get("methods", entry.method_names):
            heuristic = entry.heuristic(name)
            job = {"kind": "run", "instance": instance, "problem": problem, "options": block.get("options", {})}
            if heuristic is None:
                yield job | {"method": EXACT, "seed": None, "time_limit": block.get("time_limit")}
                continue
            if tuning := settings.tuning(heuristic):
                job["settings"] = tuning
            if settings.evaluations:
                job["evaluations"] = settings.evaluations
            job |= {"method": name if heuristic.is_users else heuristic.name}
            for seed in range(block["seeds"] if heuristic.seeded else 1):
                yield job | {"seed": seed, "time_limit": block.get("heuristic_time_limit")}


def _studies(block: dict[str, Any]) -> Iterator[Job]:
    """One for each combination of the lists under `each`."""
    varied = block.get("each", {})
    fixed = {"kind": block["kind"]} | {name: value for name, value in block.items() if name != "each"}
    return (fixed | dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values()))
