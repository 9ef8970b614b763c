"""Finished jobs, one JSON line each, saved at once so that a stopped benchmark loses nothing."""

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.methods.result import SCHEMA, Result, Status
from wdsmodels.tables.text import read_bytes

Record = dict[str, Any]
RUNS_FILE = "runs.jsonl"
NO_PROOF = "no_proof"  # in the outcome of an exact method that could not begin. It says why
_KINDS = {"schema": int, "id": str, "job": dict, "outcome": dict, "machine": str, "versions": dict}
_OF_A_RUN = {"instance": str, "problem": str, "options": dict, "method": str}


class Store:
    def __init__(self, folder: Path, name: str = RUNS_FILE) -> None:
        self.path = folder / name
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
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        record = json.loads(line)
        if _has(record, _KINDS) and (record["schema"] > SCHEMA or _is_whole(record["job"], record["outcome"])):
            return record
    return None


def _is_whole(job: dict[str, Any], outcome: dict[str, Any]) -> bool:
    """It may raise what `Result.from_dict` does."""
    if job["kind"] != "run":
        return bool(outcome)
    if not _has(job, _OF_A_RUN):
        return False
    if NO_PROOF in outcome:
        return isinstance(outcome[NO_PROOF], str)
    result = Result.from_dict(outcome)
    if result.status == Status.OPTIMAL and result.bound is None:
        return False
    return isinstance(outcome["nodes"], int) and isinstance(outcome.get("explicit_options", {}), dict)


def _has(stored: dict[str, Any], kinds: Mapping[str, type]) -> bool:
    return all(isinstance(stored[key], kind) for key, kind in kinds.items())
