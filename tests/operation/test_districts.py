"""The districts that meters enclose, and their balances."""

import numpy as np
import pytest
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.synthetic.scenario import PlantedLeak

SUPPLY = OPERATIONS["reservoir"].model
SHUT = dict.fromkeys(["S11", "S12", "S13"], "0 Closed")  # so that S10 alone feeds the lower two rows
METERS = ["flow:in", "flow:S10"]
MODEL = network(town(SUPPLY, lines=SHUT))


def with_more_below(factor):
    demands = "".join(f"J{i}{j} {1.5 * factor} day\n" for i in (2, 3) for j in range(4))
    return town(f"{SUPPLY}\n[DEMANDS]\n{demands}", lines=SHUT)


def test_districts_merge_while_a_meter_is_dead():
    sensors, is_shut = Sensors.named(MODEL, METERS), np.isin(MODEL.link_ids, list(SHUT))
    both, merged = (
        DistrictBalances.of(sensors, is_shut, np.array(is_read)) for is_read in ([True, True], [True, False])
    )
    assert (both.members().sum(axis=1).tolist(), both.balances(np.array([30.0, 12.0])).tolist()) == ([9, 8], [18, 12])
    assert (merged.members().sum(axis=1).tolist(), merged.balances(np.array([30.0, np.nan])).tolist()) == ([17], [30])
    assert not DistrictBalances.of(sensors, is_shut, np.array([False, True])).has_balance[0]


def test_calibrate_takes_each_balance_as_demand_and_writes_it():
    log = readings(with_more_below(1.4), LOGGERS + METERS)
    log.iloc[5:8, -1] = np.nan
    done = wdsmodels.calibrate(MODEL, log)
    assert [each["after"] / each["before"] for each in done.districts] == pytest.approx([1, 1.4], abs=0.05)
    assert ([each["after"] for each in done.groups], done.suspects) == (pytest.approx([110, 110], rel=0.08), [])
    assert [each.quantities["district"] for each in done.warnings if each.code == "district-demand"] == ["J20"]
    written = readings(done.network.inp, METERS, demand_error=0)
    assert written.mean().tolist() == pytest.approx(readings(with_more_below(1.4), METERS).mean().tolist(), rel=0.03)


def test_a_balance_does_not_swallow_a_leak():
    log = readings(MODEL.inp, LOGGERS + METERS, 10, [PlantedLeak("E21", 2.0, 8.2)])
    (event,) = wdsmodels.monitor(MODEL, log).events
    assert (event.kind, event.flow) == ("leak", pytest.approx(2, rel=0.25))
    result = wdsmodels.locate(MODEL, log[-24:], baseline=log[:24])
    assert (result.solution["leak_detected"], result.ranking[0].flow) == (True, pytest.approx(2, rel=0.25))


def test_more_demand_in_one_district_is_no_leak():
    after, before = readings(with_more_below(1.15), LOGGERS + METERS), readings(MODEL.inp, LOGGERS + METERS, seed=1)
    assert not wdsmodels.locate(MODEL, after, baseline=before).solution["leak_detected"]


def test_an_assimilator_puts_a_balance_in_its_own_district():
    row = readings(with_more_below(1.5), METERS, demand_error=0).iloc[0]
    with wdsmodels.Assimilator(MODEL, demand_error=0.02, common_error=0.3) as live:
        estimate = live.step(0, flows={"in": row["flow:in"], "S10": row["flow:S10"]})
    assert estimate.outliers == ()
    assert estimate.demand[1:] / 0.6 == pytest.approx(np.repeat([1, 1.5], 8), abs=0.06)


def test_a_balance_is_shared_as_gaussian_conditioning_shares_it():
    districts = DistrictBalances(np.repeat([0, 1, 2], 5), np.eye(3), np.ones(3, dtype=bool))
    demand = np.array([6.0, 1, 1, 1, 1, *[1] * 5, *[2] * 5])
    balances = np.array([15.0, 5.5, 10.0])  # the middle ratio is 1.1
    members = districts.members().astype(float)
    covariance, totals = 0.15**2 * members.T @ members + np.eye(15), members * demand
    weights = np.linalg.solve(totals @ covariance @ totals.T, balances - 1.1 * totals.sum(axis=1))
    expected = 1.1 + covariance @ totals.T @ weights
    assert districts.factors(balances, demand, np.zeros(15)) == pytest.approx(expected)


@pytest.mark.parametrize("balance", [0.0, 0.5, 100.0])
def test_a_balance_far_from_the_others_is_still_met_with_no_negative_demand(balance):
    districts = DistrictBalances(np.repeat([0, 1, 2], 3), np.eye(3), np.ones(3, dtype=bool))
    demand, balances = np.array([8.0, 1, 1, *[1] * 6]), np.array([balance, 3, 3])
    factors = districts.factors(balances, demand, np.zeros(9))
    assert (factors.min() >= 0, districts.totals(factors * demand)) == (True, pytest.approx(balances))
