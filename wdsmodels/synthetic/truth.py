"""A scenario's truth, by EPANET or by WNTR."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError, unknown
from wdsmodels.hydraulics.clock import DAY, WEEK, PatternedDemand, pattern_factors
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.network.toolkit import Project
from wdsmodels.synthetic.scenario import Held, Running, Scenario, Truth
from wdsmodels.synthetic.wntr_truth import by_wntr

SIMULATORS = ("wntr", "epanet")
_ACCURACY, _TRIALS = 1e-4, 40
_AGREEMENT = 0.05  # m: on a network that both simulators read alike, they differ by millimetres
_CUT_OFF = -1e3  # m: EPANET's pressure where no source feeds a junction is far below this


def check_simulator(name: str) -> str:
    if name not in SIMULATORS:
        raise unknown("simulator", name, SIMULATORS)
    return name


def simulate(
    scenario: Scenario,
    places: Ints | slice = slice(None),
    simulator: str = "epanet",
    stopped: Callable[[], bool] = lambda: False,
) -> Truth:
    if check_simulator(simulator) == "wntr":
        truth = by_wntr(scenario)
        return truth._replace(values=truth.values[:, places])
    network, course, values, is_open = scenario.network, scenario.course, [], []
    for project in _held(scenario, course) if isinstance(course, Held) else _running(scenario, course):
        if stopped():
            raise InputError("The trials were interrupted.")
        if project is None:
            values.append(np.full(len(network.node_ids) + len(network.link_ids), np.nan)[places])
            is_open.append(np.zeros(len(network.link_ids), dtype=bool))
            continue
        pressures = project.node_values(EN.EN_HEAD) * project.units.length - network.elevation
        flows = project.link_values(EN.EN_FLOW) * project.units.flow * 1e3
        values.append(np.append(pressures, flows)[places])
        is_open.append(project.link_values(EN.EN_STATUS) > 0)
    return Truth(np.array(values), np.array(is_open))


def disagreement(network: Network, of_wntr: Truth, of_epanet: Truth) -> str | None:
    """Why WNTR cannot give the truth, from both at every place. It passes over emitters and some units in silence.

    A control may act a step apart in the two, so it is the first row and the typical one that count.
    """
    ours, theirs = (each.values[:, : len(network.node_ids)] for each in (of_epanet, of_wntr))
    misses = np.where(ours > _CUT_OFF, np.abs(theirs - ours), 0).max(axis=1)
    if max(misses[0], np.median(misses)) <= _AGREEMENT:
        return None
    return f"WNTR simulates another network than {network.name}: its heads differ from EPANET's."


def _held(scenario: Scenario, course: Held) -> Iterator[Project | None]:
    """The solved project for each case, or None."""
    network, rows = scenario.network, scenario.rows
    factors = np.broadcast_to(scenario.roughness, (rows, len(network.pipes)))
    with Simulation(network, course.time, course.status) as simulation:
        simulation.hold_controls()
        own, levels = simulation.own_demand(), simulation.tank_levels(simulation.tanks)
        for row, demand in enumerate(scenario.demands(np.tile(own, (rows, 1)), np.arange(rows))):
            simulation.set_roughness(network.roughness[network.pipes] * factors[row])
            simulation.set_extra_demand(demand - own)
            if course.level_shifts is not None:
                simulation.set_tank_levels(simulation.tanks, levels + course.level_shifts[row])
            try:
                simulation.solve_again()
            except InputError:
                yield None
            else:
                yield simulation.project


def _running(scenario: Scenario, course: Running) -> Iterator[Project]:
    """The solved project at each row. Each junction has a pattern of its own, which is filled a week at a time."""
    network, step = scenario.network, course.step
    rows_at_a_time = min(WEEK // step, scenario.rows)
    outlets = [(leak, node, share) for leak in course.leaks for node, share in leak.shares(network).items()]
    with Project(require_hydraulics(network, "A trial"), network.name) as project:
        call, own = project.call, PatternedDemand(project, len(network.junction_ids))
        patterns = _prepare(project, scenario, course)
        for row in range(scenario.rows):
            now = row * step
            if row % rows_at_a_time == 0:
                rows = np.arange(row, row + rows_at_a_time)
                demands = scenario.demands(own.at(rows * step), rows)
                for leak, node, share in outlets:
                    demands[:, node] += 0 if leak.is_orifice else share * leak.flow_at(rows * step / DAY) / 1e3
                for pattern, series in zip(patterns, (demands / project.units.flow).T.tolist(), strict=True):
                    call("setpattern", pattern, series, len(series))
            if row == 0:
                project.balance(_ACCURACY, 100)
                first_pressures: Floats = np.maximum(project.node_values(EN.EN_PRESSURE), 1)
            orifices = defaultdict[int, float](float)  # m³/s at those pressures
            for leak, node, share in outlets:
                if leak.is_orifice:
                    orifices[node] += share * leak.flow_at(now / DAY) / 1e3
            for node, flow in orifices.items():
                call("setnodevalue", node + 1, EN.EN_EMITTER, flow / project.units.flow / first_pressures[node] ** 0.5)
            for link, day in course.closed.items():
                if now >= day * DAY:
                    call("setlinkvalue", network.link_ids.index(link) + 1, EN.EN_STATUS, 0)
            project.balance(_ACCURACY, _TRIALS)
            yield project
            while (left := now + step - call("gettimeparam", EN.EN_HTIME)) > 0:
                if left < step:  # a control or a tank has cut the step short
                    project.balance(_ACCURACY, _TRIALS)
                call("nextH")


def _prepare(project: Project, scenario: Scenario, course: Running) -> list[int]:
    """Put the errors in the pipes, and all patterns on the rows' step. Gives each junction's own, its whole demand."""
    network, call, step = scenario.network, project.call, course.step
    call("closeH")
    for quantity, factors in ((EN.EN_ROUGHNESS, scenario.roughness), (EN.EN_DIAMETER, course.diameter)):
        true = project.link_values(quantity)[network.pipes] * factors
        for link, value in zip((network.pipes + 1).tolist(), true.tolist(), strict=True):
            call("setlinkvalue", link, quantity, value)
    times = np.arange(0, WEEK, step) + call("gettimeparam", EN.EN_PATTERNSTART)
    periods = times // call("gettimeparam", EN.EN_PATTERNSTEP)
    for pattern in project.indices(EN.EN_PATCOUNT):
        resampled = np.take(pattern_factors(project, pattern), periods, mode="wrap")
        call("setpattern", pattern, resampled.tolist(), len(resampled))
    patterns = []
    for node in range(1, len(network.junction_ids) + 1):
        call("addpattern", f"~real-{node}")
        patterns.append(call("getcount", EN.EN_PATCOUNT))
        for category in range(1, call("getnumdemands", node) + 1):
            call("setbasedemand", node, category, 0.0)
        call("adddemand", node, 1.0, f"~real-{node}", "")
    for parameter in (EN.EN_PATTERNSTEP, EN.EN_REPORTSTEP, EN.EN_HYDSTEP):
        call("settimeparam", parameter, step)
    call("settimeparam", EN.EN_PATTERNSTART, 0)
    call("settimeparam", EN.EN_DURATION, scenario.rows * step + DAY)
    call("setoption", EN.EN_DEMANDMULT, 1.0)
    call("setoption", EN.EN_UNBALANCED, 0)
    call("openH")
    call("initH", EN.EN_NOSAVE)
    return patterns
