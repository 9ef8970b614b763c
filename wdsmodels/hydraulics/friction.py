"""Pipe friction and its derivatives, with EPANET's constants and so in its units: ft and ft³/s."""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats

LEAST_SLOPE = 1e-7  # EPANET's RQTOL: nearer to zero flow than this, it makes a law linear


class Friction(NamedTuple):
    """The head loss at a flow of 0 or more. `by_log_x` is x · ∂loss/∂x."""

    loss: Floats
    by_flow: Floats
    by_log_roughness: Floats
    by_log_diameter: Floats


def hazen_williams(flow: Floats, length: Floats, diameter: Floats, c: Floats) -> Friction:
    return _power_law(flow, 4.727 * length / c**1.852 / diameter**4.871, 1.852, -1.852, -4.871)


def chezy_manning(flow: Floats, length: Floats, diameter: Floats, n: Floats) -> Friction:
    resistance = (4 * n / (1.49 * np.pi * diameter**2)) ** 2 * (diameter / 4) ** -1.333 * length
    return _power_law(flow, resistance, 2.0, 2.0, -5.333)


def _power_law(
    flow: Floats, resistance: Floats, flow_power: float, roughness_power: float, diameter_power: float
) -> Friction:
    slope = flow_power * resistance * flow ** (flow_power - 1)
    linear = slope < LEAST_SLOPE
    loss = np.where(linear, 0.0, resistance * flow**flow_power)
    slope[linear] = LEAST_SLOPE / flow_power
    return Friction(loss, slope, roughness_power * loss, diameter_power * loss)


def darcy_weisbach(flow: Floats, length: Floats, diameter: Floats, height: Floats, viscosity: float) -> Friction:
    """Hagen-Poiseuille up to Re = 2000, Swamee-Jain from 4000, and a cubic that joins them."""
    resistance = length / (2 * 32.2 * diameter * (np.pi * diameter**2 / 4) ** 2)
    reynolds = 4 * flow / (np.pi * viscosity * diameter)
    laminar = reynolds <= 2000
    reynolds = np.maximum(reynolds, 2000)
    relative = height / diameter
    # Complex steps differentiate the factor exactly, to rounding: f(x(1 + ih)) = f + ih·x·f'.
    step = 1e-30
    along_reynolds = _friction_factor(reynolds * (1 + step * 1j), relative)
    factor, by_log_reynolds = along_reynolds.real, along_reynolds.imag / step
    by_log_relative = _friction_factor(reynolds, relative * (1 + step * 1j)).imag / step

    laminar_slope = 16 * np.pi * viscosity * diameter * resistance
    scale = resistance * flow**2
    loss = np.where(laminar, laminar_slope * flow, factor * scale)
    return Friction(
        loss,
        np.where(laminar, laminar_slope, resistance * flow * (2 * factor + by_log_reynolds)),
        np.where(laminar, 0.0, scale * by_log_relative),
        np.where(laminar, -4 * loss, -5 * loss - scale * (by_log_reynolds + by_log_relative)),
    )


def _friction_factor(reynolds: np.ndarray, relative: np.ndarray) -> np.ndarray:
    turbulent = 0.25 / np.log10(relative / 3.7 + 5.74 / reynolds**0.9) ** 2

    viscous = 5.74 / 4000**0.9
    inner = relative / 3.7 + viscous
    end = 0.25 / np.log10(inner) ** 2
    end_slope = 0.9 * end * viscous / (inner * np.log(inner))
    # Hermite's cubic in t, which runs from 0 to 1; at t = 0 it meets 64 / Re.
    t = reynolds / 2000 - 1
    start, start_slope = 0.032, -0.032
    transitional = (1 - t) ** 2 * (start * (1 + 2 * t) + start_slope * t) + t**2 * (
        end * (3 - 2 * t) + end_slope * (t - 1)
    )
    return np.where(reynolds.real >= 4000, turbulent, transitional)
