"""The network and its layers as GeoJSON."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.drawing.geometry import Geometry, has_coordinates
from wdsmodels.drawing.layers import Layer
from wdsmodels.drawing.plan import mark_place
from wdsmodels.errors import InputError
from wdsmodels.messages import Message
from wdsmodels.network.model import LinkKind, Network, NodeKind

Projection = Callable[[Floats], Floats]


def projection(network: Network, crs: str | None) -> Projection:
    """From the file's coordinates to the longitude and latitude that GeoJSON asks for; without a `crs`, unchanged."""
    if crs is None:
        return lambda points: points
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        raise InputError(f"Unknown coordinate system '{crs}'. Give a code such as EPSG:27700.") from None

    def project(points: Floats) -> Floats:
        return np.column_stack(transformer.transform(*points.T.tolist())).round(8)

    if not has_coordinates(network):
        raise InputError(Message("{--crs} needs coordinates, and {network} has none.", network=network.name))
    given = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    if not (np.abs(project(given)) <= [180, 90]).all():
        raise InputError(f"The coordinates of {network.name} are not places on Earth in {crs}.")
    return project


def network_features(network: Network, shape: Geometry, layers: Sequence[Layer], project: Projection) -> dict[str, Any]:
    """A point for each node and a line for each link, with a property for what each layer says of it."""
    nodes: list[dict[str, Any]] = [
        {"id": name, "kind": NodeKind(kind).name.lower(), "computed_position": computed}
        for name, kind, computed in zip(network.node_ids, network.node_kind, shape.computed.tolist(), strict=True)
    ]
    links: list[dict[str, Any]] = [
        {"id": name, "kind": LinkKind(kind).name.lower()}
        for name, kind in zip(network.link_ids, network.link_kind, strict=True)
    ]
    for layer in layers:
        for mark in layer.marks:
            (nodes[mark.node] if mark.link is None else links[mark.link])[layer.key] = mark.kind
        for link in layer.highlighted:
            links[link][layer.key] = layer.highlighted_as
        if shading := layer.shading:
            for record, value in zip(links if shading.on_links else nodes, shading.values.tolist(), strict=True):
                if math.isfinite(value):
                    record[f"{layer.key} {shading.name}"] = int(value) if shading.are_classes else value
    paths = np.split(project(np.concatenate(shape.paths)), np.cumsum([len(path) for path in shape.paths])[:-1])
    return _collection([*_features("Point", project(shape.nodes), nodes), *_features("LineString", paths, links)])


def device_features(network: Network, shape: Geometry, layers: Sequence[Layer], project: Projection) -> dict[str, Any]:
    """Only the sensors and cuts."""
    places = np.array([mark_place(network, shape, mark) for layer in layers for mark in layer.marks]).reshape(-1, 2)
    records = [{"id": mark.name, "kind": mark.kind, "layer": layer.key} for layer in layers for mark in layer.marks]
    return point_features(places, records, project)


def point_features(places: Floats, records: Sequence[Mapping[str, Any]], project: Projection) -> dict[str, Any]:
    return _collection(list(_features("Point", project(places), records)))


def _features(kind: str, shapes: Any, records: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    for points, record in zip(shapes, records, strict=True):
        yield {"type": "Feature", "geometry": {"type": kind, "coordinates": points.tolist()}, "properties": record}


def _collection(features: list[dict[str, Any]]) -> dict[str, Any]:
    return {"type": "FeatureCollection", "features": features}
