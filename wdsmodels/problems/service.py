"""The service that consumers must keep when links are shut, and EPANET's verdict on whether they do."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.ceilings import DemandState
from wdsmodels.hydraulics.circuit import Circuit
from wdsmodels.hydraulics.clock import format_time, total_demand
from wdsmodels.hydraulics.closures import ClosureRuns
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.state import reached
from wdsmodels.messages import Message, Notice
from wdsmodels.network.model import Network, NodeKind

MAY_LOSE = 1.0  # m, at a junction that has too little already
TANK_SHARE = 0.1  # of its range, by which a tank may end the day lower than with nothing shut
NOTHING = np.empty(0, dtype=np.int64)


class Verdict(NamedTuple):
    spare: float  # m: the least head above a need, as far as the run went. Negative where the plan fails
    fault: str | None = None
    is_coarse: bool = False  # of a plan that passes: whether its day chattered, and was run in coarse steps


@dataclass(frozen=True)
class Standard:
    """What the user asks for. Pressures are in metres."""

    min_pressure: float
    times: Sequence[str]  # none for the first day
    status: Mapping[str, str] | None
    fires: Mapping[int, float]  # m³/s, by junction
    fire_pressure: float


@dataclass(eq=False)
class Duty:
    """One run that a plan must pass, with what each junction needs at each step of the run with nothing shut."""

    time: str | None  # None for the first day
    fire: int | None = None  # the junction
    seconds: list[int] = field(default_factory=list)
    needs: list[Floats] = field(default_factory=list)  # heads; −∞ where any will do

    def need_at(self, seconds: int) -> Floats:
        """Where a tank or a control puts in a step of its own, the lesser of the needs before and after it."""
        after = min(int(np.searchsorted(self.seconds, seconds)), len(self.seconds) - 1)
        if self.seconds[after] == seconds:
            return self.needs[after]
        return np.minimum(self.needs[after - 1], self.needs[after])


class Service:
    """Each junction with demand stays joined to a source and keeps its pressure, or loses at most 1 m of too little."""

    def __init__(self, network: Network, standard: Standard) -> None:
        self.network, self.standard = network, standard
        self._runs: dict[tuple[str | None, bool], ClosureRuns] = {}
        self._last: tuple[bytes, Verdict] | None = None
        self.is_source = network.node_kind != NodeKind.JUNCTION
        day = ClosureRuns(network, None, standard.status)
        self.circuit = Circuit.of(day.simulation)
        #: The links that only the user's statuses close: in the file they are open, or can open.
        self.is_held_closed = np.zeros(len(network.link_ids), dtype=bool)
        if standard.status:
            with Simulation(network) as unchanged:
                self.is_held_closed = self.circuit.never_open & ~unchanged.never_open
        self._tanks = day.simulation.tanks
        self._level_limits = day.level_limits()
        can_be_fed = reached(network.ends[~self.circuit.never_open], self.is_source)
        #: The nodes that must stay joined to a source.
        self.is_served = can_be_fed & ~self.is_source & (network.base_demand != 0)
        self.is_served[list(standard.fires)] = True
        self.warnings = list(_about_cut_off(network, ~can_be_fed & (network.base_demand > 0)))
        self.is_over_a_day = not standard.times and day.last > 0
        starts, demand = total_demand(day.simulation.project, day.last)
        self._peak = int(starts[demand.argmax()])  # a pattern's step begins then, so every run is solved at it
        self.duties = [Duty(each) for each in dict.fromkeys(standard.times)] or [Duty(None)]
        fire_times = [duty.time or format_time(self._peak) for duty in self.duties]
        self.duties += [Duty(each, junction) for junction in standard.fires for each in fire_times]
        #: Each state that is named, or the day's peak; and those of the fires.
        self.loadings: list[DemandState] = []
        self._least_last_heads = np.full(len(self._tanks), -np.inf)
        self._is_short = np.zeros(len(network.junction_ids), dtype=bool)
        started = time.perf_counter()
        for duty in self.duties:
            self._learn(duty)
        #: About what a verdict takes, if the plan passes.
        self.seconds_a_plan = time.perf_counter() - started
        self.is_coarse = self.runs_of(self.duties[0]).was_coarse
        self.warnings += _about_short(network, self._is_short, standard.min_pressure)

    def __getstate__(self) -> dict[str, Any]:
        """An open EPANET project cannot travel to another process, which opens its own."""
        return vars(self) | {"_runs": {}}

    @property
    def step_count(self) -> int:
        """The states that EPANET solves for a plan that passes."""
        return sum(len(duty.seconds) for duty in self.duties)

    @property
    def usual_flow(self) -> Floats:
        """The size of each link's largest flow over the loadings, in m³/s, with nothing shut."""
        return np.abs([loading.flow for loading in self.loadings]).max(axis=0)

    def at(self, times: Sequence[str]) -> "Service":
        """The same pressures in these states, with no fires."""
        return Service(self.network, replace(self.standard, times=times, fires={}))

    def verdict(self, shut: Ints) -> Verdict:
        """Of the plan that shuts these links. It stops at the first fault."""
        key = np.sort(shut).tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._judge(shut)
        return self._last[1]

    def runs_of(self, duty: Duty) -> ClosureRuns:
        key = duty.time, duty.fire is not None
        if key not in self._runs:
            self._runs[key] = ClosureRuns(self.network, duty.time, self.standard.status)
        if duty.fire is not None:
            self._runs[key].draw(duty.fire, self.standard.fires[duty.fire])
        return self._runs[key]

    def _judge(self, shut: Ints) -> Verdict:
        network, spare = self.network, np.inf
        for duty in reversed(self.duties):  # a fire is one state, and the likeliest to fail
            runs = self.runs_of(duty)
            for seconds, converged in runs.steps(shut):
                need, head = duty.need_at(seconds), runs.heads()
                margin, is_needy = head[: len(need)] - need, need > -np.inf
                if is_needy.any() and not (converged and np.isfinite(head).all()):
                    return Verdict(-np.inf, f"EPANET does not converge {self._when(duty, seconds)}")
                if margin[lowest := margin.argmin()] < 0:
                    lack = f"junction {network.node_ids[lowest]} lacks {-margin[lowest]:.3g} m of pressure"
                    return Verdict(margin[lowest], f"{lack} {self._when(duty, seconds)}")
                if (is_dry := is_needy & ~self._is_fed(runs)).any():
                    name = network.node_ids[is_dry.argmax()]
                    return Verdict(-np.inf, f"junction {name} is cut off from every source {self._when(duty, seconds)}")
                spare = min(spare, margin[lowest])
            if duty.time is None and (fall := self._least_last_heads - head[self._tanks]).max(initial=0) > 0:
                name = network.node_ids[self._tanks[fall.argmax()]]
                return Verdict(-fall.max(), f"tank {name} ends the day {fall.max():.3g} m lower than it may")
        return Verdict(float(spare), is_coarse=runs.was_coarse)

    def _is_fed(self, runs: ClosureRuns) -> Mask:
        return reached(self.network.ends[runs.open_links()], self.is_source)[: len(self.network.junction_ids)]

    def _when(self, duty: Duty, seconds: int) -> str:
        fire = "" if duty.fire is None else f", with the fire at {self.network.node_ids[duty.fire]}"
        return f"at {format_time(seconds)}{fire}"

    def _learn(self, duty: Duty) -> None:
        """Run it with nothing shut, and note what each junction needs."""
        runs, failed, heads = self.runs_of(duty), [], []
        self.warnings += runs.simulation.take_warnings()
        for seconds, converged in runs.steps(NOTHING):
            head = runs.heads()
            need = self._need(duty, seconds, head, self._is_fed(runs) & converged)
            duty.seconds.append(seconds)
            duty.needs.append(need)
            heads.append(head[: len(need)])
            failed += [seconds] * (not converged)
            if duty.time is not None or seconds == self._peak:
                self.loadings.append(self._loading(runs, duty, seconds, need))
        if len(failed) == len(duty.seconds):
            raise InputError(f"The hydraulics of {self.network.name} do not converge {self._when(duty, failed[0])}.")
        if failed:
            template = "With nothing shut, the hydraulics do not converge at {times}. No pressure is checked then."
            self.warnings.append(Notice("steps-not-checked", template, times=list(map(format_time, failed))))
        if duty.time is None:
            # One that is short at some time may lose 1 m all day, or it could lose nothing as it passes the limit.
            for need, own in zip(duty.needs, heads, strict=True):
                np.minimum(need, own - MAY_LOSE, out=need, where=self._is_short)
            low, high = self._level_limits
            self._least_last_heads = head[self._tanks] - TANK_SHARE * (high - low)

    def _need(self, duty: Duty, seconds: int, head: Floats, is_fed: Mask) -> Floats:
        network, standard, junctions = self.network, self.standard, len(is_fed)
        counts = is_fed & (network.base_demand[:junctions] > 0)
        least = network.elevation[:junctions] + (standard.min_pressure if duty.fire is None else standard.fire_pressure)
        is_short = head[:junctions] < least
        if duty.fire is None:
            self._is_short |= counts & is_short
        elif is_short[duty.fire] or not is_fed[duty.fire]:
            template = (
                "Even with nothing shut, junction {junction} cannot give a fire flow of {flow:g} L/s at {time} and "
                "keep {pressure:g} m of pressure. Lower {--fire-flow} or {--fire-pressure}."
            )
            fire = {"junction": network.node_ids[duty.fire], "flow": standard.fires[duty.fire] / LITRE}
            raise InputError(Message(template, **fire, time=format_time(seconds), pressure=standard.fire_pressure))
        else:
            counts[duty.fire] = True
        return np.where(counts, np.where(is_short, head[:junctions] - MAY_LOSE, least), -np.inf)

    def _loading(self, runs: ClosureRuns, duty: Duty, seconds: int, need: Floats) -> DemandState:
        """Within the day a plan changes the tanks' levels, so each is taken as full."""
        head, tanks, (low, high) = runs.heads(), self._tanks, self._level_limits
        bottom = self.network.elevation[tanks]
        if duty.time is None and seconds:
            head[tanks] = bottom + high
        may_shut_off = np.zeros(len(head), dtype=bool)
        may_shut_off[tanks] = np.minimum(head[tanks] - bottom - low, bottom + high - head[tanks]) < 1e-3
        demand = runs.simulation.patterned_demand.at(np.array([seconds]))[0] + runs.simulation.extra_demand
        can_be_fed = reached(self.network.ends[~self.circuit.never_open], self.is_source)[: len(demand)]
        return DemandState(demand * can_be_fed, need, head, runs.flows(), may_shut_off)


def _about_cut_off(network: Network, is_cut_off: Mask) -> Iterator[str]:
    if names := [network.node_ids[node] for node in np.flatnonzero(is_cut_off)]:
        template = (
            "The demand of {junctions:# junction} cannot be met by any plan, since the model's closed links cut it off "
            "from every source ({junctions}). It is left out of the checks."
        )
        yield Notice("demand-cut-off", template, junctions=names)


def _about_short(network: Network, is_short: Mask, pressure: float) -> Iterator[str]:
    if names := [network.node_ids[node] for node in np.flatnonzero(is_short)]:
        template = (
            "With nothing shut, the pressure is already under {pressure:g head} at {count:# junction} with demand "
            "({junctions}). A plan may take 1 m from those."
        )
        yield Notice("pressure-short-already", template, pressure=pressure, count=len(names), junctions=names)
