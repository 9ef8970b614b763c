"""The calls that users make."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, cast

import pyomo.environ as pyo

from wdsmodels.errors import InputError
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.methods.comparison import compare_methods
from wdsmodels.methods.extensions import is_users
from wdsmodels.methods.fronts import at_largest_count, by_count, checked_counts, trace
from wdsmodels.methods.registry import EXACT, REGISTRY, Entry, Method, ProblemKind, find_problem
from wdsmodels.methods.result import Result, Results
from wdsmodels.methods.running import Watch, build, check_rules, run, textbook_model, unused_options, with_advice
from wdsmodels.methods.settings import Settings
from wdsmodels.network.loading import NetworkSource, load_if_given
from wdsmodels.problems.base import Problem
from wdsmodels.problems.options import FrontOptions, Options, checked_options


def solve(
    network: NetworkSource | Problem | None = None,
    problem: ProblemKind | None = None,
    method: Method = EXACT,
    *,
    formulation: Literal["scalable", "textbook"] | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    cooling: float | None = None,
    evaluations: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Solve a problem. At the time limit or on Ctrl-C, the best solution so far is returned with its bound.

    Args:
        network: Anything that `load` takes; or a problem that is built already, with no `problem` and no `options`.
            "impact" needs none, but for maps and for rules of distance or zone.
        problem: A name such as "coverage", or your own subclass of `SensorProblem`.
        method: "milp" (the exact method of any problem), a heuristic's name, your own function of a problem and a
            `Search`, or a pymoo algorithm.
        formulation: "scalable" (the default), or "textbook" for the one model that `formulate` gives. A problem of
            your own is solved by its model if it has one, and with "scalable" by enumeration.
        solver: Any Pyomo solver, for the textbook model.
        time_limit: In seconds, building included: 300; 50 for localisation and calibration; 240 for
            sectorisation; 10 for a heuristic of your own.
        gap: Stop at this gap, as a fraction: 0.01 is 1%.
        seed: The same seed gives the same result, unless the time limit cuts the run short.
        population: The individuals of "ga" and "moga". The paper's unless given.
        generations: Of "ga" and "moga". The paper's unless given.
        cooling: The factor on the temperature of "sa" from one level to the next, in place of the paper's table.
        evaluations: The most solutions that a heuristic may score. It then has no time limit unless one is given, so
            its result is the same on any machine.
        **options: What to solve, as `build_problem` lists them.

    Example:
        >>> result = wdsmodels.solve("net3", "pcenter", k=10, time="0:00")
        >>> str(result.status), round(result.objective, 3), len(result.sensors)
        ('optimal', 1.358, 10)
    """
    entry, watch = _entry(network, problem), Watch()
    tuning = population, generations, cooling, evaluations
    settings = Settings(method, formulation, solver, time_limit, gap, seed, *tuning)
    unused = settings.unused([entry.heuristic(method)])
    with stopping_on_ctrl_c(watch.interrupt):
        built = _built(network, entry, options)
        result = run(built, settings, watch, spent=0.0 if built is network else built.build_seconds)
    return _warned([with_advice(built, result)], unused)[0]


def compare(
    network: NetworkSource | Problem | None = None,
    problem: ProblemKind | None = None,
    *,
    methods: Sequence[Method] | None = None,
    seeds: int = 10,
    workers: int | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    cooling: float | None = None,
    evaluations: int | None = None,
    **options: Unpack[Options],
) -> Results:
    """The exact result, then one for each run of each heuristic, with its gap against the exact bound.

    A run that fails is named in the first result's warnings, and loses no other. The list has `to_frame()`.

    Args:
        network: As for `solve`.
        problem: As for `solve`.
        methods: The heuristics, as for `solve`. All of ours that fit, unless given.
        seeds: The number of runs of each heuristic that draws random numbers.
        workers: The number of processes: one for each core, unless given.
        solver: As for `solve`.
        time_limit: In seconds, for each run, with the defaults of `solve`.
        seed: The first of the seeds.
        population: As for `solve`.
        generations: As for `solve`.
        cooling: As for `solve`.
        evaluations: As for `solve`: the same budget for each run of each heuristic.
        **options: What to solve, as `build_problem` lists them.

    Example:
        >>> runs = wdsmodels.compare("net1", "coverage", k=2, methods=["greedy", "sa"], seeds=2, workers=1)
        >>> runs.to_frame()["method"].tolist()
        ['milp', 'greedy', 'sa', 'sa']
    """
    entry, watch = _entry(network, problem), Watch()
    settings = Settings(EXACT, None, solver, time_limit, None, seed, population, generations, cooling, evaluations)
    if isinstance(methods, str) or is_users(methods):
        methods = [cast(Method, methods)]
    with stopping_on_ctrl_c(watch.interrupt):
        return _warned(*compare_methods([_built(network, entry, options)], methods, settings, seeds, workers, watch))


