import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numba
import pandas as pd
import pytest
import typer
from matplotlib.figure import Figure
from support import LOOP, each_sees_its_own, network

import wdsmodels
from wdsmodels.cli import app
from wdsmodels.cli.progress import showing_progress
from wdsmodels.drawing.units import SI, DisplayUnits, rounded, whole_chance
from wdsmodels.estimation.readings import read_readings
from wdsmodels.evaluation.criteria import CRITERIA
from wdsmodels.messages import Message
from wdsmodels.methods.registry import REGISTRY
from wdsmodels.methods.result import assurance
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.problems.words import PROBLEMS, SCORES
from wdsmodels.reporting.plots import _front

PSI, GPM, FOOT = 0.7034, 0.063090, 0.3048  # in metres and L/s


def words(run):
    assert run.status == 0, run.err
    return " ".join(run.out.split())


def test_every_problem_and_criterion_has_its_words():
    assert PROBLEMS.keys() == REGISTRY.keys()
    assert CRITERIA.keys() <= PROBLEMS.keys() | SCORES.keys()


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_problem_opens_with_its_own_finding(name):
    options = {"sensors": ["2", "5", "6"]} if name == "grouping" else {} if name == "modularity" else {"k": 3}
    if name == "impact":
        options["impacts"] = each_sees_its_own(["2", "5", "6", "8"])
    if name == "sectorisation":
        options = {"districts": 2}
    opening = wdsmodels.solve(
        "eight-node", name, {"modularity": "leiden", "grouping": "cluster"}.get(name, "greedy"), **options
    ).summary()
    assert re.match(re.sub(r"\\\{\w+\\\}", ".*", re.escape(PROBLEMS[name].finding)), opening)


def test_the_problems_are_listed_with_their_purposes(cli):
    assert PROBLEMS["localisation"].purpose in words(cli("solve --help"))
    assert PROBLEMS["calibration"].purpose in cli("solve --instance net1 --problem best").err
    assert "localisation: With 2 sensors, a leak" in words(cli("solve --instance net1 --problem leaks -k 2"))


def test_head_is_told_from_distance_and_json_stays_si(cli):
    command = "solve --instance net3 --problem pcenter"
    assert "within 1.36 m of head of a sensor" in words(cli(f"{command} --time 0:00"))
    assert f"within {1.35846 / PSI:.2f} psi of a sensor" in words(cli(f"{command} --time 0:00 --units model"))
    (result,) = cli(f"{command} --time 0:00 --units model --json").json["results"]
    assert result["objective"] == pytest.approx(1.35846, rel=1e-5)


def test_a_poor_layout_does_not_look_good(cli):
    command = "evaluate --instance net1 --criterion pcenter --sensors"
    (result,) = cli(f"{command} 11,12,13 --json").json["results"]
    times = result["objective"] / result["details"]["best"]
    assert times > 2
    assert f"{times:.2g} times worse than" in words(cli(f"{command} 11,12,13"))
    assert "(the best)" in words(cli(command, ",".join(result["details"]["best_sensors"])))


def test_every_command_takes_units(cli):
    for command in typer.main.get_command(app).commands.values():
        assert any("--units" in flag.opts for flag in command.params), command.name
    assert "si or model" in cli("solve --instance net1 --units psi").err


