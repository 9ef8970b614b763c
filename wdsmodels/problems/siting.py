"""From a user's options to the sites of a network, with their rules; and what is poor about a layout on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Ints
from wdsmodels.errors import CountError
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.network.model import Network
from wdsmodels.problems.constraints import rows_of
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.options import Options, times
from wdsmodels.problems.rules import Rules
from wdsmodels.problems.sites import Sites, allowed_sites, junction_indices
from wdsmodels.problems.spacing import Spacing
from wdsmodels.problems.zones import given_zones, model_zones

_STACKED = 2  # links: sensors this near each other read much the same
_ROOMY = 10  # junctions for each sensor. With fewer, some are bound to be near each other
_NOTABLE_ZONE = 0.02  # of the junctions


def network_sites(
    network: Network,
    options: Options,
    states: Sequence[Snapshot] | None = None,
    every_node: bool = False,
    free_count: bool = False,
) -> Sites:
    """`states` are those that the problem is stated in. With `every_node`, tanks and reservoirs are sites too."""
    ids = network.node_ids if every_node else network.junction_ids
    others, per_zone, source = network.node_ids[len(ids) :], options.get("per_zone"), options.get("zones")
    if states is None:
        wanted = network.inp and (options.get("installable") or (per_zone and source is None))
        states = [snapshot(network, time, options.get("status")) for time in times(options)] if wanted else []
    warnings: list[str] = []
    if options.get("installable"):
        options, warnings = _without_unfit(network, options, states, ids, others)
    try:
        sites = Sites.of(ids, options, others, free_count)
    except CountError as refusal:
        raise CountError(joined([refusal.message, *warnings[:1]])) from None
    sites = replace(sites, warnings=(*sites.warnings, *warnings), states=states)
    metres, per_zone = options.get("spacing"), 1 if per_zone is None and source is not None else per_zone or 0
    zones = given_zones(network, source) if source is not None else model_zones(network, states) if per_zone else None
    spacing = Spacing(network, metres, np.arange(len(ids))) if metres else None
    return with_rules(sites, options, Rules(sites.ids, sites.candidates, sites.existing, spacing, zones, per_zone))


def with_rules(sites: Sites, options: Options, rules: Rules | None = None) -> Sites:
    """With the user's own constraints too."""
    own = options.get("constraints") or ()
    rules = rules or Rules(sites.ids, sites.candidates, sites.existing)
    rules = replace(rules, constraints=rows_of(own, sites.ids) if callable(own) else own)  # type: ignore[arg-type]
    if not (len(rules.limits) or rules.spacing):
        return sites
    return replace(sites, rules=rules, warnings=(*sites.warnings, *rules.warnings()))


def _without_unfit(
    network: Network, options: Options, states: Sequence[Snapshot], ids: Sequence[str], others: Sequence[str]
) -> tuple[Options, list[str]]:
    unfit, existing = unfit_junctions(network, states), junction_indices(options.get("existing"), ids, others)
    allowed = np.setdiff1d(allowed_sites(ids, options, others), existing)
    warnings: list[str] = []
    if barred := [site for site in allowed.tolist() if site in unfit]:
        warnings.append(
            Notice(
                "unfit-sites",
                "Left out {sites:# site}, which {--no-installable} would allow: {reasons:;}.",
                sites=[ids[site] for site in barred],
                reasons=_reasons(barred, unfit, ids),
            )
        )
    if staying := [site for site in existing.tolist() if site in unfit]:
        warnings.append(
            Notice(
                "unfit-existing-sensors",
                "Existing sensors stay, although a new one would not go there: {reasons:;}.",
                sensors=[ids[site] for site in staying],
                reasons=_reasons(staying, unfit, ids),
            )
        )
    fit = np.setdiff1d(allowed, barred)
    return options | {"exclude": [ids[site] for site in np.setdiff1d(np.arange(len(ids)), fit)]}, warnings


def _reasons(sites: Sequence[int], unfit: dict[int, str], ids: Sequence[str]) -> list[Message]:
    """Each reason, with the sites that it holds for."""
    names: dict[str, list[str]] = {}
    for site in sites:
        names.setdefault(unfit[site], []).append(ids[site])
    return [Message("{sites:3} {reason}", sites=own, reason=reason) for reason, own in names.items()]


def weaknesses(network: Network, sites: Sites, layout: Ints) -> Iterator[Notice]:
    """What an engineer would object to, each with the flag that mends it. A rule that was set is not second-guessed."""
    sensors, rules, junctions = np.append(sites.existing, layout), sites.rules, len(network.junction_ids)
    unfit = unfit_junctions(network, sites.states)
    if misplaced := [site for site in np.sort(layout).tolist() if site in unfit]:
        yield Notice(
            "unfit-sensors",
            "has sensors where a logger would be of little use: {reasons:;}. {--installable} avoids those.",
            sensors=[sites.ids[site] for site in misplaced],
            reasons=_reasons(misplaced, unfit, sites.ids),
        )
    if not (rules and rules.spacing) and junctions >= _ROOMY * len(sensors) > 0 and len(layout):
        graph = coo_array(
            (np.ones(len(network.ends)), network.ends.T.astype(np.int32)), shape=(len(network.node_ids),) * 2
        )
        hops = dijkstra(graph.tocsr(), directed=False, indices=layout, unweighted=True, limit=_STACKED)[:, sensors]
        if len(stacked := np.sort(layout[np.isfinite(hops).sum(axis=1) > 1])):
            yield Notice(
                "stacked-sensors",
                "has {sensors:# sensor} within {links} links of another ({sensors}). {--spacing:METRES} parts them.",
                sensors=[sites.ids[site] for site in stacked],
                links=_STACKED,
            )
    if not (rules and rules.per_zone) and network.inp:
        zones = model_zones(network, sites.states)
        notable = {name: nodes for name, nodes in zones.items() if len(nodes) >= max(_NOTABLE_ZONE * junctions, _ROOMY)}
        if bare := [name for name, nodes in notable.items() if not np.isin(nodes, sensors).any()]:
            yield Notice(
                "zones-without-sensor",
                "has no sensor in {zones:# pressure zone} ({examples:;}). {--per-zone:1} gives each one{price}.",
                zones=bare,
                examples=[f"{name}, with {len(notable[name]):,} junctions" for name in bare[:3]],
                price=f", and takes up to {len(zones)} sensors" if len(zones) > len(sensors) else "",
            )
