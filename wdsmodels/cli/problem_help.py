"""Which flags `--help` shows: those of the problems that are asked for."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.problems import options as groups
from wdsmodels.problems.words import ALIASES

_SITED = (groups.SiteOptions, groups.StateOptions)
_INFERRED = (*_SITED, groups.ErrorOptions, groups.InstrumentOptions, groups.FailureOptions)
_DISTRICTS = (
    groups.CountOptions,
    groups.ExistingOptions,
    groups.CandidateOptions,
    groups.ConstraintOptions,
    groups.DistrictOptions,
)
#: A copy of what each problem `takes`, since its class takes seconds to import. A test holds the two equal.
TAKES: dict[str, tuple[type, ...]] = {
    "modularity": (groups.StateOptions, groups.CommunityOptions, groups.SensitivityOptions, groups.CandidateOptions),
    "pcenter": (*_SITED, groups.DirectionOptions, groups.FailureOptions),
    "impact": (groups.SiteOptions, groups.ImpactOptions, groups.FailureOptions),
    "dispersion": _SITED,
    "coverage": (*_SITED, groups.SensitivityOptions, groups.FailureOptions),
    "coverage-entropy": (*_SITED, groups.SensitivityOptions, groups.EntropyOptions),
    "a-optimal": (*_SITED, groups.DesignOptions),
    "d-optimal": (*_SITED, groups.DesignOptions),
    "v-optimal": (*_SITED, groups.DesignOptions),
    "localisation": (*_INFERRED, groups.LeakOptions),
    "calibration": _INFERRED,
    "pressure-dma": (*_DISTRICTS, groups.MeterOptions, groups.RuleOptions, groups.InstallableOptions),
    "segmentation": _DISTRICTS,
    "grouping": (groups.StateOptions, groups.GroupingOptions),
    "sectorisation": (groups.SectorOptions, groups.ZoneOptions, groups.FlowMeterOptions, groups.StateOptions),
}
_DEFAULT_PROBLEMS = ["modularity", "pcenter", "coverage"]
# A front has a count of its own, and trials of any problem's layouts.
_OF_A_FRONT = (
    groups.CountOptions,
    groups.StateOptions,
    groups.ErrorOptions,
    groups.InstrumentOptions,
    groups.LeakOptions,
)


def problems_asked(given: Mapping[str, Any]) -> list[str]:
    """From the flags as they were typed."""
    named = given.get("problems") or given.get("problem")
    if isinstance(named, str | list):
        return [named] if isinstance(named, str) else named
    return ["impact"] if isinstance(given.get("impacts"), str) else _DEFAULT_PROBLEMS


def flags_of_others(command: str, problems: list[str]) -> set[str]:
    """The parameters that none of these problems reads."""
    taken = [group for problem in problems for group in _takes(problem)]
    if command == "front":
        taken += _OF_A_FRONT
    others = groups.declared(groups.Options).keys() - groups.declared(*taken).keys()
    if groups.ErrorOptions not in taken:  # readings serve only to learn the errors
        others |= {each.name for each in fields(ReadingFlags)}
    return others


def _takes(problem: str) -> tuple[type, ...]:
    spelled = problem.lower().replace("_", "-")
    if known := TAKES.get(ALIASES.get(spelled, spelled)):
        return known
    from wdsmodels.methods.registry import find_problem  # a user's own class, or a slip to be named

    return find_problem(problem).problem.takes