def front(
    network: NetworkSource | Problem | None = None,
    problem: ProblemKind | None = None,
    method: Method = EXACT,
    *,
    k: Iterable[int],
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    population: int | None = None,
    generations: int | None = None,
    cooling: float | None = None,
    evaluations: int | None = None,
    **options: Unpack[FrontOptions],
) -> Results:
    """A result for each count, in rising order. The list has `to_frame()`.

    Args:
        network: As for `solve`.
        problem: As for `solve`.
        method: As for `solve`.
        k: The counts: of new sensors, or of communities, groups or districts. Those that cannot be met get a warning.
        solver: As for `solve`.
        time_limit: In seconds, for each count: 10.
        gap: As for `solve`.
        seed: As for `solve`.
        population: As for `solve`.
        generations: As for `solve`.
        cooling: As for `solve`.
        evaluations: As for `solve`. It is for each run: of one count, or of a method's whole front.
        **options: What to solve, as `build_problem` lists them.

    Example:
        >>> [round(point.objective, 3) for point in wdsmodels.front("apulian", "pressure-dma", k=[2, 3])]
        [0.313, 0.387]
    """
    entry, watch, counts = _entry(network, problem), Watch(), checked_counts(k)
    settings = Settings(method, None, solver, time_limit, gap, seed, population, generations, cooling, evaluations)
    unused, given = settings.unused([entry.heuristic(method)]), checked_options(options)
    with stopping_on_ctrl_c(watch.interrupt):
        if isinstance(network, Problem):
            built = _built(network, entry, given)
        else:
            loaded = load_if_given(network)
            built = at_largest_count(counts, lambda count: build(loaded, entry, entry.at_count(given, count)))
        points, left_out = by_count(built, counts)
        return _warned(trace(points, settings, watch), [*unused_options(given, [entry]), *unused, *left_out])


def formulate(
    network: NetworkSource | Problem | None = None, problem: ProblemKind | None = None, **options: Unpack[Options]
) -> pyo.ConcreteModel:
    """The textbook Pyomo model, to read, extend, solve or export. For a sensor problem, `placed[ID]` is a site.

    Args:
        network: As for `solve`.
        problem: A name such as "coverage", or your own subclass of `SensorProblem` that defines `formulate`.
        **options: What to solve, as `build_problem` lists them.

    Example:
        >>> model = wdsmodels.formulate("net1", "coverage", k=3)
        >>> model.placed["22"].is_binary()
        True
    """
    entry = _entry(network, problem)
    check_rules(built := _built(network, entry, options))
    return textbook_model(built)


