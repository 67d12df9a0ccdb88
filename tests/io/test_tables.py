import datetime

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from imgreal.errors import ImgrealError
from imgreal.io.tables import read_table, write_table

CLEAN = "time (ms),u,y\n0,1.5,-2000.25\n2,0.25,3\n4,-1,4.5\n6,7,1e-3\n"
VALUES = [[1.5, -2000.25], [0.25, 3], [-1, 4.5], [7, 1e-3]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, **options)
    return table, table.take(table.data).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        "sep=;\n" + GERMAN.replace("2000", "2.000"),
        CLEAN.replace("-2000.25", '"−2,000.25"'),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Messung für Tisch 2\n\n" + GERMAN).encode("cp1252"),
        "Run 3,,\nRate,500,\n" + CLEAN.replace("\n", "\n,,\n\n"),
        "# " + CLEAN.replace(",", "  ").replace(" (ms)", "_ms"),
        CLEAN.replace(" (ms),u,y", ",u,y\nms,V,µm"),
        CLEAN.replace("\n", ",\n"),
        ",time (ms),label,u,y\n0,0,a b,1.5,-2000.25\n1,2,a b,0.25,3\n2,4,a b,-1,4.5\n3,6,a b,7,1e-3\n",
    ],
)
def test_every_spelling_gives_the_same_table(tmp_path, content):
    table, values = read(tmp_path, content)
    assert values == VALUES
    assert table.clock.times() == pytest.approx([0, 0.002, 0.004, 0.006])
    assert table.find("U,y") == table.data


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (CLEAN.partition("\n")[2], VALUES),
        ("0\n1,5\n2,25\n7,5\n", [0, 1.5, 2.25, 7.5]),
        ("signal\n3,5\n1,5\n2,25\n", [3.5, 1.5, 2.25]),
        ("1,50\n2,25\n3,12\n4,6\n", [50, 25, 12, 6]),
        (",0,1\n0,5.5,2\n1,3,9\n2,4,1\n", [[5.5, 2], [3, 9], [4, 1]]),
    ],
)
def test_tables_without_names(tmp_path, content, values):
    assert read(tmp_path, content)[1] == values


def test_an_unclear_comma_needs_the_option(tmp_path):
    content = "3,5\n1,5\n2,25\n"
    with pytest.raises(ImgrealError, match="--decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal="comma")[1] == [3.5, 1.5, 2.25]
    assert read(tmp_path, content, decimal="point")[1] == [[3, 5], [1, 5], [2, 25]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("time,y\n0,\n0.5,\n1,\n", "only column"),
        (CLEAN.replace("0.25,3", ",3"), "u, row 3: the cell is empty"),
        (CLEAN.replace("1.5", "NaN"), "row 2: 'NaN' is not a number"),
        (CLEAN.replace("4.5", "4,5"), "row 4 has 4 cell"),
        (GERMAN.replace("4,5", "4.5"), "row 4: '4.5' has another decimal mark"),
        ("u,y\n1.5,2 V\n0.5,3 V\n4.5,1 V\n", "row 2: '2 V'"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, content, cause):
    with pytest.raises(ImgrealError, match=cause):
        read(tmp_path, content)


def test_matlab_vectors_and_sampling_time(tmp_path):
    savemat(tmp_path / "a.mat", {"u": [[1.0, 5, 2]], "y": [[4.0], [1], [3]], "Ts": 0.1, "remark": "text"})
    table = read_table(tmp_path / "a.mat")
    assert (table.take(table.find("y,u")).tolist(), table.interval) == ([[4, 1], [1, 5], [3, 2]], 0.1)


def test_written_values_keep_every_digit_and_names_stay_text(tmp_path, rng):
    values = rng.standard_normal((5, 2))
    write_table(tmp_path / "a.csv", values, ["=1+1", "b,c"])
    assert (tmp_path / "a.csv").read_text().startswith('\'=1+1,"b,c"\n')
    assert (np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1) == values).all()


LEVELS = [700.5, 665.25, 630.5, 594.75, 570.5]


def with_times(header, cells):
    return header + "\n" + "".join(f"{cell},{level}\n" for cell, level in zip(cells, LEVELS, strict=True))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *[(f"{name},Mean", [0, 30, 60, 120, 180]) for name in ("[sec]", "Axis [s]", "RelativeTime", "t/s", "Seconds")],
        ("Time (minutes),y", [0, 0.5, 1, 2, 3]),
        ("time,temperature\nmin,°C", [0, 0.5, 1, 2, 3]),
        ("Time [ms],Time,y", ["0,1", "30000,2", "60000,3", "120000,4", "180000,5"]),
        ("Frame,Time::Relative Time!!R [s],y", ["1,0", "2,30", "3,60", "4,120", "5,180"]),
        ("Clock,y", ["23:59:00", "23:59:30", "00:00:00", "00:01:00", "00:02:00"]),
        ("Time,y", [f"1 Mar 2024 14:{stamp}" for stamp in ("00:00", "00:30", "01:00", "02:00", "03:00")]),
        ("time (mm:ss),y", ["0:00", "0:30", "1:00", "2:00", "3:00"]),
        ("when,y", ["1/31/2024 11:59:00 PM", "1/31/2024 11:59:30 PM", *(f"2/1/2024 12:0{n}:00 AM" for n in range(3))]),
    ],
)
def test_time_as_instruments_write_it(tmp_path, header, cells):
    table, values = read(tmp_path, with_times(header, cells))
    assert values == LEVELS
    assert (table.clock.times().tolist(), bool(table.clock.seconds)) == ([0, 30, 60, 120, 180], True)


