import hashlib
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from support import DATA, LOOP, needs_data, network

import wdsmodels
from wdsmodels import InputError
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.catalogue import catalogue


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogue_describes_its_files(name):
    entry, net = catalogue()[name], wdsmodels.load(name.upper())
    assert hashlib.sha256(entry.path().read_bytes()).hexdigest() == entry.sha256
    assert (len(net.node_ids), len(net.link_ids)) == (entry.nodes, entry.links)
    assert not net.warnings


def test_loading_imports_neither_epyt_nor_wntr():
    script = "import sys, wdsmodels as w; w.load('exnet'); w.load('net1');"
    script += "assert not {'epyt', 'wntr'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_arrays_are_si_and_frozen():
    net = wdsmodels.load("net1")
    pipe = net.link_ids.index("10")
    assert (net.length[pipe], net.diameter[pipe]) == pytest.approx((10530 * 0.3048, 18 * 0.0254))
    assert net.base_demand.sum() == pytest.approx(1100 * 6.30902e-5)
    with pytest.raises(ValueError, match="read-only"):
        net.length[0] = 1


def test_a_wntr_model_with_its_changes():
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(catalogue()["net3"].path()))
    np.testing.assert_allclose(snapshot(wdsmodels.load(model)).head, snapshot(wdsmodels.load("net3")).head, atol=1e-3)
    model.get_link("20").diameter = 0.5
    net = wdsmodels.load(model)
    assert net.diameter[net.link_ids.index("20")] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Père", encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        ("Estação", "cp1252"),
        ("节点甲", "gbk"),
        ("é" * 31, "cp1252"),  # too long for EPANET once it is UTF-8
        ("no\u00a0break", "cp1252"),
        ("007", "ascii"),
    ],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_ids_come_back_as_written(name, encoding, line_end, tmp_path):
    path = tmp_path / "my réseau.inp"
    text = LOOP.lstrip().replace("D 8", f"{name} 8").replace(" D ", f" {name} ")
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert wdsmodels.load(path).junction_ids == ("A", "B", "C", name)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("BD B D", "BD B Dé", r"Error 203: undefined node Dé .*line 13: BD B Dé 450"),
        ("C 11 3", "C eleven 3", r"Error 202.*line 5: C eleven 3"),
        ("D 8 5", "D 8 5\nAlone 1 1", r"unconnected node.*line 7: Alone 1 1"),
    ],
)
def test_a_rejected_file_gets_epanets_error_and_the_line(old, new, expected):
    with pytest.raises(InputError, match=expected):
        network(LOOP.replace(old, new))


def test_a_file_cannot_make_epanet_write_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snapshot(network(f"{LOOP}Hydraulics Save {tmp_path / 'flows.hyd'}\n[REPORT]\nFile {tmp_path / 'own.rpt'}\n"))
    assert not list(tmp_path.iterdir())


@needs_data
def test_files_as_people_save_them():
    rejected = {}
    for path in sorted((DATA / "inp-in-the-wild").iterdir()):
        try:
            snapshot(wdsmodels.load(path))
        except InputError as error:
            rejected[path.name] = str(error)
    assert rejected.keys() == {"exnet-exeter.inp", "staci-dialect.inp"}
    assert "line 4439: Start ClockTime 20 PM" in rejected["exnet-exeter.inp"]
    assert "invalid option value ISO in [VALVES] section, line 73" in rejected["staci-dialect.inp"]


def test_a_networkx_graph():
    result = wdsmodels.solve(nx.path_graph(7), "pcenter", k=1)
    assert (result.objective, result.solution["sensors"]) == (3, ["3"])


@pytest.mark.parametrize(
    ("source", "cause"), [("exent", "Did you mean 'exnet'"), ("no/such.inp", "Cannot read"), (3, "int")]
)
def test_unknown_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        wdsmodels.load(source)


def test_a_file_too_large_for_the_machine_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("wdsmodels.arrays.machine_memory", lambda: 2e9)
    with (tmp_path / "huge.inp").open("wb") as file:
        file.truncate(50_000_000)
    with pytest.raises(InputError, match=r"50 MB, would need about 2\.0 GB"):
        wdsmodels.load(tmp_path / "huge.inp")
