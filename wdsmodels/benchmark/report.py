"""A suite's records as Markdown pages, figures and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from wdsmodels.benchmark.contests import Contest, contests
from wdsmodels.benchmark.gaps import gap_blocks
from wdsmodels.benchmark.papers import StudyRecords, paper_blocks
from wdsmodels.benchmark.scorecards import scorecard_blocks
from wdsmodels.benchmark.statistics_page import statistics_blocks
from wdsmodels.errors import InputError
from wdsmodels.methods.store import RUNS_FILE, Record
from wdsmodels.reporting.files import write_listing
from wdsmodels.reporting.markdown import provenance, write_page
from wdsmodels.tables.listing import Listing


def write_report(folder: Path, records: Sequence[Record], due: int, command: str) -> None:
    """`due` is the number of jobs in the suite. The provenance is that of the runs, wherever they were made."""
    every = [contest.fair().measured() for contest in contests(records)]
    made_on = " and on ".join(dict.fromkeys(provenance(each["machine"], each["versions"]) for each in records))
    pages = {
        "gaps.md": ("Exact against heuristic", gap_blocks(every, folder)),
        "statistics.md": ("Intervals, tests and convergence", statistics_blocks(every, folder)),
        "papers.md": ("The papers' results beside ours", paper_blocks(StudyRecords(records, every, folder))),
        "scorecards.md": ("The papers' layouts, by each other's criteria", scorecard_blocks(records, folder)),
    }
    contents = []
    for name, (title, blocks) in pages.items():
        if written := _whole(blocks, name, folder):
            write_page(folder / name, title, command, written, made_on)
            contents.append(f"- [{title}]({name})")
    if every:
        write_listing(folder / "standings.csv", _standings(every))
        contents.append("- [standings.csv](standings.csv): each method's gaps, hits and times on each instance")
    contents.append("- [runs.jsonl](runs.jsonl): every job and its outcome, from which all of this is made")
    state = f"{len(records):,} of the suite's {due:,} jobs are done."
    write_page(folder / "README.md", "Benchmark", command, [state, "\n".join(contents)], made_on)


def _whole(blocks: Iterable[str], page: str, folder: Path) -> list[str]:
    """A run's outcome is checked as it is read, but each kind of study has one of its own."""
    try:
        return list(blocks)
    except (KeyError, TypeError, AttributeError, IndexError) as failure:
        raise InputError(
            f"Cannot make {page}: a study's outcome in {folder / RUNS_FILE} is damaged ({type(failure).__name__}: "
            f"{failure}). Remove its line, or run the suite afresh."
        ) from failure


def _standings(every: Sequence[Contest]) -> Listing:
    rows = [(contest, standing) for contest in every for standing in contest.standings.values()]
    table = Listing.of_records([{"instance": each.label, "nodes": each.nodes, **asdict(row)} for each, row in rows])
    cut_short = [sum(result.stopped_by == "time-limit" for result in each.of(row.method)) for each, row in rows]
    return table.with_column("cut_short", "median_seconds", cut_short)
