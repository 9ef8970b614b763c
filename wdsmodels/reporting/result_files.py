"""Results as the JSON document and as the files of `--out`."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from wdsmodels.methods.result import RESULTS_FILE, SCHEMA, Result
from wdsmodels.reporting.files import replacing, write_csv

_SUMMARY = ("problem", "method", "seed", "status", "sense", "objective", "bound", "gap", "seconds")


def document(
    instance: str | None, warnings: Iterable[str], results: Sequence[Result] = (), **more: Any
) -> dict[str, Any]:
    every_warning = [*warnings, *(warning for result in results for warning in result.warnings)]
    return {
        "schema": SCHEMA,
        "instance": instance,
        "warnings": list(dict.fromkeys(every_warning)),
        "results": [result.to_dict() for result in results],
        **more,
    }


def to_json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, allow_nan=False)


def write_results(folder: Path, content: dict[str, Any]) -> None:
    """The document, and its results as tables whose rows are tied together by `run`."""
    with replacing(folder / RESULTS_FILE) as scratch:
        scratch.write_text(to_json(content) + "\n", encoding="utf-8")
    runs = list(enumerate(content["results"], start=1))
    tables: dict[str, list[Sequence[object]]] = {
        "results.csv": [
            ("run", *_SUMMARY),
            *((run, *(result[key] for key in _SUMMARY)) for run, result in runs),
        ],
        "results-sensors.csv": [("run", "problem", "method", "sensor", "existing")],
        "results-communities.csv": [("run", "problem", "method", "node", "community")],
        "results-districts.csv": [("run", "problem", "method", "link", "district", "central_node")],
    }
    for run, result in runs:
        which, solution = (run, result["problem"], result["method"]), result["solution"]
        existing = solution.get("existing", ())
        tables["results-sensors.csv"] += [
            (*which, name, name in existing) for name in solution.get("sensors") or solution.get("cuts", ())
        ]
        tables["results-communities.csv"] += [
            (*which, *pair) for pair in solution.get("communities", {}).items()
        ]
        tables["results-districts.csv"] += [
            (*which, link, number, district["central_node"])
            for number, district in enumerate(solution.get("districts", ()), start=1)
            for link in district["pipes"]
        ]
    for name, rows in tables.items():
        if len(rows) > 1 or (folder / name).exists():  # no table of an earlier run may pass for this one's
            write_csv(folder / name, rows)
