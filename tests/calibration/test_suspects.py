"""The search for links in a wrong state, and for wrong heads."""

import itertools

import numpy as np
import pytest
from support import DATA, needs_data, network
from surveyed_town import LOGGERS, LOGGERS_OF_MODENA, LOGGERS_OF_NET3, WITH_THE_MODELS_SETTING, calibrate, survey, town

import wdsmodels
from wdsmodels.calibration.formulation import fewest_anomalies
from wdsmodels.exact.engines.highs import Program
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.problems.search import Clock
from wdsmodels.synthetic import surveys


def planted(model, loggers, seed, closed=(), **errors):
    return surveys.survey(model, loggers, surveys.SurveyErrors(**errors), np.random.default_rng(seed), closed)


def named_links(done):
    return {link for each in done.suspects for link in (each.link, *each.alike)}


@pytest.mark.parametrize(
    ("pipe", "truth", "model", "state"),
    [
        ("J10-J20", "0 Closed", "", "closed"),
        ("J10-J20", "", "0 Closed", "open"),
        ("R-J00", "600", "", "throttled"),
    ],
)
def test_an_anomaly_is_named_and_not_smeared(pipe, truth, model, state):
    done = calibrate(survey(town(lines={pipe: truth})), town(lines={pipe: model}))
    assert [(each["link"], each["state"], each["weak"]) for each in done.suspects] == [(pipe, state, False)]
    assert max(abs(each["after"] / each["before"] - 1) for each in done.pipes) < 0.15
    assert np.abs(survey(done.network.inp) - survey(town(lines={pipe: truth}))).max(axis=None) < 0.3


@pytest.mark.slow
def test_two_shut_pipes():
    done = calibrate(survey(town(lines={"J10-J20": "0 Closed", "J01-J11": "0 Closed"}, factors=(0.9, 0.95))))
    assert (len(done.suspects), {"J10-J20", "J01-J11"} - named_links(done)) == (2, set())


def test_closures_that_would_show_are_ruled_out_and_the_others_are_not():
    spur = "[JUNCTIONS]\nX 0 1 day\nY 0 1 day\n[PIPES]\nspur J33 X 100 100 130\n"
    text = town(more=(more := spur + "twin X Y 50 100 130\nother X Y 50 100 130"))
    closures = {each["link"]: each for each in calibrate(survey(text), text).closures}
    assert "spur" not in closures
    assert (closures["J00-J10"]["ruled_out"], closures["twin"]["ruled_out"]) == (True, False)
    shut = survey(town(lines={"J00-J10": "0 Closed"}, more=more))
    assert closures["J00-J10"]["effect"] == pytest.approx((shut - survey(text)).abs().max(axis=None), rel=0.1)


@pytest.mark.slow
def test_a_closure_that_fills_the_tanks_is_named_and_the_unit_is_not_blamed():
    model = wdsmodels.load("net3")
    loggers = np.array([model.node_ids.index(name) for name in LOGGERS_OF_NET3])
    done = wdsmodels.calibrate(model, planted(model, loggers, 4100, ["40"]).readings)
    assert (len(done.suspects), "40" in named_links(done)) == (1, True)
    assert not any("unit" in each or "psi" in each for each in done.warnings)


@pytest.mark.slow
def test_what_is_left_of_a_grave_closure_is_no_second_suspect():
    model = wdsmodels.load("net3")
    loggers = np.array([model.node_ids.index(name) for name in LOGGERS_OF_NET3])
    assert len(wdsmodels.calibrate(model, planted(model, loggers, 8000, ["321"]).readings).suspects) == 1


def test_absolute_pressures_do_not_pass_for_a_wrong_head():
    with pytest.raises(wdsmodels.InputError, match="absolute pressures"):
        calibrate(survey(town()) + 10.3, loggers=WITH_THE_MODELS_SETTING)


