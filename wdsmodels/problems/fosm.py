"""First-order second-moment analysis of a roughness calibration (Klapcsik et al. 2018, §2.6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError, StillWaterError
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.loadings import choose_loadings
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Message, Notice, counted, joined, some
from wdsmodels.network.model import Network
from wdsmodels.network.pipe_groups import group_pipes
from wdsmodels.problems.options import Options, or_default, times

#: A layout is singular if, in some direction, it has less than this share of all the information there is.
SINGULAR = 1e-13
MEND = Message("Merge groups, add loadings, or give a prior ({--prior:0.2} says that roughness is known within 20%).")
_UNSEEN = "the pipe group {groups:5 quoted}, whose pipes are closed, idle, laminar or out of the sensors' sight"
_MOST_GROUPS = 30


@dataclass(eq=False)
class Fosm:
    """The parameters are the groups' roughnesses, in the file's unit; the readings are pressures in metres.

    Groups differ by orders of magnitude in how much they show. So the work is done in the `basis` in which
    the information of all junctions together, with the prior, is the identity.
    """

    jacobian: Floats  # junctions × loadings × groups
    groups: tuple[str, ...]
    sigma: float = 1.0
    prior_deviation: Floats | None = None
    resolved_options: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    states: Sequence[Snapshot] = ()  # the model's own among the loadings

    def __post_init__(self) -> None:
        size = len(self.groups)
        prior = np.zeros((size, size)) if self.prior_deviation is None else np.diag(1 / self.prior_deviation)
        rows = np.vstack((self.jacobian.reshape(-1, size) / self.sigma, prior))
        if self.prior_deviation is None:
            require_seen(rows, self.groups, "No junction's pressure")
        self.basis: Floats = np.linalg.inv(np.linalg.qr(rows, mode="r"))  # parameters = basis @ coordinates
        self.rows: Floats = self.jacobian / self.sigma @ self.basis
        self.information: Floats = np.einsum("itg,ith->igh", self.rows, self.rows, order="C")
        self.prior: Floats = self.basis.T @ prior.T @ prior @ self.basis

    @classmethod
    def from_network(cls, network: Network, options: Options) -> "Fosm":
        sigma, known_within = or_default(options.get("sigma"), 1.0), options.get("prior")
        for name, value in (("sigma", sigma), ("prior", known_within)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, not {value}.")
        groups = group_pipes(network, options.get("pipe_groups"))
        if len(groups.names) > _MOST_GROUPS:
            raise InputError(f"{len(groups.names)} pipe groups are too many to calibrate; the limit is {_MOST_GROUPS}.")
        if options.get("time") is None:
            count = or_default(options.get("loadings"), 5)
            states = choose_loadings(network, count, options.get("scenario_seed") or 0, options.get("status"))
        elif options.get("loadings") is None:
            states = {
                state.time: state
                for state in (snapshot(network, time, options.get("status")) for time in times(options))
            }
        else:
            raise InputError("Give either the times or a number of loadings, not both.")

        if all(state.is_still for state in states.values()):
            raise StillWaterError(f"No water flows in {network.name}, so no pressure depends on any roughness.")
        pipes, membership = network.pipes, groups.membership()
        blocks, warnings = [], []
        for name, state in states.items():
            drop = np.zeros((len(network.link_ids), len(groups.names)))
            drop[pipes] = (state.links.by_log_roughness[pipes] / network.roughness[pipes])[:, None] * membership
            linearisation = Linearisation(state)
            blocks.append(linearisation.respond(drop=drop)[0][: len(network.junction_ids)])
            warnings += linearisation.warnings if name == state.time else []
        if known := np.count_nonzero(groups.of_pipe < 0):
            warnings.append(
                Notice("ungrouped-pipes", "The roughness of {count:# pipe} in no group is taken as known.", count=known)
            )
        jacobian, names = np.stack(blocks, axis=1), np.array(groups.names)
        if not jacobian.any():
            raise StillWaterError(f"No pressure in {network.name} depends on any roughness: its flow is laminar.")
        prior = None
        if known_within is not None:
            prior = known_within * network.roughness[pipes] @ membership / membership.sum(axis=0)
        elif options.get("pipe_groups") is None and 0 < (unseen := _unseen(jacobian)).sum() < len(names):
            # The user did not ask for these groups, so they are no reason to refuse.
            warnings.append(
                Notice("unseen-groups", "No pressure depends on " + _UNSEEN + ". Left out.", groups=names[unseen])
            )
            jacobian, names = jacobian[:, :, ~unseen], names[~unseen]
        resolved = {"groups": names.tolist(), "loading_names": list(states), "sigma": sigma}
        resolved |= {} if options.get("time") else {"loadings": len(states)}
        own = [state for name, state in states.items() if name == state.time]
        return cls(jacobian, tuple(names.tolist()), sigma, prior, resolved, warnings, own)

    @cached_property
    def predictions(self) -> Floats:
        """The rows of J_z: every junction at every loading."""
        return self.rows.reshape(-1, len(self.groups)) * self.sigma

    def information_of(self, sensors: Ints) -> Floats:
        return self.prior + self.information[sensors].sum(axis=0)

    def is_regular(self, sensors: Ints) -> bool:
        return bool(np.linalg.eigvalsh(self.information_of(sensors))[0] > SINGULAR)

    def parameter_covariance(self, sensors: Ints) -> Floats:
        """Eq. 18."""
        return self.basis @ np.linalg.solve(self.information_of(sensors), self.basis.T)

    def prediction_deviations(self, sensors: Ints) -> Floats:
        """The roots of the diagonal of eq. 22: junctions × loadings."""
        spread = np.linalg.solve(np.linalg.cholesky(self.information_of(sensors)), self.predictions.T)
        return np.linalg.norm(spread, axis=0).reshape(self.jacobian.shape[:2])

    def why_singular(self, sensors: int) -> str:
        loadings, groups = self.jacobian.shape[1:]
        readings = f"{counted(sensors, 'sensor')} at {counted(loadings, 'loading')}"
        if sensors * loadings < groups:
            return joined([f"Too few readings: {readings} cannot settle {groups} pipe groups. Add sensors.", MEND])
        return joined([f"The design is singular: {readings} cannot tell {groups} pipe groups apart.", MEND])


def require_seen(rows: Floats, groups: tuple[str, ...], subject: str) -> None:
    """Name the groups that these rows of a Jacobian do not show, or do not tell apart."""
    if unseen := [groups[group] for group in np.flatnonzero(_unseen(rows))]:
        raise InputError(
            Message("{subject} depends on " + _UNSEEN + ". {mend}", subject=subject, groups=unseen, mend=MEND)
        )
    size = np.linalg.norm(rows, axis=0)
    _, strength, direction = np.linalg.svd(np.vstack((rows / size, np.zeros((len(size),) * 2))), full_matrices=False)
    if strength[-1] < 1e-8:
        confused = [groups[group] for group in np.flatnonzero(np.abs(direction[-1]) > 1e-3)]
        raise InputError(joined([f"{subject} tells the pipe groups {some(confused)} apart.", MEND]))


def _unseen(jacobian: Floats) -> Mask:
    size = np.linalg.norm(jacobian.reshape(-1, jacobian.shape[-1]), axis=0)
    return size <= 1e-11 * size.max()
