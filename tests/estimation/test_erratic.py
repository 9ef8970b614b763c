import numpy as np
from support import LOOP, network

from wdsmodels.estimation.erratic import erratic_variance
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.snapshot import snapshot


def erratic(text):
    net = network(text)
    variance = erratic_variance(Linearisation(snapshot(net)), DEFAULT_ERRORS["localisation"], None)
    return np.array(net.junction_ids)[variance > 0].tolist()


def test_behind_a_valve_that_only_just_holds_its_setting():
    """The linear model says that E stands still. With a little more demand, the valve opens fully and E falls."""
    head = snapshot(network(LOOP)).head[3]
    valve = "[JUNCTIONS]\nE 0 0\n[VALVES]\nV D E 100 PRV {}"
    assert erratic(LOOP + valve.format(head - 0.05)) == ["E"]
    assert erratic(LOOP + valve.format(head - 20)) == []
