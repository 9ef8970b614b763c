"""Doing one job."""

import json
import threading
from dataclasses import replace
from functools import lru_cache
from typing import Any

from wdsmodels.benchmark.studies import STUDIES
from wdsmodels.benchmark.suites import Job, job_id
from wdsmodels.errors import NoProofError, SolverError, unknown
from wdsmodels.evaluation.layouts import trial_sensors
from wdsmodels.exact.sites.own_model import DISAGREES
from wdsmodels.messages import code_of
from wdsmodels.methods.bound_checks import SECONDS_A_BOUND, checked_bound
from wdsmodels.methods.extensions import fingerprint
from wdsmodels.methods.races import to_ten_digits
from wdsmodels.methods.result import SCHEMA, Result, Status, solution_of, versions
from wdsmodels.methods.running import Watch, run
from wdsmodels.methods.settings import Settings
from wdsmodels.methods.solving import build_problem
from wdsmodels.methods.store import NO_PROOF, Record
from wdsmodels.network.catalogue import resolve
from wdsmodels.network.loading import load
from wdsmodels.problems.base import Problem
from wdsmodels.problems.options import declared
from wdsmodels.problems.solutions import Communities, Groups
from wdsmodels.reporting.markdown import machine

_MOST_CERTIFICATE = 20_000  # characters, in a store. `verify --strict` makes a larger one again
_LEFT_OUT = ("versions", "options", "details", "instance", "solution_kind")


def perform(_: None, job: Job, stop: threading.Event | None = None) -> dict[str, Any] | None:
    """The job's record; None if it was interrupted, so that it is done again."""
    watch = Watch(stop or threading.Event())
    if job["kind"] == "run":
        outcome = _outcome_of_run(job, watch)
    elif job["kind"] in STUDIES:
        _problem.cache_clear()
        outcome = STUDIES[job["kind"]](watch, **{name: value for name, value in job.items() if name != "kind"})
    else:
        raise unknown("kind of study", job["kind"], STUDIES)
    if watch.interrupt.is_set():
        return None
    return {
        "schema": SCHEMA,
        "id": job_id(job),
        "job": job,
        "outcome": outcome,
        "machine": machine(),
        "versions": versions(),
    }


def _outcome_of_run(job: Job, watch: Watch) -> dict[str, Any]:
    problem, tuning = _problem(job["instance"], job["problem"], json.dumps(job["options"])), job.get("settings", {})
    limits = {"time_limit": job["time_limit"], "evaluations": job.get("evaluations")}
    try:
        result = run(problem, Settings(job["method"], seed=job["seed"], **limits, **tuning), watch)
        outcome = _compact(result) | ({} if watch.interrupt.is_set() else _verdict(problem, result))
    except NoProofError as refusal:  # the job is done, since trying again would not help
        outcome = {NO_PROOF: refusal.message}
    outcome["nodes"] = len(problem.network.node_ids) if problem.network else None
    outcome["explicit_options"] = explicit_options(problem)
    if code := fingerprint(job["problem"], job["method"]):
        outcome["code"] = code
    if tuning:  # so that two tunings of one method are told apart
        outcome["method"] += f"({', '.join(f'{name}={value}' for name, value in tuning.items())})"
    return outcome


def _verdict(problem: Problem, result: Result) -> dict[str, Any]:
    """Whether an optimum passed the check of its certificate. That is done here, since a large one is not stored."""
    if result.status != Status.OPTIMAL or result.bound is None:
        return {}
    holds, why = checked_bound(problem, result.bound, result.certificate, SECONDS_A_BOUND)
    if holds is False:
        raise SolverError(why)
    return {"checked": bool(holds)}


def is_outdated(record: Record) -> bool:
    """Whether the file of its user's problem or method has changed since. An earlier release did not note that."""
    job, code = record["job"], record["outcome"].get("code")
    return code is not None and code != fingerprint(job["problem"], job["method"])


@lru_cache(maxsize=1)
def _problem(instance: str, problem: str, options: str) -> Problem:
    """Times leave out building the problem. Where `sensors` is a number, so many are placed by p-center."""
    network, given = load(resolve(instance)), json.loads(options)
    if isinstance(given.get("sensors"), int):
        given["sensors"] = [network.junction_ids[sensor] for sensor in trial_sensors(network, None, given["sensors"])]
    return build_problem(network, problem, **given)


def explicit_options(problem: Problem) -> dict[str, Any]:
    """With the defaults that were taken, so that the case stays the same should a default change."""
    taken = declared(*problem.takes)
    return {
        name: value for name, value in sorted(problem.resolved_options.items()) if name in taken and value is not None
    }


def _compact(result: Result) -> dict[str, Any]:
    """Without what would make a store of thousands of runs large: a solution keeps only what decides it."""
    solution = solution_of(result).compact()
    if result.solution_kind == Communities.kind:
        solution["communities"] = list(result.solution["communities"].values())
    if result.solution_kind == Groups.kind:
        solution["random_objective"] = result.solution["random_objective"]
    certificate = result.certificate if len(json.dumps(result.certificate)) <= _MOST_CERTIFICATE else None
    stored = replace(result, solution=solution, certificate=certificate).to_dict()
    kept = {name: value for name, value in stored.items() if name not in _LEFT_OUT}
    history = [[round(seconds, 5), to_ten_digits(objective)] for seconds, objective in result.history]
    about_the_model = [text for text in result.warnings if code_of(text) == DISAGREES]
    return kept | {"seconds": round(result.seconds, 5), "history": history, "warnings": about_the_model}
