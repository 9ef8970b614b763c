import json
from pathlib import Path

import pytest

import wdsmodels


def test_the_papers_layout_on_eight_node():
    card = wdsmodels.evaluate("eight-node", ["2", "5", "6"], time="0:00")
    values = [card.value(criterion) for criterion in ("coverage", "entropy", "coverage-entropy")]
    assert values == pytest.approx([2.84, 1.63, 0.31], abs=0.005)
    for result in card.results:
        if result.problem in ("pcenter", "coverage", "coverage-entropy", "a-optimal", "d-optimal", "v-optimal"):
            optimum = wdsmodels.solve("eight-node", result.problem, k=3, time="0:00").objective
            assert (result.bound, result.details["best"]) == pytest.approx((optimum, optimum), rel=1e-6)


def test_layouts_from_results_tables_and_lists_go_side_by_side(cli):
    cli("solve --instance net1 -k 3 --problem pcenter --problem coverage --out earlier")
    Path("ours.csv").write_text("id\n10\n11\n12\n")
    arguments = "evaluate --instance net1 --sensors earlier --sensors ours.csv --sensors 32,13"
    arguments += " --criterion pcenter --criterion coverage"
    document = cli(f"{arguments} --json").json
    assert list(document["layouts"]) == ["pcenter", "coverage", "ours", "layout 3"]
    best = {(each["details"]["layout"], each["problem"]) for each in document["results"] if each["gap"] <= 1e-6}
    assert best >= {("pcenter", "pcenter"), ("coverage", "coverage")}
    assert ("ours", "coverage") not in best
    assert all(each["bound"] is None for each in cli(f"{arguments} --no-best --json").json["results"])
    assert "best possible" in cli(arguments).out


@pytest.mark.slow
def test_a_criterion_without_a_value_says_why_and_the_others_stand():
    card = wdsmodels.evaluate("eight-node", ["8"], ["2", "4", "8"], time="0:00", best=False)
    assert card.value("a-optimal") is None
    assert card.value("coverage") > 0
    assert card.value("a-optimal", "layout 2") > 0
    assert any("No a-optimal for layout 1. Too few readings" in warning for warning in card.warnings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("10,99", "Unknown junction '99'"), ("10 --criterion colour", "criterion"), (",", "no sensors")],
)
def test_bad_layouts(arguments, cause, cli):
    run = cli(f"evaluate --instance net1 --sensors {arguments}")
    assert (run.status, cause in run.err) == (2, True), run.err


def test_the_conditions_of_a_stored_result_are_not_dropped_in_silence():
    def warnings(result, **given):
        card = wdsmodels.evaluate("net1", result, criteria=[result.problem], best=False, **given)
        return [text for text in card.warnings if "Give those again" in text]

    special = wdsmodels.solve("net1", "localisation", k=2, leak_flow=9, time="12:00")
    assert "--leak-flow, --time" in warnings(special)[0]
    assert warnings(special, leak_flow=9, time="12:00") == warnings(wdsmodels.solve("net1", "pcenter", k=2)) == []


def test_the_map_of_a_front_shows_the_answer_to_its_target(cli):
    run = cli("front --instance net1 --problem calibration -k 1:5 --trials 20 --target pressure-error=99 --out o")
    assert "1 logger" in run.out
    assert len(json.loads(Path("o/results-sensors.geojson").read_text())["features"]) == 1


@pytest.mark.parametrize("slip", [{"roughness_error": 20}, {"leak_flow": 5000}])
def test_a_value_in_the_wrong_unit(slip):
    with pytest.raises(wdsmodels.InputError, match=r"20%|in L/s"):
        wdsmodels.solve("net1", "localisation", k=2, **slip)
