import numpy as np
import pytest

import wdsmodels
from wdsmodels.evaluation.leak_trials import probe_at
from wdsmodels.leaks.loadings import Loading, Loadings
from wdsmodels.leaks.methods import LeakSettings, by_annealing
from wdsmodels.leaks.misfit import misfit
from wdsmodels.problems.search import Clock


def test_small_units_fit_the_rounding_better_than_the_true_leak_does():
    layout = np.array([17, 22, 27, 55, 56, 57, 75, 91, 95, 99])  # of the p-center problem
    with probe_at(wdsmodels.load("night-100"), layout) as probe:
        model = Loadings([Loading(probe)])
        pressure, leak = probe.jacobian().state.pressure[layout], {1: 0.25}
        observed = np.trunc((pressure + model.change(leak)) * 1e3) / 1e3 - pressure
        split, whole = (
            by_annealing(model, observed, LeakSettings("sa", 0.25, units=units, seeds=1, workers=1), Clock())
            for units in (4, None)
        )
        assert len(split.best) > 1
        assert split.misfit < misfit(model, observed, leak) - 1e-4
        assert whole.best == leak


@pytest.mark.parametrize(("flow", "leaks", "given", "units"), [(3, 2, None, 6), (0.3, 2, None, 2), (3, 2, 4, 4)])
def test_a_unit_is_half_a_litre_a_second_unless_their_number_is_given(flow, leaks, given, units):
    result = wdsmodels.locate(
        "net1", {"11": 119.0, "32": 110.5}, method="milp", leak_flow=flow, leaks=leaks, units=given
    )
    assert result.options["units"] == units
