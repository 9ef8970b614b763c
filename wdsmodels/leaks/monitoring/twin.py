"""The model beside the real network: each hour's readings less what it gives with the same tanks and pumps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import DAY, PatternedDemand
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.link_slopes import Law
from wdsmodels.hydraulics.simulation import OperatingPoint, Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.uncertainty import ErrorModel
from wdsmodels.leaks.model import Gauges, pipe_responses
from wdsmodels.leaks.monitoring.probe import Probe, gauged
from wdsmodels.leaks.monitoring.pump_check import PumpCheck
from wdsmodels.leaks.monitoring.unwatched import CUT_OFF, Unwatched
from wdsmodels.leaks.switching import switchable
from wdsmodels.network.model import LinkKind, Network

HOUR = 3600
_BAND = np.log(1.35)  # total demands within this ratio share one linearisation
_HARMONICS = np.arange(1, 5)  # of the day: what the model's patterns may have wrong
_IDLE = 0.3  # L/s: what the meter of a stopped pump may still show, or else a tenth of its most
_BRIM = 0.05  # m from a tank's limit, within which it may have shut its own pipe
_SELDOM = 0.2  # of the learning rows: a tank that was empty in fewer has not shown what the network does then
_FED = 0.02  # m or L/s for each metre of a level, from which a sensor depends on that tank
_REGULATING = 2  # EPANET's status of a valve that is neither shut nor wide open
_MOST_THROTTLES = 1500  # links that are tried as a moved valve


@dataclass(frozen=True, eq=False)
class State:
    """What moves the sensors with some pumps running and some total demand. Each array ends in the sensors' axis."""

    point: OperatingPoint
    share: float  # of the usual demand
    pipes: Floats  # for each L/s of leak
    junctions: Floats  # for each L/s of demand
    own_demand: Floats  # the covariance from each demand's own error
    roughness: Floats  # the same from each pipe's
    common_demand: Floats  # one deviation of all demands together
    heads: Floats  # a metre at each reservoir, tank and regulating valve
    throttles: Floats  # a metre more of loss along a link
    imposed: Floats  # the usual swing of each level and pump that is imposed, by its sensor
    unwatched: Floats  # the covariance from the tanks, pumps and valves that have no sensor


@dataclass(frozen=True, eq=False)
class Hour:
    """The residual of a tank is of its net inflow, in L/s, since its level is imposed."""

    residual: Floats
    features: Floats  # on which the model's own error may depend, each of about unit size
    state: int
    unknown: Mask  # the levels and pumps that had no reading to impose
    is_stranded: bool = False  # whether a tank is at a new limit, so that the sensors that depend on it are left out


