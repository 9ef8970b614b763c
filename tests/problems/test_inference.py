"""The two objectives against their definitions, written out with dense matrices."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import LOOP, network, random_network

import wdsmodels
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.problems import installable, leak_sample
from wdsmodels.problems.pipe_distances import PipeDistances

PROBLEMS = ("localisation", "calibration")
RICH = {
    "time": ["0:00", "6:00"],
    "noise": 0.05,
    "offset": 0.2,
    "demand_error": 0.15,
    "roughness_error": 0.05,
    "level_error": 0.3,
    "flow_noise": 2.0,
    "flow_meters": ["9"],
    "tank_levels": ["2"],
    "existing": ["21"],
    "k": 2,
}


def dense(net, roughness, offset):
    """Under RICH: every head and flow at both loadings, their covariance, the instruments' own, and per L/s lost."""
    linears = [Linearisation(snapshot(net, time)) for time in RICH["time"]]
    nodes, junctions, links = len(net.node_ids), len(net.junction_ids), len(net.link_ids)
    lasting, passing, by_outflow = [], [], []
    for linear in linears:
        state = linear.state
        by_outflow.append(np.vstack(linear.respond(outflow=np.eye(junctions))))
        by_demand = by_outflow[-1] * state.demand * 1e3 * RICH["demand_error"]
        by_pipe = np.vstack(linear.respond(drop=np.diag(state.links.by_log_roughness))) * roughness
        by_level = np.vstack(linear.respond(rise=RICH["level_error"] * (net.node_kind[junctions:, None] == 2)))
        lasting.append(np.column_stack((by_pipe, by_pipe.sum(axis=1))))
        passing.append(np.column_stack((by_demand, by_demand.sum(axis=1), by_level)))
    zero = np.zeros_like(passing[0])
    effects = np.block([[lasting[0], passing[0], zero], [lasting[1], zero, passing[1]]])
    is_head = np.arange(nodes + links) < nodes
    own = np.kron(np.eye(2), np.diag(np.where(is_head, RICH["noise"], RICH["flow_noise"]) ** 2))
    own += np.kron(np.ones((2, 2)), np.diag(is_head * offset**2))
    read = [*map(net.node_ids.index, ("12", "32", "21", "2")), nodes + net.link_ids.index("9")]
    return effects @ effects.T, own, np.vstack(by_outflow), np.append(read, np.add(read, nodes + links))


def test_calibration_is_the_posterior_deviation():
    net = wdsmodels.load("net1")
    prior, own, _, read = dense(net, RICH["roughness_error"], RICH["offset"])
    posterior = prior - prior[:, read] @ np.linalg.solve((prior + own)[np.ix_(read, read)], prior[read])
    expected = np.sqrt(posterior.diagonal().reshape(2, -1)[:, :9].mean())
    problem = wdsmodels.build_problem(net, "calibration", **RICH)
    assert problem.objective([problem.ids.index("12"), problem.ids.index("32")]) == pytest.approx(expected)


def test_localisation_is_the_confusion():
    net, confusions = wdsmodels.load("net1"), []
    share = net.length[net.pipes] / net.length[net.pipes].sum()
    distance = PipeDistances(net).capped(np.arange(len(share)))
    assert distance[0, net.pipe_ids.index("12")] == pytest.approx((10530 / 2 + 5280 + 5280 / 2) * 0.3048)
    for errors in ((0, 0), (RICH["roughness_error"], RICH["offset"])):
        prior, own, by_outflow, read = dense(net, *errors)
        responses = 20 * np.pad(by_outflow[read], ((0, 0), (0, 2)))[:, net.ends[net.pipes]].mean(axis=2).T
        precision = np.linalg.inv((prior + own)[np.ix_(read, read)])

        def misfit(t, one, other, precision=precision):
            difference = one - other - t * (one + other) / 2
            return difference @ precision @ difference + 2 * t**2

        separation = np.array([[minimize_scalar(misfit, args=(a, b)).fun for a in responses] for b in responses])
        everywhere, alike = distance @ share, distance * (1 + separation / 16) ** -2 @ share
        confusions.append(share @ (everywhere * (alike / everywhere) ** (2 / 3)))
    problem = wdsmodels.build_problem(net, "localization", leak_flow=20, **RICH)
    layout = [problem.ids.index("12"), problem.ids.index("32")]
    assert problem.objective(layout) == pytest.approx(np.sqrt(np.prod(confusions)))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("options", [RICH, {"k": 2}])
