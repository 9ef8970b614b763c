"""The covariances that the commands use, against networks drawn at random and solved by EPANET."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from support import network, random_network

from wdsmodels.estimation.covariance import CovarianceModel, ErrorEffects
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.probe import Probe
from wdsmodels.estimation.robust import Adaptation, RobustCovariance
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.spread import Spread
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.leaks import covariance as of_locate
from wdsmodels.leaks.loadings import Loading, Loadings
from wdsmodels.synthetic.scenario import Held, Scenario, drawn_factors, places_of
from wdsmodels.synthetic.truth import simulate

TANK = "[TANKS]\nT 84 3 0 9 10 0\n[PIPES]\nfill J6 T 300 100 120\n[OPTIONS]"
TOWN = network(random_network(1).inp.replace("[OPTIONS]", TANK))
NAMES = ["J2", "J5", "J8", "flow:P3", "flow:fill"]
DRAWS = 4000
ERRORS = {
    "demand": ErrorModel(noise=0.01, demand_error=0.03, roughness_error=0),
    "roughness": ErrorModel(noise=0.01, demand_error=0, roughness_error=0.03),
    "levels": ErrorModel(noise=0.01, demand_error=0, roughness_error=0, level_error=0.05),
    "all": ErrorModel(noise=0.01, demand_error=0.03, roughness_error=0.02, level_error=0.05),
}


def sampled(errors):
    rng = np.random.default_rng(0)
    demands = drawn_factors(rng, errors.demand_error, DRAWS, len(TOWN.junction_ids))
    roughness = drawn_factors(rng, errors.roughness_error, DRAWS, len(TOWN.pipes))
    course = Held(level_shifts=rng.normal(0, errors.level_error, (DRAWS, 1)))
    scenario = Scenario(TOWN, course, DRAWS, lambda own, rows: own * demands[rows], roughness)
    return np.cov(simulate(scenario, places_of(TOWN, NAMES)).values.T)


@pytest.mark.parametrize("errors", ERRORS.values(), ids=ERRORS)
def test_each_form_of_the_covariance_is_that_of_sampled_networks(errors):
    sensors, expected = Sensors.named(TOWN, NAMES), sampled(errors)
    with Probe(sensors) as probe:
        jacobian = probe.jacobian()
        spread = Spread(errors, [Linearisation(jacobian.state)], sensors.numbers)
        forms = {
            "of the core": ErrorEffects.of(jacobian, errors).covariance(),
            "of locate": of_locate.of_network(Loadings([Loading(probe)]), errors).matrix(),
            "of a layout": spread.columns(np.arange(len(NAMES)))[:, 0],
        }
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal())) + 1e-9  # a level need not move every sensor
    for name, covariance in forms.items():
        assert covariance / scale == pytest.approx(expected / scale, abs=0.08), name


def test_the_variance_components_are_the_likeliest():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(3, 8))
    parts = {"shared": effects.T @ effects, "noise": np.ones(8)}
    samples = 0.4 * rng.normal(size=(300, 3)) @ effects + 2 * rng.normal(size=(300, 8))

    def cost(scales):
        covariance = scales[0] ** 2 * parts["shared"] + scales[1] ** 2 * np.eye(8)
        return -multivariate_normal(cov=covariance).logpdf(samples).sum()

    model = CovarianceModel(parts)
    for _ in range(100):
        model = model.rescaled(model.likelier_scales(samples, dict.fromkeys(parts, (0, 10))))
    found = [model.scale(name) for name in parts]
    assert found == pytest.approx(np.abs(minimize(cost, [1, 1], method="Nelder-Mead").x), rel=1e-3)
    assert found == pytest.approx([0.4, 2], rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_an_outlier_and_a_wrong_height_are_set_aside_and_nothing_else(seed):
    rng, sensor_of = np.random.default_rng(seed), np.tile(np.arange(6), 20)
    parts = {"noise": np.full(120, 0.1**2), "offset": 0.2**2 * (sensor_of[:, None] == sensor_of)}
    residuals = rng.normal(0, 0.2, 120) + rng.normal(0, 0.1, 6)[sensor_of] + 3 * (sensor_of == 4)
    residuals[13] += 5
    given = RobustCovariance.of(parts, sensor_of, Adaptation({}, np.zeros(120), np.zeros(6)))
    adapted = given.adapted(residuals, {"noise": (1, 100)})
    assert (np.flatnonzero(adapted.outliers).tolist(), np.flatnonzero(adapted.wrong_heights).tolist()) == ([13], [4])
    assert adapted.scale("noise") == pytest.approx(2, rel=0.2)
