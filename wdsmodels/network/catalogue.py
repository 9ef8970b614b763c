"""The named networks. Other people's files are found in the packages that ship them."""

import os
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from wdsmodels.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it alongside.
INSTANCES = _PACKAGE / "_instances" if (_PACKAGE / "_instances").is_dir() else _PACKAGE.parent / "instances"
OUTSIDE = "data:"  # in a suite, it marks a path in the folder of outside data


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
        spec = find_spec(self.package)  # finds it without the seconds that importing takes
        if spec is None or spec.origin is None or not (path := Path(spec.origin).parent / self.file).is_file():
            raise InputError(f"{self.name} comes with the {self.package} package: pip install --upgrade {self.package}")
        return path


def resolve(source: str) -> str:
    """A suite's name for a file, as its path here."""
    if not source.startswith(OUTSIDE):
        return source
    return str(Path(os.environ.get("WDSMODELS_TEST_DATA", "../shared/data"), source.removeprefix(OUTSIDE)))


@cache
def catalogue() -> dict[str, CatalogueEntry]:
    entries = tomllib.loads((INSTANCES / "catalogue.toml").read_text("utf-8"))
    return {name: CatalogueEntry(name, **fields) for name, fields in entries.items()}
