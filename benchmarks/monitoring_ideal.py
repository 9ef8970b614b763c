"""What the sensors can tell of a burst at best, and with each advantage that a monitor lacks taken away in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from monitoring_cases import town
from scipy.linalg import block_diag
from scipy.special import softmax

from wdsmodels.estimation.gaussian import Gaussian
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.monitoring.tuning import ALARMS
from wdsmodels.problems.pipe_distances import PipeDistances

HOURS, ROWS, FLOW, MEMORY = 12, 4, 5.0, 4.5  # rows in an hour, L/s, and hours: the middle of the trial's ranges
WINDOWS, DRAWS = 6, 500
CONVEYANCE = 0.095  # of each pipe: the trial's errors of roughness and of diameter, as one of roughness
LIKE_HOURS = 3.0  # stretches like the burst's that a week's baseline is worth, by its pumps' states and the memory


@dataclass(frozen=True)
class Observer:
    knows_the_flow: bool = True
    knows_the_pipes: bool = True
    has_an_exact_baseline: bool = True
    knows_the_memory: bool = True
    weighs_each_hour: bool = True


STEPS = {
    "knows_the_flow": "... who is not told the flow",
    "knows_the_pipes": "... nor the true pipes",
    "has_an_exact_baseline": "... and has a week's baseline",
    "knows_the_memory": "... and takes the hours as independent",
    "weighs_each_hour": "... and sees only their mean, as `monitor` does",
}


class Window(NamedTuple):
    """Its readings are each hour's means, end to end."""

    effects: np.ndarray  # pipes × readings, for each L/s on the model
    true_effects: np.ndarray
    covariance: np.ndarray


def window(replay: Replay, sensors: Sensors, start: int, rng: np.random.Generator) -> Window:
    network, is_level = replay.network, sensors.is_tank
    effects, true_effects, wander, own = [], [], [], []
    with Replay(network) as true:
        true.set_roughness(network.roughness[network.pipes] * (1 + CONVEYANCE * rng.normal(size=len(network.pipes))))
        for hour in range(start, start + HOURS):
            replay.move_to(hour * 3600)
            effects.append(replay.jacobian(sensors).by_leak)
            true.stand_at(replay.operating_point())
            jacobian = true.jacobian(sensors)
            true_effects.append(jacobian.by_leak)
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
    return Window(np.hstack(effects), np.hstack(true_effects), covariance)


def observed(case: Window, observer: Observer, pipes: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each burst is detected, and its log evidence for each pipe. `noise` is standard normal."""
    covariance = case.covariance * (1 if observer.has_an_exact_baseline else 1 + 1 / LIKE_HOURS)
    readings = FLOW * case.true_effects[pipes] + noise @ np.linalg.cholesky(covariance).T
    effects = case.true_effects if observer.knows_the_pipes else case.effects
    sensors, assumed = len(covariance) // HOURS, covariance
    if not observer.weighs_each_hour:
        mean = np.tile(np.eye(sensors), HOURS) / HOURS
        readings, effects, covariance = readings @ mean.T, effects @ mean.T, mean @ covariance @ mean.T
        assumed = covariance
    elif not observer.knows_the_memory:
        assumed = covariance * np.kron(np.eye(HOURS), np.ones((sensors, sensors)))
    weights = effects @ Gaussian(assumed).precision
    scores, information = readings @ weights.T, (weights * effects).sum(axis=1) + 1e-12
    variances = (weights @ covariance * weights).sum(axis=1) + 1e-12  # of the scores, whatever was assumed
    is_seen = (scores / np.sqrt(variances))[np.arange(len(pipes)), pipes] > np.sqrt(ALARMS.threshold)
    if observer.knows_the_flow:
        return is_seen, FLOW * scores - FLOW**2 * information / 2
    tempering = np.median(information / variances)
    return is_seen, (tempering * np.maximum(scores, 0) ** 2 / information - np.log(information + FLOW**-2)) / 2


def ideal(name: str) -> dict[str, str]:
    """By observer: the share of bursts detected within 12 hours, and that with the pipe to start at within 300 m."""
    (network, names), rng = town(name), np.random.default_rng(0)
    sensors = Sensors.named(network, names).as_evidence()
    prior = network.length[network.pipes] / network.length[network.pipes].sum()
    near = PipeDistances(network).within_reach(np.arange(len(prior))).toarray()
    observers = {"The ideal observer": Observer()}
    for advantage, words in STEPS.items():
        observers[words] = replace([*observers.values()][-1], **{advantage: False})
    shares = {words: [] for words in observers}
    with Replay(network) as replay:
        for number in range(WINDOWS):
            case = window(replay, sensors, 12 + 28 * number, rng)
            pipes, noise = rng.choice(len(prior), DRAWS, p=prior), rng.normal(size=(DRAWS, len(case.covariance)))
            for words, observer in observers.items():
                is_seen, log_evidence = observed(case, observer, pipes, noise)
                starts = (softmax(log_evidence + np.log(prior), axis=1) @ near).argmax(axis=1)
                shares[words].append((is_seen.mean(), (is_seen * near[pipes, starts]).mean()))
    return {words: "{:.0%}, {:.0%}".format(*np.mean(each, axis=0)) for words, each in shares.items()}
