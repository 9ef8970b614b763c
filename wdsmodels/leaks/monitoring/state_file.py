"""The file in which a monitor waits for its next job. docs/monitoring.md has its format.

The readings and the settings in it are all that a monitor is made from, and every later version reads them. The
checkpoint beside them only saves time.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.leaks.monitoring.archive import Archive
from wdsmodels.leaks.monitoring.checkpoint import Packer, Unpacker, fingerprint
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.messages import Message, option
from wdsmodels.network.model import Network
from wdsmodels.tables.writing import check_folder, replacing

SCHEMA = 1
_KIND = "wdsmodels monitor state"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError, RuntimeError)


@dataclass
class StateFile:
    path: Path
    network: Network
    archive: Archive
    settings: dict[str, Any]
    """Those that shape what is learnt, and so hold for good."""
    reported: list[list[Any]] = field(default_factory=list)
    """The kind, start, sensor and end of each event, as the last job gave them."""
    _checkpoint: tuple[Any, bytes] | None = None

    @classmethod
    def open(cls, path: Path, network: Network, settings: Mapping[str, Any]) -> "StateFile":
        """An empty one, if there is no such file. Of the `settings`, None means not given."""
        if path.is_dir():
            raise InputError(Message("{--state} takes a file, and {path} is a folder.", path=str(path)))
        check_folder(path.parent)
        if not path.exists():
            return cls(path, network, Archive(), dict(settings))
        try:
            with zipfile.ZipFile(path) as parts:
                return cls._read(path, parts, network, settings)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or 'it is damaged'}.") from None
        except _DAMAGE:
            raise _damaged(path) from None

    def run(self, given: Mapping[str, object]) -> MonitorRun | None:
        """As it was left. None where it has to be made from the readings."""
        if self._checkpoint is None:
            return None
        (tree, numbers), self._checkpoint = self._checkpoint, None
        try:
            run: MonitorRun = Unpacker(given, numbers).unpacked(tree)
        except _DAMAGE:
            raise _damaged(self.path) from None
        return run

    def save(self, run: MonitorRun, given: Mapping[str, object]) -> None:
        packer, (batches, readings) = Packer(given), self.archive.stored()
        about = {
            "kind": _KIND,
            "schema": SCHEMA,
            "model": {"name": self.network.name, "sha256": self.network.sha256},
            "settings": self.settings,
            "batches": batches,
            "reported": self.reported,
            "checkpoint": fingerprint(),
        }
        with replacing(self.path) as scratch, scratch.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as parts:
                parts.writestr("state.json", json.dumps(about, indent=1))
                parts.writestr("readings.bin", readings)
                parts.writestr("checkpoint.json", json.dumps(packer.packed(run)))
                parts.writestr("checkpoint.bin", packer.numbers, zipfile.ZIP_STORED)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file

    @classmethod
    def _read(cls, path: Path, parts: zipfile.ZipFile, network: Network, settings: Mapping[str, Any]) -> "StateFile":
        about = json.loads(parts.read("state.json"))
        if about["kind"] != _KIND:
            raise _damaged(path)
        if about["schema"] > SCHEMA:
            raise InputError(f"{path} was saved by a later version of wdsmodels. Upgrade to go on from it.")
        if about["model"]["sha256"] != network.sha256:
            raise InputError(
                f"{path} was saved for another model: {about['model']['name']}, as it was then. Give that one, or "
                "start a new state and give it the earlier readings again."
            )
        for name, given in settings.items():
            if given is not None and given != (kept := about["settings"].get(name)):
                template = "{path} was begun with {kept} for {option}, which holds for good. Leave {given} out."
                kept = "the default" if kept is None else kept
                raise InputError(Message(template, path=str(path), kept=kept, option=option(name), given=given))
        archive = Archive.from_stored(about["batches"], parts.read("readings.bin"), network)
        state = cls(path, network, archive, about["settings"], about["reported"])
        if about["checkpoint"] == fingerprint():
            state._checkpoint = json.loads(parts.read("checkpoint.json")), parts.read("checkpoint.bin")
        return state


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or is no state of a monitor. It is left as it is. Put a copy back, or start a new state "
        "and give it the earlier readings again."
    )
