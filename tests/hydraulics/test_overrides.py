import locale
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import epanet
import numpy as np
import pytest
from support import LOOP, network, outside

import wdsmodels
from wdsmodels.estimation.replay import Replay
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture, snapshot

wntr = pytest.importorskip("wntr")

FAULTS = Path(__file__).parent / "faults"
PUMPED = (FAULTS / "variable-speed.inp").read_text()
SPEED_BY = {
    "pattern": PUMPED,
    "controls": PUMPED.replace(" PATTERN S", "\n[CONTROLS]\nLINK PU 0.8 AT TIME 2\nLINK PU 0.9 AT TIME 5"),
    "rules": PUMPED.replace(
        " PATTERN S", "\n[RULES]\nRULE 1\nIF SYSTEM TIME > 4\nTHEN PUMP PU SETTING IS 0.8\nELSE PUMP PU SETTING IS 0.9"
    ),
}


def heads_over(simulation, hours):
    for hour in hours:
        simulation.advance(3600 * hour)
        yield capture(simulation).head


@pytest.mark.parametrize("kind", SPEED_BY)
def test_a_pump_that_is_held_open_keeps_its_speeds(kind):
    net = network(SPEED_BY[kind])
    with Simulation(net) as free, Simulation(net, status={"PU": "open"}) as held:
        np.testing.assert_allclose(list(heads_over(held, range(9))), list(heads_over(free, range(9))), atol=1e-6)


def test_a_pump_that_is_held_open_runs_through_the_stops_of_its_pattern():
    stopping = network(PUMPED.replace("S .7 .7 .7", "S .7 0 0"))
    assert snapshot(stopping, "2:00", {"PU": "open"}).head == pytest.approx(snapshot(network(PUMPED), "2:00").head)


@pytest.mark.parametrize("kind", SPEED_BY)
def test_controls_act_again_when_the_meter_is_silent(kind):
    net = network(SPEED_BY[kind].replace("R 20", "R 20\n[TANKS]\nT 55 3 0 9 900 0\n[PIPES]\nPT G T 300 150 120"))
    pump = net.link_ids.index("PU")
    with Replay(net, "1:00") as simulation:
        simulation.switches.follow_meters({pump: 0.0})
        simulation.advance(3 * 3600)
        assert not capture(simulation).is_open[pump]
        simulation.switches.follow_meters({})
        simulation.advance(7 * 3600)
        assert capture(simulation).flow[pump] == pytest.approx(snapshot(net, "7:00").flow[pump], rel=1e-3)


def test_no_rule_reopens_a_link_between_steps():
    with wdsmodels.Assimilator(FAULTS / "rule.inp") as assimilator:
        levels = [assimilator.step(f"{hour}:00", status={"PT": "closed"}).tank_levels["T"] for hour in range(6)]
    assert levels == pytest.approx([3.0] * 6, abs=1e-4)


@pytest.mark.parametrize("time", ["0:00", "2:00"])
def test_leakage_outlives_the_override_of_a_check_valve(time):
    state = snapshot(wdsmodels.load(FAULTS / "leakage-check-valve.inp"), time, {"P1": "open"})
    assert state.flow[0] * 1e3 - 15 == pytest.approx(12.6, abs=0.05)


def test_the_override_of_a_check_valve_keeps_the_time_the_levels_and_the_pumps():
    net = network(wdsmodels.load("net1").inp.replace("[PUMPS]", "X 22 32 5000 6 100 0 CV\n[PUMPS]"))
    assert snapshot(net, "14:00", {"X": "open"}).head == pytest.approx(snapshot(net, "14:00").head, abs=1e-4)


@pytest.mark.parametrize("name", ["kpa", "emitters"])
def test_wntr_is_not_the_truth_where_it_simulates_another_network(cli, name):
    for command in ("locate --trial 2", "assimilate --hours 1 --seeds 1 --workers 1"):
        by_wntr, by_epanet = (
            cli(f"{command} --sensors B,C,F,G --json --truth {truth} --instance", FAULTS / f"{name}.inp").json
            for truth in ("wntr", "epanet")
        )
        assert "WNTR simulates another network" in " ".join(by_wntr.pop("warnings"))
        del by_wntr["notices"]
        assert by_wntr.items() <= by_epanet.items()


def wntr_model(headloss="H-W", roughness=110):
    model = wntr.network.WaterNetworkModel()
    model.options.hydraulic.headloss = headloss
    model.add_reservoir("R", base_head=50)
    for name, elevation, demand in (("A", 10, 0.004), ("B", 12, 0.006), ("C", 15, 0.005)):
        model.add_junction(name, base_demand=demand, elevation=elevation)
    for name in ("RA", "AB", "BC", "AC"):
        model.add_pipe(name, *name, length=600, diameter=0.12, roughness=roughness)
    return model


def test_what_a_wntr_model_loses_is_named():
    model = wntr_model()
    assert wdsmodels.load(model).warnings == ()
    model.get_node("B").add_leak(model, area=5e-4, start_time=0)
    model.options.hydraulic.demand_model, model.get_node("C").required_pressure = "PDD", 60
    leak, pressure = wdsmodels.load(model).warnings
    assert ("leak at B" in leak, "required_pressure" in pressure, "of C" in pressure) == (True, True, True)


@pytest.mark.filterwarnings("ignore:Changing the headloss")
def test_slopes_are_for_wntrs_own_unit_of_roughness():
    assert wdsmodels.sensitivity(wntr_model("D-W", 0.0005)).matrix[2, 0] == pytest.approx(-7175, rel=1e-3)


def test_a_tank_that_flips_its_pipe_does_not_lose_the_state():
    assert np.isfinite(snapshot(outside("networks/ky17.inp")).head).all()


def test_the_locale_is_put_back(monkeypatch):
    def opening(*arguments, own=epanet.EN_open):
        locale.setlocale(locale.LC_NUMERIC, "C.UTF-8")
        return own(*arguments)

    before = locale.setlocale(locale.LC_ALL)
    monkeypatch.setattr(epanet, "EN_open", opening)
    try:
        network(LOOP)
    except locale.Error:
        pytest.skip("this system has no second locale")
    assert locale.setlocale(locale.LC_ALL) == before


def test_threads_load_relative_paths_and_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loop.inp").write_text(LOOP)
    with ThreadPoolExecutor(4) as pool:
        assert {len(each.node_ids) for each in pool.map(wdsmodels.load, ["loop.inp"] * 60)} == {5}
    assert [path.name for path in tmp_path.iterdir()] == ["loop.inp"]
