import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support import LOOP, network

import wdsmodels
from wdsmodels.drawing.geometry import geometry
from wdsmodels.drawing.layers import Atlas, Layer
from wdsmodels.drawing.maps import draw_map
from wdsmodels.drawing.plan import MapPlan

IN_METRES = np.array([[-400, 0], [0, 0], [400, 300], [480, -360], [700, -60]])  # as long as the pipes, nearly


def plan_of(places):
    town = network(
        LOOP + "[COORDINATES]\n" + "".join(f"{name} {x} {y}\n" for name, (x, y) in zip("RABCD", places, strict=True))
    )
    return MapPlan.of(town, geometry(town))


def test_the_scale_comes_from_the_lengths_of_the_pipes():
    assert (plan_of(IN_METRES / 0.3048).metres, plan_of(IN_METRES).is_rough) == (pytest.approx(0.3048), False)
    assert plan_of([[0, 0], [1, 0], [1, 90], [4, 0], [900, 0]]).metres is None


def test_longitude_and_latitude_are_drawn_in_proportion():
    plan = plan_of(IN_METRES / 111_200 * [2, 1] + [10, 60])
    assert np.ptp(plan.whole(), axis=0) * plan.metres == pytest.approx([1100, 660], rel=0.01)


def test_no_label_covers_another_and_pumps_and_valves_have_symbols():
    net6 = wdsmodels.load("net6")
    figure = draw_map(net6, geometry(net6), [Layer(marks=Atlas(net6).marks(net6.junction_ids[:2400:80]))])
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 30
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    symbols = {each.get_label(): len(each.get_offsets()) for each in figure.axes[0].collections}
    assert symbols.items() >= {"pump": 61, "valve": 2, "tank": 32, "reservoir": 1}.items()


def test_a_leak_map_closes_in_on_its_suspects_and_names_them():
    town = wdsmodels.load("l-town")
    ranking = [{"pipe": "p714", "flow": 5, "probability": 0.6}, {"pipe": "p713", "flow": 5, "probability": 0.35}]
    whole, close = (
        axes
        for axes in draw_map(town, geometry(town), [Atlas(town).leaks(ranking, ["p714", "p713"])]).axes
        if axes.get_title("left")
    )
    assert [text.get_text() for text in close.texts] == ["p714: 60%", "p713: 35%"]
    assert np.ptp(close.get_xlim()) < np.ptp(whole.get_xlim()) / 3


def test_a_leaks_table_has_every_pipe_of_the_area_however_low_its_rank():
    town = wdsmodels.load("net3")
    ranking = [{"pipe": pipe, "flow": 1.0, "probability": 0.01} for pipe in town.pipe_ids]
    area = town.pipe_ids[5:60:3]
    rows = Atlas(town).leaks(ranking, area).table.rows
    assert [(int(row.cells[0]), row.cells[1]) for row in rows if row.cells[2]] == list(
        zip(range(6, 61, 3), area, strict=True)
    )
