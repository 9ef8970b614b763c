"""The truth by WNTR's own simulator, which shares not even the hydraulic solver with the estimators."""

import logging
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.network.catalogue import require_wntr
from wdsmodels.network.model import LinkKind, Network, NodeKind
from wdsmodels.synthetic.scenario import Held, Running, Scenario, Truth


def by_wntr(scenario: Scenario) -> Truth:
    """At every place. Of a scenario, it takes the demands and one set of roughnesses."""
    require_wntr("A truth by WNTR's simulator")
    network, course, rows = scenario.network, scenario.course, np.arange(scenario.rows)
    if isinstance(course, Running):
        assert not (course.leaks or course.closed) and np.all(np.equal(course.diameter, 1))
        with Simulation(network) as simulation:
            own = simulation.patterned_demand.at(rows * course.step)
        step, model = course.step, _wntr_model(network, scenario.demands(own, rows), course.step)
    else:
        assert isinstance(course, Held) and course.level_shifts is None
        state = snapshot(network, course.time, course.status)
        step, model = 1, _wntr_model(network, scenario.demands(np.tile(state.demand, (len(rows), 1)), rows), 1)
        _hold(model, state)
    factors = np.broadcast_to(scenario.roughness, len(network.pipes))
    for name, factor in zip(network.pipe_ids, factors.tolist(), strict=True):
        model.get_link(name).roughness *= factor
    return _run(model, network, len(rows), step)


def _hold(model: Any, state: Snapshot) -> None:
    """Keep the tanks and the links as they are in this state."""
    network = state.network
    for name in model.control_name_list:
        model.remove_control(name)
    for link, name in enumerate(network.link_ids):
        kind, element = network.link_kind[link], model.get_link(name)
        if kind in (LinkKind.PIPE, LinkKind.PUMP):
            element.initial_status = "OPEN" if state.is_open[link] else "CLOSED"
    for node in np.flatnonzero(network.node_kind != NodeKind.JUNCTION):
        element = model.get_node(network.node_ids[node])
        if network.node_kind[node] == NodeKind.RESERVOIR:
            element.head_timeseries.base_value, element.head_timeseries.pattern_name = (float(state.head[node]), None)
        else:  # so wide that its level stands still
            element.vol_curve_name, element.diameter = None, 1e6
            element.init_level = float(state.head[node] - element.elevation)


def _wntr_model(network: Network, demands: Floats, step: int) -> Any:
    import wntr

    with tempfile.TemporaryDirectory(prefix="wdsmodels-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (path := Path(folder, "model.inp")).write_text(network.inp or "", encoding="utf-8")
        try:
            model = wntr.network.WaterNetworkModel(str(path))
        except Exception as failure:  # its reader raises whatever it runs into
            raise _refusal(network, failure) from None
    times = model.options.time
    # One pattern step serves every pattern, so those of pumps and reservoirs are written out at the new one.
    own_steps = (np.arange(len(demands)) * step + int(times.pattern_start)) // int(times.pattern_timestep)
    for _, pattern in model.patterns():
        pattern.multipliers = (
            np.take(pattern.multipliers, own_steps, mode="wrap") if len(pattern.multipliers) else [1.0]
        )
    for number, (name, series) in enumerate(zip(network.junction_ids, demands.T, strict=True)):
        model.add_pattern(f"~true-{number}", series)
        model.get_node(name).demand_timeseries_list.clear()
        model.get_node(name).add_demand(1.0, f"~true-{number}")
    times.duration, times.pattern_start, times.report_start = step * (len(demands) - 1), 0, 0
    times.hydraulic_timestep = times.pattern_timestep = times.report_timestep = step
    model.options.hydraulic.demand_multiplier = 1.0
    return model


def _run(model: Any, network: Network, rows: int, step: int) -> Truth:
    import wntr

    model.reset_initial_values()
    logging.getLogger("wntr").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = wntr.sim.WNTRSimulator(model).run_sim(convergence_error=True)
        times, nodes, links = np.arange(rows) * step, list(network.node_ids), list(network.link_ids)
        pressures = results.node["head"].loc[times, nodes].to_numpy(float) - network.elevation
        flows = results.link["flowrate"].loc[times, links].to_numpy(float) * 1e3
        return Truth(np.hstack((pressures, flows)), results.link["status"].loc[times, links].to_numpy() > 0)
    except (NotImplementedError, RuntimeError, ValueError, KeyError) as failure:
        raise _refusal(network, failure) from None


def _refusal(network: Network, failure: Exception) -> InputError:
    cause = " ".join(str(failure).split())[:120].rstrip(".")
    return InputError(f"WNTR cannot simulate {network.name} ({cause}).")
