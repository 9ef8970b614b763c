from datetime import datetime

import numpy as np
import openpyxl
import pytest
from support import LOOP, network

from wdsmodels import InputError
from wdsmodels.estimation.readings import read_readings

NET = network(LOOP)
SAME_READINGS = {
    "wide": "time,B,D\n2024-03-01 23:45,45.125,47\n2024-03-02 00:00,45.5,47.25\n",
    "european": "Logger export\n\nZeit;B (m);D (m)\n01.03.2024 23:45;45,125;47\n02.03.2024 00:00;45,5;47,25\n",
    "american, with units": "Date,Time,B,D\n,,m,m\n3/1/2024,11:45 PM,45.125,47\n3/2/2024,12:00 AM,45.5,47.25\n",
    "a column of units": "time,B,D,unit\n23:45,45.125,47,m\n0:00,45.5,47.25,m\n",
    "units after each": "time,B,unit,D,unit\n23:45,4512.5,cm,47,m\n0:00,4550,cm,47.25,m\n",
    "units before each": "time,unit,B,unit,D\n23:45,m,45.125,cm,4700\n0:00,m,45.5,cm,4725\n",
    "no heading for time": ",B,D\n23:45,45.125,47\n0:00,45.5,47.25\n",
    "long": "Sensor,Timestamp,Pressure\nB,23:45,45.125\nB,00:00,45.5\nD,23:45,47\nD,00:00,47.25\n",
    "long by time": "time;id;value\n1 Mar 2024 23:45;B;45,125\n1 Mar 2024 23:45;D;47\n"
    "2 Mar 2024 00:00;B;45,5\n2 Mar 2024 00:00;D;47,25\n",
}


def as_records(readings):
    return {
        (NET.node_ids[sensor], time): value
        for time, row in zip(readings.times().tolist(), readings.values, strict=True)
        for sensor, value in zip(readings.sensors.numbers, row, strict=True)
        if not np.isnan(value)
    }


EXPECTED = {("B", 85500): 45.125, ("D", 85500): 47, ("B", 86400): 45.5, ("D", 86400): 47.25}


@pytest.mark.parametrize("layout", SAME_READINGS)
def test_layouts(layout, tmp_path):
    (tmp_path / "r.csv").write_text(SAME_READINGS[layout])
    readings = read_readings(tmp_path / "r.csv", NET)
    assert (as_records(readings), readings.warnings) == (EXPECTED, ())


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0:00,45,47,m\n1:00,4.5,4.7,bar", "line 3.*the unit changes from m to bar"),
        ("0:00,45,47,L/s\n1:00,45,47,L/s", "B is in L/s, but it is a node"),
    ],
)
def test_a_column_of_units_that_cannot_hold_is_refused(rows, cause, tmp_path):
    (tmp_path / "r.csv").write_text(f"time,B,D,unit\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        read_readings(tmp_path / "r.csv", NET)


def test_a_column_of_units_is_not_about_another_quantity(tmp_path):
    (tmp_path / "r.csv").write_text("time,B,flow:AB,unit\n0:00,4550,7,cm\n")
    (tmp_path / "same.csv").write_text("time,B,flow:AB\n0:00,45.5,7\n")
    found, same = (read_readings(tmp_path / name, NET).values for name in ("r.csv", "same.csv"))
    assert found.shape == (1, 2) and found == pytest.approx(same)


def test_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Time", "B", "D"], [datetime(2024, 3, 1, 23, 45), 45.125, 47], [datetime(2024, 3, 2), 45.5, 47.25]):
        workbook.active.append(row)
    workbook.save(tmp_path / "r.xlsx")
    assert as_records(read_readings(tmp_path / "r.xlsx", NET)) == EXPECTED


@pytest.mark.parametrize(
    "text", ["B,45\nD,47\n", "sensor;pressure\nB;45\nD;47\n", "where,m\nB,45\nD,47", "B,D\n45,47\n"]
)
def test_one_value_a_sensor(text, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    readings = read_readings(tmp_path / "r.csv", NET)
    assert (readings.sensors.numbers.tolist(), np.nanmean(readings.values, axis=0).tolist()) == ([1, 3], [45, 47])


def test_gaps_and_empty_columns_are_named_and_never_zero(tmp_path):
    (tmp_path / "r.csv").write_text("time,A,B,D,flow:RA\n0:00,,45,#N/A,18\n0:15,,,47,19\n")
    readings = read_readings(tmp_path / "r.csv", NET)
    assert np.nanmean(readings.values, axis=0).tolist() == [45, 47, 18.5]
    assert "no reading of A" in readings.warnings[0]
    assert "2 gaps" in readings.warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,B,DD\n0:00,1,2\n", "Unknown sensor 'DD'. Did you mean 'D'"),
        ("time,B,B\n0:00,1,2\n", "twice"),
        ("time,B,D\n0:00,1,2\n0:15,high,2\n", "line 3: the reading of B 'high' is not a number"),
        ("time,B,D\n", "no readings"),
        ("just words\n", "names no sensor"),
    ],
)
def test_bad_readings(text, cause, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_readings(tmp_path / "r.csv", NET)


def test_timestamps_that_could_be_two_things_or_none(tmp_path):
    def times_of(*stamps):
        (tmp_path / "r.csv").write_text(f"time,{NET.junction_ids[0]}\n" + "".join(f"{each},30.5\n" for each in stamps))
        return read_readings(tmp_path / "r.csv", NET).times().tolist()

    assert times_of("45352.5", "45352.75") == [43200, 64800]
    with pytest.raises(InputError, match="day or the month"):
        times_of("01/02/2024 00:00", "01/03/2024 00:00", "05/04/2024 00:00")
    with pytest.raises(InputError, match="not a date"):
        times_of("7", "18")


def test_letter_case_and_a_column_of_remarks(tmp_path):
    (tmp_path / "log.csv").write_text("time,b,Remarks,D\n0:00,41.5,checked,30\n")
    readings = read_readings(tmp_path / "log.csv", network(LOOP))
    assert (readings.sensors.numbers.tolist(), readings.values.tolist()) == ([1, 3], [[41.5, 30]])
    assert "Remarks" in readings.warnings[0]
