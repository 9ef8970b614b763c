"""Seeded property tests: damaged input is read or refused plainly, and a table's dialect changes nothing.

WDSMODELS_DAMAGED sets how many files of each kind are tried.
"""

import contextlib
import csv
import io
import os
import random

import numpy as np
import pandas as pd
import pytest
from support import LOOP, network

from wdsmodels import InputError, load, read_results, solve
from wdsmodels.benchmark.suites import read_suite
from wdsmodels.calibration.hydrants import hydrant_flows
from wdsmodels.calibration.materials import given_ranges
from wdsmodels.cli.flags import parse_counts
from wdsmodels.estimation.noise_table import read_sensor_noise
from wdsmodels.estimation.observations import observe
from wdsmodels.estimation.readings import read_readings
from wdsmodels.hydraulics.clock import parse_clock
from wdsmodels.leaks.monitoring.work_log import read_work
from wdsmodels.network.model import HeadLossFormula
from wdsmodels.network.pipe_groups import PipeGroups
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.problems.division import read_division
from wdsmodels.tables.ids import ID_HEADINGS, read_ids, read_values
from wdsmodels.tables.link_costs import read_link_costs
from wdsmodels.tables.teva import read_node_map
from wdsmodels.tables.timestamps import TimeSettings, read_times

CASES = int(os.environ.get("WDSMODELS_DAMAGED", 300))
NETWORK = network(LOOP)
ONE_ROW = pd.DataFrame({"time": ["0:15"], "A": [40.0], "B": [39.0]})
PIECES = [*(bytes([byte]) for byte in b"\0\t\n\r \"',.-:;[]|/09eE\xff\xe9"), b"nan", b"1e999", b"9" * 30, "²٣".encode()]
TWO_PAIRS = pd.DataFrame({"scenario": ["x", "y"], "sensor": ["A", "B"], "impact": [1.0, 2.0]})
TEVA = "2\n1 0\n1 1 10 1.5\n1 -1 60 9\n2 2 20 2\n2 -1 60 8\n"


def solve_impacts(impacts, **more):
    return solve(None, "impact", impacts=impacts, k=1, **more)


