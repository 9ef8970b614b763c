"""Switches: the pumps, and the other links that controls open and shut. A flow meter says whether one runs."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.overrides import Control
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import LinkKind


class Switches:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._call = simulation.project.call
        kinds = simulation.network.link_kind
        is_controlled = np.isin(np.arange(len(kinds)), list(simulation.controlled_links()))
        is_controlled &= kinds != LinkKind.CHECK_VALVE_PIPE
        self.links: Ints = np.flatnonzero((kinds == LinkKind.PUMP) | is_controlled)
        self._is_switch = set(self.links.tolist())
        self._idle_flows: dict[int, float] = {}
        self._settings = self._usual_settings()
        self._bypasses = self._bypasses_by_state(simulation.controls())

    def unwatched(self, sensors: Sensors) -> Ints:
        """Those whose state neither a sensor nor the user gives. A bypass is among them: it can be left open."""
        valves = [link for each in sensors.boundaries.values() if each.kind == "valve" for link in each.links]
        known = [*sensors.elements[sensors.is_meter | sensors.is_speed], *valves, *self._simulation.overrides]
        return np.setdiff1d(self.links, np.array(known, dtype=np.int64))

    def idle_flow(self, link: int) -> float:
        """In L/s: what the meter of a link that stands still may show. It is a share of the link's design flow."""
        if link not in self._idle_flows:
            self._idle_flows[link] = OPERATION.idle_share * self._design_flow(link) / LITRE
        return self._idle_flows[link]

    def follow_meters(self, flows: Mapping[int, float]) -> None:
        """Start or stop each whose meter, in L/s, contradicts the model. All else is left to the model's controls."""
        simulation = self._simulation
        simulation.release_forced()
        metered = [link for link in flows if link in self._is_switch and link not in simulation.overrides]
        if not metered:
            return
        simulation.solve_roughly()
        states = {link: self._state_by_meter(link, flows[link]) for link in metered}
        agreed = [link for link in metered if states[link] == (not self._is_shut(link))]
        for link, is_open in states.items():
            if is_open is not None:
                self.switch(link, is_open, sparing=set(metered) - {link} | set(agreed))

    def switch(self, link: int, is_open: bool, sparing: Container[int] = ()) -> None:
        """Until the next readings. A pump takes its bypass with it. The links in `sparing` are left as they are."""
        for each, opens in self._switched_with(link, is_open).items():
            if each in sparing:
                continue
            self._simulation.force(each, opens, self._setting_when_open(each) if opens else None)

    @contextmanager
    def trying(self, link: int, is_open: bool) -> Iterator[bool]:
        """With a link and its bypass switched. Gives whether that state could be solved, and the link stays so."""
        simulation = self._simulation
        with ExitStack() as tried:
            for each, opens in self._switched_with(link, is_open).items():
                tried.enter_context(simulation.trying(each, opens))
            yield simulation.solve_roughly() and simulation.open_links()[link] == is_open

    def effects(self, sensors: Sensors, links: Ints, watched: Mask) -> Floats:
        """Links × sensors: the change with each link in its other state. The state must be solved, and is again after.

        It is 0 where that state has no solution, or cuts one of the `watched` sensors off.
        """
        simulation, effects = self._simulation, np.zeros((len(links), len(sensors)))
        as_it_is, is_open = sensors.read(simulation), simulation.open_links()
        for place, link in enumerate(links.tolist()):
            with simulation.trying(link, not is_open[link]):
                is_solved = simulation.solve_roughly()
                change = np.where(watched, sensors.read(simulation) - as_it_is, 0)
            is_supplied = np.abs(change[~sensors.is_flow]).max(initial=0) < OPERATION.cut_off
            if is_solved and is_supplied and np.isfinite(change).all():
                effects[place] = change
        if len(links):
            simulation.solve_again()
        return effects

    def _setting_when_open(self, link: int) -> float | None:
        """Of a valve that regulates or throttles: the one that it has now, or else its usual one."""
        return (self._simulation.setting(link) or self._settings[link]) if link in self._settings else None

    def _state_by_meter(self, link: int, flow: float) -> bool | None:
        """Whether the meter has the link open. None where it does not say."""
        is_pump = self._simulation.network.link_kind[link] == LinkKind.PUMP
        carried = flow if is_pump else abs(flow)
        if carried > self.idle_flow(link):
            return True
        if self._is_shut(link):
            return False
        (modelled,) = self._simulation.heads_and_flows([], [link])
        # A pump that only keeps up a zone's pressure may deliver next to nothing, in the model too.
        return False if abs(flow) < min(self.idle_flow(link), OPERATION.stopped_share * abs(modelled)) else None

    def _is_shut(self, link: int) -> bool:
        """A regulating valve that has a setting is shut by the pressures alone, and that is left to them."""
        if link in self._settings and self._call("getlinkvalue", link + 1, EN.EN_SETTING):
            return False
        return not self._call("getlinkvalue", link + 1, EN.EN_STATUS)

    def _design_flow(self, link: int) -> float:
        """In m³/s: the middle of a pump's curve, or else a usual velocity in the narrowest bore beside the link."""
        network, project = self._simulation.network, self._simulation.project
        is_pump = network.link_kind[link] == LinkKind.PUMP
        if is_pump and (curve := self._call("getheadcurveindex", link + 1)):
            return float(np.median(project.curve(curve)[:, 0])) * project.units.flow
        is_beside = np.isin(network.ends, network.ends[link]).any(axis=1) & (network.diameter > 0)
        bore = network.diameter[is_beside].min() if is_beside.any() else 0.0
        return OPERATION.design_velocity * np.pi / 4 * bore**2

    def _switched_with(self, link: int, is_open: bool) -> dict[int, bool]:
        """A link's new state and those of its bypasses, but for any that the user holds."""
        states = {link: is_open} | self._bypasses.get((link, is_open), {})
        return {each: state for each, state in states.items() if each not in self._simulation.overrides}

    def _bypasses_by_state(self, controls: list[Control]) -> dict[tuple[int, bool], dict[int, bool]]:
        """By a link and its state: the pipes that the level which puts it in that state opens or closes too."""
        kinds = self._simulation.network.link_kind
        by_trigger = defaultdict(list)
        for control in controls:
            if control.kind in (EN.EN_LOWLEVEL, EN.EN_HILEVEL):
                by_trigger[control.kind, control.node, control.level].append((control.link - 1, control.setting > 0))
        bypasses: dict[tuple[int, bool], dict[int, bool]] = defaultdict(dict)
        for actions in by_trigger.values():
            pipes = {link: opens for link, opens in actions if kinds[link] == LinkKind.PIPE}
            for action in actions:
                bypasses[action] |= pipes
        return bypasses

    def _usual_settings(self) -> dict[int, float]:
        """What each valve regulates to while it runs. One that its controls only open and shut has no setting."""
        simulation = self._simulation
        kinds = simulation.network.link_kind
        valves = [link for link in self.links.tolist() if LinkKind.PRV <= kinds[link] <= LinkKind.TCV]
        return {link: settings[0] for link in valves if (settings := simulation.settings_of(link))}
