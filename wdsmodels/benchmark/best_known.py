"""A table of the best values and bounds known, for researchers. No solver reads it."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from wdsmodels.benchmark.contests import Contest
from wdsmodels.errors import InputError
from wdsmodels.methods.claims import BEST_KNOWN_SCHEMA, best_known_rows
from wdsmodels.problems.search import OPTIMAL_GAP, relative_gap
from wdsmodels.reporting.files import as_text, write_csv
from wdsmodels.tables.text import decode, read_bytes

_KEY = ("instance", "problem", "options", "input_sha256")
_FIRST_COLUMNS = (*_KEY, "sense", "objective", "method", "bound", "proved", "schema")
_SECOND_COLUMNS = (*_FIRST_COLUMNS, "solution")
_COLUMNS = (*_SECOND_COLUMNS, "checked")
_DECISIVE = ("sensors", "cuts", "communities", "groups", "meters", "valves", "districts")


def read_best_known(path: Path) -> dict[tuple[str, ...], dict[str, str]]:
    if not path.exists():
        return {}
    text = decode(read_bytes(path))[0]
    if tuple(text.partition("\n")[0].split(",")) not in (_FIRST_COLUMNS, _SECOND_COLUMNS, _COLUMNS):
        raise InputError(f"{path} is not a table of best known values, so it is left as it is.")
    rows = ({"solution": "", "checked": "False"} | row for row in best_known_rows(text, path))
    return {tuple(row[name] for name in _KEY): row for row in rows}


def update_best_known(path: Path, contests: Sequence[Contest]) -> None:
    """A value or a bound is only ever replaced by a better one. A row of schema 1 moves to its explicit options."""
    rows = read_best_known(path)
    for contest in contests:
        best, sign = contest.best, 1 if contest.best.sense == "max" else -1
        as_given, key = (
            (as_text(contest.instance), contest.problem, json.dumps(options), best.input_sha256 or "")
            for options in (contest.options, contest.explicit_options or contest.options)
        )
        olds = [rows.pop(each) for each in dict.fromkeys((key, as_given)) if each in rows]
        decided = {name: value for name, value in best.solution.items() if name in _DECISIVE}
        new = {"objective": str(best.objective), "method": best.method, "bound": str(best.bound).replace("None", "")}
        new["solution"] = json.dumps(decided, separators=(",", ":")) if decided else ""
        # Of equal values, the first that has its solution.
        kept = max(
            [*olds, new], key=lambda row: (sign * float(f"{float(row['objective']):.10g}"), bool(row["solution"]))
        )
        bound = min(
            (float(row["bound"]) for row in (*olds, new) if row["bound"]), key=lambda each: sign * each, default=None
        )
        gap = relative_gap(float(kept["objective"]), bound)
        rows[key] = (
            kept
            | dict(zip(_KEY, key, strict=True))
            | {
                "sense": best.sense,
                "bound": "" if bound is None else str(bound),
                "proved": str(gap is not None and gap <= OPTIMAL_GAP),
                "checked": str(contest.is_checked or any(row["checked"] == "True" for row in olds)),
                "schema": str(BEST_KNOWN_SCHEMA),
            }
        )
    write_csv(path, pd.DataFrame([rows[key] for key in sorted(rows)], columns=_COLUMNS))
