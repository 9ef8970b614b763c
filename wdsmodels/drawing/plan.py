"""A network as it is drawn: its proportions, its scale and its symbols."""

import math
from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.drawing.geometry import Geometry
from wdsmodels.drawing.layers import PALETTE, Layer, Mark
from wdsmodels.network.model import LinkKind, Network, NodeKind

GREY, INK, HALO, SENSOR = "#b3bac3", "#22303f", "#ffe14d", "#d55e00"
_MOST_THROTTLES = 60  # utilities model their isolation valves as TCVs, by the thousand, which would hide the map
# A map is to scale if 75% of its longer pipes are drawn within a factor of 1.2, and roughly so with 60% within 1.5.
_TO_SCALE, _ROUGHLY = (0.75, 1.2), (0.6, 1.5)
_METRES_A_DEGREE = 111_200
_GROUP_SHAPES = ("circle", "diamond", "cross", "star")
_MARK_STYLES = {
    "existing": ("diamond", "#ffffff"),
    "cut": ("cross", SENSOR),
    "shut": ("cross", INK),
    "suspect": ("star", HALO),
}


def _regular(corners: int, radii: tuple[float, ...] = (1.0,)) -> list[tuple[float, float]]:
    turns = ((2 * math.pi * each / corners, radii[each % len(radii)]) for each in range(corners))
    return [(round(radius * math.sin(angle), 2), round(radius * math.cos(angle), 2)) for angle, radius in turns]


# Outlines of about unit radius. Every kind of thing has a shape of its own, so that no meaning rests on colour.
SHAPES = {
    "circle": _regular(20),
    "diamond": _regular(4, (1.25,)),
    "cross": _regular(8, (0.45, 1.3)),
    "star": _regular(10, (1.35, 0.6)),
    "tank": [(-0.85, -0.85), (0.85, -0.85), (0.85, 0.85), (-0.85, 0.85)],
    "reservoir": [(-1.3, 0.9), (1.3, 0.9), (0.0, -1.2)],
    "pump": [(0.0, 0.85), (1.5, 0.85), (1.5, 0.15), *_regular(16, (0.85,))[4:]],
    "valve": [(-1.1, 0.75), (1.1, -0.75), (1.1, 0.75), (-1.1, -0.75)],
}
SYMBOL_COLOURS = {"valve": "#ffffff", "pump": "#ffffff", "tank": INK, "reservoir": INK}


@dataclass(frozen=True)
class MapPlan:
    network: Network
    shape: Geometry
    metres: float | None  # in a unit of the coordinates; None where the drawing is schematic
    is_rough: bool = False

    @classmethod
    def of(cls, network: Network, shape: Geometry) -> "MapPlan":
        """A file does not say what its coordinates are in, so the scale is found from the lengths of its pipes."""
        latitude = float(shape.nodes[:, 1].mean())
        if (np.abs(shape.nodes) <= [180, 90]).all() and not shape.computed.all():
            narrowing = np.array([math.cos(math.radians(latitude)), 1])
            globe = Geometry(shape.nodes * narrowing, shape.computed, [path * narrowing for path in shape.paths])
            if 0.7 < (_scale(network, globe)[0] or 0) / _METRES_A_DEGREE < 1.5:
                return cls(network, globe, _METRES_A_DEGREE)
        return cls(network, shape, *_scale(network, shape))

    def symbols(self) -> dict[str, Floats]:
        """The places of those kinds that the network has."""
        links, nodes = self.network.link_kind, self.network.node_kind
        throttles = links == LinkKind.TCV
        valves = (links > LinkKind.PUMP) & ~(throttles & (throttles.sum() > _MOST_THROTTLES))
        places = {
            "tank": self.shape.nodes[nodes == NodeKind.TANK],
            "reservoir": self.shape.nodes[nodes == NodeKind.RESERVOIR],
            "valve": np.array([self.middle(link) for link in np.flatnonzero(valves).tolist()]),
            "pump": np.array([self.middle(link) for link in np.flatnonzero(links == LinkKind.PUMP).tolist()]),
        }
        return {kind: each for kind, each in places.items() if len(each)}

    def middle(self, link: int) -> Floats:
        path = self.shape.paths[link]
        along = np.append(0, np.hypot(*np.diff(path, axis=0).T).cumsum())
        return np.array([np.interp(along[-1] / 2, along, axis) for axis in path.T])

    def whole(self) -> Floats:
        """The lower left and the upper right corner."""
        points = np.concatenate([self.shape.nodes, *self.shape.paths])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def class_labels(self, layer: Layer) -> list[tuple[Floats, str]]:
        """The name of each class, at that node of it which is nearest to its middle."""
        if layer.shading is None:
            return []
        labels = []
        for number, name in enumerate(layer.class_names, start=1):
            places = self.shape.nodes[layer.shading.values == number]
            labels.append((places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()], name))
        return labels

    def close_up(self, layer: Layer) -> Floats | None:
        """The corners round a layer's suspects, with some streets to find them by. None if that is much of the map."""
        if not layer.named:
            return None
        points = np.concatenate([self.shape.paths[link] for link in (*layer.named, *layer.highlighted)])
        whole = np.ptp(self.whole(), axis=0).max()
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        neighbourhood = np.sort(np.abs(self.shape.nodes - middle).max(axis=1))[:40][-1]
        reach = max(0.7 * np.ptp(points, axis=0).max(), neighbourhood)
        return np.array([middle - reach, middle + reach]) if 0 < reach < 0.35 * whole else None


def _scale(network: Network, shape: Geometry) -> tuple[float | None, bool]:
    pipes = network.pipes[
        ~shape.computed[network.ends[network.pipes]].any(axis=1) & (network.length[network.pipes] > 0)
    ]
    pipes = pipes[np.argsort(-network.length[pipes], kind="stable")][: max(len(pipes) // 2, 5) : len(pipes) // 1000 + 1]
    drawn = np.array([np.hypot(*np.diff(shape.paths[pipe], axis=0).T).sum() for pipe in pipes])
    ratios = network.length[pipes][drawn > 0] / drawn[drawn > 0]
    if len(ratios) < 3:
        return None, False
    metres = float(np.median(ratios))
    is_true, is_near = (
        np.mean(np.abs(np.log(ratios / metres)) <= math.log(factor)) >= share for share, factor in (_TO_SCALE, _ROUGHLY)
    )
    return metres if is_near else None, not is_true


def mark_style(kind: str) -> tuple[str, str]:
    """Its shape and its colour."""
    if kind.startswith("group"):
        number = int(kind.split()[1]) - 1
        return _GROUP_SHAPES[number % len(_GROUP_SHAPES)], PALETTE[number % len(PALETTE)]
    return _MARK_STYLES.get(kind, ("circle", SENSOR))


def mark_place(network: Network, shape: Geometry, mark: Mark) -> Floats:
    if mark.link is None:
        return shape.nodes[mark.node]
    path = shape.paths[mark.link][:: 1 if network.ends[mark.link, 0] == mark.node else -1]
    return 0.8 * path[0] + 0.2 * path[1]
