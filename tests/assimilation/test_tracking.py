import numpy as np
import pytest
from support import LOOP, network

import wdsmodels
from wdsmodels.assimilation.tracking import assimilate
from wdsmodels.estimation.observations import observe
from wdsmodels.hydraulics.snapshot import snapshot


def test_the_deviation_is_that_of_conditioning_a_gaussian():
    town, settings = network(LOOP), {"pressure_noise": 0.2, "demand_error": 0.3, "common_error": 0.1}
    pressure = snapshot(town).pressure
    observed = observe({"B": pressure[1], "D": pressure[3]}, town)
    tracked = assimilate(observed, settings, validate=["D"], tracked=True).tracking
    response = wdsmodels.sensitivity(town, "demand").matrix[[1, 3]] * [4, 6, 3, 5]
    prior = response @ (0.3**2 * np.eye(4) + 0.1**2) @ response.T
    assert tracked.deviation[0] ** 2 == pytest.approx(
        prior.diagonal() - prior[0] ** 2 / (prior[0, 0] + 0.2**2), rel=1e-3
    )
    assert tracked.estimated[0] == pytest.approx(pressure[[1, 3]], abs=1e-3)
