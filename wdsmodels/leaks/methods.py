"""The three ways to locate leaks from an observed change of pressure."""

import statistics
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from loky import cpu_count

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError, SolverError, unknown
from wdsmodels.estimation.errors import DEFAULT_ERRORS, ErrorModel
from wdsmodels.estimation.findings import RankedPipe, Ranking
from wdsmodels.leaks.annealing import anneal, greedy_start
from wdsmodels.leaks.bayes import MOST_LEAKS, fit_leaks
from wdsmodels.leaks.loadings import Loadings
from wdsmodels.leaks.milp import single_leaks, solve_linearised
from wdsmodels.leaks.misfit import Assignment, LeakFit, misfit
from wdsmodels.leaks.ranking import ranked
from wdsmodels.leaks.tuning import VERDICTS
from wdsmodels.leaks.verdicts import cautions, verdict
from wdsmodels.messages import Notice
from wdsmodels.methods.workers import run_all
from wdsmodels.problems.search import Clock, relative_gap

_ANNEALING_TIME = 0.9  # of what is left: the rest is for starting the workers and counting the votes
_LEAST_FLOW = 1e-3  # L/s, for the paper's methods to place where the readings show none


@dataclass(frozen=True)
class LeakSettings:
    method: str = "bayes"
    leak_flow: float | None = None  # L/s, of all leaks together
    leaks: int | None = None  # the most leaking pipes
    units: int | None = None  # the parts that the flow is split in; by default, of about 0.5 L/s each
    seeds: int = 20
    seed: int = 0
    workers: int | None = None
    errors: ErrorModel = DEFAULT_ERRORS["locate"]

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise unknown("method for leaks", self.method, METHODS)
        if self.leak_flow is not None and not 0 < self.leak_flow < np.inf:
            raise InputError(f"The leak flow must be a positive number of L/s, not {self.leak_flow}.")
        if any(count is not None and count < 1 for count in (self.units, self.seeds, self.leaks)) or self.seed < 0:
            raise InputError("The numbers of leaks, units and seeds must be at least 1, and the seed 0 or more.")
        if self.method == "bayes" and (self.leaks or 1) > MOST_LEAKS:
            raise InputError(f"bayes weighs up to {MOST_LEAKS} leaks at once, not {self.leaks}.")


@dataclass
class Located:
    """Pipes are by their position among the pipes."""

    best: dict[int, float]
    misfit: float  # eq. 1 at `best`, on full hydraulics
    ranking: Ranking
    bound: float | None = None
    extra: dict[str, Any] = field(default_factory=dict)  # for the solution
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def by_bayes(model: Loadings, observed: Floats, settings: LeakSettings, clock: Clock) -> Located:
    posterior = fit_leaks(
        model, observed, settings.errors, settings.leak_flow, settings.leaks or 1, lambda: clock.stopped
    )
    ranking, area = ranked(model.network, posterior.probability, posterior.flow)
    found = Located(posterior.best, misfit(*_pressures(model, observed), posterior.best), ranking)
    found.extra = {
        "search_area": area,
        "count_probabilities": posterior.count_probability.tolist(),
        **verdict(model.sensors, posterior),
    }
    found.warnings += cautions(found.extra)
    return found


def _pressures(model: Loadings, observed: Floats) -> tuple[Loadings, Floats]:
    """Eq. 1 knows no other readings."""
    return model.only(model.is_pressure), observed[model.is_pressure]


def _ranking(model: Loadings, rows: Iterable[tuple[int, float, float | None]]) -> Ranking:
    ids = model.network.pipe_ids
    return Ranking(RankedPipe(pipe=ids[pipe], flow=float(flow), probability=chance) for pipe, flow, chance in rows)


def by_milp(model: Loadings, observed: Floats, settings: LeakSettings, clock: Clock) -> Located:
    fit, warnings = _fit(model, observed, replace(settings, leaks=settings.leaks or 1))
    singles = single_leaks(fit, clock)
    linear = solve_linearised(fit, (int(np.nanargmin(singles)),) * fit.units, clock)
    best = fit.leaks(linear.assignment)
    rows = [(pipe, best[pipe], None) for pipe in sorted(best, key=best.__getitem__, reverse=True)]
    if fit.most_pipes == 1:
        runners_up = [pipe for pipe in np.argsort(singles)[: VERDICTS.always_ranked].tolist() if pipe not in best]
        rows += [(pipe, fit.unit_flow * fit.units, None) for pipe in runners_up if singles[pipe] < np.inf]
    else:
        template = "The MILP's bound, linear_bound, holds for the linearised model only, so none is claimed."
        warnings.append(Notice("linear-bound", template))
    found = Located(best, fit.objective(linear.assignment), _ranking(model, rows), warnings=warnings)
    found.details = {name: value for name, value in vars(linear).items() if name != "assignment"}
    found.details |= _against_single(fit, found, singles) | {"units": fit.units}
    return found


