"""The sensor and the hypothesis that docs/architecture.md adds work with nothing but their one line each."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monitored_town import BURSTS, SENSORS, TOWN, at, kinds
from support import LOOP, network

import wdsmodels
from wdsmodels.estimation.hypotheses.rivals import RIVALS
from wdsmodels.estimation.sensors.base import Sensor
from wdsmodels.estimation.sensors.kinds import PREFIXED
from wdsmodels.estimation.sensors.level import TankInflow
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.synthetic.series import town_series

PUMPED = LOOP.replace("R 60", "R 20\nW 55").replace("RA R A 400 200 120", "WD W D 900 100 120")
PUMPED += "[PUMPS]\nPU R A HEAD H\n[CURVES]\nH 20 {head}\n"


class DemandMeter(Sensor):
    prefix = "demand"
    quantity = "flow"
    reading = TankInflow.reading


@pytest.fixture(autouse=True)
def extended():
    names, page = {}, (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", page):
        exec(block, names)
    PREFIXED.extend([names["HeadDrop"], DemandMeter])
    RIVALS.append(names["PumpWear"]())
    yield
    del PREFIXED[-2:]
    RIVALS.pop()


@pytest.fixture(scope="module")
def readings():
    """With the drop along N00 in kPa, from the pressures at its two ends."""
    table = town_series(TOWN, [*SENSORS, "J00", "J10"], 10, 7, BURSTS[:1], 1800)
    table["drop:N00 (kPa)"] = 9.80665 * (table.pop("J00") - table.pop("J10") - 1)
    return table


def test_locate_and_monitor_take_the_new_sensor_as_evidence(readings):
    found = wdsmodels.locate(TOWN, readings[at(9) : at(9.2)], baseline=readings[at(7) : at(7.2)])
    drop = found.details["residuals"][-1]
    assert (drop["sensor"], abs(drop["after"]) < abs(drop["before"]) / 2) == ("drop:N00", True)
    watched = wdsmodels.monitor(TOWN, readings)
    assert (kinds(watched.events), "drop:N00" in watched.span["sensors"]) == (["leak"], True)


def test_calibrate_and_assimilate_fit_the_new_sensor(cli):
    state = snapshot(network(LOOP.replace("500 150 110", "500 150 80")))
    drop = state.head[0] - state.head[1]
    log = pd.DataFrame({"time": ["0:00", "1:00"], "C": state.pressure[2], "drop:AB": drop})
    done = wdsmodels.calibrate(network(LOOP), log, noise=0.01, offset=0, demand_error=0.001, suspects=0)
    assert done.to_frame().set_index("pipe").loc["AB", "after"] == pytest.approx(80, rel=0.1)
    Path("loop.inp").write_text(LOOP)
    log.to_csv("log.csv", index=False)
    fitted = cli("assimilate --instance loop.inp --readings log.csv --noise 0.01 --json").json["assimilation"]
    (row,) = (each for each in fitted["residuals"] if each["sensor"] == "drop:AB")
    assert row["residual"] < row["residual_of_model"] / 5


def test_a_kind_at_a_node(cli):
    Path("loop.inp").write_text(LOOP)
    Path("log.csv").write_text("time,demand:C (m3/h),drop:AB\n0:00,14.4,\n")
    done = cli("assimilate --instance loop.inp --readings log.csv --flow-noise 0.01 --json --out out").json
    assert done["assimilation"]["steps"][0]["demand"][2] == pytest.approx(4, abs=0.01)
    with wdsmodels.Assimilator(network(LOOP), flow_noise=0.01) as live:
        assert live.step(0, {"demand:C": 4.0}).demand[2] == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("heading", ["drop:AB (L/s)", "demand:C (bar)", "flow:AB (bar)"])
def test_a_unit_of_another_quantity_is_refused(heading):
    with pytest.raises(wdsmodels.InputError, match="cannot be in"):
        wdsmodels.locate(network(LOOP), pd.DataFrame({"time": ["0:00"], "A": 49.0, heading: 1.0}))


def test_a_kind_with_an_unknown_quantity_cannot_be_defined():
    with pytest.raises(TypeError, match="quantity of Velocity"):
        type("Velocity", (Sensor,), {"quantity": "velocity"})


def test_locate_weighs_the_new_hypothesis():
    def read(head):
        state = snapshot(net := network(PUMPED.format(head=head)))
        flows = {f"flow:{link}": 1e3 * state.flow[net.link_ids.index(link)] for link in ("PU", "WD")}
        pressures = dict(zip(net.junction_ids, np.round(state.pressure, 3), strict=True))
        del pressures["A"]  # at the pump's outlet, where it would be taken to show the speed
        return pressures | flows

    model = network(PUMPED.format(head=40))
    worn, sound = (wdsmodels.locate(model, read(head), baseline=read(40)).solution["explanations"] for head in (37, 40))
    assert worn["wear"] > 10 * max(worn["leak"], sound["wear"])
