"""Networks that differ from their model as the model of error says, solved on full hydraulics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Notice
from wdsmodels.network.model import NodeKind
from wdsmodels.problems.survey import Survey
from wdsmodels.synthetic.scenario import Held, Scenario, drawn_factors, drawn_roughness, leak_outflows
from wdsmodels.synthetic.truth import simulate

NO_LEAK = -1


@dataclass(frozen=True)
class Cases:
    """Arrays are cases × places × loadings. Every layout meets the same ones."""

    pipes: Ints  # the one that leaks in each case
    true: Floats  # less the model's values
    read: Floats  # the same, with the instruments' own errors
    since_baseline: Floats  # less an earlier day's readings, with errors of their own and no leak; or else 0
    warnings: tuple[str, ...]


def drawn_cases(
    survey: Survey,
    status: Mapping[str, str] | None,
    pipes: Ints,
    leak_flow: float | None,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
) -> Cases:
    """A case for each of the pipes, or for each NO_LEAK, with errors of its own. Pumps keep the model's state.

    Without a `leak_flow`, in L/s, no baseline is simulated.
    """
    network, errors, cases = survey.network, survey.error, len(pipes)
    roughness = drawn_roughness(rng, errors.roughness_error, cases, len(network.pipes))
    leaks = leak_outflows(network, [[] if pipe == NO_LEAK else [pipe] for pipe in pipes], leak_flow or 0.0)

    def departures(state: Snapshot, leaking: Floats | float) -> Floats:
        """Cases × places: the truth less the model, on a day with demands and levels of its own."""
        extra = leaking + np.abs(state.demand) * (drawn_factors(rng, errors.demand_error, cases, len(state.demand)) - 1)
        shifts = rng.normal(0, errors.level_error, (cases, tanks)) if errors.level_error else None
        scenario = Scenario(network, Held(state.time, status, shifts), cases, lambda own, _: own + extra, roughness)
        modelled = np.append(state.head - network.elevation, state.flow * 1e3)[survey.sensors.numbers]
        return simulate(scenario, survey.sensors.numbers, stopped=stopped).values - modelled

    true, baseline = np.zeros((2, cases, *survey.determined.shape))
    tanks = np.count_nonzero(network.node_kind == NodeKind.TANK)
    for at, state in enumerate(survey.states):
        true[:, :, at] = departures(state, leaks)
        if leak_flow:
            baseline[:, :, at] = departures(state, 0.0)
    deviations = survey.against_baseline().own_error[:, :1, 0] ** 0.5
    noise = rng.normal(size=true.shape) * deviations
    offsets = rng.normal(0, errors.offset, (*true.shape[:2], 1)) * ~survey.sensors.is_flow[:, None]
    baseline += rng.normal(size=true.shape) * deviations
    solved = np.isfinite(true + baseline).all(axis=(1, 2))
    if solved.mean() < 0.5:
        raise InputError(f"With these errors and leaks, the hydraulics of {network.name} mostly do not converge.")
    template = "{lost:# trial} of {cases} did not converge; left out."
    lost = () if solved.all() else (Notice("trials-lost", template, lost=int((~solved).sum()), cases=cases),)
    read, since_baseline = true + noise + offsets, (true + noise - baseline) * bool(leak_flow)
    return Cases(pipes[solved], true[solved], read[solved], since_baseline[solved], lost)
