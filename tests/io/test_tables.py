import numpy as np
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
    assert table.interval == pytest.approx(0.002)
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
        (CLEAN.replace("6,7", "9,7"), "row 5: time .* even steps"),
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
