"""The analytic sensitivities against central differences of EPANET's own heads."""

from itertools import product

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN
from support import DATA, LOOP, network, outside

import wdsmodels
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import snapshot

STEPS = {"roughness": (5e-2, 1e-2, 1e-3, 1e-4), "demand": (1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)}  # relative; L/s
MOST_COLUMNS = 120
# Pump 5006 runs at 1775 gpm, a corner of its curve, so the head behind it has no derivative.
# And at heads of 2,300 m, rounding hides all but the large columns.
EXCEPTIONS = {"wolf-3.inp": {"left_out": ["61965"], "small_share": 0.25}}


def heads(simulation, repeats):
    """Rounding moves EPANET's heads by up to 0.4 mm from one trial to the next; a mean evens that out."""
    simulation.solve()
    project, samples = simulation.project, []
    for _ in range(repeats):
        samples.append(project.node_values(EN.EN_HEAD)[: len(simulation.network.junction_ids)])
        project.balance(1e-8, 1)
    return np.mean(samples, axis=0) * project.units.length


def differences(simulation, parameter, column):
    """For each step, the central difference and the error that the heads' rounding puts in it."""
    net, call = simulation.network, simulation.project.call
    if parameter == "roughness":
        link = int(net.pipes[column])
        scale = net.roughness[link]

        def shift(change):
            call("setlinkvalue", link + 1, EN.EN_ROUGHNESS, scale + change)
    else:
        call("adddemand", column + 1, 0.0, "flat", "")
        category, scale = call("getnumdemands", column + 1), 1.0
        unit = 1e-3 / simulation.project.units.flow / call("getoption", EN.EN_DEMANDMULT)

        def shift(change):
            call("setbasedemand", column + 1, category, change * unit)

    for repeats, step in product((1, 200), np.array(STEPS[parameter]) * scale):
        states = []
        for change in (step, 0, -step, 0):
            shift(change)
            states.append(heads(simulation, repeats))
        up, rest, down, rest_again = states
        yield (up - down) / (2 * step), (np.abs(rest - rest_again) + 1e-8) / step


def mismatches(net, parameter, left_out=(), small_share=0.01):
    """The columns for which no step agrees within 1% of the column's largest entry.

    A column under `small_share` of the matrix's largest entry may instead be lost in EPANET's rounding.
    """
    found = wdsmodels.sensitivity(net, parameter)
    determined = Linearisation(snapshot(net)).determined[: len(net.junction_ids)]
    determined = determined & ~np.isin(net.junction_ids, left_out)
    largest = np.abs(found.matrix).max(axis=0)
    columns = np.flatnonzero(determined) if parameter == "demand" else np.arange(len(found.columns))
    if len(columns) > MOST_COLUMNS:  # the largest, and a seeded sample of the rest
        columns = columns[np.argsort(-largest[columns])]
        sample = np.random.default_rng(0).choice(columns[20:], MOST_COLUMNS - 20, replace=False)
        columns = np.append(columns[:20], sample)

    def agrees(simulation, column):
        small = largest[column] < max(small_share * largest.max(), 1e-6)
        return any(
            np.abs(difference - found.matrix[:, column])[determined].max()
            <= 0.01 * largest[column] + small * 3 * noise[determined].max()
            for difference, noise in differences(simulation, parameter, column)
        )

    with Simulation(net) as simulation:
        simulation.project.call("addpattern", "flat")
        return [found.columns[column] for column in columns.tolist() if not agrees(simulation, column)]


def with_link(line, *more):
    """The loop, with its pipe AC led through another link."""
    text = LOOP.replace("AC A C", "AE A E 50 150 130\nFC F C").replace("D 8 5", "D 8 5\nE 10 0.5\nF 10 0.5")
    return "\n".join([text, line, *more])


def darcy_weisbach(demand_multiplier):
    pipes = LOOP.replace(" 120\n", " 0.3\n").replace(" 110\n", " 1\n").replace(" 130\n", " 0.05\n")
    return pipes.replace("100 100\n", "100 2\n") + f"Headloss D-W\nDemand Multiplier {demand_multiplier}\n"


