"""What a calibration assumes, from what the user gave."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.calibration.materials import RangeSource, given_ranges, ranges_of_materials
from wdsmodels.calibration.tuning import PRIORS, SCALES
from wdsmodels.calibration.unknowns import Unknowns
from wdsmodels.errors import InputError
from wdsmodels.estimation.covariance import ScaleLimits
from wdsmodels.estimation.errors import DEFAULT_ERRORS, ErrorModel
from wdsmodels.estimation.replay import Replay
from wdsmodels.messages import Message, option
from wdsmodels.network.model import HeadLossFormula, Network
from wdsmodels.network.pipe_groups import group_pipes
from wdsmodels.problems.options import or_default
from wdsmodels.problems.zones import given_zones, model_zones
from wdsmodels.tables.sources import FilePath

# The errors that fix each part of the covariance, if any of them is given. "groups" includes roughness in common.
_FIXED_BY = {
    "noise": ("noise",),
    "meters": ("flow_noise",),
    "offset": ("offset",),
    "demand": ("demand_error",),
    "common": ("demand_error",),
    "pipes": ("roughness_error",),
    "groups": ("roughness_error", "group_error"),
    "levels": ("level_error",),
    "settings": (),
}


@dataclass(frozen=True, eq=False)
class Assumptions:
    """None stands for an error that is not given."""

    given: Mapping[str, float | None] = field(default_factory=dict)
    """The errors that every command takes, by name."""
    group_error: float | None = None
    zone_error: float = PRIORS.zone_error
    pipe_groups: FilePath | Mapping[str, str] | None = None
    fit_demand: bool = False
    zones: FilePath | Mapping[str, str] | None = None
    roughness_ranges: RangeSource | None = None

    def __post_init__(self) -> None:
        for name, value in (("group_error", self.group_error or 0), ("zone_error", self.zone_error)):
            if not 0 <= value < math.inf:
                template = "{option} must be a number of 0 or more, not {value}."
                raise InputError(Message(template, option=option(name), value=value))
        errors = self.errors(HeadLossFormula.HAZEN_WILLIAMS)
        if min(errors.noise, errors.flow_noise) < 0.001:
            raise InputError(Message("No instrument is exact: {--noise} and {--flow-noise} must be at least 0.001."))
        if max(errors.demand_error, self.zone_error) > 1 or max(errors.roughness_error, self.group_error or 0) > 3:
            raise InputError("The errors of demand and roughness are fractions: 0.2 is 20%.")

    def errors(self, formula: HeadLossFormula) -> ErrorModel:
        usual = DEFAULT_ERRORS["calibrate"]
        return usual.but(roughness_error=usual.roughness_error * _stretch(formula)).but(**self.given)

    def limits(self, searching: bool) -> ScaleLimits:
        """An error that the user gave stays as it is."""
        given = {name for name, value in {**self.given, "group_error": self.group_error}.items() if value is not None}
        usual = {**SCALES.in_the_fit, **(SCALES.in_the_search if searching else {})}
        return {part: limits for part, limits in usual.items() if given.isdisjoint(_FIXED_BY[part])}

    def unknowns(self, network: Network, formula: HeadLossFormula, status: Mapping[str, str] | None) -> Unknowns:
        groups, zones = group_pipes(network, self.pipe_groups), self._zones(network, status)
        group_error = or_default(self.group_error, PRIORS.group_error * _stretch(formula))
        roughness_error = self.errors(formula).roughness_error
        given = given_ranges(self.roughness_ranges, groups, formula)
        ranges = ranges_of_materials(network, groups, formula) | given
        errors = roughness_error, group_error, self.zone_error
        return Unknowns(network, formula, groups, zones, *errors, ranges, strict_groups=given.keys())

    def _zones(self, network: Network, status: Mapping[str, str] | None) -> dict[str, Ints]:
        """Only consumption is fitted: a negative demand is a known inflow."""
        if self.zones is not None:
            zones = given_zones(network, self.zones)
        elif self.fit_demand:
            with Replay(network, status=status) as replay:
                zones = model_zones(network, [replay.snapshot(polished=True)])
        else:
            return {}
        consuming = np.flatnonzero(network.base_demand[: len(network.junction_ids)] > 0)
        return {name: own for name, nodes in zones.items() if len(own := np.intersect1d(nodes, consuming))}


def _stretch(formula: HeadLossFormula) -> float:
    return PRIORS.of_heights if formula is HeadLossFormula.DARCY_WEISBACH else 1.0
