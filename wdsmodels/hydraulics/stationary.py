"""The stationary state, in which each tank floats to the level where its net inflow is zero.

A floating tank is a junction without demand, so the model is rewritten to say so and EPANET solves it.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.overrides import release_links, set_links
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.messages import Notice
from wdsmodels.network.inp import read_inp
from wdsmodels.network.model import LinkKind, NodeKind
from wdsmodels.tables.ids import indices_of

_SECTIONS_OVER_TIME = ("[CONT", "[RULE", "[MIXI", "[REAC")


def with_floating_tanks(held: Simulation) -> tuple[Simulation, dict[str, float], list[str]]:
    """The stationary twin of a simulation, each floating tank's level in metres, and warnings.

    Demands, pumps and valves stay as they are in `held`.
    """
    network, project = held.network, held.project
    held.solve()
    tanks = [network.node_ids[node] for node in np.flatnonzero(network.node_kind == NodeKind.TANK)]
    floating = tanks if (network.node_kind == NodeKind.RESERVOIR).any() else []
    while True:
        twin = _twin(held, floating)
        try:
            state = capture(twin)
            determined = dict(zip(twin.network.node_ids, Linearisation(state).determined.tolist(), strict=True))
        except BaseException:
            twin.project.close()
            raise
        if all(determined[tank] for tank in floating):
            break
        twin.project.close()
        floating = [tank for tank in floating if determined[tank]]

    warnings: list[str] = []
    if stranded := [tank for tank in tanks if tank not in floating]:
        warnings.append(
            Notice(
                "unfed-tank", "No reservoir feeds the tank {tanks} at this time, so its level is held.", tanks=stranded
            )
        )
    levels = {tank: float(state.pressure[twin.network.node_ids.index(tank)]) for tank in floating}
    for tank, level in levels.items():
        low, high = (
            project.call("getnodevalue", network.node_ids.index(tank) + 1, limit) * project.units.length
            for limit in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL)
        )
        if not low <= level <= high:
            warnings.append(
                Notice(
                    "tank-out-of-range",
                    "Tank {tank} would have to float at {level:.2f length}, outside its levels of {limits:.2f length}. "
                    "The network cannot rest like this: change the pumps, or give {--snapshot}.",
                    tank=tank,
                    level=level,
                    limits=[low, high],
                )
            )
    return twin, levels, warnings


def _twin(held: Simulation, floating: Collection[str]) -> Simulation:
    network, source = held.network, held.project
    assert network.inp is not None
    rewritten = read_inp(_tanks_as_junctions(network.inp, floating).encode(), network.name)
    twin = Simulation(replace(rewritten, sha256=network.sha256))
    call = twin.project.call
    call("settimeparam", EN.EN_PATTERNSTART, source.call("gettimeparam", EN.EN_PATTERNSTART) + held.seconds)
    held_tanks = np.flatnonzero(rewritten.node_kind == NodeKind.TANK)
    in_held = indices_of([rewritten.node_ids[tank] for tank in held_tanks], network.node_ids, "tank")
    twin.set_tank_levels(held_tanks, held.tank_levels(in_held))

    point = held.operating_point()
    release_links(twin.project, range(len(point.statuses)))
    twin.override(
        {
            link: is_open
            for link, is_open in point.overrides.items()
            if network.link_kind[link] == LinkKind.CHECK_VALVE_PIPE
        }
    )
    set_links(twin.project, network, point.statuses, point.settings)
    return twin


def _tanks_as_junctions(inp: str, tanks: Collection[str]) -> str:
    section, lines = "", []
    for line in inp.split("\n"):
        words = re.findall(r'"[^"]*"|[^ \t]+', line.split(";")[0])
        if words and words[0].startswith("["):
            section = words[0].upper()
        if section.startswith(("[TANK", "[RESE")) and words and words[0].strip('"') in tanks:
            lines += ["[JUNCTIONS]", f"{words[0]} {words[1]}", section]
        elif not section.startswith(_SECTIONS_OVER_TIME):
            lines.append(line)
    return "\n".join(lines)
