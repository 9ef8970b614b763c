"""What a plan does beyond the times that it must pass: over the model's whole duration, and to its tanks."""

import time
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.hydraulics.clock import DAY, format_time
from wdsmodels.hydraulics.closures import ClosureRuns
from wdsmodels.hydraulics.state import downstream, reached
from wdsmodels.messages import Notice
from wdsmodels.network.model import NodeKind
from wdsmodels.problems.service import MAY_LOSE, NOTHING, Service

_MOST_STEPS, _MOST_SECONDS = 20_000, 3.0  # of one run, after which it is given up
_EMPTY = 1e-3  # m above a tank's lowest level


class _Usual(NamedTuple):
    """Of the run with nothing shut."""

    until: int  # seconds: as far as it went
    need: Floats  # the head that each junction should keep; −∞ where any will do
    empties: Mask  # of the tanks


class WholeRun:
    """A plan is run in EPANET's own steps. It is blamed only for what does not happen with nothing shut."""

    def __init__(self, service: Service) -> None:
        self._service, self._network = service, service.network
        self._runs = ClosureRuns(service.network, None, service.standard.status, is_whole=True)
        self._tanks = self._runs.simulation.tanks
        self._empty_head = self._network.elevation[self._tanks] + self._runs.level_limits()[0] + _EMPTY

    def failures(self, shut: Ints) -> Iterator[Notice]:
        """Each as the end of a sentence. There are none where the plan has had to pass the whole run already."""
        service, last = self._service, self._runs.last
        was_checked = not service.standard.times and last <= DAY
        if was_checked or not last or not len(shut):
            return
        names, usual, seconds = self._network.node_ids, self._usual, 0
        faults: dict[str, str] = {}  # the first of each kind
        figures: dict[str, object] = {}
        for seconds, head, is_fed in self._states(shut, usual.until):
            when = format_time(seconds)
            margin = np.where(is_fed | np.isinf(usual.need), head[: len(is_fed)] - usual.need, -np.inf)
            if "junction" not in faults and margin[worst := margin.argmin()] < 0:
                lack = "has a pressure of {pressure:.1f pressure}" if is_fed[worst] else "is cut off from every source"
                faults["junction"] = "junction {junction} " + lack + " at {time}"
                figures |= {"junction": names[worst], "time": when}
                if is_fed[worst]:
                    figures["pressure"] = float(head[worst] - self._network.elevation[worst])
            if "tank" not in faults and (is_empty := (head[self._tanks] < self._empty_head) & ~usual.empties).any():
                faults["tank"] = "tank {tank} is empty at {empty_at}"
                figures |= {"tank": names[self._tanks[is_empty.argmax()]], "empty_at": when}
            if len(faults) == 2:
                break
        if faults:
            template = (
                "fails when the model is run for its whole {duration}: " + ", and ".join(faults.values()) + ". "
                "To guard against that, name some of the shut links ({links}) in {--keep-open}. {--time} checks "
                "chosen states in place of the first day, but with the tank levels that nothing shut gives."
            )
            links = [self._network.link_ids[link] for link in shut]
            yield Notice("fails-in-whole-run", template, duration=format_time(last), links=links, **figures)
        elif seconds < last:
            template = (
                "was run only until {time} of the model's {duration}, since the rest takes too long or does not "
                "converge. Run the sectorised model in EPANET before you build it."
            )
            yield Notice("whole-run-cut-short", template, time=format_time(seconds), duration=format_time(last))

    @cached_property
    def _usual(self) -> _Usual:
        network, junctions, seconds = self._network, len(self._network.junction_ids), 0
        lowest, counts = np.full(len(network.node_ids), np.inf), network.base_demand[:junctions] > 0
        for seconds, head, is_fed in self._states(NOTHING, self._runs.last):  # noqa: B007 (the last is kept)
            lowest, counts = np.minimum(lowest, head), counts & is_fed
        least, own = network.elevation[:junctions] + self._service.standard.min_pressure, lowest[:junctions]
        need = np.where(counts, np.where(own < least, own - MAY_LOSE, least), -np.inf)
        return _Usual(seconds, need, lowest[self._tanks] < self._empty_head)

    def _states(self, shut: Ints, until: int) -> Iterator[tuple[int, Floats, Mask]]:
        """Of each step that converges: its seconds, the heads, and the junctions that are joined to a source."""
        network, runs, deadline = self._network, self._runs, time.perf_counter() + _MOST_SECONDS
        for step, (seconds, converged) in enumerate(runs.steps(shut)):
            if seconds > until or step > _MOST_STEPS or time.perf_counter() > deadline:
                return
            if converged:
                is_fed = reached(network.ends[runs.open_links()], self._service.is_source)
                yield seconds, runs.heads(), is_fed[: len(network.junction_ids)]


def about_stranded_tanks(service: Service, shut: Ints) -> list[Notice]:
    """The tanks that could be filled with nothing shut and now cannot, as the end of a sentence."""
    network, circuit = service.network, service.circuit
    gives_water = (network.node_kind == NodeKind.RESERVOIR) | (network.base_demand < 0)
    was_open = np.flatnonzero(~circuit.never_open)
    before, after = (
        downstream(network.ends[links], circuit.is_one_way[links], gives_water)
        for links in (was_open, np.setdiff1d(was_open, shut))
    )
    if not len(tanks := np.flatnonzero((network.node_kind == NodeKind.TANK) & before & ~after)):
        return []
    template = (
        "cuts {tanks:# tank} ({tanks}) off from every reservoir and inflow, so what is drawn there is never put back. "
        "Name a link that fills it in {--keep-open}."
    )
    return [Notice("tank-cut-off", template, tanks=[network.node_ids[tank] for tank in tanks])]