def by_annealing(model: Loadings, observed: Floats, settings: LeakSettings, clock: Clock) -> Located:
    fit, warnings = _fit(model, observed, settings)
    singles, start = single_leaks(fit, clock), greedy_start(fit, lambda: clock.stopped)
    seeds = range(settings.seed, settings.seed + settings.seeds)
    turns = -(-len(seeds) // (settings.workers or cpu_count()))
    runs, evaluations = [], 0
    job = _AnnealingJob(fit, start, clock.remaining / turns * _ANNEALING_TIME)
    for seed, outcome in run_all(_anneal_once, job, seeds, settings.workers, clock.interrupt):
        if isinstance(outcome, Exception):
            warnings.append(
                Notice("run-failed", "The run with seed {seed} failed: {cause}", seed=seed, cause=str(outcome))
            )
        else:
            runs.append(outcome)
            evaluations += outcome[1]
    if not runs and not clock.interrupt.is_set():
        raise SolverError(warnings[-1])
    if any(cut_short for *_, cut_short in runs):
        warnings.append(Notice("cut-short", "Some annealing runs were stopped before they froze, for lack of time."))
    answers = sorted([assignment for assignment, *_ in runs] or [start], key=lambda each: (fit.objective(each), each))
    votes = Counter(pipe for assignment in answers for pipe in set(assignment))
    flows = Counter(pipe for assignment in answers for pipe in assignment)
    ranking = sorted(votes, key=lambda pipe: (-votes[pipe], -flows[pipe], pipe))
    rows = [(pipe, flows[pipe] * fit.unit_flow / votes[pipe], votes[pipe] / len(answers)) for pipe in ranking]
    found = Located(fit.leaks(answers[0]), fit.objective(answers[0]), _ranking(model, rows), warnings=warnings)
    objectives = [fit.objective(assignment) for assignment in answers]
    found.extra = {"votes": {model.network.pipe_ids[pipe]: votes[pipe] for pipe in ranking}}
    found.details = {
        "runs": len(runs),
        "median_objective": statistics.median(objectives),
        "worst_objective": objectives[-1],
        "candidates": evaluations,
    }
    found.details |= _against_single(fit, found, singles) | {"units": fit.units}
    return found


def _fit(model: Loadings, observed: Floats, settings: LeakSettings) -> tuple[LeakFit, list[str]]:
    flow, warnings = settings.leak_flow, list[str]()
    if flow is None:
        posterior = fit_leaks(model, observed, settings.errors, None, min(settings.leaks or 1, MOST_LEAKS))
        flow = max(sum(posterior.best.values()), _LEAST_FLOW)
        warnings += cautions(verdict(model.sensors, posterior), by_bayes=False)
        template = "{method} needs the leak flow, so it takes the {flow:.3g flow} that bayes estimates."
        warnings.append(Notice("flow-estimated", template, method=settings.method, flow=flow))
    units = settings.units or max(round(flow / VERDICTS.unit_flow), settings.leaks or 1)
    # One leaking pipe takes the whole flow, which then has to move as one.
    return LeakFit(*_pressures(model, observed), flow, 1 if settings.leaks == 1 else units, settings.leaks), warnings


def _against_single(fit: LeakFit, found: Located, singles: Floats) -> dict[str, Any]:
    """Enumeration bounds a search for one leak. A search for several can beat it, and then the gap is negative."""
    if np.isnan(singles).any():
        return {}
    optimum = float(singles.min())
    if fit.most_pipes == 1:
        found.bound = optimum
    gap = relative_gap(found.misfit, optimum)
    return {"single_leak_optimum": optimum, "gap_to_single_leak": gap and gap * np.sign(found.misfit - optimum)}


class _AnnealingJob(NamedTuple):
    fit: LeakFit
    start: Assignment
    seconds: float


def _anneal_once(job: _AnnealingJob, seed: int, stop: threading.Event) -> tuple[Assignment, int, bool]:
    clock = Clock(time_limit=job.seconds, interrupt=stop)
    return *anneal(job.fit, job.start, seed, lambda: clock.stopped), clock.stopped


METHODS = {"bayes": by_bayes, "sa": by_annealing, "milp": by_milp}
