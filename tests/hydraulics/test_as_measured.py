import numpy as np
import pandas as pd
import pytest

import wdsmodels
from wdsmodels.estimation.observations import observe
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.reading_settings import ReadingSettings


def test_a_bypass_goes_with_the_pump_that_a_meter_stops():
    network = wdsmodels.load("net3")
    pump, bypass = (network.link_ids.index(name) for name in ("335", "330"))
    with Replay(network) as simulation:
        for flow, states in ((0.0, [False, True]), (800.0, [True, False])):
            simulation.impose(Sensors.named(network, ["flow:335"]), np.array([flow]))
            simulation.solve()
            assert simulation.open_links()[[pump, bypass]].tolist() == states


def test_a_tank_that_reads_over_its_top_takes_no_water():
    network = wdsmodels.load("net1")
    with Simulation(network, status={"9": "open"}) as simulation:
        simulation.set_tank_levels(simulation.tanks, np.array([150 * 0.3048 + 0.05]))
        simulation.solve()
        assert not simulation.open_links()[network.link_ids.index("110")]


@pytest.mark.parametrize(("heading", "metres"), [("offset (m)", 2.0), ("offset", 2 * 0.3048)])
def test_an_offset_is_taken_off_the_readings(heading, metres):
    loggers = pd.DataFrame({"logger": ["PT", "23"], "id": ["13", "23"], "unit": ["m", "m"], heading: [2.0, None]})
    observed = observe({"PT": 84.0, "23": 85.0}, wdsmodels.load("net1"), ReadingSettings(loggers))
    assert observed.readings.values[0] == pytest.approx([84 - metres, 85])


@pytest.mark.parametrize(
    ("target", "heading", "cause"), [("13", "offset (psi)", "in m or ft"), ("flow:110", "offset", "this is a flow")]
)
def test_an_offset_that_cannot_be_used_is_refused(target, heading, cause):
    loggers = pd.DataFrame({"logger": ["PT"], "id": [target], heading: [2.0]})
    with pytest.raises(wdsmodels.InputError, match=cause):
        observe({"PT": 120.0}, wdsmodels.load("net1"), ReadingSettings(loggers))
