import io
import json
import shutil
import subprocess
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from support import LOOP, network

import wdsmodels
from wdsmodels.drawing.geometry import geometry
from wdsmodels.network.graphs import read_edge_list
from wdsmodels.network.toolkit import Project

PLACES = "[COORDINATES]\nR 529900 180000\nA 530000 180000\nB 530100 180100\nC 530100 179900\nD 530200 180000\n"


def features(name="results.geojson"):
    content = json.loads(Path("out", name).read_text("utf-8"))
    return {each["properties"]["id"]: each for each in content["features"]}


def test_geojson_has_the_network_and_the_solution(cli):
    Path("town.inp").write_text(LOOP + PLACES + "[VERTICES]\nAB 530000 180100\n")
    (result,) = cli("solve --instance town.inp --problem pcenter -k 2 --out out --json").json["results"]
    found = features()
    assert found["AB"]["geometry"]["coordinates"] == [[530000, 180000], [530000, 180100], [530100, 180100]]
    marked = [name for name, each in found.items() if each["properties"].get("pcenter milp") == "sensor"]
    assert marked == result["solution"]["sensors"] == list(features("results-sensors.geojson"))


def test_a_crs_gives_longitude_and_latitude(cli):
    Path("town.inp").write_text(LOOP + PLACES)
    assert cli("solve --instance town.inp --problem pcenter --out out --crs EPSG:27700").status == 0
    # TQ 300 800 is by Trafalgar Square.
    assert features()["A"]["geometry"]["coordinates"] == pytest.approx([-0.128, 51.504], abs=0.003)


@pytest.mark.parametrize(
    ("places", "flags", "cause"),
    [
        (PLACES, "--out out --crs EPSG:1", "Unknown coordinate system"),
        (PLACES, "--out out --crs EPSG:4326", "not places on Earth"),
        ("", "--out out --crs EPSG:27700", "has none"),
        (PLACES, "--crs EPSG:27700", "goes with --out"),
        (PLACES, "--out results.inp/out", "Cannot write"),
        (PLACES, "--out . --tag-inp", "which is an input"),
    ],
)
def test_bad_output_is_refused_before_the_solve(cli, places, flags, cause):
    Path("results.inp").write_text(LOOP + places)
    run = cli(f"solve --instance results.inp {flags}")
    assert (run.status, run.out) == (2, "")
    assert cause in run.err


def test_the_tagged_copy_is_the_same_model_in_the_same_code_page(cli):
    Path("town.inp").write_bytes((LOOP.replace(" D ", " Dé ").replace("\nD ", "\nDé ") + "[END]\n").encode("cp1252"))
    assert cli("solve --instance town.inp --problem coverage -k 1 --candidates Dé --out out --tag-inp").status == 0
    assert b"NODE D\xe9 sensor_coverage" in Path("out/results.inp").read_bytes()
    copy = wdsmodels.load("out/results.inp")
    assert copy.length.tolist() == wdsmodels.load("town.inp").length.tolist()
    with Project(copy.inp, "copy") as project:
        assert [project.text("gettag", 0, node) for node in range(1, 5)] == ["", "", "", "sensor_coverage"]


@pytest.mark.parametrize(
    "command",
    [
        "compare --problem modularity --seeds 2 --workers 1",
        "front --problem pressure-dma -k 1:4",
        "front --problem coverage-entropy -k 2 --sweep-weights 2",
        "solve --problem segmentation",
        "solve --problem grouping --sensors A,B,C,D",
        "evaluate --sensors A,B --sensors C,D --criterion coverage",
        "scaling",
        "locate --readings log.csv",
        "locate --trial 2",
        "assimilate --readings log.csv",
    ],
)
def test_every_command_draws(cli, command):
    Path("town.inp").write_text(LOOP)
    Path("log.csv").write_text("time,B,D\n0:00,46.6,49.7\n0:15,46.5,49.6\n")
    run = cli(command, "--instance", "town.inp", "--out", "out")
    assert run.status == 0, run.err
    assert matplotlib.image.imread("out/results.png").std() > 0.02
    assert "<table>" in Path("out/results.html").read_text("utf-8")
    assert features()["A"]["properties"]["computed_position"]


