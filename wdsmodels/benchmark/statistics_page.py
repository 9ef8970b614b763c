"""The page of intervals, tests and plots, and the same as files for a paper."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from wdsmodels.benchmark.contests import Contest
from wdsmodels.methods.significance import LEVEL
from wdsmodels.reporting.files import write_bytes, write_listing
from wdsmodels.reporting.markdown import markdown_table
from wdsmodels.reporting.tournament import Tournament


def statistics_blocks(every: Sequence[Contest], folder: Path) -> Iterator[str]:
    raced = [contest for contest in every if contest.heuristics]
    if not raced:
        return
    whole = Tournament.of_races(raced)
    write_bytes(folder / "comparison.tex", whole.to_latex().encode(errors="replace"))
    write_listing(folder / "tests.csv", whole.test_listing())
    yield (
        "An interval is Student's, over the seeds. A test's blocks are the seeds of one case, or all the cases with "
        f"their mean gaps. In brackets is the better of a pair, where p is under {LEVEL}. The same is in "
        "[comparison.tex](comparison.tex) and [tests.csv](tests.csv)."
    )
    for problem in dict.fromkeys(contest.problem for contest in raced):
        own = Tournament.of_races([contest for contest in raced if contest.problem == problem])
        yield f"## {problem}"
        for table in own.tables():
            yield f"{table.title}."
            yield markdown_table(table.headings, table.rows, table.left)
        for name, data in own.plot_files().items():
            path = folder / (re.sub(r"\W+", "-", problem) + f"-{name}")
            write_bytes(path, data)
            if path.suffix == ".png":
                yield f"![{path.stem}]({path.name})"
