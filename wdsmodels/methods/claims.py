"""Results as claims to be checked: ours, a table of best known values, or what someone else's program wrote."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from types import UnionType
from typing import Any, get_origin

from wdsmodels.errors import InputError
from wdsmodels.messages import joined
from wdsmodels.methods.certificate_files import fetched
from wdsmodels.methods.result import RESULTS_FILE, SCHEMA
from wdsmodels.methods.store import NO_PROOF, RUNS_FILE, Record, Store
from wdsmodels.tables.text import decode, read_bytes

BEST_KNOWN_SCHEMA = 3  # 1 had no solutions, and left options at their defaults unsaid. 2 had no `checked`


@dataclass(frozen=True)
class Claim:
    """The keys of a result that can be checked. Only the first three must be there."""

    problem: str
    objective: float
    solution: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)
    instance: str | None = None
    input_sha256: str | None = None
    method: str | None = None
    sense: str | None = None
    status: str | None = None
    bound: float | None = None
    gap: float | None = None
    certificate: dict | None = None
    checked: bool = False  # whether a table says that a certificate of its bound was checked, which it does not hold

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Claim":
        given = {}
        for each in fields(cls):
            if (value := stored.get(each.name)) is None:
                if each.name in ("problem", "objective", "solution"):
                    raise ValueError(f"a result has no '{each.name}'")
                continue
            kind: Any = each.type if isinstance(each.type, UnionType) else get_origin(each.type) or each.type
            value = float(value) if type(value) is int else value
            if not isinstance(value, kind) or (isinstance(value, float) and not math.isfinite(value)):
                raise ValueError(f"'{each.name}' cannot be {value!r:.40}")
            given[each.name] = value
        if (status := given.get("status")) is not None:
            given["status"] = status.lower()
            if status.lower() not in ("optimal", "feasible"):
                raise ValueError(f"the status of a solution is optimal or feasible, and not '{status}'")
        given["options"] = {name.replace("-", "_"): value for name, value in given.get("options", {}).items()}
        return cls(**given)


def read_claims(path: Path) -> tuple[list[Claim], list[str]]:
    """And a warning of the damaged lines of a benchmark's runs, which are passed over."""
    if path.is_dir():
        is_of_a_benchmark = (path / RUNS_FILE).exists() and not (path / RESULTS_FILE).exists()
        path /= RUNS_FILE if is_of_a_benchmark else RESULTS_FILE
    store = Store(path.parent, path.name)
    text = decode(read_bytes(path))[0]
    try:
        if path.suffix.lower() == ".csv":
            claims = [_of_row(row) for row in best_known_rows(text, path)]
        elif path.suffix.lower() == ".jsonl":
            claims = _of_runs(store.read().values())
        else:
            document = json.loads(text)
            if document.get("schema", SCHEMA) > SCHEMA:
                raise ValueError(f"it has schema {document['schema']}, from a later wdsmodels")
            stored = document.get("results", [document])
            claims = [Claim.of({"instance": document.get("instance")} | _given(each)) for each in stored]
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a result file that can be checked: {error}.") from None
    except (KeyError, TypeError, AttributeError, RecursionError, csv.Error):
        raise InputError(f"{path} is not a result file. docs/proofs.md shows the least that one holds.") from None
    if not claims:
        raise InputError(joined([f"{path} holds no result to check.", *store.warnings]))
    return [replace(each, certificate=fetched(each.certificate, path.parent)) for each in claims], store.warnings


def _of_runs(records: Iterable[Record]) -> list[Claim]:
    """Those of one case together, so that its problem is built once."""
    claims = []
    for record in records:
        job, outcome = record["job"], record["outcome"]
        if job["kind"] == "run" and NO_PROOF not in outcome:
            case = {"instance": job["instance"], "options": outcome.get("explicit_options", job["options"])}
            claims.append(Claim.of(_given(outcome) | case | _of_first_release(outcome, case["options"])))
    return sorted(claims, key=lambda claim: (claim.instance, claim.problem, json.dumps(claim.options)))


def _of_first_release(outcome: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """It kept of a partition only its size, and of grouping's sensors only their number."""
    is_decided = outcome["solution"].keys() & {"sensors", "cuts", "communities", "groups", "valves"}
    return {} if is_decided and not isinstance(options.get("sensors"), int) else {"solution": {}}


def best_known_rows(text: str, path: Path) -> list[dict[str, str]]:
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # a city's partition is one cell
    rows = list(csv.DictReader(io.StringIO(text), restval=""))
    if any(row.get("schema", "").isdigit() and int(row["schema"]) > BEST_KNOWN_SCHEMA for row in rows):
        raise InputError(f"{path} is from a later wdsmodels. Upgrade to read it.")
    return rows


def _given(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in stored.items() if value not in (None, "")}


def _of_row(row: Mapping[str, str]) -> Claim:
    given = _given(row)
    parsed = {name: json.loads(given[name]) for name in ("options", "solution", "objective", "bound") if name in given}
    status = "optimal" if row.get("proved", "").lower() == "true" else "feasible"
    checked = row.get("checked", "").lower() == "true"
    return Claim.of(given | {"solution": {}, "status": status, "checked": checked} | parsed)