@pytest.mark.slow
def test_a_rival_that_only_its_own_fit_shows_to_be_better_is_named():
    model = wdsmodels.load("net3")
    loggers = np.array([model.node_ids.index(name) for name in LOGGERS_OF_NET3])
    truth = planted(model, loggers, 7004, ["171"])
    assert [each["link"] for each in wdsmodels.calibrate(model, truth.readings).suspects] == ["171"]


@pytest.mark.slow
def test_demands_that_are_off_in_one_part_are_no_valve():
    model = wdsmodels.load("net3")
    south = model.coordinates[: len(model.junction_ids), 1] < 13
    real = edited(model, Edits(demand_factor=dict(zip(model.junction_ids, np.where(south, 1.25, 0.9), strict=True))))
    loggers = np.array([model.node_ids.index(name) for name in [*LOGGERS_OF_NET3, "191", "247"]])
    truth = planted(real, loggers, 0, demand_error=0, roughness_error=0.05, group_error=0)
    assert wdsmodels.calibrate(model, truth.readings).suspects == []


def test_demands_that_stood_in_for_a_suspect_are_named():
    far_side = "[DEMANDS]\n" + "".join(f"J3{j} {0.6 * (1.5 + 2 * j % 3)} day\n" for j in range(4))
    done = calibrate(survey(town(more=far_side), [*LOGGERS, "flow:J10-J20"]))
    assert (done.suspects, any("demands that are off" in each for each in done.warnings)) == ([], True)


def test_a_logger_at_a_wrong_height_is_no_valve():
    readings = survey(town(factors=(0.9, 0.85)))
    readings["J21"] -= 3
    done = calibrate(readings)
    assert (done.suspects, done.offsets["J21"]) == ([], pytest.approx(-3, abs=0.2))
    assert any("offset of J21" in each for each in done.warnings)


def test_the_pyomo_model_agrees_with_enumeration():
    from scipy.optimize import nnls

    rng = np.random.default_rng(1)
    signatures = rng.normal(size=(6, 8))
    signatures /= np.linalg.norm(signatures, axis=0)
    misfit = signatures[:, [2, 5]] @ [9, 7] + rng.normal(0, 0.5, 6)
    costs = {
        links: nnls(signatures[:, links], misfit)[1] ** 2 + 6 * len(links)
        for count in (1, 2, 3)
        for links in itertools.combinations(range(8), count)
    }
    program = Program(model := fewest_anomalies(signatures, misfit, 3, 6), Clock())
    chosen = np.flatnonzero(program.solve().values[program.columns(model.anomalous.values())] > 0.5)
    assert tuple(chosen) == min(costs, key=costs.get)


@pytest.mark.parametrize(("loss", "is_weak"), [(40, True), (150, False), (190, False)])
def test_a_throttled_main_is_named_where_roughness_could_stand_in(loss, is_weak):
    done = calibrate(survey(town(lines={"R-J00": str(loss)})))
    assert [(each["link"], each["weak"]) for each in done.suspects] == [("R-J00", is_weak)]


@pytest.mark.slow
def test_a_logger_far_from_the_model_counts_only_if_a_link_explains_it():
    spur = "[JUNCTIONS]\nX 0 4 day\n[PIPES]\nmain J00 X 100 150 110 {}\nold J00 X 400 50 110"
    readings = survey(town(more=spur.format("0 Closed")), [*LOGGERS, "X"], range(6, 21, 3))
    done = calibrate(readings, town(more=spur.format("")))
    assert (named_links(done), done.offsets["X"]) == ({"main"}, pytest.approx(0, abs=0.3))
    done = calibrate(survey(town()).assign(J21=lambda log: log["J21"] + 25), suspects=0)
    assert "J21" not in done.offsets
    assert any("J21 is far from the model" in each for each in done.warnings)


