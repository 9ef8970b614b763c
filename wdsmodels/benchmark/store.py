"""Finished jobs, one JSON line each, saved at once so that a stopped benchmark loses nothing."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.methods.result import SCHEMA
from wdsmodels.tables.text import read_bytes

Record = dict[str, Any]
_KINDS = {"schema": int, "id": str, "job": dict, "outcome": dict, "machine": str, "versions": dict}


class Store:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "runs.jsonl"
        self.warnings: list[str] = []  # of the last reading

    def read(self) -> dict[str, Record]:
        """By job ID; the later of two counts."""
        records, damaged = {}, []
        for number, line in enumerate(read_bytes(self.path).splitlines() if self.path.exists() else (), start=1):
            if record := _record(line):
                records[record["id"]] = record
            elif line.strip():
                damaged.append(number)
        self.warnings = []
        if damaged:
            self.warnings.append(
                Notice(
                    "damaged-records",
                    "Passed over {lines:# line} of {file} ({lines}): not a whole record of a job, with its schema.",
                    lines=damaged,
                    file=str(self.path),
                )
            )
        if later := [record["schema"] for record in records.values() if record["schema"] > SCHEMA]:
            raise InputError(f"{self.path} has schema {later[0]}, from a later wdsmodels. Upgrade to read it.")
        return records

    def add(self, record: Record) -> None:
        """In one appending write, which starts on a line of its own, so that other runs can share the file."""
        line = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab+", buffering=0) as file:
                file.seek(max(file.tell() - 1, 0))
                file.write((b"" if file.read(1) in (b"", b"\n") else b"\n") + line + b"\n")
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}.") from None


def _record(line: bytes) -> Record | None:
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        record = json.loads(line)
        if all(isinstance(record[key], kind) for key, kind in _KINDS.items()):
            return record
    return None
