"""Problems whose objective is to hold whichever few of the sensors fail."""

from numbers import Integral
from typing import Any, Self

from wdsmodels.errors import CountError, InputError
from wdsmodels.messages import counted
from wdsmodels.network.model import Network
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites


class WithFailures(SensorProblem):
    """Any `failures` of the sensors may fail, and the existing ones are among those."""

    failures: int

    def __init__(self, sites: Sites, network: Network | None = None, failures: int = 0) -> None:
        super().__init__(sites, network)
        if not isinstance(failures, Integral) or failures < 0:
            raise InputError(f"The number of failures must be a whole number of 0 or more, not {failures!r}.")
        self.failures = int(failures)
        self._require_survivors()
        if failures:
            self.resolved_options["failures"] = self.failures

    def with_count(self, count: int) -> Self:
        other = super().with_count(count)
        other._require_survivors()
        return other

    def plain_data(self) -> dict[str, Any]:
        return super().plain_data() | ({"failures": self.failures} if self.failures else {})

    def _require_survivors(self) -> None:
        sensors = len(self.sites.existing) + self.sites.most
        if self.failures and self.failures >= sensors:
            raise CountError(f"If {self.failures} of {counted(sensors, 'sensor')} may fail, none is left. Place more.")
