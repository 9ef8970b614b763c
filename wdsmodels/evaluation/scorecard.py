"""Any layouts, scored by every criterion, beside the best that as many sensors can do."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, SolverError, unknown
from wdsmodels.evaluation.criteria import CRITERIA, Best, Brief, Criterion
from wdsmodels.evaluation.layouts import named_layouts, stored_results
from wdsmodels.evaluation.losses import Losses
from wdsmodels.evaluation.trials import Trials
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.messages import Message, Notice, option
from wdsmodels.methods.registry import REGISTRY
from wdsmodels.methods.result import Result, Results, Status, versions
from wdsmodels.methods.running import Watch, build, storable
from wdsmodels.methods.settings import Settings
from wdsmodels.network.loading import NetworkSource, load_if_given
from wdsmodels.network.model import Network
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource
from wdsmodels.problems.base import Problem
from wdsmodels.problems.options import CriterionOptions, ImpactOptions, Options, SiteOptions, checked_options, declared
from wdsmodels.problems.search import checked_time_limit, relative_gap
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import junction_indices
from wdsmodels.problems.solutions import Layout
from wdsmodels.tables.sources import IdSource

if TYPE_CHECKING:
    from pandas import DataFrame

    from wdsmodels.leaks.monitoring.forecast import FieldErrors

_SECONDS_FOR_EACH_BEST = 10.0


@dataclass
class Scorecard:
    """A result for each layout and criterion that has a value; `warnings` says why any other has none.

    In each, `problem` is the criterion, `objective` the layout's value, and `bound` holds for every layout
    of as many sensors. `details` has the `layout`'s name, and the `best` value found with its `best_sensors`;
    or for a figure from trials, its 95% `interval`. For a problem's objective it also has the value with no sensor
    failing, as `intact`, and `without` each one.
    """

    layouts: dict[str, list[str]]
    results: Results = field(default_factory=Results)
    warnings: list[str] = field(default_factory=list)

    def to_frame(self) -> "DataFrame":
        """Each value, with a row for each criterion and a column for each layout. `results.to_frame()` has the gaps."""
        values = self.results.to_frame().pivot(index="problem", columns="layout", values="objective")
        criteria = list(dict.fromkeys(result.problem for result in self.results))
        return values.reindex(index=criteria, columns=list(self.layouts)).rename_axis(index="criterion")

    def value(self, criterion: str, layout: str | None = None) -> float | None:
        """Of the named layout, or of the first."""
        wanted = (criterion, layout or next(iter(self.layouts)))
        return next((each.objective for each in self.results if (each.problem, each.details["layout"]) == wanted), None)


def evaluate(
    network: NetworkSource | None,
    *layouts: IdSource | Result,
    criteria: Sequence[str] | None = None,
    best: bool = True,
    time_limit: float | None = None,
    readings: "ReadingSource | None" = None,
    loggers: "LoggerSource | None" = None,
    **options: Unpack[CriterionOptions],
) -> Scorecard:
    """Score layouts by every criterion. The scorecard has `results`, `value(criterion)` and `to_frame()`.

    Args:
        network: Anything that `load` takes. With `impacts` it may be None, and then only those are scored.
        *layouts: Each a list of IDs, a `Result`, or the path of a table of IDs or of a result file.
        criteria: The names of the only ones to score by.
        best: Whether each criterion is also solved for as many sensors, which gives the gaps.
        time_limit: In seconds, for each of those solves: 10.
        readings: Days or weeks of your own, as `monitor` takes them. The errors and the meters are then theirs, and
            `detected` forecasts what `monitor` would find within two days.
        loggers: The node or link of each of your own names in those.
        **options: The criteria's, as `build_problem` lists them.

    Example:
        >>> card = wdsmodels.evaluate("eight-node", ["2", "5", "6"], criteria=["coverage", "entropy"], best=False)
        >>> card.to_frame().round(2)["layout 1"].to_dict()
        {'coverage': 2.84, 'entropy': 1.63}
    """
    watch, model, own, warnings = Watch(), load_if_given(network), None, list[str]()
    if readings is not None:
        if model is None:
            raise InputError(Message("{--readings} goes with {--instance}."))
        from wdsmodels.evaluation.own_readings import errors_in  # pandas takes long to load

        own, warnings = errors_in(readings, model, ReadingSettings(loggers), checked_options(options))
    elif loggers is not None:
        raise InputError(Message("{--loggers} goes with {--readings}."))
    with stopping_on_ctrl_c(watch.interrupt):
        card = score_layouts(model, layouts, criteria, options, best, time_limit, watch, field_errors=own)
    card.warnings += warnings
    return card


def score_layouts(
    network: Network | None,
    sources: Sequence[Any],
    criteria: Sequence[str] | None,
    given: Mapping[str, Any],
    best: bool,
    time_limit: float | None,
    watch: Watch,
    announce: Callable[[str], None] = lambda _: None,
    judged: dict[str, tuple[Problem, Result]] | None = None,
    field_errors: "FieldErrors | None" = None,
) -> Scorecard:
    """`judged` is filled with the problem that should order each layout's field sheet, and the score by it."""
    if extra := [name for name in ("k", "existing", "costs", "budget") if given.get(name) is not None]:
        raise InputError(f"A layout is evaluated whole, so '{extra[0]}' does not apply.")
    if not sources:
        raise InputError("Give at least one layout to evaluate.")
    for name in criteria or ():
        if name not in CRITERIA:
            raise unknown("criterion", name, CRITERIA)
    options = (field_errors.options if field_errors else Options()) | checked_options(given)
    settings = Settings(time_limit=checked_time_limit(time_limit, _SECONDS_FOR_EACH_BEST))
    criteria = _chosen(criteria, network, options)
    nodes = network.node_ids if network else build(None, REGISTRY["impact"], options | {"k": None}).ids  # type: ignore[attr-defined]
    card = Scorecard(named_layouts(sources, nodes))
    junctions = network.junction_ids if network and criteria != ["impact"] else nodes  # a table may have tanks
    others = nodes[len(junctions) :]
    indices = {name: junction_indices(sensors, junctions, others) for name, sensors in card.layouts.items()}

    trials = Trials(network, options, stopped=watch.interrupt.is_set, field=field_errors) if network else None
    brief = Brief(network, options, [len(layout) for layout in indices.values()], trials)
    refusals: dict[str, list[str]] = {}
    for name in dict.fromkeys(criteria or (name for name in CRITERIA if name != "impact")):
        announce(f"scoring by {name}")
        try:
            criterion = CRITERIA[name][1](brief)
        except InputError as refusal:
            refusals.setdefault(refusal.message, []).append(name)
            continue
        card.warnings += criterion.warnings
        _add_row(card, network, name, criterion, indices, settings if best else None, watch)
        if judged is not None and criterion.problem:
            _offer_judge(judged, criterion.problem, [each for each in card.results if each.problem == name], criteria)
    if refusals and not card.results:
        raise InputError(next(iter(refusals)))
    card.warnings += [
        Notice("criteria-left-out", "No {criteria:all}: {cause}", criteria=names, cause=cause)
        for cause, names in refusals.items()
    ]
    card.warnings += _void_options(card.results, options)
    card.warnings += _conditions_left_behind(stored_results(sources, nodes), card.results, options)
    card.warnings = list(dict.fromkeys([*(network.warnings if network else ()), *card.warnings]))
    return card


