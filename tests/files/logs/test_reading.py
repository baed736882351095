"""One log, saved in the ways that people save it, must read the same or say what is unclear."""

import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import delaymor as dm
from delaymor.errors import FileError

T = np.arange(12) * 1.5
U = np.where(T >= 3, 1250.5, 40.25)
Y = np.round(30 * np.expm1(-np.maximum(T - 4, 0) / 6) + 10.25, 2)
ROWS = [[f"{x:g}" for x in row] for row in zip(T, U, Y, strict=True)]
NAMES = ["Time (s)", "Heater", "Température"]


def lines(rows=ROWS, delimiter=",", form="{}"):
    return "".join(form.format(delimiter.join(row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(text.encode(encoding))
        return dm.read_log(path, **options)

    return read


def assert_whole(log):
    np.testing.assert_allclose(np.column_stack([log.t, log.u, log.y]), np.transpose([T, U, Y]))


HEADED = lines([NAMES, *ROWS])
NUMBERED = [[str(i), *row] for i, row in enumerate(ROWS)]
LAYOUTS = {
    "plain": HEADED,
    "tabs": lines([NAMES, *ROWS], "\t"),
    "bars": lines([NAMES, *ROWS], " | "),
    "aligned": lines([[f"{cell:>14}" for cell in row] for row in [NAMES, *ROWS]], ""),
    "single blanks": lines([NAMES, *ROWS], " "),
    "decimal commas": lines([NAMES, *ROWS], ";").replace(".", ","),
    "decimal commas, tabs": lines([NAMES, *ROWS], "\t").replace(".", ","),
    "decimal commas, blanks": lines([NAMES, *ROWS], "  ").replace(".", ","),
    "decimal commas, quoted": lines([NAMES, *ROWS], '","', '"{}"').replace(".", ","),
    "grouped": lines([NAMES, *ROWS], ";").replace(".", ",").replace("1250", "1.250"),
    "grouped by blanks": lines([NAMES, *ROWS], ";").replace("1250", "1\u202f250"),
    "title": "Step test, kiln 2\nOperator:,A. N.\nGain,3\n\n" + HEADED,
    "padded title": "Step test,,\n,,\n" + HEADED,
    "separator line": "sep=;\n" + lines([NAMES, *ROWS], ";"),
    "unit row": lines([["Time", *NAMES[1:]], ["[s]", "W", "°C"], *ROWS]),
    "ruled": lines([NAMES, ["---"] * 3, *ROWS]),
    "comment header": "# made by a logger\n# " + HEADED,
    "blank rows": HEADED.replace("\n", "\n\n") + ",,\n",
    "closing delimiter": lines([NAMES, *ROWS], form="{},").rstrip(",\n"),
    "pandas index": lines([["", *NAMES], *NUMBERED]),
    "R index": lines([NAMES, *NUMBERED]),
    "named index": lines([["Sample", *NAMES], *NUMBERED]),
    "index of any name": lines([["Point #", *NAMES], *NUMBERED]),
    "other order": lines([row[::-1] for row in [NAMES, *ROWS]]),
    "newest first": lines([NAMES, *ROWS[::-1]]),
    "header again": lines([NAMES, *ROWS[:5], NAMES, *ROWS[5:]]),
    "footer": HEADED + "Mean,3,4\nEnd of file\n",
    "remarks": lines([[*NAMES, "Remark"], *ROWS[:4], [*ROWS[4], "door open"], *ROWS[5:]]),
    "units in cells": lines([NAMES, *[[t, u + "%", y + " °C"] for t, u, y in ROWS]]),
    "typographic minus": HEADED.replace("-", "−"),
    "more names": lines([[*NAMES, "P", "I"], *ROWS]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    with warnings.catch_warnings(action="error"):
        log = read(LAYOUTS[layout])
    assert_whole(log)
    assert (log.input_names, log.output_names) == (("Heater",), ("Température",))
    assert log.time_unit == "s"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    log = read(HEADED.replace("\n", "\r\n"), encoding, output="température", input=2)
    assert_whole(log)


@pytest.mark.parametrize(
    "text",
    [
        lines(),
        lines(delimiter=" "),
        lines(delimiter=";").replace(".", ","),
        lines(NUMBERED),
        "0,1,2\n" + lines(),
        ",0,1,2\n" + lines(NUMBERED),
        lines([[f"{float(c):.8E}".replace("E", "D") for c in row] for row in ROWS], "  "),
    ],
)
def test_without_names(read, text):
    assert_whole(read(text))


def test_notes_name_the_columns_and_count_the_rows(read):
    rows = [row.copy() for row in ROWS]
    rows[0][0], rows[4][2], rows[5][2], rows[6][2], rows[7][1] = "", "Bad", "NaN", "", "#N/A"
    rows[9][2] = "-9999"
    with pytest.warns(dm.DelaymorWarning, match="without a time"):
        log = read(lines([NAMES, *rows[:8], ["99", "1"], *rows[8:]]))
    assert log.notes[:2] == (
        "Time: 'Time (s)' (column 1); input: 'Heater' (column 2); output: "
        "'Température' (column 3).",
        "7 rows used, 6 skipped.",
    )
    np.testing.assert_array_equal(log.u[:, 0], U[1:])
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(log.y)), [3, 4, 5, 8])


def test_historian_export(read):
    head = "Time,FC-1,Quality,TI-2,Quality\n,FEED,,TOP TEMP,\n,t/h,,DEG F,\n"
    body = [[t, u, "G", y, "G"] for t, u, y in ROWS]
    body[6][3:] = ["0", "B"]
    log = read(head + lines(body), output="top temp")
    np.testing.assert_array_equal(log.y[:, 0], np.where(np.arange(12) == 6, np.nan, Y))
    assert log.input_names == ("FC-1",)


def test_without_time_bad_rows_keep_their_place(read):
    rows = [row[1:] for row in ROWS]
    rows[5] = ["Bad", "Bad"]
    with pytest.raises(FileError, match="--dt"):
        read(lines(rows))
    log = read(lines(rows), dt=1.5)
    np.testing.assert_array_equal(log.t, T)
    np.testing.assert_array_equal(log.y[6:, 0], Y[6:])


def test_switch_as_input(read):
    rows = [[t, "ON" if float(u) > 50 else "off", y] for t, u, y in ROWS]
    np.testing.assert_array_equal(read(lines([NAMES, *rows])).u[:, 0], U > 50)


def stamped(form, start="2024-03-04 23:59:50", step=1.5, delimiter=",", names=()):
    first = datetime.datetime.fromisoformat(start)
    stamps = [first + datetime.timedelta(seconds=step * i) for i in range(len(T))]
    rows = [[f"{s:{form}}".replace("000|", ""), *r[1:]] for s, r in zip(stamps, ROWS, strict=True)]
    return lines([names] * bool(names) + rows, delimiter)


@pytest.mark.parametrize(
    ("form", "delimiter"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", ","),
        ("%Y-%m-%d %H:%M:%S.%f", " "),
        ("%Y-%m-%dT%H:%M:%S.%f+01:00", ","),
        ("%Y-%m-%d %H:%M:%S,%f|", ","),
        ("%d.%m.%Y %H:%M:%S,%f", ";"),
        ("%m/%d/%Y %I:%M:%S.%f %p", ","),
        ("%m/%d/%y %I:%M:%S.%f %p", " "),
        ("%d/%m/%Y,%H:%M:%S.%f", ","),
        ("%d-%b-%y %H:%M:%S.%f", "\t"),
        ("%a %B %d, %Y %H:%M:%S.%f", ";"),
        ("%Y%m%d%H%M%S.%f", ","),
        ("%H:%M:%S.%f", ","),
        ("%M:%S.%f", ","),
    ],
)
def test_time_stamps_run_through_midnight(read, form, delimiter):
    log = read(stamped(form, delimiter=delimiter))
    assert_whole(log)
    assert log.time_unit == "s"


def test_offsets_bridge_the_end_of_summer_time(read):
    stamps = pd.date_range("2024-10-27 00:55", periods=12, freq="min", tz="UTC")
    local = [s.tz_convert(datetime.timezone(datetime.timedelta(hours=2 - s.hour))) for s in stamps]
    rows = [[str(s), *row[1:]] for s, row in zip(local, ROWS, strict=True)]
    np.testing.assert_array_equal(read(lines(rows)).t, 60 * np.arange(12))
    with pytest.raises(FileError, match="backwards on line 6"):
        read(lines(rows).replace("+01:00", "").replace("+02:00", ""))


def test_day_or_month_first(read):
    daily = stamped("%d/%m/%Y", "2024-03-01", 86400)
    with pytest.raises(FileError, match="--day-first or --month-first"):
        read(daily)
    assert read(daily, day_first=True).t[1] == 86400
    assert read(daily, day_first=False).t[1] == 31 * 86400
    assert "month first" in read(stamped("%m-%d-%Y %H:%M:%S", step=2)).notes[2]
    with pytest.raises(FileError, match="is not a date with the month first"):
        read(stamped("%d/%m/%Y", "2024-03-10", 86400), day_first=False)


def test_decimal_or_thousands(read):
    rows = [[str(i), str(5 * (i > 2)), f"{1 + i},{125 + i}"] for i in range(12)]
    with pytest.raises(FileError, match=r"1,125 may hold.*--decimal"):
        read(lines(rows, "\t"))
    assert read(lines(rows, "\t"), decimal=",").y[0] == 1.125
    assert read(lines(rows, "\t"), decimal=".").y[0] == 1125
    assert read(lines(rows, ";")).y[0] == 1.125


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines([[*row, row[2]] for row in ROWS]), {}, "which column is the output; pass output="),
        (lines([[t, y, y] for t, _, y in ROWS]), {}, "the input and which the output"),
        (lines([["t", "y", "u"], *ROWS]), {}, "not plain"),
        (HEADED, {"output": "Temperature"}, "did you mean 'Température'"),
        (HEADED, {"input": 0}, "counted from 1"),
        (HEADED, {"input": 3, "output": 3}, "chosen twice"),
        (HEADED, {"time": 1, "dt": 1}, "not both"),
        (HEADED, {"dt": -1}, "positive"),
        (HEADED, {"sheet": "a"}, "no sheets"),
        (lines([["t", "x", "x"], *ROWS]), {"input": "x"}, "columns 2 and 3"),
        (lines([NAMES, *ROWS, *ROWS]), {}, "backwards on line 14"),
        (lines([NAMES, *ROWS]).replace(".", ","), {}, "cells"),
        (lines([NAMES]), {}, "no rows of numbers"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(dm.DelaymorError, match=message):
        read(text, **options)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Run 1")
    for row in [None, "Step test"], [], [None, "Date", "Time", *NAMES[1:]]:
        sheet.append(row)
    for t, u, y in zip(T, U, Y, strict=True):
        stamp = datetime.datetime(2024, 3, 4, 23, 59, 50) + datetime.timedelta(seconds=t)
        sheet.append([None, stamp.date(), stamp.time(), u, y])
    book.save(path)
    assert_whole(dm.read_log(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(FileError, match="--sheet"):
        dm.read_log(path)
    assert_whole(dm.read_log(path, sheet="Run 1", input=4, output=5))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FileError, match="not a readable"):
        dm.read_log(path)


def test_tables_in_memory():
    frame = pd.DataFrame({"valve": U, "level": Y})
    stamps = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(T, "s")
    for data in (
        frame.set_index(T),
        frame.set_index(stamps),
        frame.assign(when=stamps),
        frame.assign(when=stamps.astype(str)),
        {"t": T, "u": U, "y": Y},
        np.transpose([T, U, Y]),
        pd.DataFrame(np.transpose([T, U, Y])),
        (stamps, frame.valve, list(Y)),
        (T, U[None], Y[:, None]),
    ):
        assert_whole(dm.read_log(data))
    assert_whole(dm.read_log(pd.DataFrame(np.transpose([T, U, Y])), time=0, input=1, output=2))


W = np.geomspace(0.01, 10, 15)
G = 2 * np.exp(-0.5j * W) / (3j * W + 1)
DB, DEGREES = 20 * np.log10(abs(G)), np.angle(G, deg=True)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Frequency (Hz),Gain (dB),Phase (°)", [W / 2 / np.pi, DB, DEGREES], {}),
        ("f [kHz],Gain (Real),Gain (Imag)", [W / 2e3 / np.pi, G.real, G.imag], {}),
        ("omega,magnitude,phase_rad", [W, abs(G), np.angle(G)], {}),
        ("w_rad_s,mag_db,phase_deg", [W[::-1], DB[::-1], DEGREES[::-1]], {}),
        ("Freq,Phase,Gain\nrad/s,deg,dB", [W, DEGREES, DB], {}),
        (
            "",
            [W, G.real, G.imag],
            {"frequency": 1, "real": 2, "imag": 3, "frequency_unit": "rad/s"},
        ),
    ],
)
def test_frequency_tables(read, header, columns, options):
    body = lines([[repr(float(x)) for x in row] for row in np.transpose(columns)])
    table = read(f"Points: 15\n{header}\n{body}", **options)
    np.testing.assert_allclose(table.omega, W)
    np.testing.assert_allclose(table.response[:, 0, 0], G)


def test_frequency_without_unit_is_refused():
    with pytest.raises(FileError, match=r"--frequency-unit.*rad/s or Hz"):
        dm.read_log({"frequency": W, "re": G.real, "im": G.imag})


def test_damaged_files_read_or_raise_our_error(read):
    rng = np.random.default_rng(0)
    texts = [*LAYOUTS.values(), stamped("%d.%m.%Y %H:%M:%S"), stamped("%b %d %Y %I:%M:%S %p")]
    scraps = [*'\n,;\t "#-.:e09/²', "1e999", "nan", "\n\n", "9" * 30, ""]
    outcomes = set()
    for _ in range(150):
        text = texts[rng.integers(len(texts))]
        for place in rng.integers(len(text), size=rng.integers(1, 8)):
            text = text[:place] + rng.choice(scraps) + text[place + rng.choice([0, 1, 9, 150]) :]
        try:
            with warnings.catch_warnings(action="ignore", category=dm.DelaymorWarning):
                assert (np.diff(read(text).t) >= 0).all()
            outcomes.add("read")
        except FileError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_packed_clock_and_temperatures_named_t():
    seconds = 10 * np.arange(40) + 39_500
    packed = seconds // 3600 * 10_000 + seconds // 60 % 60 * 100 + seconds % 60
    rising = np.arange(40.0) ** 1.1
    log = dm.read_log({"T": rising, "Q": np.arange(40) > 4, "Time": packed})
    np.testing.assert_array_equal(log.t, seconds - seconds[0])
    with pytest.raises(FileError, match="--dt"):
        dm.read_log({"Q": np.arange(40) > 4, "T_out": rising})


def test_a_row_number_is_not_taken_for_the_time(read):
    assert_whole(read(lines([["Count", "x", "u", "y"], *NUMBERED])))
    counted = [[i, u, y] for i, _, u, y in NUMBERED]
    with pytest.raises(FileError, match="--dt"):
        read(lines([["Sample No.", "u", "y"], *counted]))
    assert read(lines([["ms", "u", "y"], *counted])).t[-1] == 11


def test_a_signal_may_have_time_in_its_name(read):
    rows = [[f"{20 + float(t) ** 0.5}", t, u] for t, u, _ in ROWS]
    for clock in ("t", "Time (s)"):
        log = read(lines([["Residence time", clock, "u"], *rows]), output=1)
        np.testing.assert_array_equal(log.t, T)


def test_tags_may_be_numbers(read):
    assert_whole(read(lines([["Time", "101", "102"], *ROWS]), input="101", output="102"))


def test_signals_on_different_clocks_are_not_paired_row_by_row(read):
    names = ["Time", "u", "Time", "y"]
    assert_whole(read(lines([names, *[[t, u, t, y] for t, u, y in ROWS]])))
    shifted = lines([names, *[[t, u, str(float(t) + 3), y] for t, u, y in ROWS]])
    with pytest.raises(FileError, match=r"times of their own.*--time"):
        read(shifted)
    assert_whole(read(shifted, time=1))


@pytest.mark.parametrize(("good", "bad"), [("192", "24"), ("Good", "I/O Timeout")])
def test_a_value_that_is_not_rated_good_is_left_out(read, good, bad):
    rows = [[*row, bad if i == 6 else good] for i, row in enumerate(ROWS)]
    log = read(lines([[*NAMES, "Quality"], *rows]))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(log.y)), [6])