def test_a_files_own_units():
    units = DisplayUnits.of(network(LOOP.replace("LPS", "CMH") + "Pressure KPA\nSpecific Gravity 1.02\n"), "model")
    assert units.pressure.of(10) == pytest.approx(10 * 9.80 * 1.02, rel=1e-3)
    assert (units.flow.text(1), units.length.text(1234.5678)) == ("3.6 m³/h", "1,235 m")
    assert [rounded(each) for each in (999.7, -0.0, 0.012345, None)] == ["1,000", "0", "0.0123", "-"]


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        (
            "assimilate --readings log.csv",
            {"pressure": ("22", PSI, "psi"), "demand": ("22", GPM, "gpm"), "residuals": ("residual", PSI, "psi")},
        ),
        (
            "locate --readings log.csv --leak-flow 5",
            {"ranking": ("flow", GPM, "gpm"), "loggers": ("before", PSI, "psi")},
        ),
        pytest.param("calibrate --readings log.csv", {"residuals": ("before", PSI, "psi")}, marks=pytest.mark.slow),
        pytest.param("locate --trial 3", {"cases": ("search_length", FOOT, "ft")}, marks=pytest.mark.slow),
        pytest.param("scaling --snapshot", {"scaling": ("derivative", PSI, "psi")}, marks=pytest.mark.slow),
        pytest.param(
            "front --problem pcenter -k 2,3 --trials 20", {"trials": ("miss", FOOT, "ft")}, marks=pytest.mark.slow
        ),
        pytest.param(
            "compare --problem pcenter --method greedy --workers 1",
            {"comparison": ("best_objective", PSI, "psi")},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "assimilate --sensors 11,13,22,31 --hours 1 --seeds 2 --workers 1 --truth epanet",
            {"strategies": ("mean", PSI, "psi")},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_tables_name_their_units_and_no_metre_is_left_on_the_terminal(cli, command, columns):
    Path("log.csv").write_text("time,11,22,32\n0:00,119.0,118.2,106.1\n0:15,119.2,118.4,106.3\n")
    words(cli(f"{command} --instance net1 --out si"))
    assert not re.search(r"\bm\b|L/s", words(cli(f"{command} --instance net1 --units model --out us")))
    for name, (column, size, unit) in columns.items():
        si, us = (pd.read_csv(f"{folder}/results-{name}.csv").iloc[0] for folder in ("si", "us"))
        assert us[column] * size == pytest.approx(si[column], rel=1e-3)
        is_wide = name in ("pressure", "demand")  # in SI, these keep to a column for each junction
        assert (unit in us.tolist(), bool({"m", "m of head", "L/s"} & set(si))) == (True, not is_wide)


def test_a_matrix_in_the_models_units(cli):
    assert "psi per gpm" in words(cli("sensitivity --instance net1 --parameter demand --units model --out s.csv"))
    matrix = pd.read_csv("s.csv", index_col=0)
    assert matrix.index.name.endswith("(psi per gpm)")
    assert matrix.to_numpy() * PSI / GPM == pytest.approx(wdsmodels.sensitivity("net1", "demand").matrix, rel=1e-3)


def test_a_number_of_units_is_still_the_parts_of_a_leak(cli):
    Path("log.csv").write_text("time,11,22,32\n0:00,119.0,118.2,106.1\n")
    command = "locate --instance net1 --readings log.csv --method milp --leak-flow 4 --json"
    for flags in ("--units 3", "--units=3 --units model", "--parts 3"):
        assert cli(f"{command} {flags}").json["results"][0]["options"]["units"] == 3


def test_progress_says_when_it_is_compiling():
    with showing_progress() as progress:
        with numba.core.event.trigger_event("numba:compile"):
            assert "compiling" in progress.line()
        assert "compiling" not in progress.line()


@pytest.mark.parametrize(
    ("warning", "shown"),
    [
        (Message("The lowest is {lowest:g head}.", lowest=5), "The lowest is 5 m of head (7.11 psi)."),
        (Message("10 is under {limit:g pressure}.", limit=5), "10 is under 5 m (7.11 psi)."),
        (Message("Of {levels:g length}. So", levels=[30.48, 45.72]), "Of 30.48 to 45.72 m (100 to 150 ft). So"),
        (Message("It is {level:g length}, at 10", level=-3.048), "It is -3.048 m (-10 ft), at 10"),
        (
            Message("{flow:g flow} in {bore:g diameter}, {far:,g length}", flow=6.309, bore=254, far=3048),
            "6.309 L/s (100 gpm) in 254 mm (10 in), 3,048 m (10,000 ft)",
        ),
        (Message("The logger {name} is silent.", name="5 m"), "The logger 5 m is silent."),
        ("A plain 5 m", "A plain 5 m"),
    ],
)
def test_a_warning_gains_the_models_units(warning, shown):
    assert DisplayUnits.of(wdsmodels.load("net1"), "model").beside_si(warning) == shown
    assert DisplayUnits().beside_si(warning) == warning


@pytest.mark.parametrize("units", ["si", "model"])
def test_estimated_pressures_can_be_read_back(cli, units):
    Path("log.csv").write_text("time,11,22\n0:00,119.2,118.7\n1:00,120.2,120.0\n")
    assert cli(f"assimilate --instance net1 --readings log.csv --out out --units {units}").status == 0
    settings = ReadingSettings(pressure_unit="m" if units == "si" else None)  # only a converted table names its unit
    readings = read_readings(Path("out/results-pressure.csv"), wdsmodels.load("net1"), settings)
    assert not readings.warnings and readings.values[0, 1] == pytest.approx(119.2 * PSI, abs=0.2)
    header, _, second, *_ = csv.reader(Path("out/results-estimates.csv").read_text().splitlines())
    pressure, flow, value = ("m of head", "L/s", 119.2 * PSI) if units == "si" else ("psi", "gpm", 119.2)
    assert header == ["time", "junction", f"pressure ({pressure})", f"demand ({flow})", f"demand deviation ({flow})"]
    assert (second[1], float(second[2])) == ("11", pytest.approx(value, abs=0.3))


@pytest.mark.parametrize(("objective", "ending"), [(0.5, ", which is 80% better."), (-0.01, "above 0.9.")])
def test_a_bound_is_no_percentage_better_than_a_value_of_the_other_sign(objective, ending):
    proved, gap = wdsmodels.solve("net1", "pressure-dma", k=1), abs((0.9 - objective) / objective)
    assert assurance(replace(proved, status="feasible", objective=objective, bound=0.9, gap=gap), SI).endswith(ending)


def test_a_front_that_is_proved_has_no_band_of_doubt():
    def legend(results):
        _front(results, ("knee", None), SI, axes := Figure().subplots())
        return axes.get_legend_handles_labels()[1]

    proved = [replace(each, gap=1e-7) for each in wdsmodels.front("net1", "pcenter", k=[1, 2])]
    assert legend(proved) == ["milp"]
    assert legend([proved[0], replace(proved[1], status="feasible", gap=0.1)]) == ["milp", "not ruled out"]


def test_a_folder_is_not_taken_for_a_mistyped_name(cli):
    Path("plan").mkdir()
    assert "Cannot read plan" in cli("solve --instance plan").err


def test_verify_names_the_results_that_share_a_remark(cli):
    document = cli("front --instance net1 --problem dispersion -k 2:3 --json").json
    uncertified = [result | {"certificate": None} for result in document["results"]]
    Path("front.json").write_text(json.dumps(document | {"results": uncertified}))
    assert "Results 1" in words(cli("verify front.json"))


def test_a_tank_that_cannot_rest_names_the_flag_that_holds_it(cli):
    assert "give --snapshot" in cli("scaling --instance net1").err
    assert "--snapshot" not in cli("scaling --instance net1 --snapshot").err


def test_a_chance_is_never_rounded_up_to_a_certainty():
    assert [whole_chance(each) for each in (0.904, 0.9951, 1.0)] == ["90%", "99%", "99%"]
