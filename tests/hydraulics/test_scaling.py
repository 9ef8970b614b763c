import numpy as np
import pytest
from support import LOOP, network

import wdsmodels
from wdsmodels import InputError
from wdsmodels.hydraulics.snapshot import snapshot

MANNING = (
    LOOP.replace(" 120\n", " 0.011\n")
    .replace(" 110\n", " 0.012\n")
    .replace(" 130\n", " 0.01\n")
    .replace("100 100\n", "100 0.013\n")
)


def rows(study):
    return {row.parameter: row for row in study.parameters}


def test_pages_two_pumps():
    study = wdsmodels.scaling("two-pumps")
    found = rows(study)
    assert found["pump speed"].derivative_at_step == pytest.approx(93.8, abs=0.05)
    assert found["pump speed"].delta_r == pytest.approx(0.053, abs=1e-3)
    assert (found["reservoir depth"].derivative, *found["reservoir depth"].delta_x) == pytest.approx((10, 5, 5))
    assert (found["tank diameter"].derivative, found["tank diameter"].delta_r) == (0, None)
    assert [row.parameter for row in study.parameters][:2] == ["pump speed", "demand"]
    assert [found[name].linear for name in ("pump speed", "pipe length", "pipe roughness")] == [True, False, False]
    assert not study.warnings


def test_the_stationary_level_is_where_a_long_run_comes_to_rest():
    net = network(wdsmodels.load("two-pumps").inp.replace("[OPTIONS]", "[TIMES]\nDuration 600\n[OPTIONS]"))
    rested = snapshot(net, "600:00").head[net.node_ids.index("T")] - 230
    assert wdsmodels.scaling(net).tank_levels == {"T": pytest.approx(rested, abs=1e-3)}
    assert abs(rows(wdsmodels.scaling(net, stationary=False))["pump speed"].derivative) < 60


@pytest.mark.parametrize(
    ("source", "diameter", "roughness"),
    [("two-pumps", -4.871, -1.852), ("net3", -4.871, -1.852), (network(MANNING + "Headloss C-M\n"), -16 / 3, 2)],
)
def test_the_identities_between_pipe_parameters(source, diameter, roughness):
    found = rows(wdsmodels.scaling(source))
    length = found["pipe length"].delta_r
    assert length == pytest.approx(diameter * found["pipe diameter"].delta_r, rel=1e-4)
    assert length == pytest.approx(roughness * found["pipe roughness"].delta_r, rel=1e-4)


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize(
    "source",
    [
        "net1",
        "exnet",
        "ky3",
        network(LOOP.replace("150 110", "150 110 40") + "Demand Model PDA\nRequired Pressure 60\n"),
    ],
)
def test_each_derivative_is_borne_out_by_solving(source, stationary):
    for row in wdsmodels.scaling(source, stationary=stationary).parameters:
        assert row.derivative_at_step == pytest.approx(row.derivative, rel=0.04, abs=1e-6), row.parameter


def test_a_subset_of_the_elements():
    (row,) = [each for each in wdsmodels.scaling(network(LOOP), links="AB,BD").parameters if "rough" in each.parameter]
    expected = wdsmodels.sensitivity(network(LOOP)).matrix[:, [1, 3]] @ [110, 100]
    assert (row.members, row.derivative) == (2, pytest.approx(np.abs(expected).mean()))


def test_the_exact_pump_speed_does_keep_the_pressure():
    net = wdsmodels.load("two-pumps")
    rule = wdsmodels.scaling(net, demand_change=0.2).pump_rule[1]

    def mean_pressure(demand, speed):
        text = net.inp.replace("[OPTIONS]", f"[STATUS]\nP1 {speed}\nP2 {speed}\n[OPTIONS]\nDemand Multiplier {demand}")
        floating = network(text.replace("[TANKS]", "[JUNCTIONS]").replace("T 230 3 0 10 20 0", "T 230"))
        return snapshot(floating).pressure[2:6].mean()

    assert mean_pressure(1.2, rule.exact_speed) == pytest.approx(mean_pressure(1, 1), abs=1e-4)
    assert mean_pressure(1.2, rule.linear_speed) - mean_pressure(1, 1) == pytest.approx(rule.pressure_error, abs=1e-4)


def test_tanks_that_cannot_float_are_reported():
    assert "Tank 2 would have to float" in wdsmodels.scaling("net1").warnings[0]
    assert "No reservoir feeds the tank 2" in wdsmodels.scaling("net1", time="14:00").warnings[0]


def test_the_pump_rule_needs_a_pump(cli):
    with pytest.raises(InputError, match="no pump runs"):
        wdsmodels.scaling("eight-node", demand_change=0.05)
    assert "no pump-speed rule" in cli("scaling --instance eight-node").out
    assert cli("scaling --instance two-pumps --json").json["scaling"]["pump_rule"][1]["demand"] == 1.05