def test_unclear_or_falling_times_are_refused(tmp_path):
    with pytest.raises(ImgrealError, match="spreadsheet's dates"):
        read(tmp_path, with_times("time,y", 45352.5 + np.arange(5) / 1440))
    with pytest.raises(ImgrealError, match="minutes or hours"):
        read(tmp_path, with_times("time,y", ["0:00", "0:30", "1:00", "2:00", "3:00"]))
    with pytest.raises(ImgrealError, match="row 4: Slice goes from 2 to 2"):
        read(tmp_path, with_times(" ,Slice,Mean", ["1,1", "2,2", "3,2", "4,3", "5,3"]))[0].clock.times()


def test_a_rising_lifetime_is_no_clock(tmp_path):
    table, _ = read(tmp_path, with_times("t,Lifetime [ns],y", ["0,1", "1,1.9", "2,2.3", "3,2.5", "4,2.6"]))
    assert table.data == (1, 2)


def test_an_empty_row_is_a_missing_sample_unless_every_row_has_one(tmp_path):
    assert read(tmp_path, "y\n7.5\n6\n\n4.5\n4.2\n")[0].clock.times().tolist() == [0, 1, 3, 4]
    assert read(tmp_path, "y\n7.5\n\n6\n\n4.5\n\n4.2\n")[0].clock is None


def test_of_fijis_results_the_means_are_taken_without_their_summary(tmp_path):
    rows = [
        f"{row + 1}\t{label}\t316\t{row**2}.5\t{row % 3}\t{9 - row}.25"
        for row, label in enumerate([*"aaaaa", "Mean", "SD", "Min", "Max"])
    ]
    (tmp_path / "Results.xls").write_text(" \tLabel\tArea1\tMean1\tMin1\tMean(cell 2)\n" + "\n".join(rows))
    table = read_table(tmp_path / "Results.xls").mean_intensities()
    assert table.take(table.data)[-1].tolist() == [16.5, 5.25]
    assert "Mean1, Mean(cell 2) is taken" in table.notes[-1]


@pytest.mark.parametrize("stamp", [float, lambda seconds: datetime.timedelta(seconds=seconds)])
def test_a_workbook(tmp_path, stamp):
    book = openpyxl.Workbook()
    book.active.append(["Objective", 63])
    sheet = book.create_sheet("curve")
    sheet.append([None, "Time [s]", "ROI 1"])
    for seconds, level in zip([0, 0.5, 1, 61, 62], [1.234, 2, None, 1e-7, 5], strict=True):
        sheet.append([None, stamp(seconds), level])
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx")
    assert table.clock.times().tolist() == [0, 0.5, 1, 61, 62]
    np.testing.assert_array_equal(table.take(table.find("ROI 1"), gaps=True), [1.234, 2, np.nan, 1e-7, 5])
