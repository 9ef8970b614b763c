import openpyxl
import pytest

import wdsmodels
from wdsmodels import InputError
from wdsmodels.tables.ids import read_ids

SAME_EDGES = {
    "plain": "from,to,length\n007,7,1.5\n7,é,1200.25\n",
    "semicolons and decimal commas": "from;to;length\n007;7;1,5\n7;é;1.200,25\n",
    "tabs": "from\tto\tlength\n007\t7\t1.5\n7\té\t1200.25\n",
    "titles and empty rows": "My pipes, 2024\n\nFrom , TO,Length (m),,\n,,\n 007,7,1.5\n\n7,é,1200.25",
    "quoted thousands": 'from,to,length\r\n"007","7","1.5"\r\n7,é,"1,200.25"\r\n',
    "other order": "sep=|\nlength|note|target|source\n1.5|a, b|7|007\n1200.25||é|7\n",
}


def assert_same_edges(path):
    net = wdsmodels.load(path)
    assert net.node_ids == ("007", "7", "é")
    assert net.ends.tolist() == [[0, 1], [1, 2]]
    assert net.length.tolist() == [1.5, 1200.25]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("dialect", SAME_EDGES)
def test_dialects(dialect, encoding, tmp_path):
    (tmp_path / "edges.csv").write_bytes(SAME_EDGES[dialect].encode(encoding))
    assert_same_edges(tmp_path / "edges.csv")


def test_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["from", "to", "length"], ["007", 7, 1.5], [7.0, "é", 1200.25]):
        workbook.active.append(row)
    workbook.save(tmp_path / "edges.xlsx")
    assert_same_edges(tmp_path / "edges.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "needs the header"),
        ("from,to\n", "has no edges"),
        ("from,to\n1,\n", "line 2: an edge needs both"),
        ("from,to,length\n1,2,far\n", "line 2: the length 'far' is not a number"),
        ("from,to,length\n1,2,nan\n", "not a number"),
        ("from,to,length\n1,2,3\n2,3,\n", "line 3: the length is missing"),
        ("from,to,length\n1,2,-3\n", "negative"),
        ("from,to,length\n1,2,3,5\n", "more cells than the header"),
        ("from;to;length\n1;2;1.234\n", "decimals or a thousands separator"),
    ],
)
def test_bad_edge_lists(text, cause, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        wdsmodels.load(tmp_path / "edges.csv")


@pytest.mark.parametrize("text", ["007\nB\n", "007,B", "ID\n007\n\nB", "note;Node\nx;007\ny;B\n"])
def test_ids_from_a_file(text, tmp_path):
    (tmp_path / "ids.csv").write_text(text)
    assert read_ids(str(tmp_path / "ids.csv"), ["7", "007", "B"]) == ["007", "B"]


def test_ids_from_a_string_or_a_list():
    assert read_ids("a, b,", ["a", "b"]) == ["a", "b"]
    assert read_ids("a,b", ["a,b"]) == ["a,b"]
    assert read_ids([1, 2], ["1", "2"]) == ["1", "2"]


@pytest.mark.parametrize(
    ("heading", "metres", "warning"),
    [
        ("Length (ft)", 304.8, None),
        ("length [feet]", 304.8, None),
        ("length (KM)", 1e6, None),
        ("length (metres)", 1000, None),
        ("length (chains)", 1000, "taken as metres: 'chains'"),
        ("lenght", float("nan"), "the column 'lenght' is not used"),
    ],
)
def test_the_heading_of_an_edge_list_is_heeded(heading, metres, warning, tmp_path):
    (tmp_path / "edges.csv").write_text(f"from,to,{heading}\na,b,1000\n")
    net = wdsmodels.load(tmp_path / "edges.csv")
    assert net.length[0] == pytest.approx(metres, nan_ok=True)
    assert [warning in each for each in net.warnings] == [True] * bool(warning)
