"""Ordinary files that were once refused or misread, each with others of its kind."""

import unicodedata
from datetime import date, time
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import wdsmodels
from wdsmodels import InputError
from wdsmodels.estimation.readings import loggers_of, read_readings
from wdsmodels.network.pipe_groups import group_pipes
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.problems.zones import given_zones
from wdsmodels.tables.epanet_calibration import calibration_rows
from wdsmodels.tables.timestamps import Axis

FAULTS = Path(__file__).parent / "faults"
HOURS = [3600 * hour for hour in range(24)]


def read(source, model="net1", **settings):
    return read_readings(source, wdsmodels.load(model), ReadingSettings(**settings))


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value in (1.0, 1.25)):
                cell.number_format = "h:mm"
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


def test_epanets_calibration_file():
    folder = FAULTS / "epanet-calibration"
    readings = read(folder / "pressure.dat", folder / "model.inp")
    assert (readings.values.shape, readings.wall.tolist(), readings.axis) == ((24, 7), HOURS, Axis.ELAPSED)
    assert readings.values[:2, :2].tolist() == [[57.24, 53.92], [57.44, 54.21]]


@pytest.mark.parametrize(
    "text",
    [
        ";Location Time Value\n 13  0  117\n   1.5  118 ; a note\n   27:00  119\n23 0 120\n 1:30 121\n 27 122\n",
        "13 0 117\n13 1.5 118\n13 27 119\n23 0 120\n23 1.5 121\n23 27 122\n",
        "node,elapsed,value\n13,0:00,117\n,1:30,118\n,27:00,119\n23,0:00,120\n,1:30,121\n,27:00,122\n",
    ],
)
def test_a_place_may_be_named_once(text, saved):
    readings = read(saved(text), pressure_unit="m")
    assert (readings.sensors.names, readings.wall.tolist()) == (["13", "23"], [0, 5400, 97200])
    assert readings.values.T.tolist() == [[117, 118, 119], [120, 121, 122]]


def test_a_gap_in_a_table_of_tabs_is_no_row_without_a_place():
    assert calibration_rows("13\t0\t117\n13\t1\t\n13\t2\t118\n") is None


def test_stamps_with_an_hour_alone():
    readings = read(FAULTS / "hour-only/day.csv", FAULTS / "hour-only/model.inp")
    assert readings.wall.tolist() == [np.datetime64("2025-03-17", "s").astype(int) + each for each in HOURS]


@pytest.mark.parametrize("stamp", ["2025-03-17T{:02}", "2025-03-17 {}", "17.03.2025 {:02}h", "17-Mar-2025 {:02}"])
def test_an_hour_alone_after_any_date(stamp, saved):
    readings = read(saved("time,13\n" + "".join(f"{stamp.format(hour)},117\n" for hour in (9, 10))))
    assert readings.wall.astype("M8[s]").astype(str).tolist() == ["2025-03-17T09:00:00", "2025-03-17T10:00:00"]


def test_a_column_of_metadata_may_hold_anything():
    folder = FAULTS / "metadata-columns"
    readings = read(folder / "r.csv", folder / "tiny.inp", loggers=folder / "loggers.csv")
    assert (readings.sensors.names, readings.values[0, [0, 2]].tolist()) == (["J1", "J2", "J3"], [49.51, 46.39])
    assert "dma_id" in " ".join(readings.warnings)


def test_two_loggers_on_one_node_are_named(saved):
    folder = FAULTS / "two-on-one-node"
    named = r"'PRV \(CC\).*' and 'PRV \(inlet\).*' are read at the same place, J1"
    apart = [saved(f"time,PRV ({name})\n0:00,{value}\n", f"{name}.csv") for name, value in (("CC", 30), ("inlet", 50))]
    for source in (folder / "r.csv", apart):
        with pytest.raises(InputError, match=named):
            read(source, folder / "tiny.inp", loggers=folder / "loggers.csv")


def test_excels_times_past_midnight(workbook):
    assert read(FAULTS / "past-midnight/hmm_0_24.xlsx").wall.tolist() == [*HOURS, 86400]
    night = [["time", "13"], [time(22), 117], [time(23), 117], [1.0, 117], [1.25, 117]]
    assert (read(workbook(night=night)).wall / 3600).tolist() == [22, 23, 24, 30]