@pytest.mark.parametrize(
    ("units", "own", "true", "name", "rise"),
    [
        ("LPS", "PRV 59", "PRV 62", "V", 3.0),
        pytest.param("GPM", "PRV 78", "PRV 82", "V", 2.814, marks=pytest.mark.slow),
        ("GPM", "R 190", "R 180", "R", -3.048),
    ],
)
def test_a_wrong_head_is_fitted_and_no_link_is_blamed(units, own, true, name, rise):
    model = town(units=units).replace("S K 1300", "S K 10").replace("R 200", "R 190").replace("\n", "\r\n")
    done = calibrate(readings := survey(model.replace(own, true)), model, loggers=WITH_THE_MODELS_SETTING)
    (head,) = done.heads
    assert (done.suspects, head["id"], head["after"] - head["before"]) == ([], name, pytest.approx(rise, abs=0.1))
    assert np.abs(survey(done.network.inp) - readings).max(axis=None) < 0.15
    assert any(f" {name} looks" in each for each in done.warnings)


@pytest.mark.slow
def test_a_wrong_setting_and_a_shut_pipe_are_both_found():
    real = town(lines={"J10-J20": "0 Closed"}).replace("PRV 59", "PRV 61")
    done = calibrate(survey(real), loggers=WITH_THE_MODELS_SETTING)
    assert ([each["link"] for each in done.suspects], [each["id"] for each in done.heads]) == (["J10-J20"], ["V"])


def two_zones(setting, shut=None):
    """Two lattices of 5 × 5 in series, each with a main through its middle, and a PRV between them."""
    lines = ["[RESERVOIRS]\nR 95", "[JUNCTIONS]\nin 20 0\nout 20 0"]
    cells = list(itertools.product("AB", range(5), range(5)))
    lines += [f"{zone}{i}{j} {44 if zone == 'A' else 14} 0.8 day" for zone, i, j in cells]
    pipes = [("R", "A02", 300), ("A42", "in", 200), ("out", "B02", 200)]
    pipes += [(f"{zone}{i}{j}", f"{zone}{i + 1}{j}", 200 if j == 2 else 100) for zone, i, j in cells if i < 4]
    pipes += [(f"{zone}{i}{j}", f"{zone}{i}{j + 1}", 100) for zone, i, j in cells if j < 4]
    lines += [
        "[PIPES]",
        *(f"{a}-{b} {a} {b} 250 {size} 105 0 {'Closed' * (f'{a}-{b}' == shut)}" for a, b, size in pipes),
    ]
    lines += ["[VALVES]", f"V in out 200 PRV {setting}"]
    lines += ["[PATTERNS]\nday 0.4 0.3 1.1 1.6 1.1 1 1.6 1", "[TIMES]\nDuration 24:00\nPattern Timestep 3:00"]
    return network("\n".join([*lines, "[OPTIONS]\nUnits LPS\n"]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_fitted_setting_does_not_hide_a_shut_main(seed):
    real = two_zones(34, shut="A12-A22")
    loggers = np.array([real.node_ids.index(name) for name in ("A00", "A14", "A30", "A44", "B00", "B14", "B44")])
    done = wdsmodels.calibrate(two_zones(40), planted(real, loggers, seed).readings)
    assert "A12-A22" in named_links(done)
    assert {each["id"]: each["after"] for each in done.heads} == {"V": pytest.approx(34, abs=1)}


def test_a_pipe_that_stands_for_another_loss_may_get_rougher():
    def model(roughness):
        return town(more=f"[JUNCTIONS]\nX 0 4 day\n[PIPES]\nlumped J00 X 20 150 {roughness}")

    done = calibrate(survey(model(4), [*LOGGERS, "X"]), model(5), suspects=0)
    assert next(each["after"] for each in done.pipes if each["pipe"] == "lumped") == pytest.approx(4, abs=0.1)


@needs_data
@pytest.mark.slow
def test_a_shut_pipe_that_one_logger_feels_is_no_wrong_height():
    model = wdsmodels.load(DATA / "networks/modena.inp")
    loggers = np.array([model.node_ids.index(name) for name in LOGGERS_OF_MODENA])
    truth = planted(model, loggers, 501, ["1"])
    named = named_links(done := wdsmodels.calibrate(model, truth.readings))
    assert "1" in named
    assert named.isdisjoint(each["link"] for each in done.closures)
