"""Where EPANET 2.2, which most engineers run, would treat a model otherwise than the 2.3 that is used here."""

import re
from collections.abc import Iterator

from wdsmodels.messages import Notice
from wdsmodels.network.model import LinkKind, Network

_DISABLED = re.compile(r"^[^;\n]*\bdisabled\b", re.IGNORECASE | re.MULTILINE)
_LEAKAGE = re.compile(r"^\s*\[leakage\]", re.IGNORECASE | re.MULTILINE)


def differences_in_epanet_2_2(network: Network) -> Iterator[Notice]:
    if network.specific_gravity != 1 and network.pressure_unit == "m":
        template = (
            "The specific gravity is {gravity:g}. EPANET 2.2 multiplies pressures in metres by it, and divides valves' "
            "settings by it. EPANET 2.3, which is used here, does not, so the two will differ."
        )
        yield Notice("epanet-version", template, gravity=network.specific_gravity)
    is_new = {
        "a PCV": (network.link_kind == LinkKind.PCV).any(),
        "a disabled control or rule": _DISABLED.search(network.inp or ""),
        "a [LEAKAGE] section": _LEAKAGE.search(network.inp or ""),
        f"flows in {network.flow_unit}": network.flow_unit == "m3/s",
        f"pressures in {network.pressure_unit}": network.pressure_unit in ("bar", "ft"),
    }
    if features := [name for name, has_it in is_new.items() if has_it]:
        template = "The model has {features:and}, which EPANET 2.2 does not know. Run it in EPANET 2.3."
        yield Notice("epanet-version", template, features=features)
