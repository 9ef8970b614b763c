"""Siting rules, as linear constraints on the new sensors. See docs/siting.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.problems.constraints import Row, as_inequalities
from wdsmodels.problems.spacing import Spacing
from wdsmodels.problems.zones import Zones

_SLACK = 1e-9  # of a row whose largest entry is 1


@dataclass(frozen=True, eq=False)
class Rules:
    """`matrix @ y ≤ limits`, where y marks the new sensors among all sites; and no two of them too close.

    What the existing sensors do to a row is in its limit already.
    """

    ids: tuple[str, ...]
    candidates: Ints
    existing: Ints
    spacing: Spacing | None = None
    zones: Zones | None = None
    per_zone: int = 0
    constraints: Sequence[Row] = ()

    def __post_init__(self) -> None:
        if self.per_zone < 0 or (self.spacing and not 0 < self.spacing.metres < math.inf):
            raise InputError("The spacing must be a positive number of metres, and the count for each zone 0 or more.")

    @cached_property
    def _rows(self) -> tuple[csr_array, Floats, list[str]]:
        """With what it means to break each."""
        own, limits, numbers = as_inequalities(self.constraints, self.ids)
        zones = self.usable_zones()
        needed = [min(self.per_zone, len(sites)) for sites in zones.values()]
        matrix = vstack((own, -indicator_rows(list(zones.values()), len(self.ids))), format="csr")
        limits = np.append(limits, np.negative(needed)) - matrix[:, self.existing].sum(axis=1)
        faults = [f"it breaks constraint {number}" for number in numbers]
        faults += [f"it has too few sensors in a zone: {name}" for name in zones]
        if self.spacing and len(self.existing):
            crowded = indicator_rows([np.flatnonzero(self.spacing.near_any(self.existing))], len(self.ids))
            matrix, limits = vstack((matrix, crowded), format="csr"), np.append(limits, 0)
            faults.append(f"it has a sensor within {self.spacing.metres:g} m of an existing one")
        matrix = csr_array(matrix.multiply(np.isin(np.arange(len(self.ids)), self.candidates)))
        matrix.eliminate_zeros()
        return matrix, limits, faults

    @property
    def matrix(self) -> csr_array:
        return self._rows[0]

    @property
    def limits(self) -> Floats:
        return self._rows[1]

    def usable_zones(self) -> Zones:
        """Each zone's sites that have a sensor or may get one."""
        usable = np.append(self.candidates, self.existing)
        return {name: np.intersect1d(nodes, usable) for name, nodes in (self.zones or {}).items() if self.per_zone}

    def warnings(self) -> list[str]:
        warnings: list[str] = []
        if short := [name for name, sites in self.usable_zones().items() if len(sites) < self.per_zone]:
            warnings.append(
                Notice(
                    "short-zones",
                    "Too few sites are allowed in {zones:# zone} ({zones}), so those get fewer sensors, or none.",
                    zones=short,
                )
            )
        if self.spacing and len(crowded := self.existing[self.spacing.among(self.existing).any(axis=1)]):
            warnings.append(
                Notice(
                    "crowded-existing-sensors",
                    "The existing sensors {sensors} are closer to each other than the spacing, and stay.",
                    sensors=[self.ids[site] for site in crowded],
                )
            )
        return warnings

    def why_broken(self, layout: Ints) -> str | None:
        if len(self.limits) and (is_broken := self.matrix @ self.marks(layout) > self.limits + _SLACK).any():
            return self._rows[2][is_broken.argmax()]
        if self.spacing and (pair := self.spacing.first_close_pair(layout.tolist())):
            return f"{self.ids[pair[0]]} and {self.ids[pair[1]]} are under {self.spacing.metres:g} m apart"
        return None

    def kept_by(self, layouts: Ints) -> Mask:
        """Which of many layouts of one size keep every rule."""
        sites, place = np.unique(layouts, return_inverse=True)
        place = place.reshape(layouts.shape)
        totals = self.matrix[:, sites] @ indicator_rows(list(place), len(sites)).T
        kept = (totals.toarray() <= self.limits[:, None] + _SLACK).all(axis=0)
        if self.spacing:
            kept &= ~self.spacing.among(sites)[place[:, :, None], place[:, None, :]].any(axis=(1, 2))
        return kept

    def open_to(self, layout: Ints, to_come: int) -> Mask:
        """The sites that may join a partial layout, with at most `to_come` more after them.

        With none to come this is exact. Otherwise it can lead to a dead end, but bars no site that could serve.
        """
        entries, room = self._entries, self.limits + _SLACK - self.matrix @ self.marks(layout)
        row, site = entries.coords
        reach = room + to_come * self._most_relief
        needs_help = reach < 0  # a row that only some sites can still save
        failures = needs_help.sum() + sum_by(site, (entries.data > reach[row]) * 1.0 - needs_help[row], len(self.ids))
        owed = np.ceil(np.maximum(-room, 0) / np.maximum(self._most_relief, _SLACK)) * self._disjoint_needs
        pays = sum_by(site, owed[row] > 0, len(self.ids))
        allowed = (failures == 0) & (owed.sum() - pays <= to_come)
        return allowed & ~self.spacing.near_any(layout) if self.spacing else allowed

    def cuts(self, share: Floats) -> tuple[csr_array, Floats]:
        """Rows that a layout breaks, and their limits. It may be fractional."""
        broken = np.flatnonzero(self.matrix @ share > self.limits + 1e-6)
        cliques = indicator_rows(self.spacing.broken_by(share) if self.spacing else [], len(self.ids))
        limits = np.append(self.limits[broken], np.ones(cliques.shape[0]))
        return vstack((self.matrix[broken], cliques), format="csr"), limits

    def marks(self, layout: Ints) -> Floats:
        return np.bincount(layout, minlength=len(self.ids)).astype(float)

    def on(self, sites: Ints, candidates: Ints, existing: Ints) -> "Rules":
        """The same rules where only these sites are left, numbered anew."""
        spacing = self.spacing and Spacing(self.spacing.network, self.spacing.metres, self.spacing.nodes[sites])
        fewer = replace(
            self, ids=tuple(self.ids[site] for site in sites), candidates=candidates, existing=existing, spacing=spacing
        )
        vars(fewer)["_rows"] = self.matrix[:, sites], *self._rows[1:]
        return fewer

    @cached_property
    def _entries(self) -> coo_array:
        return self.matrix.tocoo()

    @cached_property
    def _most_relief(self) -> Floats:
        """How far one more sensor can lower each row."""
        relief = np.zeros(len(self.limits))
        np.maximum.at(relief, self._entries.coords[0], -self._entries.data)
        return relief

    @cached_property
    def _disjoint_needs(self) -> Mask:
        """Rows that ask for sensors and share no site, such as zones, so that what they are owed adds up."""
        chosen, taken = np.zeros(len(self.limits), bool), np.zeros(len(self.ids), bool)
        for row in np.flatnonzero(self.limits < -_SLACK)[::-1]:
            sites = self.matrix[[row]].indices
            if not taken[sites].any():
                chosen[row] = taken[sites] = True
        return chosen


def indicator_rows(sets: Sequence[Ints], width: int) -> csr_array:
    members = np.concatenate([np.empty(0, np.int64), *sets])
    return csr_array((np.ones(len(members)), members, np.cumsum([0, *map(len, sets)])), shape=(len(sets), width))