def build_problem(network: NetworkSource | None, problem: ProblemKind, **options: Unpack[Options]) -> Any:
    """A problem's data and objective, to score layouts with, or to give to `solve` in place of a network.

    A sensor problem is a `SensorProblem`, with `ids`, `candidates`, `k` and `objective(layout)`. Modularity and
    grouping have `ids` and `objective(labels)`. An option that the problem does not read gets a warning.

    Args:
        network: Anything that `load` takes. "impact" can do with None.
        problem: A name such as "coverage", or your own subclass of `SensorProblem`.
        **options: Those below. IDs are a list, "a,b,c", or the path of a table or of a result file.

    Keyword Args:
        k: The number of new sensors: 10, or fewer on a tiny network.
        existing: The IDs of the sensors that are there already.
        candidates: The IDs of the only junctions that may take a new sensor.
        exclude: The IDs of junctions that may not.
        costs: Of a sensor at each ID, in any currency: a dictionary or a table. With `budget`, in place of `k`.
        budget: The most that the new sensors may cost, in that currency.
        spacing: The least distance between two sensors, in metres along the links.
        per_zone: The least number of sensors in each pressure zone.
        zones: A zone by junction ID, or a table. By default pumps, control valves and closed links bound them.
            sectorisation: each node's district, or the path of a result of modularity or segmentation.
        constraints: A function of a Pyomo model `m` that gives linear constraints on `m.placed[ID]`.
        installable: Whether to use only sites that can take a logger. True for localisation and calibration.
        time: "H:MM" in the model's own run, "night" or "peak"; or a list of them, for several loadings.
        status: "open" or "closed" by link ID, whatever the controls say.
        failures: impact, coverage, pcenter, localisation and calibration: how many of the sensors may fail.
        impacts: impact: a file or a DataFrame of scenario, sensor and impact, in any one unit; or a file of TEVA-SPOT.
        scenarios: A file or a DataFrame of each scenario's weight and its impact if unseen, where `impacts` lacks them.
        nodemap: The file that gives the IDs of TEVA-SPOT's node numbers.
        risk: impact: "mean" (the default), "worst" or "cvar".
        tail: The worst share of the scenarios' weight, whose mean is the CVaR: 0.05.
        parameter: "roughness" or "demand": what sensitivities are taken by.
        directed: pcenter: whether a sensor only watches what lies downstream.
        weights: coverage-entropy: those of the coverage and of the entropy, from 0 to 1.
        communities: modularity: their number, if it is to be fixed.
        pipe_groups: a-, d- and v-optimal: "roughness", "diameter[:N]", "tag", or a group by pipe ID.
        loadings: a-, d- and v-optimal: the number of loadings to choose, without `time`.
        scenario_seed: Of the loadings that are drawn.
        sigma: A reading's standard deviation, in metres.
        prior: How well each roughness is known already, as a fraction of its value.
        noise: localisation and calibration, as are the next seven: a reading's standard deviation, in metres.
        offset: That of a logger's constant error, in metres.
        demand_error: That of each demand, and of all in common, as a fraction of its value.
        roughness_error: That of each roughness, and of all in common, as a fraction of its value.
        level_error: That of the level of a tank that is not read, in metres.
        flow_noise: That of a flow meter's reading, in L/s.
        flow_meters: The IDs of the links whose flow is read already.
        tank_levels: The IDs of the tanks whose level is read already.
        leak_flow: localisation: the size of the leak to find, in L/s. 5% of the demand unless given.
        index: pressure-dma and segmentation: "q", "iq", "qa" or "iqa".
        link_weights: "length", "count", "demand", "diameter", "elevation", or a number by link ID.
        min_length: Of a district that counts, in percent of the network's length.
        centrality: "hops" or "length": what paths are measured in, for central nodes.
        by_degree: pressure-dma: whether a meter costs its node's degree.
        districts: sectorisation, as are the next eleven: the number of districts to draw, in place of `zones`.
        min_demand: The least base demand of a district that is drawn, in L/s: half of the mean.
        max_demand: The most, in L/s: 1.5 times the mean.
        min_pressure: That each junction with demand must keep, in metres: 20.
        meter_cost: Of a flow meter, in any currency: 1. A link of `flow_meters` has one already.
        valve_cost: Of shutting a link, in that currency: 0.
        link_costs: Those of single links, as {"P7": {"meter": 3, "valve": 1}} or a table of id,meter,valve.
        keep_open: The IDs of links that may not be shut.
        valves: The IDs of links that have a valve already.
        feeds: The least number of meters and sources that each district with demand must have: 1.
        fire_flow: In L/s, by junction ID. Each fire is tried alone.
        fire_pressure: That consumers must keep during a fire, in metres: 14.
        sensors: grouping: the IDs of the sensors to split.
        groups: grouping: their number.
        period: grouping: the minutes between two uploads of one sensor.

    Example:
        >>> problem = wdsmodels.build_problem("eight-node", "coverage", k=3)
        >>> round(problem.objective([problem.ids.index(name) for name in ("2", "5", "6")]), 2)
        2.84
    """
    check_rules(built := _built(network, _entry(network, problem), options))
    return built


def _entry(network: NetworkSource | Problem | None, problem: ProblemKind | None) -> Entry:
    if isinstance(network, Problem):
        if problem is not None and (name := find_problem(problem).problem.name) != network.name:
            raise InputError(f"This is a {network.name} problem, not {name}.")
        return find_problem(type(network))
    if problem is None:
        raise InputError(f"Name the problem: one of {', '.join(REGISTRY)}.")
    return find_problem(problem)


def _built(network: NetworkSource | Problem | None, entry: Entry, given: Mapping[str, Any]) -> Problem:
    options = checked_options(given)
    if not isinstance(network, Problem):
        problem = build(load_if_given(network), entry, options)
        problem.warnings[:0] = unused_options(options, [entry])
        return problem
    if options:
        raise InputError(f"Give '{next(iter(options))}' when the problem is built, not when it is solved.")
    return network


def _warned(results: Sequence[Result], warnings: Sequence[str]) -> Results:
    return Results([replace(results[0], warnings=[*warnings, *results[0].warnings]), *results[1:]])
