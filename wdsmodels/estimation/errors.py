"""The model of error, and the one table of its defaults. This imports nothing heavy, since `--help` needs it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from wdsmodels.errors import InputError
from wdsmodels.messages import Message, option

#: The errors that every command takes, under these names.
NAMES = ("noise", "offset", "flow_noise", "demand_error", "roughness_error", "level_error")


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """How a real network and its sensors differ from the model. Each error is normal, with this standard deviation."""

    noise: float
    """Metres, of each reading of a pressure or a level."""
    offset: float = 0.0
    """Metres, of each logger, and constant."""
    flow_noise: float = 1.0
    """L/s, of each reading of a flow."""
    flow_share: float = 0.0
    """The share of its flow that a meter errs by on top of that."""
    demand_error: float = 0.1
    """A share of each junction's demand."""
    common_error: float | None = None
    """A share of all demands together. None makes it as large as `demand_error`."""
    roughness_error: float = 0.1
    """A share of each pipe's roughness, and once more of all together."""
    level_error: float = 0.0
    """Metres, of the level of a tank that is not read."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < math.inf:
                template = "{option} must be a number of 0 or more, not {value}."
                raise InputError(Message(template, option=option(name), value=value))

    @property
    def common_demand_error(self) -> float:
        return self.demand_error if self.common_error is None else self.common_error

    def of_meters(self, flows: Any) -> Any:
        """The standard deviation of a meter that reads each of these flows, in L/s."""
        return self.flow_noise + self.flow_share * abs(flows)

    def by_name(self) -> dict[str, float]:
        """Those that every command takes."""
        return {name: getattr(self, name) for name in NAMES}

    def but(self, **given: float | None) -> Self:
        """With the errors that the user gave, where None is not given. A meter's given noise is all that it has."""
        stated = {name: value for name, value in given.items() if value is not None}
        if "flow_noise" in stated:
            stated["flow_share"] = 0.0
        return replace(self, **stated)


DEFAULT_ERRORS = {
    # A plan is for loggers that are yet to be bought, so it takes an ordinary one's noise and meter.
    "localisation": ErrorModel(noise=0.02),
    # The model is yet to be calibrated, and its pressures are compared as they are, with no baseline.
    "calibration": ErrorModel(noise=0.1, roughness_error=0.2),
    # The readings rescale these errors, up to 30 times, so they start from the best instruments: a logger
    # that rounds to a centimetre, and a meter of 1%. A tenth more demand moves a tank by half a metre in half a day.
    "locate": ErrorModel(noise=0.005, flow_noise=0.05, flow_share=0.01, level_error=0.5),
    # As for `locate`, but the noise is learnt, and these are its floor. Offsets are learnt too, and matter only where
    # the state of a pump or a tank has to be read off the pressures.
    "monitor": ErrorModel(noise=0.005, offset=0.15, flow_noise=0.05, level_error=0.5),
    # Noise here includes all that a model misses from hour to hour, which would otherwise pass for roughness. Offsets
    # include a logger's height. Roughness is what is sought, and an uncalibrated model's tanks drift further.
    # A meter's includes what the model misses too.
    "calibrate": ErrorModel(
        noise=0.15, offset=0.3, flow_noise=0.05, flow_share=0.02, roughness_error=0.3, level_error=1.0
    ),
    # The noise is that of Yu et al. (2022), who take the pipes as known. Demands are what is sought. A level is
    # corrected at every step, so it drifts little between two.
    "assimilate": ErrorModel(
        noise=0.3,
        flow_noise=0.05,
        flow_share=0.02,
        demand_error=0.3,
        common_error=0.15,
        roughness_error=0.0,
        level_error=0.1,
    ),
}
