"""From each pipe's probability to what a crew is given: a ranking, and an area to search."""

from itertools import product

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.findings import RankedPipe, Ranking, SearchArea
from wdsmodels.leaks.tuning import VERDICTS
from wdsmodels.network.model import Network

_TRIED = 14  # pipes round the cut, of which every subset is tried
_SUBSETS = np.array(list(product((False, True), repeat=_TRIED)))[:, ::-1]
_ROUNDING = 1e-12


def ranked(network: Network, probability: Floats, flow: Floats) -> tuple[Ranking, SearchArea]:
    """The ranking has the first few pipes, all that are not negligible, and all of the area."""
    length = network.length[network.pipes]
    area = search_area(probability, length)
    order = np.argsort(-probability, kind="stable")
    is_listed = (probability[order] > VERDICTS.negligible) | np.isin(order, area)
    is_listed[: VERDICTS.always_ranked] = True
    ranking = Ranking(
        RankedPipe(pipe=network.pipe_ids[pipe], flow=float(flow[pipe]), probability=float(probability[pipe]))
        for pipe in order[is_listed].tolist()
    )
    share = min(float(probability[area].sum() / probability.sum()), 1.0)
    pipes = [network.pipe_ids[pipe] for pipe in area]
    return ranking, SearchArea(pipes=pipes, length=float(length[area].sum()), probability=share)


def search_area(probability: Floats, length: Floats) -> Ints:
    """The shortest set of pipes that holds 90% of the probability, the likeliest first.

    This is a knapsack. Taking the most probability for each metre is right but for the pipes near the cut.
    """
    needed = VERDICTS.search_area * probability.sum()
    order = np.argsort(-probability / length, kind="stable")
    cut = int(np.searchsorted(probability[order].cumsum(), needed))
    sure, rest = np.split(order, [max(cut - _TRIED // 2, 0)])
    tried = rest[:_TRIED]
    subsets = _SUBSETS[: 2 ** len(tried), : len(tried)]
    is_enough = probability[sure].sum() + subsets @ probability[tried] >= needed * (1 - _ROUNDING)
    shortest = np.where(is_enough, subsets @ length[tried], np.inf).argmin()
    area = np.append(sure, tried[subsets[shortest]])
    return area[np.argsort(-probability[area], kind="stable")]