SAMPLES = {
    "edges.csv": ("from,to,length (km)\na,b,1.5\nb,c,20\n", load),
    "ids.csv": ("id\nA\nB\n", lambda path: read_ids(path, NETWORK.node_ids)),
    "costs.csv": ("id,cost\nA,1.5\nB,2\n", lambda path: read_values(path, ID_HEADINGS, ["cost"])),
    "noise.csv": ("id,noise (psi)\nA,0.5\nB,2\n", lambda path: read_sensor_noise(path, NETWORK)),
    "wide.csv": (
        "time,A,B\n2024-03-31 23:45,1.5,2\n2024-04-01 00:00,1,\n",
        lambda path: read_readings(path, NETWORK).times(),
    ),
    "long.csv": ("sensor,time,value\nA,0:00,1.5\nB,0:15,2\n", lambda path: read_readings(path, NETWORK).times()),
    "zoned.csv": (
        "Date;Time;A;A quality;B\n;;bar;;psi\n30.03.2024;23:00+01:00;1,5;Good;No Data\n"
        "31.03.2024;24:00+02:00;2;Bad;3\n",
        lambda path: observe(path, NETWORK, ReadingSettings(timezone="Europe/Berlin")),
    ),
    "elapsed.csv": (
        "hours,A (m),B\n0,41.5,40\n0.25,41,-9999\n",
        lambda path: observe(path, NETWORK, ReadingSettings()),
    ),
    "loggers.csv": (
        "logger,id,unit,elevation,offset\nnorth,A,bar,12.5,0.1\nsouth,B,,,\n",
        lambda path: read_readings({"north": 4.0, "south": 40.0}, NETWORK, ReadingSettings(loggers=path)),
    ),
    "hydrants.csv": (
        "id,start,end,flow (L/s)\nA,0:00,0:30,4.5\n",
        lambda path: hydrant_flows(path, observe(ONE_ROW, NETWORK, ReadingSettings()), ReadingSettings()),
    ),
    "ranges.csv": (
        "group,low,high\nMDPE,110,150\nCI,40,120\n",
        lambda path: given_ranges(path, PipeGroups(("MDPE", "CI"), []), HeadLossFormula.HAZEN_WILLIAMS),
    ),
    "work.csv": (
        "id,start,end,what\nA,2024-05-23 01:00,2:30,flushing\nevent 2,2024-05-24,,false alarm\n",
        lambda path: read_work(path, NETWORK, ReadingSettings()),
    ),
    "link-costs.csv": ("id,meter,valve\nP1,1.5,2\nP2,,3\n", read_link_costs),
    "districts.csv": ("id,district\nA,1\nB,1\nC,2\nD,2\nR,1\n", lambda path: read_division(NETWORK, path)),
    "impacts.csv": ("scenario,sensor,impact,unseen,weight\nx,A,1.5,9,2\nx,B,2,9,2\ny,B,3,8,1\ny,,8,,\n", solve_impacts),
    "scenarios.csv": (
        "scenario,weight,unseen\nx,2,9\ny,0.5,8\n",
        lambda path: solve_impacts(TWO_PAIRS, scenarios=path),
    ),
    "teva.impact": (TEVA, solve_impacts),
    "teva.nodemap": ("1 A\n2 B\n", read_node_map),
    "suite.toml": (
        'seeds = 2\n[[runs]]\ninstances = ["net1"]\nproblems = ["pcenter"]\noptions = { k = 2 }\ntime_limit = 9\n',
        lambda path: read_suite(str(path)),
    ),
    "results.json": ('{"schema": 1, "results": []}', read_results),
    "model.inp": (LOOP, load),
}


def damaged(text, rng):
    data = bytearray(text.encode())
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 1, 8])] = rng.choice([b"", *PIECES])
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    (text, read), rng, refused = SAMPLES[name], random.Random(name), 0
    for _ in range(CASES):
        (tmp_path / name).write_bytes(damaged(text, rng))
        try:
            read(tmp_path / name)
        except InputError as error:
            assert str(error)
            refused += 1
    assert 0 < refused < CASES


@pytest.mark.parametrize(
    ("text", "parse"),
    [
        ("1:20:5,7", parse_counts),
        ("12:30", parse_clock),
        (
            "31/03/2024 11:45 pm",
            lambda text: read_times([text], "", TimeSettings(), lambda _, cause: InputError(cause)).seconds.tolist(),
        ),
    ],
)
def test_a_damaged_value_gives_whole_numbers_or_is_refused(text, parse):
    rng = random.Random(text)
    for _ in range(1500):
        with contextlib.suppress(InputError):
            assert all(
                isinstance(each, int)
                for each in np.ravel(np.array(parse(damaged(text, rng).decode(errors="replace")), object))
            )


@pytest.mark.parametrize("seed", range(60))
def test_any_dialect_gives_the_same_table(tmp_path, seed):
    rng = random.Random(seed)
    costs = {
        name: round(rng.uniform(0, 5000), 2) for name in rng.sample(["007", "7", "é1", "a\u00a0b", "J-1", "1e3"], 4)
    }
    delimiter, text = rng.choice(",;\t|"), io.StringIO()
    decimal = rng.choice(".,")
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]), quoting=rng.choice([0, 1])
    )
    writer.writerows([["Prices"], []] * rng.randint(0, 1) + [[rng.choice(["id", "ID", "Node"]), "Cost (EUR)"]])
    for name, cost in costs.items():
        writer.writerows([[name, f"{cost:.2f}".replace(".", decimal)]] + [["", ""]] * rng.randint(0, 1))
    (tmp_path / "costs.csv").write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    assert read_values(tmp_path / "costs.csv", ID_HEADINGS, ["cost"]) == costs
