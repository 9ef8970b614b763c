"""Exports as loggers, historians and spreadsheets write them. Each must give the values of `clean.csv`."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import network

import wdsmodels
from wdsmodels import InputError
from wdsmodels.estimation.observations import observe
from wdsmodels.estimation.readings import read_readings
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.reading_settings import ReadingSettings

FAULTS = Path(__file__).parent / "faults"
TOWN = wdsmodels.load(FAULTS / "town.inp")
CLEAN = pd.read_csv(FAULTS / "clean.csv", index_col=0, parse_dates=True)
LONG = CLEAN.rename_axis(columns="site").stack().rename("value").reset_index()
BAR = 10.2025  # m, as EPANET has it


def seen(source, net=TOWN, **settings):
    return observe(source, net, ReadingSettings(**settings))


def assert_clean(observed):
    assert observed.seconds.tolist() == [3600 * hour for hour in range(9, 17)]
    table = pd.DataFrame(observed.readings.values, columns=observed.readings.sensors.numbers)
    np.testing.assert_allclose(table[[1, 3, 4, 5]], CLEAN, atol=2e-3)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="r.csv"):
        (tmp_path / name).write_text(text if isinstance(text, str) else text.to_csv(index=False), "utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("path", sorted((FAULTS / "same-as-clean").iterdir()), ids=lambda path: path.stem)
def test_files_that_went_wrong(path):
    assert_clean(seen(path))


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%y %H.%M",
            "%d-%b-%y %H:%M",
            "%b %d, %Y %I %p",
            "%Y%m%d%H%M",
        ),
        *("%Y%m%dT%H%M%SZ", "%a, %d %b %Y %H:%M:%S +0100", "%a %b %d %H:%M:%S CET %Y", "%H:%M %d/%m/%Y", "%Hh%M"),
        *(
            "%Y-%m-%dT%H:%M:%S.000-05:00",
            "%d. März %Y %H:%M Uhr",
            "%Y/%m/%d %H:%M Europe/Paris",
            "%I:%M %p",
            "0 days %H:%M:%S",
        ),
        *("%Y-%m-%d_%H-%M-%S", "%d-%b-%y %I.%M.%S.000000 %p", "%d%b%Y:%H:%M:%S", "#%Y-%m-%d %H:%M:%S#"),
    ],
)
def test_spellings_of_a_stamp(form, saved):
    assert_clean(seen(saved(CLEAN.assign(wann=[each.strftime(form) for each in CLEAN.index]))))


HOURS = np.arange(9, 17)
TIME_COLUMNS = {
    "milliseconds": {"ts": (1710374400 + 3600 * HOURS) * 1000},
    "Excel's numbers": {"Zeit": (45365 + HOURS / 24).round(5)},
    "fractions of a day": {"time": (HOURS / 24).round(6)},
    "hours": {"hour": HOURS},
    "hours without a unit": {"time": HOURS},
    "minutes": {"Elapsed (min)": 60 * HOURS},
    "a date and an hour": {"Date": "2024-03-14", "Hour": HOURS},
    "a date and HHMM": {"Date": 20240314, "Time": 100 * HOURS},
    "a calendar": {"Year": 2024, "Month": 3, "Day": 14, "Hour": HOURS, "Minute": 0},
    "the time before the date": {"Hora": [f"{hour}:00" for hour in HOURS], "Fecha": "14/03/2024"},
    "a date written once": {"Date": ["2024-03-14"] + [""] * 7, "Time": [f"{hour}:00" for hour in HOURS]},
    "a stamp of export": {"No": range(1, 9), "Exported": "2024-04-02 10:11", "At": CLEAN.index},
    "a stamp of upload": {"Received": CLEAN.index + pd.Timedelta("95min"), "Measured": CLEAN.index},
    "a date and HHMMSS": {"Date": 20240314, "Time": [f"{hour:02}0000" for hour in HOURS]},
    "AM and PM apart": {"Date": "3/14/2024", "Time": CLEAN.index.strftime("%I:%M"), "": CLEAN.index.strftime("%p")},
}


@pytest.mark.parametrize("name", TIME_COLUMNS)
def test_columns_of_time(name, saved):
    assert_clean(seen(saved(pd.DataFrame(TIME_COLUMNS[name] | CLEAN.to_dict("list")))))


def two_channels():
    return (
        pd.concat({"Pressure (bar)": CLEAN / BAR, "Temp (°C)": CLEAN * 0 + 9}, axis=1)
        .swaplevel(axis=1)
        .sort_index(axis=1)
    )


LAYOUTS = {
    "words round the ID": lambda: CLEAN.set_axis(["Pressure_J2", "J4.PV", "J5 Druck [m]", "Node J6"], axis=1).to_csv(),
    "units of their own": lambda: (
        CLEAN.div([BAR, 0.3048, BAR / 100, 1])
        .add([0, 0, 0, 20])
        .set_axis(["J2 (bar)", "J4_ft", "J5 kPa", "J6 head"], axis=1)
        .to_csv()
    ),
    "two header rows": lambda: two_channels().to_csv(),
    "merged cells": lambda: two_channels().to_csv().replace("J2,J2,J4,J4,J5,J5,J6,J6", "J2,,J4,,J5,,J6,"),
    "least and most": lambda: CLEAN.join((CLEAN - 1).add_suffix(" min")).join((CLEAN + 1).add_suffix(" max")).to_csv(),
    "a title and totals": lambda: (
        "Report\nMade;2024-04-02 10:11\nUnit: bar\n\n" + (CLEAN / BAR).to_csv(sep=";", decimal=",") + "Mean;4;4;3;3\n"
    ),
    "the header again": lambda: CLEAN[:4].to_csv() + CLEAN[4:].to_csv(),
    "the newest first": lambda: CLEAN[::-1].to_csv(),
    "units in the cells": lambda: (CLEAN / BAR).map("{:.5f} bar".format).to_csv(),
    "a stamp for each logger": lambda: pd.concat([CLEAN[each].reset_index() for each in CLEAN], axis=1).to_csv(
        index=False
    ),
    "other stamps for each logger": lambda: pd.concat(
        [CLEAN[each].iloc[np.roll(range(8), turn)].reset_index() for turn, each in enumerate(CLEAN)], axis=1
    ).to_csv(index=False),
    "times across the page": lambda: CLEAN.T.to_csv(),
    "a row for each logger and day": lambda: (
        CLEAN.set_axis(CLEAN.index.strftime("%H:%M")).T.assign(date="2024-03-14").set_index("date", append=True)
    ).to_csv(sep=";", decimal=","),
    "Campbell's": lambda: "TOA5,Stn,CR1000,Std.32,Tab\n" + CLEAN.add_suffix("_Avg").to_csv(),
    "a unit with no space": lambda: (
        (CLEAN / BAR).set_axis(["J2.Pressure.bar", "J4压力(bar)", "J5_bar", "J6[bar]"], axis=1).to_csv()
    ),
    "long with other numbers": lambda: LONG.assign(result="", table=0, field="pressure").to_csv(index=False),
    "long in another language": lambda: LONG.set_axis(["Čas", "Místo", "Hodnota"], axis=1).to_csv(index=False),
    "long with no header": lambda: LONG.to_csv(index=False, header=False),
    "long with row numbers": lambda: LONG.to_csv(),
    "long with channels in columns": lambda: LONG.assign(Battery=3.6, rssi=-70, note="").to_csv(index=False),
    "long with channels in rows": lambda: pd.concat(
        [
            LONG.assign(kind="Druck", unit="bar", value=LONG.value / BAR),
            LONG.assign(kind="Wassertemperatur", unit="", value=9),
        ]
    ).to_csv(index=False),
    "long with tags": lambda: pd.concat(
        [LONG.assign(site=LONG.site + ".Pressure"), LONG.assign(site=LONG.site + ".Batt", value=3)]
    ).to_csv(index=False),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name, saved):
    assert_clean(seen(saved(LAYOUTS[name]())))


def test_a_file_for_each_logger_named_inside_or_by_the_file(saved):
    def table(name):
        return CLEAN[name].rename("Pressure (m)").to_frame().assign(Temperature=9).to_csv()

    files = [saved(table("J2"), "J2.csv"), saved(table("J4"), "export_J4_2024.csv")]
    assert_clean(
        seen([*files, saved("Site: J5\n\n" + table("J5"), "a.csv"), saved("Logger,J6\n" + table("J6"), "b.csv")])
    )


def test_pandas_objects():
    by_seconds, by_duration = CLEAN.set_axis(3600 * HOURS), CLEAN.set_axis(pd.to_timedelta(HOURS, "h"))
    series = [CLEAN[name] for name in CLEAN]
    for source in (
        CLEAN,
        CLEAN.reset_index(),
        LONG,
        LONG.set_index(["timestamp", "site"]).value,
        two_channels(),
        by_seconds,
        by_duration,
        series,
    ):
        assert_clean(seen(source))
    assert_clean(seen(CLEAN.tz_localize("Asia/Tokyo").tz_convert("UTC"), timezone="Asia/Tokyo"))
    assert seen(CLEAN.iloc[0]).readings.values.tolist() == [CLEAN.iloc[0].tolist()]


@pytest.mark.parametrize("name", ["time", "Date", "value", "T", "10"])
def test_a_node_whose_id_looks_like_a_heading(name, saved):
    net = network(TOWN.inp.replace("J2", name))
    assert_clean(seen(saved(CLEAN.rename(columns={"J2": name}).to_csv()), net))
    assert_clean(seen(saved(LONG.replace("J2", name)), net))


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("midnight-as-24.csv", range(20, 27)),
        ("durations.xlsx", range(21, 28)),
        ("two-digit-years.csv", range(20, 28)),
        ("clock-change.csv", [0, 1, 2, 3, 6, 7, 8]),
    ],
)
def test_through_midnight_and_clock_changes(name, hours):
    assert (seen(FAULTS / name).seconds / 3600).tolist() == list(hours)


def test_utc_is_converted_through_a_clock_change_and_the_clock_is_named(saved):
    path = saved("time,J2\n2024-03-31T00:00Z,49\n2024-03-31T01:00Z,49.5\n")
    observed = seen(path, timezone="Europe/Berlin")
    assert ((observed.seconds / 3600).tolist(), "Europe/Berlin" in observed.clock) == ([1, 3], True)
    assert "--timezone" in seen(path).warnings[0]


@pytest.mark.parametrize(
    "gap", ["No Data", "#WERT!", "-9999", "Bad Input", "Fehler", "9999", "-3.4E+38", "Error 12", "1.#QNAN"]
)
def test_a_gap_is_never_a_reading(gap, saved):
    observed = seen(saved(CLEAN.to_csv().replace("36.65", gap, 1)))
    assert np.argwhere(np.isnan(observed.readings.values)).tolist() == [[0, 2]]
    assert observed.warnings


@pytest.mark.parametrize(
    ("good", "bad"), [(192, 0), (0, 1), ("Good", "Bad"), ("", "Suspect"), ("OK", "Comm Fail"), ("", "E"), ("V", "I")]
)
def test_a_bad_flag_makes_a_gap(good, bad, saved):
    wide, long = (
        CLEAN.assign(**{"J5 Quality": [bad] + [good] * 7}),
        LONG.assign(Quality=[good] * 2 + [bad] + [good] * 29),
    )
    for source in (wide.to_csv(), long):
        assert np.argwhere(np.isnan(seen(saved(source)).readings.values)).tolist() == [[0, 2]]


def test_each_column_has_its_own_unit():
    assert seen(FAULTS / "flow-in-m3h.csv").readings.values[0].tolist() == pytest.approx([*CLEAN.iloc[0], 146.9 / 3.6])


def test_loggers_by_their_own_names_units_and_elevations(saved):
    names = {"PT-101": "J2", "PT-102": "J4", "PT-103": "J5", "PT-104": "J6"}
    assert_clean(seen(FAULTS / "logger-names.csv", loggers=names))
    own = CLEAN.set_axis(list(names), axis=1).sub([1.5, 0, 0, 0]).div([BAR, 1, 1, 1]).assign(FM1=144, old=7)
    table = "logger,node,link,unit,elevation\nPT-101,J2,,bar,13.5\nPT-102,J4\nPT-103,J5\nPT-104,J6\nFM1,,P1,m³/h\nold"
    assert_clean(observed := seen(own, loggers=saved(table)))
    assert (observed.sensors.names[-1], observed.readings.values[0, -1], observed.warnings) == (
        "flow:P1",
        pytest.approx(40),
        (),
    )
    with pytest.raises(InputError, match=r"`loggers`.*PT-J2,J2; PT-J4,J4"):
        seen(CLEAN.add_prefix("PT-"))


def test_what_a_table_of_loggers_has_too_much_or_too_little_is_named(saved):
    table = saved("logger,id,elevaton,remarks\nPT-1,J2,13.5,\nPT-2,J4,,,x\nPT-3,J5")
    unused, lacking = seen(CLEAN.set_axis(["PT-1", "PT-2", "PT-3", "PT-4"], axis=1), loggers=table).warnings
    assert "the column 'elevaton', number 5 is not used" in unused
    assert "PT-4" in lacking and "a row in the table" in lacking and "J4" not in lacking


@pytest.mark.parametrize(
    ("page", "word"), [("cp1251", "Узел"), ("cp1251", "УЗЕЛ"), ("cp1250", "Węzeł"), ("cp932", "節点")]
)
def test_a_model_and_its_readings_in_different_code_pages(page, word, tmp_path):
    for model, readings in ((page, "utf-8"), ("utf-8", page)):
        (tmp_path / "m.inp").write_bytes(
            TOWN.inp.replace("\nJ", "\n§").replace(" J", " §").replace("§", word).encode(model)
        )
        (tmp_path / "r.csv").write_bytes(CLEAN.to_csv().replace("J", word).encode(readings))
        assert_clean(seen(tmp_path / "r.csv", wdsmodels.load(tmp_path / "m.inp")))


@pytest.mark.parametrize(
    ("text", "cause", "settings"),
    [
        (
            "t,J2\n01/02/2024 9:00,44\n01/03/2024 9:00,44\n05/04/2024 9:00,44",
            "line 2.*time_format=",
            {"time_format": "dmy"},
        ),
        ("time,J2\n0,44\n15,45", "line 2.*no unit.*time_format=", {"time_format": "minutes"}),
        ("time,J2\n2024-03-14 9:00Z,44\n2024-03-14 19:00+09:00,45", "line 3.*`timezone`", {"timezone": "UTC"}),
    ],
)
def test_what_is_ambiguous_names_its_line_and_the_option_that_settles_it(text, cause, settings, saved):
    with pytest.raises(InputError, match=cause):
        seen(saved(text))
    assert np.ptp(read_readings(saved(text), TOWN, ReadingSettings(**settings)).wall) > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,J2,J4\n9:00,44,45\ntime,J4,J2\n10:00,45,44", "line 3: the header is repeated with other columns"),
        ("time,J2\n9:00,44,64\n10:00,45,45", "line 2: the row has more cells"),
        ("time,J2\n9:00,44\n10:00,45\n11:00,4x.5", "line 4: the reading of J2"),
        ("time,site,kind,value\n9:00,J2,a,44\n9:00,J2,b,9", "several different readings of J2"),
        ("time,J2\n2024-03-14 09:00,44\n2024-02-30 10:00,45", "line 3.*not a date"),
        ("time,J2\nPT9H,44\nPT10H,45", "line 2.*not a date"),
        ("Logger: J2\ntime,m\n9:00,44\nLogger: J4\ntime,m\n10:00,45", "line 4: another logger, J4"),
        ("time,J2 (bar abs)\n9:00,5.4", "no gauge pressure"),
    ],
)
def test_what_would_be_misread_is_refused(text, cause, saved):
    with pytest.raises(InputError, match=cause):
        seen(saved(text))


@pytest.mark.parametrize("place", ["column", "heading", "title"])
def test_a_zone_is_found_wherever_it_is_stated(place, saved):
    utc = CLEAN.shift(-1, "h")
    files = {
        "column": [saved(utc.assign(tz="UTC").to_csv(), "column.csv")],
        "heading": [saved(CLEAN.shift(-6, "h").rename_axis("Date Time, GMT-05:00").to_csv(), "heading.csv")],
        "title": [
            saved(f"Site,{each}\nTime zone,UTC\n" + utc[each].rename("value").to_csv(), f"{each}.csv") for each in utc
        ],
    }
    assert_clean(seen(files[place], timezone="Europe/Paris"))


def test_ids_that_are_numbers_stay_text_in_a_long_table(saved):
    ids = {"J2": "007", "J4": "7", "J5": "1.10", "J6": "1.1"}
    town = network(re.sub("|".join(ids), lambda found: ids[found[0]], TOWN.inp))
    assert_clean(seen(saved(LONG.assign(site=LONG.site.map(ids))), town))


def test_a_row_of_a_table_keeps_its_time_and_a_dictionary_may_hold_series():
    assert seen(CLEAN.iloc[2]).seconds.tolist() == [11 * 3600]
    assert_clean(seen(dict(CLEAN.items())))
    assert wdsmodels.locate(TOWN, dict(CLEAN.items())).options["readings"]["J2"]["rows"] == 8


def test_a_sheet_for_each_channel(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "r.xlsx") as book:
        (CLEAN / BAR).to_excel(book, sheet_name="Pressure (bar)")
        (CLEAN * 0 + 9).to_excel(book, sheet_name="Temperature")
    assert_clean(observed := seen(path))
    assert "sheet Temperature" in observed.warnings[0]


def test_a_day_that_starts_at_the_peak_is_not_taken_for_heads():
    town = network(TOWN.inp.replace("1.1 1.5 1.4 1.2 1.1 1.1", "1.1 2.1 1.4 1.2 1.1 1.1"))
    with Simulation(town) as simulation:
        rows = []
        for hour in range(7, 31):
            simulation.advance(3600 * hour)
            simulation.solve()
            rows.append(simulation.everywhere()[[2, 4, 5]])
    day = pd.DataFrame(rows, pd.date_range("2024-03-14 7:00", periods=24, freq="h"), ["J3", "J5", "J6"])
    assert seen(day, town).warnings == ()


def test_a_cell_far_from_the_table(tmp_path):
    assert read_readings(FAULTS / "far-cell.xlsx", TOWN).values.tolist() == [[45.45, 44.1, 35.0]]
    workbook = openpyxl.Workbook()
    workbook.active["A1"], workbook.active["XFD1048576"] = "J2", "x"
    workbook.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="column XFD, line 1048576"):
        read_readings(tmp_path / "far.xlsx", TOWN)


def test_windows():
    two_days = pd.concat([CLEAN, CLEAN.shift(freq="1D")])
    for settings, hours in (
        ({"start": "2024-03-15 15:00"}, [15, 16]),
        ({"start": pd.Timestamp("2024-03-14 16:00"), "until": "2024-03-14"}, [16]),
        ({"start": "10:00", "until": "11:00"}, [10, 11, 34, 35]),
    ):
        assert (seen(two_days, **settings).seconds / 3600).tolist() == hours
    with pytest.raises(InputError, match="runs from 2024-03-14 09:00"):
        seen(CLEAN, start="2025-01-01")


def test_a_week_of_patterns_follows_the_weekday_or_the_models_start():
    week = network(
        TOWN.inp.replace("[TIMES]", "W" + " 1 2" * 12 + ("\nW" + " 1" * 24) * 6 + "\n[TIMES]").replace("4.5 P", "4.5 W")
    )
    for start, hour in (
        (None, 81),
        ("sunday", 105),
        ("2024-03-13", 33),
        ("2024-03-14 07:00", 2),
        ("2023-03-15", 33),
        ("2024-03-20", 33),
    ):
        assert seen(CLEAN, week, model_start=start).seconds[0] == 3600 * hour
    with pytest.raises(InputError, match="day or the month"):
        seen(pd.DataFrame({"time": ["01/02/2024 09:00"], "J2": [44.6]}), week)
    assert observe(CLEAN, week, first=timedelta(hours=33)).warnings == ()
    assert "--time says 3:00" in observe(CLEAN, week, first="3:00").warnings[0]
