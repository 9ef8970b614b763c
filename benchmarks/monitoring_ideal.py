"""What the sensors can tell of a burst at best: to an observer who has all that a monitor must learn."""

import numpy as np
from monitoring_cases import town
from scipy.linalg import block_diag, solve_triangular
from scipy.special import softmax

from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.monitoring.tuning import ALARMS
from wdsmodels.problems.pipe_distances import SEARCHED, distances_from

HOURS, ROWS, FLOW, MEMORY = 12, 4, 5.0, 4.5  # rows in an hour, L/s, and hours: the middle of the trial's ranges
WINDOWS, DRAWS = 6, 500


def whitened_bursts(replay: Replay, sensors: Sensors, start: int) -> np.ndarray:
    """Pipes × readings: the linear effect of a burst on each hour's means, in deviations of the trial's noise."""
    effects, wander, own, is_level = [], [], [], sensors.is_tank
    for hour in range(start, start + HOURS):
        replay.move_to(hour * 3600)
        jacobian = replay.jacobian(sensors)
        effects.append(FLOW * jacobian.by_leak)
        by_demand = jacobian.by_demand_share().T
        wander.append(np.column_stack((0.2 * by_demand, 0.05 * by_demand.sum(axis=1))))
        noise = np.where(sensors.is_pressure, 0.02, 0.01 * np.abs(sensors.read(replay)) + 0.01)
        own.append(np.diag((noise * ~is_level) ** 2 / ROWS))
    apart = np.abs(np.subtract.outer(*[np.arange(HOURS)] * 2))
    # An hour's inflow to a tank is the difference of two levels.
    area = np.zeros(len(sensors))
    area[is_level] = replay.tanks_at(sensors.elements[is_level]).area
    of_levels = np.kron(2.0 * (apart == 0) - (apart == 1), np.diag((0.01 * area / 3600 / LITRE) ** 2 / ROWS))
    memory = np.kron(np.exp(-apart / MEMORY), np.ones((len(sensors),) * 2))
    covariance = memory * (np.vstack(wander) @ np.vstack(wander).T) + block_diag(*own) + of_levels
    return solve_triangular(np.linalg.cholesky(covariance), np.hstack(effects).T, lower=True).T


def ideal(name: str) -> dict[str, str]:
    (network, names), rng, seen, likeliest, placed = town(name), np.random.default_rng(0), [], [], []
    sensors = Sensors.named(network, names).as_evidence()
    prior = network.length[network.pipes] / network.length[network.pipes].sum()
    away = (distances_from(network, pipe) for pipe in network.pipe_ids)
    near = np.array([[metres[pipe] <= SEARCHED for pipe in network.pipe_ids] for metres in away])
    with Replay(network) as replay:
        for window in range(WINDOWS):
            bursts = whitened_bursts(replay, sensors, 12 + 28 * window)
            pipes = rng.choice(len(prior), DRAWS, p=prior)
            readings, sizes = bursts[pipes] + rng.normal(size=bursts[pipes].shape), (bursts**2).sum(axis=1)
            chances = softmax(readings @ bursts.T - sizes / 2 + np.log(prior), axis=1)
            seen.append((readings * bursts[pipes]).sum(axis=1) > np.sqrt(ALARMS.threshold * sizes[pipes]))
            likeliest.append(seen[-1] & near[pipes, chances.argmax(axis=1)])
            placed.append(seen[-1] & near[pipes, (chances @ near).argmax(axis=1)])
    return {
        "An ideal observer: detected within 12 hours": f"{np.mean(seen):.0%}",
        "An ideal observer: and its likeliest pipe within 300 m": f"{np.mean(likeliest):.0%}",
        "An ideal observer: and the pipe to start at within 300 m": f"{np.mean(placed):.0%}",
    }