ELEMENTS = {
    "hazen-williams": LOOP,
    "darcy-weisbach turbulent": darcy_weisbach(1),
    "darcy-weisbach transitional": darcy_weisbach(0.055),
    "darcy-weisbach with laminar pipes": darcy_weisbach(0.035),
    "chezy-manning": darcy_weisbach(1).replace("D-W", "C-M").replace(" 0.3\n", " 0.011\n")
    .replace(" 0.05\n", " 0.012\n").replace("150 1\n", "150 0.013\n").replace("100 2\n", "100 0.014\n"),
    "minor loss": LOOP.replace("150 110", "150 110 40"),
    "check valve open": LOOP.replace("150 110", "150 110 0 CV"),
    "check valve shut": LOOP.replace("AB A B 500 150 110", "AB B A 500 150 110 0 CV"),
    "closed pipe": LOOP.replace("150 110", "150 110 0 Closed"),
    "idle dead end": LOOP + "[JUNCTIONS]\nZ 5 0\n[PIPES]\nDZ D Z 10 300 120\n",
    "emitter": LOOP + "Emitter Exponent 0.7\n[EMITTERS]\nD 0.4\nB 0.2\n",
    "leakage": LOOP + "[LEAKAGE]\nRA 8 0.2\nBD 10 0\nCD 0 0.3\n",
    "pressure-driven": LOOP + "Demand Model PDA\nMinimum Pressure 20\nRequired Pressure 49\n",
    "pressure-driven in kPa": LOOP + "Pressure KPA\nDemand Model PDA\nRequired Pressure 800\n",
    "one-point pump": with_link("[PUMPS]\nV E F HEAD H", "[CURVES]\nH 10 3"),
    "three-point pump": with_link("[PUMPS]\nV E F HEAD H SPEED 0.8", "[CURVES]\nH 0 9\nH 10 7\nH 20 1"),
    "tabled pump": with_link("[PUMPS]\nV E F HEAD H SPEED 1.2", "[CURVES]\nH 1 9\nH 8 7\nH 15 4\nH 20 1"),
    "constant-power pump": with_link("[PUMPS]\nV E F POWER 0.3"),
    "prv active": with_link("[VALVES]\nV E F 150 PRV 47.5"),
    "prv open": with_link("[VALVES]\nV E F 150 PRV 70 30"),
    "prv closed": with_link("[VALVES]\nV E F 150 PRV 10"),
    "psv active": with_link("[VALVES]\nV E F 150 PSV 49.07"),
    "psv open": with_link("[VALVES]\nV E F 150 PSV 10 30"),
    "pbv active": with_link("[VALVES]\nV E F 150 PBV 1"),
    "pbv open": with_link("[VALVES]\nV E F 150 PBV 0.01 90"),
    "fcv active": with_link("[VALVES]\nV E F 150 FCV 3"),
    "fcv open": with_link("[VALVES]\nV E F 150 FCV 50 30"),
    "tcv": with_link("[VALVES]\nV E F 150 TCV 200"),
    "gpv": with_link("[VALVES]\nV E F 150 GPV G", "[CURVES]\nG 0 0\nG 2 0.1\nG 20 4"),
    "pcv": with_link("[VALVES]\nV E F 150 PCV 30 10 G", "[CURVES]\nG 0 0\nG 50 30\nG 100 100"),
    "valve held open": with_link("[VALVES]\nV E F 150 PRV 10 50", "[STATUS]\nV Open"),
}  # fmt: skip


@pytest.mark.parametrize("parameter", STEPS)
@pytest.mark.parametrize("element", ELEMENTS)
def test_each_element(element, parameter):
    assert mismatches(network(ELEMENTS[element]), parameter) == []


@pytest.mark.parametrize("element", ["prv active", "psv active", "fcv active"])
def test_the_valve_cases_do_regulate(element):
    assert snapshot(network(ELEMENTS[element])).links.law[-1] != 0


@pytest.mark.parametrize("parameter", STEPS)
@pytest.mark.parametrize("name", ["net3", "exnet", "l-town", "networks/CTOWN.INP"])
def test_real_networks(name, parameter):
    assert mismatches(outside(name), parameter) == []


@pytest.mark.parametrize("parameter", STEPS)
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "wolf-3.inp"))
        for name in sorted(path.name for path in DATA.glob("epanet-tests/*.inp")) or ["none"]
    ],
)
def test_epanets_own_networks(name, parameter):
    assert mismatches(outside(f"epanet-tests/{name}"), parameter, **EXCEPTIONS.get(name, {})) == []


def test_a_zone_fed_only_through_flow_control_valves_is_named():
    """In 2fcvs the valves pass less than the zone asks for, so nothing settles its pressure."""
    found = wdsmodels.sensitivity(outside("epanet-tests/2fcvs.inp"))
    assert any("14 junctions and nothing fixes" in warning for warning in found.warnings)
    assert not found.matrix[found.junctions.index("18")].any()