def _chosen(criteria: Sequence[str] | None, network: Network | None, options: Options) -> list[str] | None:
    """Those asked for, and a table of impacts wherever one is given. None stands for all of a network's."""
    if "impacts" in options:
        criteria = list(dict.fromkeys(["impact", *(criteria or ())]))
    if network is None and criteria != ["impact"]:
        raise InputError(Message("Give a network with {--instance}. Only {--impacts:FILE} can be scored without one."))
    return None if criteria is None else list(criteria)


def _offer_judge(
    judged: dict[str, tuple[Problem, Result]],
    problem: SensorProblem,
    scores: Sequence[Result],
    criteria: Sequence[str] | None,
) -> None:
    """The problem that a layout is named for judges it; or else the first that was asked for, or that of leaks."""
    for score in scores:
        layout = score.details["layout"]
        preferred = [*layout.split()[:1], *(criteria or ("localisation", *CRITERIA))]
        if layout not in judged or preferred.index(score.problem) < preferred.index(judged[layout][1].problem):
            judged[layout] = problem, score
            with contextlib.suppress(InputError):  # the rules may allow no layout of this size
                judged[layout] = problem.with_count(len(score.sensors)), score


def _void_options(scored: Sequence[Result], options: Options) -> list[str]:
    """A value with every sensor at work must not pass for one that holds if some fail."""
    warnings: list[str] = []
    if options.get("failures") and (intact := [each.problem for each in scored if "failures" not in each.options]):
        template = "{--failures} does not apply to {criteria:all}. Those have every sensor at work."
        warnings.append(Notice("failures-ignored", template, criteria=list(dict.fromkeys(intact))))
    if "impacts" not in options and (void := [name for name in declared(ImpactOptions) if name in options]):
        template = "The option '{option}' goes with {--impacts}, and is ignored."
        warnings += [Notice("unused-option", template, option=name) for name in void]
    return warnings


