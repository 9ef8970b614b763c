"""How the model and the readings in `inputs` were made: a town of our own, solved by WNTR's EPANET.

Run it in an empty folder. The tests read the stored files, so that no later version of WNTR or NumPy moves them.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import wntr

LOGGERS = ["13", "14", "22", "24", "31", "33", "34"]
DAY = [0.5, 0.4, 0.4, 0.4, 0.5, 0.7, 1.1, 1.5, 1.5, 1.3, 1.2, 1.1, 1.1, 1.1, 1, 1, 1.1, 1.3, 1.4, 1.3, 1.1, 1, 0.8, 0.6]
rng = np.random.default_rng(0)


def town():
    """Three rows of four junctions. Junction 23 is in row 2 and column 3, and pipe 2324 runs from it to 24."""
    places = {10 * row + column: (300 * column, -300 * row) for row in (1, 2, 3) for column in (1, 2, 3, 4)}
    ends = [(node, node + step) for node in places for step in (1, 10) if node + step in places]
    lines = ["[JUNCTIONS]", *(f"{node} {10 + node % 7} 3 1" for node in places)]
    lines += ["[RESERVOIRS]", "1 70"]
    lines += ["[PIPES]", "111 1 11 300 250 120"]
    lines += [f"{a}{b} {a} {b} 300 {150 if a in (11, 12, 21) else 100} 120" for a, b in ends]
    lines += ["[PATTERNS]", "1 " + " ".join(map(str, DAY))]
    lines += ["[TIMES]", "Duration 24:00", "[OPTIONS]", "Units LPS", "Headloss H-W"]
    lines += ["[COORDINATES]", "1 0 -300", *(f"{node} {x} {y}" for node, (x, y) in places.items()), "[END]"]
    return "\n".join(lines) + "\n"


def readings(days, shut=None, leak_hours=()):
    """Hourly, with demands that are 3% off. The leak is of 4 L/s, on pipe 2324."""
    model, hours = wntr.network.WaterNetworkModel("town.inp"), np.arange(24 * days)
    model.options.time.duration = 3600 * int(hours[-1])
    for name, junction in model.junctions():
        leak = 2 / 3 * np.isin(hours, leak_hours) * (name in ("23", "24"))
        model.add_pattern(f"own{name}", np.tile(DAY, days) * rng.normal(1, 0.03, len(hours)) + leak)
        junction.demand_timeseries_list[0].pattern_name = f"own{name}"
    if shut:
        model.get_link(shut).initial_status = wntr.network.LinkStatus.Closed
    solved = wntr.sim.EpanetSimulator(model).run_sim()
    table = solved.node["pressure"][LOGGERS].astype(float) + rng.normal(0, 0.02, (len(hours), len(LOGGERS)))
    table["flow:111"] = 1000 * solved.link["flowrate"]["111"].astype(float)
    return table.set_axis(pd.date_range("2024-01-01", periods=len(hours), freq="h", name="time"))


Path("town.inp").write_text(town())

survey = readings(1, shut="1213")
survey["31"] += 0.8
survey.round(2).to_csv("survey.csv")

later = readings(1, shut="1213", leak_hours=range(24))
later["31"] += 0.8
later.round(2).to_csv("later.csv")

weeks = readings(13, leak_hours=range(7 * 24 + 10, 9 * 24 + 22))
weeks.loc["2024-01-12 10:00":, "31"] += 1.0
weeks.round(2).to_csv("weeks.csv")
