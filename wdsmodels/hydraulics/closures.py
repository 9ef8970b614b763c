"""EPANET's runs of one model with some of its links shut, again and again."""

import math
import weakref
from collections.abc import Iterator, Mapping

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.hydraulics.clock import DAY, check_steps
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import Network

_FRESH_FLOWS = 10  # for initH: save nothing, and forget the last run's flows
_ACCURACY, _TRIALS = 1e-4, 60  # Newton's last step is then far below a millimetre of head
# Full tanks can shut and open their pipes every second, so that one day of a city takes EPANET ten minutes and more.
_SHORT_STEP, _MOST_SHORT_STEPS = 10, 20  # so many steps under so many seconds are taken for that. Round figures
COARSE_STEP = 900  # s: from then on the run is solved only so often


class ClosureRuns:
    """Each run starts afresh, so what it gives does not depend on the runs before it.

    With a `time`, a run is that one state, with the tank levels that the model as it is has then. With none, it is the
    model's first day, or all of its duration if that is shorter. If it `is_whole`, it is all of the duration, and never
    goes on in coarse steps.
    """

    def __init__(
        self, network: Network, time: str | None, status: Mapping[str, str] | None, is_whole: bool = False
    ) -> None:
        self.simulation = Simulation(network, time or "0:00", status)
        weakref.finalize(self, self.simulation.close)
        self._project = project = self.simulation.project
        self._point = self.simulation.operating_point()
        self.first = self.last = self.simulation.seconds
        #: Whether the last run chattered, and so went on in coarse steps.
        self.was_coarse = False
        self._is_whole = is_whole
        if is_whole:
            self.last = project.call("gettimeparam", EN.EN_DURATION)
        elif time is None:
            self.last = min(project.call("gettimeparam", EN.EN_DURATION), DAY)
            check_steps(self.last, project.call("gettimeparam", EN.EN_HYDSTEP), "Running the model's first day")
            project.call("settimeparam", EN.EN_DURATION, self.last)

    def steps(self, shut: Ints) -> Iterator[tuple[int, bool]]:
        """Solve each time of the run in turn. Gives its seconds, and whether EPANET converged."""
        project, simulation = self._project, self.simulation
        project.call("initH", _FRESH_FLOWS)
        for link, is_open in simulation.overrides.items():
            simulation.force(link, is_open)
        if self.first:
            simulation.resume(self._point)
        project.set_each("setlinkvalue", (shut + 1).tolist(), [EN.EN_STATUS] * len(shut), [0] * len(shut))
        seconds, short_steps, self.was_coarse = self.first, 0, False
        while True:
            yield seconds, project.balance(_ACCURACY, _TRIALS) or simulation.solve_roughly()
            if seconds >= self.last:
                return
            self.was_coarse = short_steps >= _MOST_SHORT_STEPS and not self._is_whole
            if not (step := self._coarse_step(seconds) if self.was_coarse else project.call("nextH")):
                return
            seconds += step
            short_steps += step < _SHORT_STEP

    def _coarse_step(self, seconds: int) -> int:
        """Go on with the flows as they are, past any tank's or control's event but never past a pattern's step."""
        call = self._project.call
        own, *others = (call("gettimeparam", each) for each in (EN.EN_HYDSTEP, EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART))
        coarse = math.gcd(COARSE_STEP, own, self.last, *others)
        whole, done = coarse - seconds % coarse, 0
        while done < whole:
            call("settimeparam", EN.EN_HYDSTEP, whole - done)
            done += call("nextH") or whole
        call("settimeparam", EN.EN_HYDSTEP, own)
        return whole

    def draw(self, junction: int, flow: float) -> None:
        """From now on, this junction alone asks for so many m³/s beside its own demand."""
        extra = np.zeros(len(self.simulation.network.junction_ids))
        extra[junction] = flow
        self.simulation.set_extra_demand(extra)

    def heads(self) -> Floats:
        """In metres, at every node, as last solved."""
        return self._project.node_values(EN.EN_HEAD) * self._project.units.length

    def flows(self) -> Floats:
        """In m³/s."""
        return self._project.link_values(EN.EN_FLOW) * self._project.units.flow

    def outflows(self) -> Floats:
        """In m³/s, at every node. That of a source is negative."""
        return self._project.node_values(EN.EN_DEMAND) * self._project.units.flow

    def open_links(self) -> Mask:
        return self.simulation.open_links()

    def level_limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest level of each tank, in metres."""
        project, tanks = self._project, self.simulation.tanks
        low, high = (project.node_values(limit)[tanks] for limit in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL))
        return low * project.units.length, high * project.units.length