def _conditions_left_behind(stored: Sequence[Result], scored: Sequence[Result], options: Options) -> list[str]:
    """A result gives only its sensors, so that all layouts meet the same conditions."""
    conditions = declared(CriterionOptions).keys() - declared(SiteOptions).keys() - options.keys()
    names = {
        name
        for result in stored
        for own in scored
        if own.problem == result.problem or (result.problem == "localisation" and "leak_flow" in own.options)
        for name, value in result.options.items()
        if name in conditions
        and own.options.get(name) != value
        and (name in own.options or own.problem == result.problem)
    }
    if not names:
        return []
    return [
        Notice(
            "other-conditions",
            "A layout was solved with other values of {flags:all}. Give those again to score it by them.",
            options=sorted(names),
            flags=sorted(map(option, names)),
        )
    ]


def _add_row(
    card: Scorecard,
    network: Network | None,
    name: str,
    criterion: Criterion,
    layouts: Mapping[str, Ints],
    settings: Settings | None,
    watch: Watch,
) -> None:
    sign = 1 if criterion.sense == "max" else -1
    values: dict[str, tuple[float, float]] = {}
    for label, layout in layouts.items():
        started = time.perf_counter()
        try:
            values[label] = criterion.score(layout), time.perf_counter() - started
        except InputError as refusal:
            card.warnings.append(
                Notice(
                    "layout-not-scored",
                    "No {criterion} for {layout}. {cause}",
                    criterion=name,
                    layout=label,
                    cause=refusal.message,
                )
            )

    bests: dict[int, Best | None] = {}
    for label in sorted(values, key=lambda each: -sign * values[each][0]):  # the best layout starts each solve
        count = len(layouts[label])
        if count not in bests and settings and criterion.best and not watch.interrupt.is_set():
            try:
                bests[count] = criterion.best(layouts[label], settings, watch)
            except (InputError, SolverError) as refusal:
                bests[count] = None
                card.warnings.append(
                    Notice(
                        "no-best-layout",
                        "No best {criterion} for {count} sensors. {cause}",
                        criterion=name,
                        count=count,
                        cause=refusal.message,
                    )
                )

    for label, (value, seconds) in values.items():
        found = bests.get(len(layouts[label]))
        bound = found.bound if found else None
        if bound is not None and sign * (value - bound) > 1e-9 * abs(value):
            bound = None
            card.warnings.append(
                Notice(
                    "beats-the-best",
                    "{layout} beats the best {criterion}, since it has sites that the best may not use: "
                    "see {--candidates}, {--exclude}, {--installable} and the other siting rules.",
                    layout=label,
                    criterion=name,
                )
            )
        details: dict[str, Any] = {"layout": label}
        if found:
            details |= {"best": found.value, "best_sensors": found.sensors}
        if criterion.problem and (losses := Losses.of(criterion.problem, layouts[label], watch.interrupt.is_set)):
            details |= {"intact": losses.intact, "without": dict(losses.without)}
        if criterion.interval:
            details["interval"] = criterion.interval(layouts[label])
        result = Result(
            problem=name,
            method="given",
            status=Status.FEASIBLE,
            sense=criterion.sense,
            objective=value,
            bound=bound,
            gap=relative_gap(value, bound),
            seconds=seconds,
            seed=None,
            solution={"sensors": card.layouts[label]},
            solution_kind=Layout.kind,
            details=details,
            instance=network.name if network else None,
            input_sha256=network.sha256 if network else None,
            options={name: storable(value) for name, value in (criterion.resolved_options or {}).items()},
            versions=dict(versions()),
            network=network,
        )
        card.results.append(result)
