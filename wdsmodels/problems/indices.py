"""The modularity indices of Simone et al. 2016 (eqs. 1 to 5, 9 and 10), for meters and cuts alike.

Items are held together by joints, and a device opens a joint. For pressure DMAs the items are the links and
the joints are the nodes. For segmentation the items are the links and the nodes, and the joints are the
links' ends. Modules are the groups of items that still hold together.
"""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.compiled import kernel


class Index(NamedTuple):
    """1 − unit × (the devices' prices − (modules that count − 1)) − Σ (a module's share)²."""

    start: Ints  # joint j holds `held[start[j]:start[j + 1]]`
    held: Ints
    around_start: Ints  # the same as a graph whose nodes are the joints and then the items
    around: Ints
    price: Floats  # of opening each joint: 1, or a node's degree
    unit: float
    links: int  # they come first among the items
    value: Floats  # each item's weight or attribute, scaled so that the whole network's share is 1
    length: Floats  # of each item
    by_attribute: bool  # a share is the spread of the attribute, not the sum of the weights
    counts_modules: bool  # the infrastructure form
    least_length: float  # of a module that counts

    def items_of(self, joint: int) -> Ints:
        return self.held[self.start[joint] : self.start[joint + 1]]


@kernel
def modules_of(index: Index, opened: Mask) -> Ints:
    """For each item, the first item of its module."""
    first = np.arange(len(index.value))
    for joint in range(len(opened)):
        if opened[joint]:
            continue
        root = -1
        for entry in range(index.start[joint], index.start[joint + 1]):
            other = index.held[entry]
            while first[other] != other:
                first[other] = first[first[other]]
                other = first[other]
            if root < 0:
                root = other
            first[max(root, other)] = min(root, other)
            root = min(root, other)
    for item in range(len(first)):
        first[item] = first[first[item]]
    return first


@kernel
def score(index: Index, opened: Mask) -> float:
    module = modules_of(index, opened)
    share, length, size = np.zeros(index.links), np.zeros(index.links), np.zeros(index.links)
    for link in range(index.links):
        share[module[link]] += index.value[link]
        length[module[link]] += index.length[link]
        size[module[link]] += 1
    if index.by_attribute:
        total, share = share, np.zeros(index.links)
        for link in range(index.links):
            share[module[link]] += abs(index.value[link] - total[module[link]] / size[module[link]])
    spent = squares = 0.0
    counted = 0
    for joint in range(len(opened)):
        spent += index.price[joint] * opened[joint]
    for link in range(index.links):
        squares += share[link] ** 2
        counted += (size[link] > 0) & (length[link] >= index.least_length)
    return 1 - index.unit * (spent - (counted - 1) * index.counts_modules) - squares


@kernel
def score_each(index: Index, selections: Mask) -> Floats:
    scores = np.empty(len(selections))
    for row in range(len(selections)):
        scores[row] = score(index, selections[row])
    return scores
