"""The A, D and V criteria against their printed formulas, enumeration, and a simulated calibration."""

from pathlib import Path

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN
from scipy.optimize import least_squares
from support import (
    LOOP,
    all_layouts,
    assert_bound_holds,
    assert_proved,
    network,
    random_budget,
    random_network,
    random_site_options,
)

import wdsmodels
from wdsmodels import InputError
from wdsmodels.exact.design import branching as exact_design
from wdsmodels.heuristics import genetic, sampling
from wdsmodels.hydraulics.loadings import choose_loadings
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.pipe_groups import group_pipes
from wdsmodels.problems.fosm import Fosm
from wdsmodels.problems.options import Options

CRITERIA = ("a-optimal", "d-optimal", "v-optimal")


def printed(criterion, jacobian, sensors, sigma=1.0, prior=0.0):
    """Eqs. 18 to 24 of Klapcsik et al. 2018."""
    groups = jacobian.shape[2]
    readings, everywhere = jacobian[sensors].reshape(-1, groups), jacobian.reshape(-1, groups)
    information = readings.T @ readings / sigma**2 + prior
    if np.linalg.matrix_rank(information, rtol=1e-13) < groups:
        return 0 if criterion == "d-optimal" else np.inf
    covariance = np.linalg.inv(information)
    return {
        "a-optimal": np.sqrt(np.diag(covariance)).mean(),
        "d-optimal": np.linalg.det(information) ** (1 / (2 * groups)),
        "v-optimal": np.sqrt(np.diag(everywhere @ covariance @ everywhere.T)).mean(),
    }[criterion]


def enumerated(criterion, net, sites, **definition):
    jacobian = Fosm.from_network(net, Options(**definition)).jacobian
    values = [printed(criterion, jacobian, layout) for layout in all_layouts(net.junction_ids, **sites)]
    return (max if criterion == "d-optimal" else min)(values)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
def test_eight_node(criterion, formulation):
    """For A the paper has {2, 4, 5}, from a Table 5 that does not reproduce."""
    result = wdsmodels.solve("eight-node", criterion, k=3, time="0:00", formulation=formulation)
    assert (result.status, result.solution["sensors"]) == ("optimal", ["2", "4", "8"])


def test_the_jacobian_sums_the_pipes_of_each_group_at_each_time():
    net, times = wdsmodels.load("net3"), ["1:00", "9:00"]
    jacobian = Fosm.from_network(net, Options(time=times, pipe_groups="diameter:3")).jacobian
    for loading, time in enumerate(times):
        expected = wdsmodels.sensitivity(net, time=time).matrix @ group_pipes(net, "diameter:3").membership()
        np.testing.assert_allclose(jacobian[:, loading], expected, atol=1e-10)