@pytest.mark.parametrize("day_of_midnight", [17, 18])
def test_excels_midnight_beside_a_date(day_of_midnight, workbook):
    rows = [[date(2025, 3, day), clock, 117] for day, clock in ((17, time(23)), (day_of_midnight, 1.0), (18, time(1)))]
    assert np.diff(read(workbook(night=[["date", "time", "13"], *rows])).wall).tolist() == [3600, 3600]


@pytest.mark.parametrize(
    ("zone", "hour"), [("Asia/Manila", 12), ("Asia/Karachi", 12), ("America/Los_Angeles", 13), ("Europe/Lisbon", 21)]
)
def test_an_abbreviation_is_first_that_of_the_users_own_zone(zone, hour):
    assert read(FAULTS / "manila/r.csv", timezone=zone).times()[0] == 3600 * hour


@pytest.mark.parametrize(("name", "warnings"), [("edges", 0), ("edges-nbsp", 0), ("edges-case", 1)])
def test_a_near_name_is_no_new_node(name, warnings):
    network = wdsmodels.load(FAULTS / f"near-names/{name}.csv")
    assert (wdsmodels.solve(network, "pcenter", k=2).objective, len(network.warnings)) == (490.5, warnings)


def test_accents_are_joined_and_case_that_may_be_meant_is_kept(saved):
    network = wdsmodels.load(saved(f"from,to\nCafé,a\n{unicodedata.normalize('NFD', 'Café')},A\nMain,MAIN\n"))
    assert network.node_ids == ("Café", "a", "A", "Main", "MAIN")
    assert "'a' and 'A', 'Main' and 'MAIN' differ only in letter case or a full stop" in network.warnings[0]


def test_a_near_name_is_no_new_group_zone_or_logger(saved):
    folder = FAULTS / "near-names"
    network = wdsmodels.load(folder / "g.inp")
    with pytest.warns(UserWarning, match="taken as one name"):
        assert len(group_pipes(network, folder / "groups-case.csv").names) == 3
    assert len(given_zones(network, folder / "zones-nbsp.csv")) == 3
    readings = read(saved("time,Mill Road\n0:00,5\n"), folder / "g.inp", loggers=folder / "loggers-nbsp.csv")
    assert readings.sensors.names == ["J5"]


def test_a_sheet_of_notes_is_named_and_left_out(cli):
    folder = FAULTS / "notes-sheet"
    command = "solve --problem coverage --method greedy --budget 4000 --json --instance"
    document = cli(command, folder / "g.inp", "--costs", folder / "costs.xlsx").json
    assert document["results"][0]["solution"]["sensors"]
    assert "the sheet 'Sheet1' is read, and 'Read me' left out" in " ".join(document["warnings"])


def test_the_sheet_with_the_header_is_read_and_two_are_refused(workbook):
    edges = [["from", "to"], ["a", "b"]]
    assert wdsmodels.load(workbook(Sources=[["who", "when"], ["me", 2024]], Pipes=edges)).node_ids == ("a", "b")
    with pytest.raises(InputError, match=r"several sheets with data \(Old, New\)"):
        wdsmodels.load(workbook(Old=edges, New=edges))


@pytest.mark.parametrize(
    ("heading", "metres"),
    [("length (miles)", 1609.344), ("length_km", 1000), ("Length in feet", 0.3048), ("distance [Kilometres]", 1000)],
)
def test_the_unit_of_a_length(heading, metres, saved):
    network = wdsmodels.load(saved(f"from,to,{heading}\na,b,2\n"))
    assert (network.length[0], network.warnings) == (pytest.approx(2 * metres), ())


@pytest.mark.parametrize(("heading", "metres"), [("elevation_metres", 1), ("elevation (mAOD)", 1), ("z (cm)", 0.01)])
def test_the_unit_of_an_elevation(heading, metres, saved):
    loggers, _ = loggers_of(wdsmodels.load("net1"), ReadingSettings(saved(f"logger,id,{heading}\nA,13,200\n")))
    assert loggers["A"].elevation == pytest.approx(200 * metres)


@pytest.mark.slow
def test_a_valves_setting_is_told_in_the_models_unit(cli):
    folder = FAULTS / "prv-in-psi"
    run = cli("calibrate --units model --instance", folder / "model.inp", "--readings", folder / "survey.csv")
    assert float(run.err.partition(" psi) lower")[0].rpartition("(")[2]) == pytest.approx(5, abs=0.1)
