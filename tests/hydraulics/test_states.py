import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN
from support import LOOP, network

import wdsmodels
from wdsmodels import InputError
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.catalogue import catalogue
from wdsmodels.network.toolkit import Project

wntr = pytest.importorskip("wntr")

# Klapcsik et al. 2018, junctions 2 and 4 to 8. Table 3's last entry is a misprint: its row sum gives 0.0439.
TABLE_3 = [
    [0.4021, 0.1151, 0.0597, 0.0168, 0.0353, 0.0146, 2e-4, 2e-4, 4e-4, 0],
    [0.1938, 0.0555, 1, 0.2465, 0.5174, 0.2137, 30e-4, 31e-4, 53e-4, 0],
    [0.3070, 0.0879, 0.4891, 0.1377, 0.8197, 0.1194, 17e-4, 17e-4, 30e-4, 0],
    [0.1974, 0.0565, 0.9841, 0.2345, 0.5269, 0.2346, 0.0108, 0.0110, 0.0191, 0],
    [0.1956, 0.0565, 0.9920, 0.2405, 0.5221, 0.2241, 0.6437, 0.6673, 69e-4, 0],
    [0.1956, 0.0560, 0.9920, 0.2405, 0.5221, 0.2241, 0.6437, 0.6673, 69e-4, 0.0439],
]
TABLE_4 = [
    [0.0437, 0.0211, 0.0334, 0.0215, 0.0213, 0.0213],
    [0.0211, 0.3533, 0.1728, 0.3476, 0.3505, 0.3505],
    [0.0334, 0.1728, 0.2736, 0.1759, 0.1743, 0.1743],
    [0.0215, 0.3476, 0.1759, 0.3681, 0.3577, 0.3577],
    [0.0213, 0.3505, 0.1743, 0.3577, 0.9668, 0.9668],
    [0.0213, 0.3505, 0.1743, 0.3577, 0.9668, 1],
]
DAILY = LOOP + "Pattern day\n[PATTERNS]\nday 1 0.4 0.4 1.7 1\n[TIMES]\nDuration 4:00\n"


@pytest.mark.parametrize(("parameter", "table", "within"), [("roughness", TABLE_3, 6e-3), ("demand", TABLE_4, 1e-3)])
def test_klapcsiks_tables(parameter, table, within):
    matrix = np.abs(wdsmodels.sensitivity("eight-node", parameter).matrix)
    np.testing.assert_allclose(matrix / matrix.max(), table, atol=within)


@pytest.mark.parametrize("unit", range(11))
def test_every_flow_unit_gives_the_same_si_result(unit, tmp_path):
    net1 = wdsmodels.load("net1")
    with Project(net1.inp, "net1") as project:
        project.call("setflowunits", unit)
        project.call("setoption", EN.EN_PRESS_UNITS, EN.EN_PSI if unit < 5 else EN.EN_METERS)
        project.call("saveinpfile", str(tmp_path / "converted.inp"))
    converted = wdsmodels.load(tmp_path / "converted.inp")
    np.testing.assert_allclose(converted.length, net1.length, rtol=1e-6)
    np.testing.assert_allclose(converted.diameter, net1.diameter, rtol=1e-6)
    np.testing.assert_allclose(snapshot(converted).head, snapshot(net1).head, atol=0.02)
    for parameter in ("roughness", "demand"):
        expected = wdsmodels.sensitivity(net1, parameter).matrix
        found = wdsmodels.sensitivity(converted, parameter).matrix
        np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


def test_a_later_time_agrees_with_wntrs_own_simulator():
    model = wntr.network.WaterNetworkModel(str(catalogue()["net1"].path()))
    model.options.time.duration = 14 * 3600
    heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"]
    net = wdsmodels.load("net1")
    for hour in (5, 14):  # the pump stops between these
        state = snapshot(net, f"{hour}:00")
        np.testing.assert_allclose(state.head, heads.loc[hour * 3600, list(net.node_ids)], atol=0.01)


def test_a_time_between_steps_has_its_own_tank_level():
    net = wdsmodels.load("net1")
    before, between, after = (snapshot(net, time).head[net.node_ids.index("2")] for time in ("1:00", "1:15", "2:00"))
    assert between == pytest.approx(0.75 * before + 0.25 * after)


def test_night_and_peak():
    assert snapshot(network(DAILY), "night").time == "1:00"
    peak = snapshot(network(DAILY), "Peak")
    assert peak.time == "3:00"
    assert peak.demand.sum() == pytest.approx(1.7 * 0.018)


@pytest.mark.parametrize(("time", "cause"), [("5:00", "ends at 4:00"), ("noon", "not H:MM"), ("1:75", "not H:MM")])
def test_bad_times(time, cause):
    with pytest.raises(InputError, match=cause):
        snapshot(network(DAILY), time)


def test_a_loose_accuracy_in_the_file_changes_nothing():
    loose = snapshot(network(LOOP + "Accuracy 0.1\nTrials 1\n"))
    np.testing.assert_allclose(loose.head, snapshot(network(LOOP)).head, atol=1e-8)


@pytest.mark.parametrize("control", ["LINK AB OPEN AT TIME 0", "LINK AB OPEN IF NODE B BELOW 100"])
@pytest.mark.parametrize("check_valve", [False, True])
def test_a_status_beats_controls_and_check_valves(control, check_valve):
    text = LOOP.replace("150 110", "150 110 0 CV") if check_valve else f"{LOOP}[CONTROLS]\n{control}\n"
    expected = snapshot(network(LOOP.replace("150 110", "150 110 0 Closed")))
    np.testing.assert_allclose(snapshot(network(text), status={"AB": "closed"}).head, expected.head, atol=1e-6)


def test_a_status_keeps_the_tank_level_of_the_models_own_run():
    net = wdsmodels.load("net1")
    own, stopped = snapshot(net, "6:00"), snapshot(net, "6:00", {"9": "closed"})
    pump, tank = net.link_ids.index("9"), net.node_ids.index("2")
    assert own.flow[pump] > 0
    assert stopped.flow[pump] == 0
    assert stopped.head[tank] == own.head[tank]
    assert snapshot(net, "14:00", {"9": "open"}).flow[pump] > 0 == snapshot(net, "14:00").flow[pump]


def test_controls_that_fight_do_not_converge():
    fighting = "[CONTROLS]\nLINK AB CLOSED IF NODE B ABOVE 44\nLINK AB OPEN IF NODE B BELOW 43\n"
    with pytest.raises(InputError, match="do not converge"):
        snapshot(network(LOOP + fighting))


def test_a_cut_off_zone_is_named_and_has_no_sensitivity():
    found = wdsmodels.sensitivity(network(LOOP), "demand", status={"BD": "closed", "CD": "closed"})
    assert "cut 1 junction off" in found.warnings[0]
    assert not found.matrix[3].any()
    assert not found.matrix[:, 3].any()
    assert (found.matrix[:3, :3] < 0).all()


def test_flows_balance_where_epanets_rounding_is_coarse():
    idle = "".join(f"[JUNCTIONS]\nZ{n} 0 0\n[PIPES]\nZ{n} D Z{n} 1 600 140\n" for n in range(20))
    net = network(LOOP.replace("R 60", "R 3000") + "Demand Multiplier 0.01\n" + idle)
    state = snapshot(net)
    assert np.abs(state.flow[5:]).max() < 1e-14
    assert state.flow[0] == pytest.approx(0.01 * 0.018, rel=1e-9)
