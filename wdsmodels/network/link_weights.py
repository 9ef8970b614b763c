"""A number for each link: its weight, or its attribute."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import some
from wdsmodels.network.model import Network
from wdsmodels.tables.ids import indices_of, read_values

_RULES = ("length", "count", "demand", "diameter", "elevation")


def link_weights(network: Network, rule: str | os.PathLike[str] | Mapping[str, float]) -> Floats:
    """A node's demand is shared equally among its links, and a link's elevation is the mean of its ends'."""
    if isinstance(rule, str) and rule in _RULES:
        degree = np.bincount(network.ends.ravel(), minlength=len(network.node_ids))
        values = {
            "length": network.length,
            "count": np.ones(len(network.link_ids)),
            "demand": (np.maximum(network.base_demand, 0) / np.maximum(degree, 1))[network.ends].sum(axis=1),
            "diameter": network.diameter,
            "elevation": network.elevation[network.ends].mean(axis=1),
        }[rule]
        if np.isnan(values).any():
            raise InputError(f"{network.name} gives no {rule} for its links. Weigh them by count, or by a file.")
        return values
    if not isinstance(rule, Mapping):
        if not Path(rule).suffix and not Path(rule).exists():
            raise unknown("link weight", str(rule), _RULES, f"Give {', '.join(_RULES)} or a file.")
        rule = read_values(Path(rule), ("link", "linkid", "pipe", "pipeid", "id"), ("weight", "attribute", "value"))
    if missing := [
        pipe for pipe in network.pipe_ids if not isinstance(rule.get(pipe), int | float) or not np.isfinite(rule[pipe])
    ]:
        raise InputError(f"No weight is given for the pipes {some(missing)}.")
    values = np.zeros(len(network.link_ids))
    values[indices_of(rule, network.link_ids, "link")] = list(rule.values())
    return values
