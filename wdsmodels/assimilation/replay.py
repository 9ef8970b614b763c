"""Assimilating logger files, row by row."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.assimilation.assimilator import Assimilator, Estimate
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.observations import Observations
from wdsmodels.messages import counted, some
from wdsmodels.network.inp_edits import Edits, edited, written
from wdsmodels.network.model import Network
from wdsmodels.tables.ids import indices_of, read_ids
from wdsmodels.tables.sources import IdSource


class Tracking(NamedTuple):
    """Steps × sensors, in metres and L/s."""

    measured: Floats
    estimated: Floats
    deviation: Floats  # of the estimate; NaN where it is not known


@dataclass
class Replay:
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

    def model(self, network: Network) -> Network:
        """With each junction's demands scaled, so that their sum over the steps is the estimated one."""
        own, estimated = np.sum(self.own_demands, axis=0), np.sum([each.demand for each in self.estimates], axis=0)
        pairs = zip(network.junction_ids, estimated.tolist(), own.tolist(), strict=True)
        factors = {name: max(new / old, 0.0) for name, new, old in pairs if old and written(new / old) != "1"}
        return edited(network, Edits(demand_factor=factors))


def replay(
    observed: Observations,
    settings: Mapping[str, Any],
    sensors: IdSource | None = None,
    validate: IdSource | None = None,
    status: Mapping[str, str] | None = None,
    stopped: Callable[[str], bool] = lambda _: False,
    tracked: bool = False,
) -> Replay:
    """`sensors` keeps to some of the pressure loggers, and `validate` holds sensors out of the fit.

    `tracked` also keeps how sure each step is of its sensors, which takes one more Jacobian a step.
    """
    network, readings = observed.network, observed.readings
    done = Replay(observed.pressure_unit, observed.flow_unit, observed.clock, warnings=list(observed.warnings))
    used = ~_among(validate, observed)
    if sensors is not None:
        used &= _among(sensors, observed) | (readings.sensors >= len(network.junction_ids))
    if not used.any():
        raise InputError("No sensor is left to assimilate. " + " ".join(done.warnings))

    ids, is_link = [*network.node_ids, *network.link_ids], readings.sensors >= len(network.node_ids)
    misses: list[list[Floats]] = []
    deviations: list[Floats] = []
    with Assimilator(network, **settings) as assimilator, Assimilator(network) as unaided:
        for row, (seconds, values) in enumerate(zip(observed.seconds.tolist(), readings.values, strict=True)):
            if stopped(stamp := readings.stamp(row)) and done.estimates:
                done.warnings.append(f"Interrupted before {stamp}.")
                break
            pressures, flows = (
                {ids[sensor]: value for sensor, value in zip(readings.sensors[kind], values[kind], strict=True)}
                for kind in (used & ~is_link, used & is_link)
            )
            done.stamps.append(stamp)
            done.estimates.append(assimilator.step(seconds, pressures, flows, status))
            if tracked:
                deviations.append(assimilator._deviations(readings.sensors))
            both = done.estimates[-1], unaided._unfitted(seconds, flows, status)
            done.own_demands.append(both[1].demand)
            misses.append([np.abs(_at_sensors(network, each, readings.sensors) - values) for each in both])
    if tracked:
        estimated = [_at_sensors(network, each, readings.sensors) for each in done.estimates]
        done.tracking = Tracking(readings.values[: len(estimated)], np.array(estimated), np.array(deviations))
    mean = np.ma.masked_invalid(misses).mean(axis=0)
    done.residuals = [
        {"sensor": name, "held_out": not bool(use), "residual": after, "residual_of_model": before}
        for name, use, after, before in zip(observed.names, used, *mean.tolist(), strict=True)
    ]
    done.warnings += _gathered(done)
    return done


def _among(source: IdSource | None, observed: Observations) -> Mask:
    names = observed.names
    wanted = read_ids([] if source is None else source, names)
    if absent := [name for name in wanted if name not in names]:
        indices_of([name for name in absent if not name.startswith("flow:")], observed.network.node_ids, "node")
        raise InputError(f"{observed.readings.source} has no usable readings of {some(absent)}.")
    return np.isin(names, wanted)


def _gathered(done: Replay) -> Iterator[str]:
    """One warning for each kind that the steps gave."""
    steps = list(zip(done.stamps, done.estimates, strict=True))
    if outliers := Counter(name for estimate in done.estimates for name in estimate.outliers):
        culprits = some([f"{name} ({count:,})" for name, count in outliers.most_common()], 8)
        first = next(stamp for stamp, estimate in steps if estimate.outliers)
        yield f"Skipped {counted(outliers.total(), 'outlier')}, from {first} on: {culprits}."
    if failed := [stamp for stamp, estimate in steps if not estimate.converged]:
        yield (
            f"At {counted(len(failed), 'step')} ({some(failed, 3)}) the estimate did not converge; the prior is kept. "
            "Check whether a pump or a valve switches then, or a tank is full or empty."
        )
    # A step's own warnings come last, one for each outlier and one for a failure.
    on_the_way = [
        text
        for each in done.estimates
        for text in each.warnings[: len(each.warnings) - len(each.outliers) - (not each.converged)]
    ]
    if on_the_way:
        yield on_the_way[0] + (
            f" So it was before {counted(len(on_the_way) - 1, 'more step')}." if on_the_way[1:] else ""
        )


def _at_sensors(network: Network, estimate: Estimate, sensors: Ints) -> Floats:
    levels = [estimate.tank_levels.get(name, 0.0) for name in network.node_ids[len(estimate.pressure) :]]
    return np.concatenate((estimate.pressure, levels, estimate.flow))[sensors]