def test_the_fast_scores_and_the_slopes(name, options):
    problem = wdsmodels.build_problem("net1", name, **options)
    sites = problem.candidates
    for layout in (sites[:0], sites[:2]):
        expected = [problem.objective(np.append(layout, site)) for site in sites[2:]]
        assert problem.score_additions(layout, sites[2:]) == pytest.approx(expected, rel=1e-9)
    places = problem.places(sites)
    whole = problem.tangent(places, np.ones(len(places)), sites).value
    assert problem.from_convex(whole) == pytest.approx(problem.objective(sites))
    weight = np.random.default_rng(0).uniform(0.2, 0.9, len(places))
    steps = 1e-4 * np.eye(len(places))[-len(sites) :]
    falls = [
        problem.tangent(places, weight - h, sites)[0] - problem.tangent(places, weight + h, sites)[0] for h in steps
    ]
    assert problem.tangent(places, weight, sites).gain == pytest.approx(np.divide(falls, 2e-4), rel=1e-4, abs=1e-8)


def test_a_sample_of_leaks_stands_for_them_all(monkeypatch):
    net = random_network(0, 120, 20)
    whole = wdsmodels.build_problem(net, "localisation", k=5, installable=False)
    monkeypatch.setattr(leak_sample, "MOST_LEAKS", 60)
    sample = wdsmodels.build_problem(net, "localisation", k=5, installable=False)
    assert (whole.resolved_options["sampled_leaks"], sample.resolved_options["sampled_leaks"] <= 60) == (140, True)
    assert sample.objective(sample.candidates[::20]) == pytest.approx(whole.objective(whole.candidates[::20]), rel=0.15)


def test_a_leak_that_no_layout_can_see_is_said_to_be_so():
    tiny, burst = (wdsmodels.solve(network(LOOP), "localisation", k=2, leak_flow=flow) for flow in (0.01, 10))
    assert "too small for any layout to see on 100%" in " ".join(tiny.warnings)
    assert "too small" not in " ".join(burst.warnings)
    assert tiny.solution["visible_share"] == 0 < burst.solution["visible_share"]


def test_each_unfit_junction_has_its_reason():
    more = "[JUNCTIONS]\nE 0 0\nF 58 0\nG -300 0\nH 0 0\nI 0 1\n[VALVES]\nV H I 100 PRV 30\n[PIPES]\n"
    more += "DE D E 90 99 100 0 Closed\nDF D F 90 99 100\nDG D G 90 99 100\nDH D H 90 99 100\n"
    net = network(LOOP + more)
    unfit = {net.node_ids[node]: why for node, why in installable.unfit_junctions(net, [snapshot(net)]).items()}
    reasons = (installable.CUT_OFF, installable.TOO_LOW, installable.ABSURD, *[installable.AT_A_CONTROL] * 2)
    assert unfit == dict(zip("EFGHI", reasons, strict=True))
    for name in PROBLEMS:
        assert wdsmodels.solve(net, name, k=4).sensors == list("ABCD")
        assert len(wdsmodels.build_problem(net, name, k=4, installable=False).candidates) == 9


def test_it_is_said_where_the_doubt_that_is_left_lies_at_unfit_junctions():
    barred, free = (wdsmodels.solve("ky3", "calibration", "greedy", installable=each) for each in (True, False))
    assert "unfit for a logger" in " ".join(barred.warnings)
    assert "unfit for a logger" not in " ".join(free.warnings)
    assert free.objective < 0.7 * barred.objective


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("localisation --noise 0", "No instrument is exact"),
        ("localisation --leak-flow -1", "positive number"),
        ("localisation --demand-error nan", "--demand-error"),
        ("localisation --flow-meters nowhere", "Unknown link 'nowhere'"),
        ("calibration --tank-levels 10", "Only a tank"),
        ("calibration --demand-error 0 --roughness-error 0", "nothing to calibrate"),
        ("calibration -k 9", "--no-installable"),
    ],
)
def test_bad_input(flags, cause, cli):
    run = cli(f"solve --instance net1 --problem {flags}")
    assert (run.status, cause in run.err) == (2, True), run.err


@pytest.mark.parametrize(
    "options", [{}, {"time": ["0:00", "7:00"], "offset": 0.05, "flow_meters": ["20"], "level_error": 0.1}]
)
def test_localisation_is_bounded_by_a_logger_at_every_site_however_early_it_stops(options, monkeypatch):
    problem = wdsmodels.build_problem("net3", "localisation", k=5, **options)
    everywhere = problem.objective(problem.candidates)
    monkeypatch.setattr("wdsmodels.problems.localisation._ALL_AT_ONCE", 50)  # as on a large network
    result = wdsmodels.solve(problem, time_limit=0)
    assert result.bound == pytest.approx(everywhere, rel=1e-8)
    assert wdsmodels.verify(result, problem, strict=True).ok
