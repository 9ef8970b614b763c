"""Each kind of sensor's row of the Jacobian, against differences between two EPANET files."""

import numpy as np
import pytest
from support import network

from wdsmodels.estimation.probe import Probe
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.snapshot import snapshot

TOWN = """
[JUNCTIONS]
A 10 4
B 12 {demand}
C 11 {beside}
D 8 5
E 5 0
F 5 2
[RESERVOIRS]
R {head}
[TANKS]
T 50 {level} 0 9 10 0
[PIPES]
RA R A 400 200 120
AB A B 500 150 110
BC B C 300 100 {roughness}
AC A C 600 150 130
CD C D 350 100 120
TB T B 200 100 120
DT D T 300 80 120
EF E F 300 80 120
[VALVES]
V D E 100 PRV {setting}
[OPTIONS]
Units LPS
"""
USUAL = {"demand": 6, "beside": 3, "head": 60, "level": 4, "roughness": 100, "setting": 20}
NAMES = ["B", "D", "F", "flow:RA", "flow:BC", "T"]


def town(**changes):
    return network(TOWN.format(**{name: value + changes.get(name, 0) for name, value in USUAL.items()}))


def readings(net):
    """With the tank's net inflow in place of its level."""
    state = snapshot(net)
    pressure = dict(zip(net.junction_ids, state.pressure, strict=True))
    flow = dict(zip(net.link_ids, 1e3 * state.flow, strict=True))
    return np.array([pressure["B"], pressure["D"], pressure["F"], flow["RA"], flow["BC"], flow["DT"] - flow["TB"]])


def difference(step=0.01, **shares):
    up, down = ({name: sign * step * share for name, share in shares.items()} for sign in (1, -1))
    return (readings(town(**up)) - readings(town(**down))) / (2 * step)


@pytest.fixture(scope="module")
def sensors():
    return Sensors.named(town(), NAMES).as_evidence()


@pytest.fixture(scope="module")
def jacobian(sensors):
    with Replay(sensors.network) as replay:
        return replay.jacobian(sensors, polished=True)


def test_each_kind_reads_what_it_should(sensors, jacobian):
    assert sensors.read_state(jacobian.state) == pytest.approx(readings(town()))
    assert [sensor.unit for sensor in sensors] == ["m"] * 3 + ["L/s"] * 3


@pytest.mark.parametrize(
    ("derivative", "shares"),
    [
        (lambda each: each.by_demand()[1], {"demand": 1}),
        (lambda each: each.by_demand_share()[1], {"demand": 6}),
        (lambda each: each.by_roughness_share()[2], {"roughness": 100}),
        (lambda each: each.by_head[0], {"head": 1}),
        (lambda each: each.by_head[1], {"level": 1}),
        (lambda each: each.by_head[2], {"setting": 1}),
        (lambda each: each.by_leak[2], {"demand": 0.5, "beside": 0.5}),
        (lambda each: each.by_leak_position()[2], {"demand": -1, "beside": 1}),
    ],
)
def test_a_derivative_is_the_central_difference(jacobian, derivative, shares):
    expected = difference(**shares)
    assert np.abs(expected).max() > 0.01
    assert derivative(jacobian) == pytest.approx(expected, rel=2e-3, abs=2e-4)


def test_a_probes_leak_is_demand_at_the_two_ends(sensors):
    with Probe(sensors) as probe:
        change = probe.change({2: 4.0}, position=0.25)
    assert change == pytest.approx(readings(town(demand=3, beside=1)) - readings(town()), abs=1e-3)
