"""A model's own readings, in any layout, from any time and with any gaps, leave no residual and show no leak."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from epanet_plus import EpanetConstants as EN
from support import network, random_network

import wdsmodels
from wdsmodels.assimilation.tracking import assimilate
from wdsmodels.estimation.observations import observe
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.network.toolkit import Project

TESTS = Path(__file__).parents[1]
OPERATIONS = (
    "[PUMPS]\nPU S J0 HEAD H PATTERN V",
    "[PUMPS]\nPU S J0 HEAD H\n[CONTROLS]\nLINK PU CLOSED IF NODE T ABOVE 4\nLINK PU 0.95 IF NODE T BELOW 2.5",
    "[PUMPS]\nPU S J0 HEAD H SPEED 1.05\n[CONTROLS]\nLINK PU CLOSED AT CLOCKTIME 2 PM\nLINK PU 1.1 AT CLOCKTIME 6 PM",
    "[PUMPS]\nPU S J0 HEAD H\n[RULES]\nRULE 1\nIF TANK T LEVEL > 4\nTHEN PUMP PU STATUS IS CLOSED\n"
    "RULE 2\nIF TANK T LEVEL < 3\nTHEN PUMP PU SETTING IS 1.08",
)


def pumped_network(seed, rng):
    def pattern(name, low, high):
        return f"{name} " + " ".join(f"{each:.2f}" for each in rng.uniform(low, high, 24))

    pipes = (
        random_network(seed)
        .inp.replace("[RESERVOIRS]\nR 90", "[TANKS]\nR 70 3 0 9 16 0")
        .replace(" R ", " T ")
        .replace("\nR ", "\nT ")
    )
    parts = [
        "[RESERVOIRS]\nS 20",
        pipes,
        "Pattern D\n[CURVES]\nH 35 62\n[PATTERNS]",
        pattern("D", 0.4, 1.5),
        pattern("V", 0.9, 1.05),
    ]
    start = int(rng.integers(24))
    times = f"[TIMES]\nDuration 12\nStart ClockTime {start}:00\nPattern Start {rng.integers(24)}:00"
    times += "\nHydraulic Timestep 0:30\nReport Timestep 0:30"
    return network("\n".join([*parts, OPERATIONS[seed % len(OPERATIONS)], times])), pd.Timestamp(2024, 3, 4, start)


def epanets_own_run(net, start, hours):
    """By the toolkit's plain loop, with none of the code under test."""
    rows = {}
    with Project(net.inp, net.name) as project:
        project.call("settimeparam", EN.EN_DURATION, 3600 * hours)
        project.call("setoption", EN.EN_ACCURACY, 1e-6)
        project.call("initH", EN.EN_NOSAVE)
        while True:
            if (seconds := project.call("runH")) % 1800 == 0:
                pressure = project.node_values(EN.EN_HEAD) - net.elevation
                rows[start + pd.Timedelta(seconds=seconds)] = [*pressure, *project.link_values(EN.EN_FLOW)]
            if not project.call("nextH"):
                break
    return pd.DataFrame.from_dict(rows, "index", columns=[*net.node_ids, *(f"flow:{link}" for link in net.link_ids)])


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 48))])
def test_own_readings(seed, tmp_path):
    rng = np.random.default_rng(seed)
    net, start = pumped_network(seed, rng)
    columns = [
        *rng.choice(net.junction_ids, 4, replace=False),
        *(each for each in ("T", "flow:PU") if rng.random() < 0.7),
    ]
    first = int(rng.integers(70))
    table = epanets_own_run(net, start, 60)[columns][first : first + 24 : rng.integers(1, 3)].round(4)
    table = table.mask(rng.random(table.shape) < 0.2).rename_axis("when")
    form = {
        "index": False,
        "date_format": str(rng.choice(["%Y-%m-%dT%H:%M:%S+01:00", "%d.%m.%Y %H:%M", "%d %b %y %I:%M %p"])),
    }
    form |= {"na_rep": str(rng.choice(["", "-9999", "No Data"]))} | ({"sep": ";", "decimal": ","} if seed % 3 else {})
    rows = table.reset_index().melt("when") if rng.random() < 0.5 else table.reset_index()
    rows.to_csv(path := tmp_path / "r.csv", **form)

    done = assimilate(observe(path, net, ReadingSettings(model_start=start)), {})
    assert max(max(row["residual"], row["residual_of_model"]) for row in done.residuals) < 0.01
    result = wdsmodels.locate(net, path, model_start=start)
    assert result.solution["explanation"] == "none"
    assert max(abs(row["before"]) for row in result.details["residuals"]) < 0.02


def test_a_full_tank_that_reads_a_centimetre_low_stays_full():
    net, start = pumped_network(40, np.random.default_rng(40))
    table = epanets_own_run(net, start, 24)[["J0", "J2", "J7", "T"]].query("T > 8.9999")[:2] - [0, 0, 0, 0.01]
    result = wdsmodels.locate(net, table, model_start=start)
    assert max(abs(row["before"]) for row in result.details["residuals"] if row["unit"] == "m") < 0.02


@pytest.mark.parametrize("name", ["variable-speed", "tank"])
def test_measured_pumps_and_first_levels_are_followed(name):
    path = TESTS / "hydraulics" / "faults" / name
    done = assimilate(observe(path.with_suffix(".csv"), wdsmodels.load(path.with_suffix(".inp"))), {})
    assert (max(row["residual"] for row in done.residuals) < 0.002, done.warnings) == (True, [])


def test_a_placeholder_does_not_stop_a_pump():
    done = assimilate(observe(TESTS / "tables/faults/net1-pump-9999.csv", wdsmodels.load("net1")), {})
    assert [each.demand.sum() for each in done.estimates] == pytest.approx([78] * 3, abs=2.5)


def test_outliers_are_gathered_into_one_warning():
    table = pd.read_csv(TESTS / "tables/faults/clean.csv")
    done = assimilate(observe(table.assign(J4=table.J4 + 6), wdsmodels.load(TESTS / "tables/faults/town.inp")), {})
    (warning,) = done.warnings
    assert warning.startswith("Skipped 8 outliers, from 2024-03-14 09:00 on: J4 (8).")


def test_a_step_takes_a_timestamp_and_a_series():
    table = pd.read_csv(TESTS / "tables/faults/clean.csv", index_col=0, parse_dates=True)
    with wdsmodels.Assimilator(TESTS / "tables/faults/town.inp") as assimilator:
        demands = [assimilator.step(stamp, row).demand.sum() for stamp, row in table.iterrows()]
    assert demands == pytest.approx([41.3, 38.1, 38.1, 41.2, 38.0, 34.9, 34.9, 38.0], abs=0.06)
