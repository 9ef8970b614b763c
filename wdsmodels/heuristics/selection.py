"""MATLAB's default choice of parents, which both of Klapcsik's GAs use."""

import numpy as np

from wdsmodels.arrays import Floats, Ints


def stochastic_uniform(losses: Floats, parents: int, rng: np.random.Generator) -> Ints:
    """Equal steps along a line on which the individual of rank r has a length of 1 / √r."""
    line = np.cumsum(1 / np.sqrt(np.arange(1, len(losses) + 1)))
    steps = (rng.random() + np.arange(parents)) / parents * line[-1]
    return rng.permutation(np.argsort(losses, kind="stable")[np.searchsorted(line, steps)])
