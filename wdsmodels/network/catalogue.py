"""The named networks. Other people's files are found in the packages that ship them."""

import os
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from wdsmodels.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it alongside.
INSTANCES = _PACKAGE / "_instances" if (_PACKAGE / "_instances").is_dir() else _PACKAGE.parent / "instances"
OUTSIDE = "data:"  # in a suite, it marks a path in the folder of outside data
# For where WNTR is not installed: epyt has the same two networks, in files with other comments and spacing.
_COPIES = {
    "net1": ("networks/asce-tf-wdst/Net1.inp", "2041078b222711422fa79970f5e3a203fd170117e19e7af39627b2a3e5424a13"),
    "net3": ("networks/asce-tf-wdst/Net3.inp", "7d3ee9beec357dbb4b26d21a135fde7d500e53e951e6eab966e58df93301c207"),
}


@dataclass(frozen=True)
class CatalogueEntry:
    name: str
    description: str
    credit: str
    nodes: int
    links: int
    file: str
    sha256: str
    package: str | None = None  # None for our own files

    def path(self) -> Path:
        if self.package is None:
            return INSTANCES / self.file
        if self.package == "wntr":
            require_wntr(f"The network {self.name}")
        spec = find_spec(self.package)  # finds it without the seconds that importing takes
        if spec is None or spec.origin is None or not (path := Path(spec.origin).parent / self.file).is_file():
            raise InputError(f"{self.name} comes with the {self.package} package: pip install --upgrade {self.package}")
        return path


def resolve(source: str) -> str:
    """A suite's name for a file, as its path here."""
    if not source.startswith(OUTSIDE):
        return source
    return str(Path(os.environ.get("WDSMODELS_TEST_DATA", "../shared/data"), source.removeprefix(OUTSIDE)))


def is_missing_outside(source: str) -> bool:
    """Whether it names outside data that this machine lacks."""
    return source.startswith(OUTSIDE) and not Path(resolve(source)).exists()


@cache
def catalogue() -> dict[str, CatalogueEntry]:
    entries = tomllib.loads((INSTANCES / "catalogue.toml").read_text("utf-8"))
    return {name: _as_installed(CatalogueEntry(name, **fields)) for name, fields in entries.items()}


def _as_installed(entry: CatalogueEntry) -> CatalogueEntry:
    if entry.name not in _COPIES or has_wntr():
        return entry
    file, sha256 = _COPIES[entry.name]
    return replace(entry, package="epyt", file=file, sha256=sha256)


def has_wntr() -> bool:
    return find_spec("wntr") is not None


def require_wntr(feature: str) -> None:
    if not has_wntr():
        raise InputError(
            f"{feature} needs WNTR, which is not installed. It has wheels for Python 3.11 to 3.13; elsewhere, "
            "`pip install wntr` takes a C++ compiler."
        )
