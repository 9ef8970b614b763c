"""Assimilating logger files, row by row."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.assimilation.assimilator import Assimilator, Estimate
from wdsmodels.errors import InputError
from wdsmodels.estimation.boundaries.finding import listed
from wdsmodels.estimation.findings import Boundaries
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.messages import Notice, code_of, joined, some
from wdsmodels.network.inp_edits import Edits, edited, written
from wdsmodels.network.model import Network
from wdsmodels.tables.ids import read_ids
from wdsmodels.tables.sources import IdSource


class Tracking(NamedTuple):
    """Steps × sensors, in metres and L/s."""

    measured: Floats
    estimated: Floats
    deviation: Floats  # of the estimate; NaN where it is not known


@dataclass
class Assimilation:
    pressure_unit: str
    flow_unit: str
    clock: str
    stamps: list[str] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)
    #: For each sensor: whether it was held out, and its mean absolute residual with and without assimilation.
    residuals: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    own_demands: list[Floats] = field(default_factory=list)  # L/s at each step, as the model has them
    tracking: Tracking | None = None
    errors: dict[str, float] = field(default_factory=dict)  # as they were taken
    boundaries: Boundaries = field(default_factory=Boundaries)

    def model(self, network: Network) -> Network:
        """With each junction's demands scaled, so that their sum over the steps is the estimated one."""
        own, estimated = np.sum(self.own_demands, axis=0), np.sum([each.demand for each in self.estimates], axis=0)
        pairs = zip(network.junction_ids, estimated.tolist(), own.tolist(), strict=True)
        factors = {name: max(new / old, 0.0) for name, new, old in pairs if old and written(new / old) != "1"}
        return edited(network, Edits(demand_factor=factors))


def assimilate(
    observed: Observations,
    settings: Mapping[str, Any],
    sensors: IdSource | None = None,
    validate: IdSource | None = None,
    status: Mapping[str, str] | None = None,
    stopped: Callable[[str], bool] = lambda _: False,
    tracked: bool = False,
) -> Assimilation:
    """`sensors` keeps to some of the pressure loggers, and `validate` holds sensors out of the fit.

    `tracked` also keeps how sure each step is of its sensors, which takes one more Jacobian a step.
    """
    network, readings = observed.network, observed.readings
    done = Assimilation(observed.pressure_unit, observed.flow_unit, observed.clock, warnings=list(observed.warnings))
    used = ~_among(validate, observed)
    if sensors is not None:
        used &= _among(sensors, observed) | ~observed.sensors.is_pressure
    if not used.any():
        raise InputError(joined(["No sensor is left to assimilate.", *done.warnings]))

    every_sensor, estimated, modelled, deviations = observed.sensors.showing_only(used), [], [], []
    done.boundaries = listed(every_sensor)
    with Assimilator(network, **settings) as assimilator, Assimilator(network) as unaided:
        assimilator._replay.boundaries.learn(every_sensor, observed.seconds, readings.values)
        for row, (seconds, values) in enumerate(zip(observed.seconds.tolist(), readings.values, strict=True)):
            if stopped(stamp := readings.stamp(row)) and done.estimates:
                done.warnings.append(Notice("cut-short", "Interrupted before {stamp}.", stamp=stamp))
                break
            given = np.where(used, values, np.nan)
            done.stamps.append(stamp)
            done.estimates.append(assimilator._step(seconds, every_sensor, given, status))
            done.own_demands.append(unaided._step(seconds, every_sensor, given, status, fitted=False).demand)
            estimated.append(assimilator._predicted(every_sensor))
            modelled.append(unaided._predicted(every_sensor))
            if tracked:
                deviations.append(assimilator._deviations(every_sensor))
        done.warnings += assimilator._replay.boundaries.warnings()
    measured = np.where(every_sensor.is_speed, np.nan, readings.values[: len(estimated)])
    done.errors = assimilator.errors.by_name() | {"common_error": assimilator.errors.common_demand_error}
    if tracked:
        done.tracking = Tracking(measured, np.array(estimated), np.array(deviations))
    mean = np.ma.masked_invalid(np.abs(np.array([estimated, modelled]) - measured)).mean(axis=1)
    done.residuals = [
        {"sensor": name, "held_out": not bool(use), "residual": after, "residual_of_model": before}
        for name, use, after, before in zip(observed.sensors.names, used, *mean.tolist(), strict=True)
    ]
    done.warnings += _gathered(done)
    return done


def _among(source: IdSource | None, observed: Observations) -> Mask:
    names = observed.sensors.names
    wanted = read_ids([] if source is None else source, names)
    if absent := [name for name in wanted if name not in names]:
        Sensors.named(observed.network, absent)  # which refuses a wrong name
        raise InputError(f"{observed.readings.source} has no usable readings of {some(absent)}.")
    return np.isin(names, wanted)


def _gathered(done: Assimilation) -> Iterator[Notice]:
    """One warning for each kind that the steps gave."""
    steps = list(zip(done.stamps, done.estimates, strict=True))
    if outliers := Counter(name for estimate in done.estimates for name in estimate.outliers):
        yield Notice(
            "outliers",
            "Skipped {count:# outlier}, from {first} on: {listed:8}. Where a sound sensor has many, the model is off: "
            "`calibrate` it first.",
            count=outliers.total(),
            first=next(stamp for stamp, estimate in steps if estimate.outliers),
            listed=[f"{name} ({count:,})" for name, count in outliers.most_common()],
        )
    if failed := [stamp for stamp, estimate in steps if not estimate.converged]:
        template = (
            "At {stamps:# step} ({stamps:3}) the estimate did not converge; the prior is kept. Check whether a pump or "
            "a valve switches then, or a tank is full or empty."
        )
        yield Notice("not-converged", template, stamps=failed)
    unbalanced = [text for each in done.estimates for text in each.warnings if code_of(text) == "unbalanced-step"]
    if unbalanced:
        template = "{first} So it was before {more:# more step}." if unbalanced[1:] else "{first}"
        yield Notice("unbalanced-step", template, first=unbalanced[0], more=len(unbalanced) - 1)
