"""Where a few more loggers would shorten a leak's search most: `localisation`, on that leak's own probabilities."""

from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.leaks.monitoring.events import Place
from wdsmodels.leaks.monitoring.tuning import LEAKS
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.problems.leak_sample import LeakSample
from wdsmodels.problems.localisation import Localisation
from wdsmodels.problems.options import Options
from wdsmodels.problems.survey import Survey


def more_loggers(twin: Twin, states: Ints, place: Place, flow: float) -> list[str]:
    """Junctions in the search area, the most useful first, for a leak of so many L/s.

    They are planned for the busy hours among the twin's `states`, in which a leak's head loss is greatest. Empty where
    the area has no site for one.
    """
    network, sensors = twin.network, twin.sensors
    by_demand = sorted(states.tolist(), key=lambda state: twin.states[state].jacobian.total_demand)
    state = twin.states[by_demand[int(LEAKS.busy * len(by_demand))]].jacobian.state
    errors = replace(DEFAULT_ERRORS["localisation"], flow_noise=twin.errors.flow_noise)
    working = sensors.only(~twin.is_aside)
    existing = [name for name in working.names_of(working.is_pressure) if name in network.junction_ids]
    ends = np.unique(network.ends[network.pipes[np.isin(network.pipe_ids, place.search_area.pipes)]])
    candidates = sorted({network.node_ids[node] for node in ends} & set(network.junction_ids) - set(existing))
    try:
        survey = Survey((Linearisation(state),), errors, working.numbers[working.is_meter])
        sites = survey.sites(Options(k=1, existing=existing, candidates=candidates))
        problem = Localisation(survey, sites, flow, LeakSample.of(survey, flow, _where_it_can_leak(survey, place)))
    except InputError:
        return []
    layout = np.empty(0, dtype=np.int64)
    while len(layout) < LEAKS.more_loggers and len(free := np.setdiff1d(sites.candidates, layout)):
        layout = np.append(layout, free[problem.score_additions(layout, free).argmin()])
    return [network.junction_ids[site] for site in layout.tolist()]


def _where_it_can_leak(survey: Survey, place: Place) -> Floats:
    probability = (
        place.probability * (survey.leaky_length > 0) * (place.probability > LEAKS.unlikely * place.probability.max())
    )
    if not probability.any():
        raise InputError("The leak is on no pipe that is open and fed.")
    return probability
