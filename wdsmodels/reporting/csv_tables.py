"""A JSON document as tables. Rows about one result are tied together by `run`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

SERIES = ("demand", "demand_deviation", "pressure")

Rows = list[Sequence[object]]
_SUMMARY = ("problem", "method", "seed", "status", "sense", "objective", "bound", "gap", "seconds")

# For each table of solutions: its own headings, and its rows for one solution.
_OF_SOLUTIONS: dict[str, tuple[tuple[str, ...], Callable[[dict[str, Any]], Iterable[Sequence[object]]]]] = {
    "sensors": (
        ("sensor", "existing"),
        lambda found: (
            (name, name in found.get("existing", ())) for name in found.get("sensors") or found.get("cuts", ())
        ),
    ),
    "communities": (("node", "community"), lambda found: found.get("communities", {}).items()),
    "districts": (
        ("link", "district", "central_node"),
        lambda found: (
            (link, number, district["central_node"])
            for number, district in enumerate(found.get("districts", ()), start=1)
            for link in district["pipes"]
        ),
    ),
    "schedule": (("sensor", "minute"), lambda found: found.get("schedule", {}).items()),
    "ranking": (
        ("pipe", "flow", "probability", "in_search_area"),
        lambda found: (
            (*row.values(), row["pipe"] in found["search_area"]["pipes"] if "search_area" in found else None)
            for row in found.get("ranking", ())
        ),
    ),
}


def csv_tables(content: Mapping[str, Any]) -> dict[str, Rows]:
    """By file name, each with its header. One with nothing to say has no other row."""
    runs = list(enumerate(content["results"], start=1))
    summary: Rows = [("run", *_SUMMARY, "k", "layout")]
    summary += [
        (run, *(each[key] for key in _SUMMARY), each["options"].get("k"), each["details"].get("layout"))
        for run, each in runs
    ]
    tables = {"results.csv": summary}
    for name, (headings, rows_of) in _OF_SOLUTIONS.items():
        tables[f"results-{name}.csv"] = [
            ("run", "problem", "method", *headings),
            *((run, each["problem"], each["method"], *row) for run, each in runs for row in rows_of(each["solution"])),
        ]
    assimilation = content.get("assimilation", {})
    for name in SERIES:
        tables[f"results-{name.replace('_', '-')}.csv"] = [
            ("time", *assimilation.get("junctions", ())),
            *((step["time"], *step[name]) for step in assimilation.get("steps", ())),
        ]
    records = {
        "residuals": assimilation.get("residuals", ()),
        "comparison": content.get("comparison", ()),
        "scaling": content.get("scaling", {}).get("parameters", ()),
        "cases": [{"method": trial["method"]} | case for trial in content.get("trials", ()) for case in trial["cases"]],
        "strategies": [
            {"strategy": name, "measure": measure} | estimate
            for name, errors in content.get("trial", {}).get("strategies", {}).items()
            for measure, estimate in errors.items()
        ],
    }
    for name, rows in records.items():
        tables[f"results-{name}.csv"] = [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []
    return tables
