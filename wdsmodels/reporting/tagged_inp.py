"""A copy of the user's EPANET file in which the sensors carry tags."""

import re
from collections.abc import Mapping

from wdsmodels.network.model import Network, require_hydraulics

_END = re.compile(r"^[ \t]*\[END\]", re.IGNORECASE | re.MULTILINE)


def tagged_inp(network: Network, tags: Mapping[str, str]) -> bytes:
    """The tags go in a last section of their own, so no line of the user's changes. EPANET keeps a node's last tag."""
    inp = require_hydraulics(network, "--tag-inp")
    lines = (f'NODE "{name}" {tag}' if " " in name else f"NODE {name} {tag}" for name, tag in tags.items())
    end = match.start() if (match := _END.search(inp)) else len(inp)
    text = "\n".join([inp[:end], "[TAGS]", *lines, "", inp[end:]]).replace("\n", "\r\n")
    try:
        return text.encode(network.code_page or "utf-8")
    except UnicodeEncodeError:
        return text.encode("latin-1")  # as it was read
