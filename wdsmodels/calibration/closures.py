"""What the readings say of each closure that is no suspect: which they rule out, and which are the likeliest."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints
from wdsmodels.calibration.fitting import Fit, Target
from wdsmodels.calibration.tuning import SCALES, SUSPECTS
from wdsmodels.estimation.alterations import Anomaly, LinkState
from wdsmodels.estimation.covariance import Scale
from wdsmodels.estimation.robust import RobustCovariance
from wdsmodels.network.model import LinkKind, NodeKind


class Closure(NamedTuple):
    link: int
    evidence: float | None = None  # the deviance that it would save; None if it was not tried
    effect: float | None = None  # m: the most that it would move a logger

    @property
    def is_ruled_out(self) -> bool:
        return self.evidence is not None and self.evidence < SUSPECTS.ruled_out


def weigh_closures(fitted: Fit, scales: Mapping[str, Scale], named: Collection[int]) -> list[Closure]:
    """Of every link in a loop, the likeliest first. On a large network, those that the loggers feel most are tried.

    `scales` are those of the errors, as the search for suspects found them. The links that it `named` are left out.
    """
    target, links = fitted.target, _looped(fitted, named)
    data, solves = target.replica.data, SUSPECTS.closure_work / len(fitted.unknowns.network.link_ids)
    was_fitted = np.isin(np.arange(len(data.values)), target.rows)
    rows = data.spread_rows(was_fitted, int(np.clip(solves / max(len(links), 1), *SUSPECTS.closure_rows)))
    few = replace(target, rows=rows, used=target.used[np.isin(target.rows, rows)])
    effects = _effects(fitted, few, links[: int(solves / len(rows))])

    lasting = {
        part: np.maximum(scales.get(part, 1), SCALES.least_for_closures) for part in ("pipes", "groups", "offset")
    }
    kept = np.isin(target.rows[target.row_of], rows)
    covariance = fitted.covariance.rescaled({**scales, **lasting}).only(kept)
    evidence = _evidence(covariance, fitted.innovations[kept], np.reshape([*effects.values()], (-1, kept.sum())))
    tried = [
        Closure(link, float(own), float(np.abs(effect[few.is_pressure]).max(initial=0)))
        for own, (link, effect) in zip(evidence, effects.items(), strict=True)
    ]
    tried.sort(key=lambda each: each.evidence or 0, reverse=True)
    return tried + [Closure(link) for link in links.tolist() if link not in effects]


def _evidence(covariance: RobustCovariance, innovations: Floats, effects: Floats) -> Floats:
    """The deviance that each effect saves. At a times its size that is 2a · score − a² · information.

    It is divided by the correlation time, and its likelihood is averaged over the sizes.
    """
    errors, sizes = covariance.gaussian, np.geomspace(*SUSPECTS.closure_sizes)[:, None]
    whitened = errors.whiten(effects)
    scores, information = whitened @ errors.whiten(innovations), np.square(whitened).sum(axis=1)
    saved = (2 * sizes * scores - sizes**2 * information) / covariance.correlation_time(innovations)
    return 2 * logsumexp(saved / 2, axis=0, b=1 / len(sizes))


def _looped(fitted: Fit, named: Collection[int]) -> Ints:
    """The links that could be shut with nobody cut off, from the one that the loggers feel most."""
    replica, network, derivatives = fitted.target.replica, fitted.unknowns.network, fitted.derivatives
    is_open = replica.open_links(fitted.alteration)
    ends = np.where(network.node_kind[network.ends] == NodeKind.JUNCTION, network.ends, -1)  # all sources are one
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends[is_open].tolist()))))
    possible = is_open & np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
    possible &= [frozenset(each) not in bridges for each in ends.tolist()]
    possible[[*replica.settled, *named]] = False
    links = np.flatnonzero(possible)
    felt = np.max([np.abs(row).max(axis=0) for row in derivatives.by_link] * np.abs(derivatives.velocity_head), axis=0)
    return links[np.argsort(-felt[links])]


def _effects(fitted: Fit, target: Target, links: Ints) -> dict[int, Floats]:
    """On each reading. They are taken with no pipe's own roughness, since the fit may have half shut one already."""
    smooth = fitted.unknowns.alteration(fitted.unknowns.smooth(fitted.coordinates))
    effects = {link: list[Floats]() for link in links.tolist()}
    for place in range(len(target.rows)):  # row by row, so that each solve starts near its answer
        one = replace(target, rows=target.rows[[place]], used=target.used[[place]])
        if (usual := one.residuals(smooth)) is None:
            return {}
        for link, own in effects.items():
            shut = replace(smooth, anomalies=(*smooth.anomalies, Anomaly(link, LinkState.CLOSED)))
            if not target.clock.stopped and (residuals := one.residuals(shut)) is not None:
                own.append(usual - residuals)
    return {link: np.concatenate(own) for link, own in effects.items() if len(own) == len(target.rows)}