def test_a_computed_layout_keeps_neighbours_near_and_parts_apart(tmp_path):
    rings = [f"{part}{node},{part}{(node + 1) % 12}" for part in "ab" for node in range(12)]
    (tmp_path / "rings.csv").write_text("\n".join(["from,to", *rings, "x,y"]))
    graph = read_edge_list(tmp_path / "rings.csv")
    places = geometry(graph).nodes
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert apart[tuple(graph.ends.T)].max() < 1.5
    assert apart[np.triu_indices(len(places), 1)].min() > 0.7


def test_a_node_without_coordinates_lies_between_its_neighbours():
    shape = geometry(network(LOOP + PLACES.replace("B 530100 180100\n", "")))
    assert shape.nodes[1] == pytest.approx([530100, 180000], abs=0.01)
    assert shape.computed.tolist() == [False, True, False, False, False]


def test_a_result_draws_itself():
    result = wdsmodels.solve("eight-node", "coverage", k=2)
    assert set(result._repr_mimebundle_()) == {"text/plain", "image/png"}
    stored = wdsmodels.Result.from_dict(json.loads(json.dumps(result.to_dict())))
    labels = [text.get_text() for text in stored.plot(wdsmodels.load("eight-node")).axes[0].texts]
    assert labels == result.solution["sensors"]
    with pytest.raises(wdsmodels.InputError, match="no network"):
        stored.plot()


def test_each_layout_is_a_gis_layer_that_gdal_opens(cli):
    if not shutil.which("ogrinfo"):
        pytest.skip("no ogrinfo on the PATH: install gdal-bin")
    Path("town.inp").write_text(LOOP + PLACES)
    command = "solve --instance town.inp --problem pcenter --problem coverage -k 2 --out out --crs EPSG:27700 --json"
    for result in cli(command).json["results"]:
        read = ["ogr2ogr", "-f", "CSV", "-t_srs", "EPSG:27700", "-lco", "GEOMETRY=AS_WKT", "/vsistdout/"]
        done = subprocess.run([*read, f"out/results-layout-{result['problem']}-milp.geojson"], capture_output=True)
        rows = pd.read_csv(io.BytesIO(done.stdout))
        assert (sorted(rows["sensor"]), rows["order"].tolist()) == (result["solution"]["sensors"], [1, 2])
        places = rows["WKT"].str.extract(r"\((\S+) (\S+)\)").astype(float).to_numpy()
        assert places == pytest.approx(rows[["x", "y"]].to_numpy(), abs=3)
    for name, count in (("results", 10), ("results-sensors", 4)):
        done = subprocess.run(["ogrinfo", "-al", "-so", f"out/{name}.geojson"], capture_output=True, text=True)
        assert (f"Feature Count: {count}" in done.stdout, done.stderr) == (True, "")


def test_a_folder_may_be_named_for_its_network_or_its_problem(cli):
    for folder in ("net1", "net1", "pcenter", "pcenter"):
        assert cli(f"solve --instance net1 --problem pcenter --out {folder}").status == 0


def test_no_layout_of_an_earlier_run_is_left_and_none_that_is_an_input_is_lost(cli):
    assert cli("front --instance net1 --problem pcenter -k 1:3 --out out").status == 0
    assert len(list(Path("out").glob("results-layout-*"))) == 3
    assert "is an input" in cli("evaluate --instance net1 --sensors out/field-sheet.csv --out out").err
    assert cli("scaling --instance net1 --snapshot --out out").status == 0
    assert [len(list(Path(folder).glob("results-layout-*"))) for folder in ("out", "out/kept-1")] == [0, 3]
