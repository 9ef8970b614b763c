"""Values from the papers, from other tools and from the literature."""

import pytest
from support import outside

import wdsmodels

MAXIMUM_Q = {
    "net3": 0.755067,
    "ky3": 0.836920,
    "l-town": 0.895399,
    "ky4": 0.915140,
    "exnet": 0.935510,
    "net6": 0.949914,
    "graphs/karate.csv": 0.419790,
    "graphs/dolphins.csv": 0.528519,
    "graphs/lesmis.csv": 0.560008,
    "graphs/polbooks.csv": 0.527237,
    "graphs/football.csv": 0.604570,
    "graphs/netscience.csv": 0.848587,
}
RADII = [
    *(("exnet", k, radius) for k, radius in {5: 27.0551, 10: 20.3461, 20: 14.2540, 50: 7.1121}.items()),
    ("l-town", 10, 0.23706),
    ("l-town", 33, 0.08575),
    ("net3", 10, 1.35846),
    *(
        (f"graphs/pmed{number}.csv", k, radius)
        for number, k, radius in zip(
            (1, 2, 3, 4, 5, 10, 13, 20, 26, 40),
            (5, 10, 10, 20, 33, 67, 30, 133, 5, 90),
            (127, 98, 93, 74, 48, 20, 36, 13, 38, 13),
            strict=True,
        )
    ),
]


@pytest.mark.parametrize("name", MAXIMUM_Q)
def test_modularity(name):
    result = wdsmodels.solve(outside(name), "modularity")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(MAXIMUM_Q[name], abs=5e-7)


@pytest.mark.parametrize(("name", "k", "radius"), RADII)
def test_pcenter(name, k, radius):
    result = wdsmodels.solve(outside(name), "pcenter", k=k, time="0:00")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(radius, rel=1e-5, abs=5e-6)
    assert len(result.solution["sensors"]) == k


def test_the_communities_and_sensors_of_eight_node():
    result = wdsmodels.solve("eight-node", "modularity", communities=2)
    communities = result.solution["communities"]
    assert result.objective == pytest.approx(0.22)
    assert {node for node in communities if communities[node] == communities["1"]} == {"1", "2", "3"}
    assert result.solution["sensors"] == ["2", "8"]
    assert wdsmodels.solve("eight-node", "modularity", communities=2, exclude=["8"]).solution["sensors"] == ["2", "7"]


def test_coverage_of_a_given_layout_on_eight_node():
    result = wdsmodels.solve("eight-node", "coverage", k=0, existing=["2", "5", "6"])
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.84, abs=0.005))


def test_the_compromise_on_eight_node():
    """Klapcsik et al. 2018, §3."""
    given = wdsmodels.solve("eight-node", "coverage-entropy", k=0, existing="2,5,6")
    figures = given.solution["coverage"], given.solution["entropy"], given.objective
    assert figures == pytest.approx((2.84, 1.63, 0.31), abs=0.005)
    best = wdsmodels.solve("eight-node", "coverage-entropy", k=3)
    assert (best.solution["sensors"], best.objective) == (["2", "5", "8"], pytest.approx(0.108, abs=5e-4))
    by_demand = wdsmodels.solve("eight-node", "coverage-entropy", k=3, parameter="demand")
    assert by_demand.solution["sensors"] == ["2", "5", "7"]