@pytest.mark.parametrize("enumerate_up_to", [1, 100_000])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_exact_method_equals_enumeration_from_a_poor_start(criterion, seed, enumerate_up_to, monkeypatch):
    monkeypatch.setattr(exact_design, "_ENUMERATED", enumerate_up_to)
    monkeypatch.setattr(exact_design, "head_start", lambda *_: None)
    monkeypatch.setattr(exact_design, "improve", lambda *_: None)
    net = random_network(seed, junctions=16 if seed < 4 else 11, loops=6)
    sites = (random_site_options if seed < 4 else random_budget)(seed, net.junction_ids)
    assert_proved(wdsmodels.solve(net, criterion, loadings=2, **sites), enumerated(criterion, net, sites, loadings=2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.slow
def test_scip_and_the_heuristics_agree_with_enumeration(criterion, seed, monkeypatch):
    monkeypatch.setattr(genetic, "GENERATIONS", 20)
    monkeypatch.setattr(sampling, "_DRAWS", 200)
    net, definition = random_network(seed, junctions=6), {"loadings": 2}
    sites = {"k": 2, "existing": ["J1"] * seed}
    optimum = enumerated(criterion, net, sites | {"existing": sites["existing"][:1]}, **definition)
    assert_proved(wdsmodels.solve(net, criterion, formulation="textbook", **sites, **definition), optimum)
    for method in ("ga", "sa", "greedy", "random"):
        assert wdsmodels.solve(net, criterion, method, **sites, **definition).objective == pytest.approx(optimum)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_bound_is_valid_wherever_the_time_runs_out(criterion, run_out_after, monkeypatch):
    monkeypatch.setattr(exact_design, "_ENUMERATED", 1)
    monkeypatch.setattr(exact_design, "_RESTARTS", 0)
    net = random_network(1, junctions=16, loops=6)
    optimum = enumerated(criterion, net, {"k": 3})
    for checks in (0, 5, 12, 16, 20, 25, 30, 40):
        run_out_after(checks)
        assert_bound_holds(wdsmodels.solve(net, criterion, k=3), optimum)


@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_prior_makes_too_few_readings_well_defined(criterion, formulation):
    options = {"k": 1, "time": "0:00", "sigma": 0.1, "formulation": formulation}
    with pytest.raises(InputError, match=r"Too few readings: 1 sensor at 1 loading cannot settle 3.*prior=0.2"):
        wdsmodels.solve("eight-node", criterion, **options)
    jacobian = Fosm.from_network(wdsmodels.load("eight-node"), Options(time="0:00")).jacobian
    prior = np.diag(1 / (0.2 * np.array([110, 120, 130])) ** 2)
    values = [printed(criterion, jacobian, [site], 0.1, prior) for site in range(6)]
    assert_proved(
        wdsmodels.solve("eight-node", criterion, prior=0.2, **options),
        (max if criterion == "d-optimal" else min)(values),
    )


def test_a_simulated_calibration_has_the_predicted_deviations():
    net, sigma, times = wdsmodels.load("net1"), 0.002, ["0:00", "6:00"]
    groups = {
        pipe: ("trunk" if pipe in ("10", "11", "110") else "north" if len(pipe) == 3 else "south")
        for pipe in net.pipe_ids
    }
    design = wdsmodels.solve(net, "a-optimal", k=3, time=times, pipe_groups=groups, sigma=sigma)
    sensors = [net.junction_ids.index(name) for name in design.solution["sensors"]]
    group_of = [design.options["groups"].index(groups[pipe]) for pipe in net.pipe_ids]

    with Simulation(net, times[0]) as first, Simulation(net, times[1]) as second:

        def pressures(roughness):
            for simulation in (first, second):
                for pipe, group in zip(net.pipes.tolist(), group_of, strict=True):
                    simulation.project.call("setlinkvalue", pipe + 1, EN.EN_ROUGHNESS, roughness[group])
                simulation.solve()
            return np.concatenate([each.project.node_values(EN.EN_PRESSURE)[sensors] for each in (first, second)])

        truth, rng = pressures([100, 100, 100]), np.random.default_rng(0)

        def calibrate(readings):
            return least_squares(lambda roughness: pressures(roughness) - readings, [100.0] * 3, diff_step=1e-4).x

        estimates = [calibrate(truth + rng.normal(0, sigma, 6)) for _ in range(300)]
    np.testing.assert_allclose(np.std(estimates, axis=0), list(design.solution["deviations"].values()), rtol=0.15)


def test_loadings_come_from_the_models_times_or_are_drawn():
    assert list(choose_loadings(wdsmodels.load("net1"), 3)) == ["0:00", "6:00", "18:00"]
    first, again, other = (choose_loadings(network(LOOP), 3, seed) for seed in (0, 0, 1))
    assert list(first) == ["0:00", "scenario 1", "scenario 2"]
    assert (first["scenario 2"].demand == again["scenario 2"].demand).all()
    assert (first["scenario 2"].demand != other["scenario 2"].demand).all()


def test_ways_to_group_pipes(tmp_path):
    net = network(LOOP + "[TAGS]\nLINK AB iron\nLINK BD iron\nLINK CD pvc\n")
    assert len(group_pipes(net).names) == 4
    assert group_pipes(net, "diameter:2").names == ("100 mm", "150 to 200 mm")
    assert group_pipes(net, "tag").of_pipe.tolist() == [-1, 0, -1, 0, 1]
    (tmp_path / "groups.csv").write_text("Pipe;Group\nCD;new\nRA;old\n")
    assert group_pipes(net, tmp_path / "groups.csv").of_pipe.tolist() == [1, -1, -1, -1, 0]
    assert len(group_pipes(wdsmodels.load("exnet")).names) == 5


@pytest.mark.parametrize(
    ("groups", "arguments", "cause"),
    [
        ("pipe,group\nAB,x\nBX,y\n", "", "Unknown pipe 'BX'"),
        ("pipe,group\nAB,x\nCD,shut\n", "--status CD=closed", "the pipe group 'shut'"),
        ("pipe,group\nRA,x\nBD,y\n", "--candidates A -k 1", "No allowed site's pressure depends on the pipe group 'y'"),
        ("pipe,group\nAB,x\nBD,y\n", "--candidates A,C,D -k 2 --time 0:00", "tells the pipe groups x, y apart"),
        ("pipe,group\nAB,x\n", "--sigma 0", "positive"),
        ("pipe,group\nAB,x\n", "--time 0:00 --loadings 2", "not both"),
    ],
)
def test_designs_that_cannot_be_made(groups, arguments, cause, cli):
    Path("net.inp").write_text(LOOP.replace("B 12 6", "B 12 0") if "A,C,D" in arguments else LOOP)
    Path("groups.csv").write_text(groups)
    run = cli(f"solve --instance net.inp --problem v-optimal --pipe-groups groups.csv {arguments}")
    assert (run.status, cause in run.err) == (2, True), run.err