@pytest.mark.parametrize(("form", "step"), [("%Y%m%d%H%M", 60), ("%Y%m%d", 86400)])
def test_packed_dates(read, form, step):
    log = read(stamped(form, "2024-01-27 09:55", step, names=["When", "u", "y"]), time=1)
    np.testing.assert_array_equal(log.t, step * np.arange(12))


@pytest.mark.parametrize(
    ("form", "step_time"),
    [
        ("%d/%m/%Y %H:%M:%S", "04/03/2024 23:59:50"),
        ("%m/%d/%Y %H:%M:%S", datetime.datetime(2024, 3, 4, 23, 59, 50)),
        ("%Y-%m-%dT%H:%M:%S+02:00", "23:59:50"),
        ("%Y-%m-%dT%H:%M:%S+02:00", "2024-03-04T21:59:50+00:00"),
        ("%H:%M:%S", "11:59:50 PM"),
        ("%H:%M:%S", "-15"),
        (None, np.datetime64("2024-03-04T23:59:50")),
    ],
)
def test_the_step_time_may_be_a_stamp(form, step_time):
    t = np.arange(15, 200, 5)
    stamps = [datetime.datetime(2024, 3, 4, 23, 59, 50) + datetime.timedelta(0, int(s)) for s in t]
    y = -2 * np.expm1(-(t - 4) / 30)
    data = {"Time": [f"{s:{form}}" for s in stamps], "y": y} if form else (stamps, y)
    result = dm.fit(data, step_time=step_time, initial_output=0)
    assert (result.gain, result.lag, result.dead_time) == pytest.approx((2, 30, 4), rel=1e-5)
    with pytest.raises(dm.DelaymorError, match="like the log's"):
        dm.fit(data, step_time="noon")
