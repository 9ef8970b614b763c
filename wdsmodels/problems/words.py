"""What each problem is for, and what its objective means, in an engineer's words.

This imports nothing heavy, since `--help` needs it.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from wdsmodels.drawing.units import Quantity


class Measure(NamedTuple):
    name: str
    quantity: "Quantity" = "number"


class Words(NamedTuple):
    purpose: str
    measure: Measure
    finding: str  # its fields are the `value` of the objective, and the `terms` of the solution
    aliases: tuple[str, ...] = ()


PROBLEMS = {
    "localisation": Words(
        "finding leaks: those far apart do not look alike",
        Measure("confusion of leaks", "length"),
        "With {devices}, a leak of {leak_flow} stands out from the noise on {visible_share} of the pipes' length. "
        "The confusion of leaks, a distance that ranks layouts and does not forecast the miss, is {value}.",
        ("localization", "leak", "leaks", "leakage", "leak-detection", "bursts"),
    ),
    "calibration": Words(
        "calibrating the model: the least doubt about all pressures",
        Measure("pressure uncertainty", "pressure"),
        "With {devices}, the calibrated model's pressures are uncertain by {value} (one standard deviation), "
        "against {deviation_without_readings} with no readings.",
        ("calibrate",),
    ),
    "modularity": Words(
        "an even spread: a sensor in each natural community of the network",
        Measure("modularity"),
        "The network falls into {parts}{in_each}. The split has a modularity of {value}, where 0 is no better than "
        "chance and 1 is the limit.",
        ("communities",),
    ),
    "pcenter": Words(
        "watching everywhere: no junction far from a sensor, in head lost",
        Measure("farthest junction from a sensor", "pressure"),
        "With {devices}, every junction is within {value} of a sensor{by_head_loss}.",
    ),
    "coverage": Words(
        "noticing change: a strong response to every pipe's roughness, or every demand",
        Measure("coverage"),
        "With {devices}, the coverage is {value}: the sum of the strongest response to each {parameter}, where the "
        "network's largest counts as 1. More is better.",
    ),
    "impact": Words(
        "any table of scenarios, as from TEVA-SPOT or Chama: the least harm",
        Measure("impact"),
        "With {devices}, placed for the {risk}, the mean impact is {mean}, the worst is {worst}, and the mean of the "
        "worst {tail} (CVaR) is {cvar}. They see {seen_share} of the scenarios.",
        ("impacts", "contamination", "teva-spot", "chama"),
    ),
    "dispersion": Words(
        "independent readings: sensors far apart, in head lost",
        Measure("closest two sensors", "pressure"),
        "With {devices}, no two are closer than {value}{by_head_loss}.",
    ),
    "coverage-entropy": Words(
        "noticing change evenly: as coverage, but no few pipes dominate",
        Measure("shortfall in coverage and evenness"),
        "With {devices}, the response to each {parameter} falls short of the ideal, in strength and evenness, by "
        "{value} on a scale of 0 to 1. Less is better.",
    ),
    "a-optimal": Words(
        "calibrating groups of pipes: the least doubt about their roughness",
        Measure("roughness uncertainty"),
        "With {devices}, the calibrated roughness of {pipe_groups} is uncertain by {value} on average (one standard "
        "deviation, in the file's unit of roughness).",
    ),
    "d-optimal": Words(
        "calibrating groups of pipes: the most information on them all together",
        Measure("information on roughness"),
        "With {devices}, the information on the roughness of {pipe_groups} is {value}. Twice as much would narrow "
        "their joint uncertainty as halving the loggers' noise does.",
    ),
    "v-optimal": Words(
        "calibrating groups of pipes: the least doubt about predicted pressures",
        Measure("pressure uncertainty from roughness", "pressure"),
        "With {devices}, once the roughness of {pipe_groups} is calibrated, predicted pressures are uncertain by "
        "{value} on average (one standard deviation).",
    ),
    "pressure-dma": Words(
        "districts that are bounded by pressure meters",
        Measure("district index"),
        "With {devices}, the network falls into {parts}. Their index, which weighs the districts against the "
        "devices that they take, is {value}. More is better.",
        ("dma", "dmas", "districts"),
    ),
    "segmentation": Words(
        "districts that are bounded by valves or flow meters",
        Measure("district index"),
        "With {devices} (valves or flow meters), the network falls into {parts}. Their index, which weighs the "
        "districts against the devices that they take, is {value}. More is better.",
        ("segments",),
    ),
    "sectorisation": Words(
        "districts that can be built: which boundary pipes to shut, and which to meter",
        Measure("cost"),
        "With {devices}, the network is in {parts}, at a cost of {value}. The lowest pressure at a consumer goes from "
        "{pressure_before} to {pressure_after}, {when}.",
        ("sectorization",),
    ),
    "grouping": Words(
        "upload schedules: which of your sensors report together",
        Measure("correlation within groups"),
        "The {devices} report in {parts}, in turn. The correlations between those that report together add up to "
        "{value}, against {random_objective} for random groups. Less is better.",
        ("schedule",),
    ),
}
ALIASES = {alias: name for name, words in PROBLEMS.items() for alias in words.aliases}

_RISKS = {"mean": "mean impact", "worst": "worst impact", "cvar": "CVaR of the impact"}
LEAK_MISFIT = Measure("pressure misfit", "pressure")
# What a scorecard measures beside the problems' objectives.
SCORES = {
    "entropy": Measure("evenness of coverage"),
    "leak-location": Measure("mean miss of planted leaks", "length"),
    "assimilation": Measure("pressure error in assimilation", "pressure"),
    "detected": Measure("leaks detected", "share"),
    "found": Measure("leaks found nearby", "share"),
    "miss": Measure("mean miss", "length"),
    "search-length": Measure("pipe to search", "length"),
    "pressure-error": Measure("pressure error", "pressure"),
}


def objective_measure(problem: str, resolved_options: Mapping[str, Any]) -> Measure:
    if problem not in PROBLEMS:
        return Measure("objective")
    if problem == "impact":
        return Measure(_RISKS.get(resolved_options.get("risk", "mean"), "impact"))
    measure = PROBLEMS[problem].measure
    is_graph = problem in ("pcenter", "dispersion") and "model_times" not in resolved_options
    return Measure(measure.name) if is_graph else measure  # an edge list or a matrix has a unit of its own


def problem_list() -> list[str]:
    """A line for each."""
    return [f"{name:<17} {words.purpose}" for name, words in PROBLEMS.items()]