class Twin:
    def __init__(self, network: Network, sensors: Ints, first_rows: Floats, errors: ErrorModel) -> None:
        """`first_rows` tell how far each level swings, and what a pump gives."""
        self.network, self.sensors, self.errors, self.states = network, sensors, errors, list[State]()
        self._simulation = simulation = Simulation(network)
        project, nodes = simulation.project, len(network.node_ids)
        #: Of a leak on each pipe.
        self.log_prior = np.log(network.length[network.pipes] / network.length[network.pipes].sum())
        self._gauges, self._switches = Gauges(network, sensors), switchable(simulation)
        self._probes: list[Probe] = []
        self._telling = np.union1d(self._switches, np.flatnonzero(np.isin(network.ends, simulation.tanks).any(axis=1)))
        self._regulators = np.flatnonzero((network.link_kind == LinkKind.PRV) | (network.link_kind == LinkKind.PSV))
        self._numbers: dict[tuple[bytes, int], int] = {}
        self.is_pressure, self.is_level = sensors < len(network.junction_ids), np.isin(sensors, simulation.tanks)
        self.is_switch = np.isin(sensors - nodes, self._switches)
        self.unwatched = Unwatched(simulation, sensors, errors)
        self._most = np.nanmax(np.abs(first_rows), axis=0)
        self._swing = np.where(self.is_level, np.nanstd(first_rows, axis=0) * 2, self._most)
        self._low, self._high, least, most = (
            project.node_values(each)[sensors[self.is_level]] * project.units.length**power
            for each, power in ((EN.EN_MINLEVEL, 1), (EN.EN_MAXLEVEL, 1), (EN.EN_MINVOLUME, 3), (EN.EN_MAXVOLUME, 3))
        )
        self._area = (most - least) / np.maximum(self._high - self._low, 1e-9)
        levels = first_rows[:, self.is_level]
        self._is_new = {
            "empty": (levels < self._low + _BRIM).mean(axis=0) < _SELDOM,
            "full": np.nanmax(levels, axis=0) < self._high - _BRIM / 2,
        }
        self.hours_at_limit = Counter[tuple[str, str]]()
        self._demands = PatternedDemand(project, len(network.junction_ids))
        #: In L/s.
        self.usual_demand = max(np.maximum(self._demands.at(np.arange(168) * HOUR), 0).sum() / 168 / LITRE, 0.1)
        kinds = [project.call("getcontrol", each)[0] for each in project.indices(EN.EN_CONTROLCOUNT)]
        # Timers and rules act only on the way from one time to another. Without them, the way can be skipped.
        self._must_run = max(kinds, default=0) >= EN.EN_TIMER or len(project.indices(EN.EN_RULECOUNT)) > 0
        self._settings = _valve_settings(simulation, self._switches)
        self._running = np.full(self.is_switch.sum(), np.nan)
        self._pump_check, self.hours_denied = PumpCheck(len(self._running)), Counter[int]()
        self._last_row = np.array([-DAY]), np.full((1, len(sensors)), np.nan)

    def close(self) -> None:
        self._simulation.project.close()
        for probe in self._probes:
            probe.close()

    def probes(self, count: int) -> list[Probe]:
        self._probes += [Probe(self.network, self._gauges) for _ in range(count - len(self._probes))]
        return self._probes[:count]

    def may_rest(self, values: Floats) -> Mask:
        """Whether each sensor is a tank that is full or empty."""
        resting, levels = np.zeros(len(values), dtype=bool), values[self.is_level]
        resting[self.is_level] = (levels < self._low + _BRIM) | (levels > self._high - _BRIM)
        return resting

    def compare(self, seconds: Ints, values: Floats, is_weekend: bool) -> Hour:
        """Of an hour's rows, the longest run with the same pumps is used. Raises InputError if it cannot be solved."""
        stranded = self._at_new_limit(values)
        values = np.where(stranded, np.nan, values)
        times, rows = np.append(self._last_row[0], seconds), np.vstack((self._last_row[1], values))
        self._last_row = seconds[-1:], values[-1:]
        run, running = self._longest_run(rows)
        inflow, between = self._tank_inflows(times[run], rows[run]), _between(times[run])
        run = run[run > 0]
        measured, now = mean_of(rows[run]), int(times[run[len(run) // 2]])
        simulation = self._stand_as_believed(now, measured, running)
        demands = self._demands.at(np.concatenate((times[run], between, [now]))) / LITRE
        demand, drawn = demands[: len(run)].mean(axis=0), demands[len(run) : -1].mean(axis=0)
        is_open = self._regime()
        share = np.maximum(demand, 0).sum() / self.usual_demand
        state = self._state(is_open, np.maximum(demands[-1], 0).sum() / self.usual_demand)
        modelled = gauged(simulation, self._gauges)
        at_rows, between_rows = (np.array([demand, drawn]) - demands[-1]) @ self.states[state].junctions
        modelled += np.where(self.is_level, between_rows, at_rows)
        unknown = np.isnan(measured) & (self.is_level | self.is_switch)
        measured[self.is_level] = inflow
        measured[self.is_pressure & ((modelled < -CUT_OFF) | ~np.isfinite(modelled))] = np.nan  # cut off in the model
        for tank in (self.sensors[stranded] - len(self.network.junction_ids)).tolist():
            measured[np.abs(self.states[state].heads[tank]) > _FED] = np.nan
        angles = 2 * np.pi * times[run].mean() / DAY * _HARMONICS
        daily = np.column_stack((np.sin(angles), np.cos(angles))).ravel() / 2
        weekly = is_weekend * np.append(1, daily[:6]) / 2
        levels = simulation.tank_levels(simulation.tanks) / 2
        features = np.concatenate(([2 * share, share**2], 2.0 * is_open, is_open * share, levels, daily, weekly))
        self.unwatched.steer(measured - modelled, self.states[state].heads, self.states[state].own_demand)
        return Hour(measured - modelled, features.astype(float), state, unknown, bool(stranded.any()))

    def _regime(self) -> Mask:
        """Whether each pump and each pipe to a tank is open, and each pressure valve holds its setting."""
        call, links = self._simulation.project.call, np.append(self._telling, self._regulators).tolist()
        statuses = np.array([call("getlinkvalue", link + 1, EN.EN_STATUS) for link in links])
        return np.where(np.arange(len(links)) < len(self._telling), statuses > 0, statuses == _REGULATING)

    def _at_new_limit(self, values: Floats) -> Mask:
        """The tanks that are empty or full, as was not usual while learning. The model is not to be trusted there."""
        levels, stranded = values[:, self.is_level], np.zeros(len(self.sensors), dtype=bool)
        for limit, at_it in (("empty", levels < self._low + _BRIM), ("full", levels > self._high - _BRIM / 2)):
            for tank in np.flatnonzero(self.is_level)[at_it.any(axis=0) & self._is_new[limit]].tolist():
                stranded[tank] = True
                self.hours_at_limit[self.network.node_ids[self.sensors[tank]], limit] += 1
        return stranded

    def _longest_run(self, rows: Floats) -> tuple[Ints, Floats]:
        """The rows, of which the first belongs to the hour before, and whether each switch runs in them (or NaN)."""
        flows = np.abs(rows[:, self.is_switch])
        running = np.where(np.isnan(flows), np.nan, flows > np.maximum(0.1 * self._most[self.is_switch], _IDLE))
        for row in np.flatnonzero(np.isnan(running[1:]).any(axis=1)) + 1:
            running[row] = np.where(np.isnan(running[row]), running[row - 1], running[row])
        regime = np.hstack((running, rows[:, self.is_level] > self._high - _BRIM / 2))
        number = np.append(0, (np.abs(np.diff(regime, axis=0)) > 0).any(axis=1).cumsum())
        run = np.flatnonzero(number == np.bincount(number[1:]).argmax())
        return run, running[run[-1]]

    def _tank_inflows(self, times: Ints, rows: Floats) -> Floats:
        inflows = np.full(len(self._area), np.nan)
        for tank, levels in enumerate(rows[:, self.is_level].T):
            if len(seen := np.flatnonzero(~np.isnan(levels) & (times >= times[-1] - HOUR))) > 1:
                ends, span = levels[seen[[0, -1]]], times[seen[-1]] - times[seen[0]]
                if ends.min() > self._low[tank] + _BRIM and ends.max() < self._high[tank] - _BRIM and span >= HOUR / 4:
                    inflows[tank] = (ends[1] - ends[0]) * self._area[tank] / span / LITRE
        return inflows

    def _stand_as_believed(self, now: int, measured: Floats, running: Floats) -> Simulation:
        """A meter that the pressures deny is taken out of `measured`."""
        switches = np.flatnonzero(self.is_switch)

        def residual_with(states: Floats) -> Floats:
            believed = measured.copy()
            believed[switches[np.abs(states - running) > 0]] = np.nan
            return (believed - gauged(self._stand_at(now, believed, states), self._gauges))[self.is_pressure]

        denied = switches[self._pump_check.denied(running, residual_with)]
        measured[denied] = np.nan
        self.hours_denied.update(self.sensors[denied].tolist())
        return self._simulation

    def _stand_at(self, now: int, measured: Floats, running: Floats) -> Simulation:
        simulation = self._simulation
        if self._must_run:
            simulation.advance(now)
        else:
            simulation.seconds = now
            simulation.project.call("settimeparam", EN.EN_HTIME, now)
        levels = self.is_level & ~np.isnan(measured)
        imposed, own = measured.copy(), measured[self.is_level]
        limits = own > self._high - _BRIM / 2, own < self._low + _BRIM / 2  # at which a tank shuts its pipe
        imposed[self.is_level] = np.select(limits, (self._high, self._low), own)
        simulation.set_tank_levels(self.sensors[levels], imposed[levels])
        self.unwatched.keep_open()
        if not np.array_equal(running, self._running, equal_nan=True) or self.unwatched.is_switched:
            self._running = running
            self._hold_switches(running)
        if not simulation.project.balance(1e-3, 40) and not simulation.project.balance(1e-2, 200):
            raise InputError("the model has no solution")
        self.unwatched.switch(measured)
        return simulation

    def _hold_switches(self, running: Floats) -> None:
        """As their meters say. A pump takes its bypass with it, unless that has a reading too."""
        simulation, links = self._simulation, self.sensors[self.is_switch] - len(self.network.node_ids)
        read = {link: bool(runs) for link, runs in zip(links.tolist(), running, strict=True) if not np.isnan(runs)}
        implied = {each: state for link in read for each, state in simulation.switched_with(link, read[link]).items()}
        simulation.follow_meters({})  # which lets go of those that were held
        for link, runs in (implied | read).items():
            if not runs or link not in self._settings:
                simulation.force(link, runs)
            elif not simulation.project.call("getlinkvalue", link + 1, EN.EN_SETTING):
                simulation.project.call("setlinkvalue", link + 1, EN.EN_SETTING, self._settings[link])

    def _state(self, is_open: Mask, share: float) -> int:
        key = is_open.tobytes(), round(np.log(max(share, 0.05)) / _BAND)
        if key not in self._numbers:
            self.states.append(self._linearised(Linearisation(capture(self._simulation, quick=True))))
            self._numbers[key] = len(self.states) - 1
        return self._numbers[key]

    def _linearised(self, linear: Linearisation) -> State:
        network, influence = self.network, self._gauges.influence(linear)
        junctions, nodes = len(network.junction_ids), len(network.node_ids)
        own, common = self.errors.disturbances(linear)
        by_node, by_link = np.hsplit(influence * own, [nodes])
        outflow = np.zeros((nodes, len(self.sensors)))
        outflow[:junctions] = (influence[:, :junctions] * linear.determined[:junctions]).T
        law, links = linear.state.links.law, influence[:, nodes:].T
        valves = (network.link_kind > LinkKind.PUMP) & (network.link_kind < LinkKind.FCV)
        throttles = links * (np.sign(linear.state.flow) * (law == Law.HEAD_LOSS))[:, None]
        imposed = np.zeros((len(self.sensors),) * 2)
        imposed[self.is_level] = influence[:, self.sensors[self.is_level]].T
        start, end = network.ends[self.sensors[self.is_switch] - nodes].T
        is_shut = ~linear.state.is_open[self.sensors[self.is_switch] - nodes, None]
        lift = links[self.sensors[self.is_switch] - nodes]
        carried = np.abs(lift[:, self.is_switch].diagonal())[:, None]
        imposed[self.is_switch] = np.where(
            is_shut, outflow[start] - outflow[end] + np.eye(len(imposed))[self.is_switch], -lift / (carried + 1e-9)
        )
        return State(
            self._simulation.operating_point(),
            np.maximum(linear.state.demand, 0).sum() / LITRE / self.usual_demand,
            pipe_responses(linear, influence).astype(np.float32),
            outflow[:junctions].astype(np.float32),
            by_node @ by_node.T,
            by_link @ by_link.T,
            influence @ common[:, 0],
            np.vstack((influence[:, junctions:nodes].T, links[valves] * (law[valves] >= Law.FIXED_END_HEAD)[:, None])),
            throttles[:: len(throttles) // _MOST_THROTTLES + 1].astype(np.float32),
            imposed * self._swing[:, None],
            self.unwatched.doubt(linear, influence),
        )

    def mean(self, name: str, states: Ints) -> Floats:
        """Of one of the states' arrays, over some hours."""
        counts = np.bincount(states)
        parts = (
            getattr(self.states[state], name) * float(counts[state] / len(states)) for state in counts.nonzero()[0]
        )
        return np.asarray(sum(parts), dtype=float)


def _between(times: Ints) -> Ints:
    """Midway between the rows of the last hour: a tank fills under the demands of those times."""
    times = times[times >= times[-1] - HOUR]
    return (times[1:] + times[:-1]) // 2 if len(times) > 1 else times


def _valve_settings(simulation: Simulation, links: Ints) -> dict[int, float]:
    """What each of these valves regulates to while it runs. One that its controls only open and shut has none."""
    project, settings = simulation.project, {}
    controls = [project.call("getcontrol", each)[1:3] for each in project.indices(EN.EN_CONTROLCOUNT)]
    for link in links.tolist():
        if LinkKind.PRV <= simulation.network.link_kind[link] <= LinkKind.FCV:
            given = [setting for index, setting in controls if index == link + 1 and setting > 0]
            given.append(project.call("getlinkvalue", link + 1, EN.EN_INITSETTING))
            if 0 < given[0] < EN.EN_SET_OPEN:
                settings[link] = given[0]
    return settings


def mean_of(rows: Floats) -> Floats:
    """Of each column, without its gaps."""
    present = ~np.isnan(rows)
    count = present.sum(axis=0)
    return np.where(present, rows, 0).sum(axis=0) / np.where(count, count, np.nan)
