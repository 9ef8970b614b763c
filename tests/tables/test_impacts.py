"""Tables of impact, as users have them."""

from pathlib import Path

import pandas as pd
import pytest
from support import DATA

import wdsmodels

HEADER = "scenario,sensor,impact,unseen,weight\n"
ROWS = "a,11,2,40,3\na,22,9,40,3\nb,22,5,90,1\nb,32,1,90,1\nc,32,4,30,2\nc,23,3,30,2\n"
BEST_ONE = (3 * 9 + 5 + 2 * 30) / 6  # at 22
TEVA = "5\n1 0\n1 1 0 2\n1 2 5 9\n1 -1 9 40\n2 2 0 5\n2 4 0 1\n2 -1 9 90\n3 4 0 4\n3 3 0 3\n3 -1 9 30\n"
NODEMAP = "1 11\n2 22\n3 23\n4 32\n5 2\n"


def solved(cli, text, *more):
    Path("t.csv").write_text(text, "utf-8")
    return cli("solve --impacts t.csv -k 1 --json", *more)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        "Title\n\n" + (HEADER + ROWS).replace(",", ";").replace(";9;", ";9,0;"),
        HEADER + ROWS[:24] + "\n" + HEADER + ROWS[24:],
        "Sensor,Scenario,Impact (m³),Probability\n,a,40,3\n-1,b,90,1\nnone,c,30,2\n"
        "11,a,2\n22,a,9\n22,b,5\n32,b,1\n32,c,4\n",
    ],
)
def test_the_forms_of_a_table(cli, text):
    (result,) = solved(cli, text).json["results"]
    assert (result["solution"]["sensors"], result["objective"]) == (["22"], pytest.approx(BEST_ONE))
    assert (result["solution"]["worst"], result["solution"]["seen_share"]) == (30, pytest.approx(4 / 6))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,99,1,40,3\n", "line 8: unknown site '99'"),
        ("b,22,6,90,1\n", "line 8: scenario b with sensor 22 is on line 4 already"),
        ("d,22,6,90,-1\n", "line 8: the weight of scenario d must be a finite number of 0 or more"),
        ("d,22,6,,1\n", "line 8: scenario d has no impact for going unseen"),
        ("d,22,6,7\n", "line 8: scenario d has no weight"),
        ("a,31,6,41,3\n", "line 8: the impact if unseen of scenario a is 41 here, and 40 on line 2"),
        ("a,31,soon,40,3\n", "line 8: the impact 'soon' is not a number"),
        ("a,31,,40,3\n", "line 8: the impact is missing"),
        ("a,31,-2,40,3\n", "line 8: an impact must be a finite number of 0 or more"),
        (",31,2,40,3\n", "line 8: the scenario is missing"),
        ("a,31,2,40,3,7\n", "line 8: the row has more cells"),
    ],
)
def test_a_bad_row_is_named_by_its_line(cli, rows, cause):
    run = solved(cli, HEADER + ROWS + rows, "--instance", "net1")
    assert (run.status, cause in run.err) == (2, True), run.err


def test_a_name_that_is_spelled_in_two_ways_is_one_scenario(cli):
    document = solved(cli, HEADER + ROWS.replace("a,11", "School.,11").replace("a,22", "school,22")).json
    assert document["results"][0]["objective"] == pytest.approx(BEST_ONE)
    assert "are taken as one name" in document["warnings"][0]


def test_teva_spots_files_with_a_network_and_its_tank(cli):
    Path("n.nodemap").write_text(NODEMAP)
    Path("w.csv").write_text("scenario,weight\n1,3\n2,1\n3,2\n")
    files = ("--nodemap", "n.nodemap", "--scenarios", "w.csv", "--instance", "net1")
    (result,) = solved(cli, TEVA, *files, "--existing", "2", "--out", "o").json["results"]
    assert (result["solution"]["sensors"], result["objective"]) == (["22", "2"], pytest.approx(BEST_ONE))
    assert pd.read_csv("o/results-scenarios.csv")["impact"].tolist() == [9, 5, 30]
    assert cli("verify o --strict").status == 0
    assert "--nodemap" in solved(cli, TEVA, "--instance", "net1").err
    assert "line 12: there is no node 6" in solved(cli, TEVA + "3 6 0 1\n").err
    solved(cli, TEVA.replace("9 90", "9 91"))
    assert "the table has changed" in cli("verify o").err


def test_what_needs_no_network_and_what_does(cli):
    assert solved(cli, HEADER + ROWS, "--out", "o").status == 0
    assert "The distribution of the impacts" in Path("o/results.html").read_text("utf-8")
    assert cli("export --problem impact --impacts t.csv --out back.csv").status == 0
    assert cli("solve --impacts back.csv -k 1 --json").json["results"][0]["objective"] == pytest.approx(BEST_ONE)
    assert "--spacing needs the network" in solved(cli, HEADER + ROWS, "--spacing", "100").err
    assert "none is left" in solved(cli, HEADER + ROWS, "--failures", "1").err
    assert "coverage needs a network" in cli("solve --problem coverage").err
    (score,) = cli("evaluate --impacts t.csv --sensors 11,32 --json").json["results"]
    assert score["details"]["without"] == pytest.approx({"11": (120 + 1 + 8) / 6, "32": (6 + 90 + 60) / 6})


@pytest.mark.parametrize(
    ("options", "optimum"),
    [
        ({"k": 5}, 8655.806),
        ({"k": 5, "risk": "worst"}, 28290),
        ({"k": 5, "risk": "cvar"}, 26403.619),
        ({"k": 3, "failures": 1}, 20331.258),
    ],
)
def test_teva_spots_published_optima(options, optimum):
    if not (table := DATA / "teva-spot/Net3_ec.impact").exists():
        pytest.skip("TEVA-SPOT's table is not at hand")
    result = wdsmodels.solve(problem="impact", impacts=table, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-3))
    assert wdsmodels.verify(result, strict=True).ok
