"""A small town and its simulated surveys, for the tests of `calibrate`."""

import itertools

import numpy as np
import pandas as pd
from support import network

import wdsmodels
from wdsmodels.hydraulics.simulation import Simulation

LOGGERS = ["J01", "J03", "J10", "J12", "J21", "J23", "J30", "J32", "J33"]
LOGGERS_OF_MODENA = ["4", "10", "20", "44", "65", "76", "127", "159", "168", "214", "217", "243"]
LOGGERS_OF_NET3 = ["15", "101", "105", "117", "125", "131", "159", "177", "207", "217"]
WITH_THE_MODELS_SETTING = pd.DataFrame({"logger": ["J03"], "id": "J03", "shows": "none"})  # J03 is the PRV's outlet
HOURS = range(0, 24, 3)
ROUGHNESS = {"H-W": (110, 130), "D-W": (0.5, 0.1), "C-M": (0.013, 0.011)}


def town(formula="H-W", factors=(1, 1), lines=None, demand=1.0, more="", units="LPS"):
    """A grid of 4 × 4, fed at one corner and through a PRV at another. `lines` are the ends of some pipes' lines."""
    us, cells = units == "GPM", list(itertools.product(range(4), repeat=2))
    text = ["[JUNCTIONS]", "K 0 0"]
    text += [f"J{i}{j} {3 * i + 2 * j} {demand * (1.5 + (i + 2 * j) % 3) * (15 if us else 1)} day" for i, j in cells]
    text += [
        "[RESERVOIRS]",
        f"R {200 if us else 70} head",
        "S 300",
        "[VALVES]",
        f"V K J03 {8 if us else 150} PRV {78 if us else 59}",
    ]
    links = [("R", "J00", 250), ("S", "K", 60)] + [
        (f"J{i}{j}", f"J{i + down}{j + 1 - down}", 150 if i * j == 0 else 100)
        for i, j in cells
        for down in (0, 1)
        if max(i + down, j + 1 - down) < 4
    ]
    text.append("[PIPES]")
    for start, end, size in links:
        roughness, name = ROUGHNESS[formula][size == 100] * factors[size == 100], f"{start}-{end}"
        sizes = f"1300 {size / 25}" if us else f"400 {size}"
        text.append(f"{name} {start} {end} {sizes} {roughness:.6g} {(lines or {}).get(name, '')} ; laid in 1970")
    text += ["[PATTERNS]", "day 0.3 0.4 1.4 1.1 0.9 1.0 1.5 0.7", "head 1 1.01 0.99 1", more]
    text += ["[TIMES]", "Duration 24:00", "Pattern Timestep 3:00", "[OPTIONS]", f"Units {units}", f"Headloss {formula}"]
    return "\n".join(text) + "\n"


def survey(text, sensors=LOGGERS, hours=HOURS, noise=0.02):
    truth, rows = network(text), []
    places = [*truth.node_ids, *(f"flow:{link}" for link in truth.link_ids)]
    with Simulation(truth) as simulation:
        for hour in hours:
            simulation.advance(3600 * hour)
            simulation.solve()
            rows.append(simulation.everywhere()[[places.index(name) for name in sensors]])
    values = rows + np.random.default_rng(0).normal(0, noise, np.shape(rows))
    return pd.DataFrame(values, pd.Index([f"{hour}:00" for hour in hours], name="time"), sensors)


def calibrate(readings, model=None, **options):
    return wdsmodels.calibrate(network(model or town()), readings, pressure_unit="m", **options)
