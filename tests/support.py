"""Small networks, brute force, and the outside data."""

import itertools
import operator
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import wdsmodels
from wdsmodels.network.inp import read_inp

DATA = Path(os.environ.get("WDSMODELS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no outside data: set WDSMODELS_TEST_DATA")

LOOP = """
[JUNCTIONS]
A 10 4
B 12 6
C 11 3
D 8 5
[RESERVOIRS]
R 60
[PIPES]
RA R A 400 200 120
AB A B 500 150 110
AC A C 600 150 130
BD B D 450 100 100
CD C D 350 100 120
[OPTIONS]
Units LPS
"""


def network(text):
    return read_inp(text.encode(), "test")


def outside(name):
    """A catalogue network, or a file of the outside data."""
    if "/" not in name:
        return wdsmodels.load(name)
    if not DATA.is_dir():
        pytest.skip(needs_data.kwargs["reason"])
    return wdsmodels.load(DATA / name)


def random_edges(rng, nodes, loops):
    edges = {(int(rng.integers(max(node - 4, 0), node)), node) for node in range(1, nodes)}
    edges |= {tuple(sorted(rng.choice(nodes, 2, replace=False).tolist())) for _ in range(loops)}
    return sorted(edges)


def random_network(seed, junctions=9, loops=4):
    rng = np.random.default_rng(seed)
    names = ["R", *(f"J{number}" for number in range(junctions))]
    lines = ["[RESERVOIRS]", "R 90", "[JUNCTIONS]"]
    lines += [f"{name} {rng.uniform(0, 20):.1f} {rng.uniform(0.2, 4):.2f}" for name in names[1:]]
    lines.append("[PIPES]")
    for number, (start, end) in enumerate(random_edges(rng, junctions + 1, loops)):
        size = f"{rng.integers(80, 900)} {rng.choice([100, 150, 200])} {rng.choice([90, 110, 130])}"
        lines.append(f"P{number} {names[start]} {names[end]} {size}")
    return network("\n".join([*lines, "[OPTIONS]", "Units LPS"]))


def random_site_options(seed, ids):
    """In turn: plain, existing sensors, exclusions, and both with a list of candidates."""
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(ids).tolist()
    options = {"k": int(rng.integers(2, 4))}
    if seed % 2:
        options["existing"] = shuffled[: rng.integers(1, 3)]
    if seed % 4 >= 2:
        options["exclude"] = shuffled[2:4]
    if seed % 4 == 3:
        options["candidates"] = shuffled[1:-1]
    return options


def random_budget(seed, ids):
    rng = np.random.default_rng(seed)
    options = {"costs": dict(zip(ids, rng.integers(1, 6, len(ids)).tolist(), strict=True)), "budget": 7}
    return options | ({"existing": [ids[seed % len(ids)]]} if seed % 2 else {})


def all_layouts(ids, k=None, existing=(), candidates=None, exclude=(), costs=None, budget=None):
    """Every allowed set of sensors, existing ones included, as indices."""
    fixed = [ids.index(name) for name in existing]
    free = [name for name in candidates or ids if name not in exclude and name not in existing]
    for count in range(len(free) + 1) if k is None else [k]:
        for new in itertools.combinations(free, count):
            if (new or fixed) and (costs is None or sum(costs[name] for name in new) <= budget):
                yield fixed + [ids.index(name) for name in new]


class RandomRules:
    """Some siting rules, in half of the cases, with a check of them that shares no code with the package."""

    def __init__(self, rng, ids, net=None, chance=0.5):
        self.options, self.ids, wanted = {}, ids, (rng.random(3) < 0.6) & (rng.random() < chance)
        self.rows = [
            (
                rng.choice([0, 0, 0, 1, 1, -1, 2.5], len(ids)),
                rng.integers(0, 3),
                rng.choice(["<=", ">=", "=="], p=[0.5, 0.4, 0.1]),
            )
            for _ in range(rng.integers(1, 3) * wanted[0])
        ]
        self.rows = [row for row in self.rows if row[0].any()]
        if self.rows:
            self.options["constraints"] = lambda m: self.constraints([m.placed[site] for site in ids])
        if net and wanted[1]:
            graph = nx.MultiGraph(
                (*ends, {"weight": length}) for ends, length in zip(net.ends.tolist(), net.length, strict=True)
            )
            self.apart = dict(nx.all_pairs_dijkstra_path_length(graph))
            self.options["spacing"] = float(rng.choice([300, 600, 1000]))
        if net and wanted[2]:
            self.options |= {"zones": {site: str(rng.integers(2)) for site in ids[1:]}, "per_zone": 1}

    def constraints(self, placed):
        compare = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
        return [
            compare[sign](sum(a * y for a, y in zip(row.tolist(), placed, strict=True) if a), int(limit))
            for row, limit, sign in self.rows
        ]

    def kept_by(self, sensors, existing, allowed):
        zone = self.options.get("zones", {}).get
        pairs = (pair for pair in itertools.combinations(sensors, 2) if not set(pair) <= set(existing))
        return (
            all(self.constraints([int(site in sensors) for site in range(len(self.ids))]))
            and (
                "spacing" not in self.options
                or all(self.apart[a][b] >= self.options["spacing"] - 1e-9 for a, b in pairs)
            )
            and {zone(self.ids[site]) for site in allowed} - {None} <= {zone(self.ids[site]) for site in sensors}
        )


def all_partitions(items):
    if not items:
        yield []
        return
    for rest in all_partitions(items[1:]):
        yield [[items[0]], *rest]
        for index, part in enumerate(rest):
            yield [*rest[:index], [items[0], *part], *rest[index + 1 :]]


def assert_proved(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-12)
    assert_bound_holds(result, optimum)


def assert_bound_holds(result, optimum):
    sign, slack = (1 if result.sense == "max" else -1), 1e-7 * abs(optimum) + 1e-12
    assert sign * result.objective <= sign * optimum + slack
    assert sign * result.bound >= sign * optimum - slack


def each_sees_its_own(ids):
    """A table of impacts with a scenario for each site."""
    return pd.DataFrame({"scenario": ids, "sensor": ids, "impact": 1, "unseen": range(5, 5 + len(ids))})
