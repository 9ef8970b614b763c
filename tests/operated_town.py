"""A grid behind each kind of boundary. The real one is run otherwise than its model."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from support import network

from wdsmodels.synthetic.scenario import Running, Scenario, places_of
from wdsmodels.synthetic.series import FIRST_DAY
from wdsmodels.synthetic.truth import simulate

LOGGERS = ["J02", "J11", "J13", "J20", "J31", "J33"]
_SWING = "[PATTERNS]\nswing 1 1.04 0.97 0.94 1.02 1.05 0.95 0.99\n"
_SECOND_SOURCE = "[RESERVOIRS]\nR 90\nS 55\n[PIPES]\nin R U 50 200 120\nsecond S J33 300 150 120\n"
_VALVE = "[RESERVOIRS]\nR 90\n[PIPES]\nin R U 50 200 120\n[VALVES]\nV U J00 150 "
_PUMP = "[RESERVOIRS]\nR 10\n[PIPES]\nin R U 20 300 120\n[CURVES]\nH 30 50\n[PUMPS]\nV U J00 HEAD H"


class Operation(NamedTuple):
    model: str
    real: str
    sensors: list[str]
    found: tuple[str, str, str]
    """The element, what is set, and the sensor that shows it."""


def _timetable(*settings):
    return "\n[CONTROLS]\n" + "".join(f"LINK V {each} AT CLOCKTIME {6 * n}:00\n" for n, each in enumerate(settings))


def _beside_a_source(valve, settings, sensors, what, sensor):
    model = f"{_SECOND_SOURCE}[VALVES]\nV U J00 100 {valve}"
    return Operation(model, model + _timetable(*settings), sensors, ("V", what, sensor))


_SOURCE = "[RESERVOIRS]\nR 60\n[PIPES]\nin R U 50 200 120\nout U J00 50 200 120\n"
OPERATIONS = {
    "reservoir": Operation(_SOURCE, _SOURCE.replace("R 60", "R 60 swing") + _SWING, ["R"], ("R", "head", "R")),
    "PRV": Operation(
        _VALVE + "PRV 50", _VALVE + "PRV 42" + _timetable(42, 55, 47, 53), ["J00"], ("V", "pressure", "J00")
    ),
    "pump": Operation(_PUMP, _PUMP + " PATTERN swing\n" + _SWING, ["J00"], ("V", "speed", "J00")),
    "only throttle": Operation(
        _VALVE + "TCV 50", _VALVE + "TCV 50" + _timetable(400, 30, 90, 60), ["J00"], ("V", "loss", "J00")
    ),
    "float valve": _beside_a_source("TCV 200", (900, 150, 400, 250), ["flow:V"], "loss", "flow:V"),
    "gauged throttle": _beside_a_source("TCV 200", (900, 150, 400, 250), ["U", "J00", "flow:V"], "loss", "J00"),
    "FCV": _beside_a_source("FCV 10", (4, 18, 12, 16), ["flow:V"], "flow", "flow:V"),
}


def town(supply, demand=1.0, lines=None, roughness=110):
    """`lines` are the ends of some pipes' lines."""
    cells = list(itertools.product(range(4), repeat=2))
    text = ["[JUNCTIONS]", "U 0 0", *(f"J{i}{j} {i + j} {1.5 * demand} day" for i, j in cells), "[PIPES]"]
    for (i, j), down in itertools.product(cells, (0, 1)):
        if max(i + down, j + 1 - down) < 4:
            name, ends = f"{'ES'[down]}{i}{j}", f"J{i}{j} J{i + down}{j + 1 - down}"
            text.append(f"{name} {ends} 300 {150 if i * j == 0 else 100} {roughness} {(lines or {}).get(name, '')}")
    text += ["[PATTERNS]", "day 0.4 0.5 1.4 1.2 1.0 1.1 1.5 0.8", supply]
    return "\n".join([*text, "[TIMES]", "Duration 24:00", "Pattern Timestep 3:00", "[OPTIONS]", "Units LPS", ""])


def readings(text, sensors, days=1, leaks=(), closed=None, demand_error=0.03, seed=0):
    """Hourly, with 2 cm or 0.02 L/s of noise."""
    real, rng = network(text), np.random.default_rng(seed)
    factors = 1 + demand_error * rng.standard_normal((24 * days, len(real.junction_ids)))
    scenario = Scenario(
        real, Running(3600, leaks, closed or {}), 24 * days, lambda own, rows: own * factors[rows % len(factors)]
    )
    values = simulate(scenario, places_of(real, sensors)).values
    stamps = pd.date_range(FIRST_DAY, periods=len(values), freq="h", name="time")
    return pd.DataFrame(values + rng.normal(0, 0.02, values.shape), stamps, sensors)
