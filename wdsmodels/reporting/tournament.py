"""`Tournament`: from the runs of some comparisons to the tables, tests and figures of a paper."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

from tabulate import tabulate

from wdsmodels.errors import InputError
from wdsmodels.methods.races import Race, races_of
from wdsmodels.methods.result import Result
from wdsmodels.methods.significance import RankTest, rank_tests
from wdsmodels.reporting.files import listing_bytes, write_bytes
from wdsmodels.reporting.race_tables import gap_table, latex, rank_test_table
from wdsmodels.tables.listing import Listing
from wdsmodels.tables.writing import check_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Tournament:
    """The runs of one comparison or of many, as the tables, tests and figures of a paper. `print` it for a summary.

    Runs are gathered into *cases*: the same problem on the same network, with the same options. A gap is to the
    proved optimum; or else to the bound; or with no bound, to the best value that any run found.

    Args:
        *results: Lists from `compare` or `read_results`, or single results from `solve`.

    Example:
        >>> contest = {"methods": ["sa", "random"], "seeds": 3, "evaluations": 50, "workers": 1}
        >>> runs = [wdsmodels.compare(network, "coverage", k=3, **contest) for network in ("net1", "hanoi")]
        >>> wdsmodels.Tournament(*runs).to_frame()[["case", "method", "runs", "gap_to"]].head(3)
           case  method  runs   gap_to
        0  net1    milp     1  optimum
        1  net1      sa     3  optimum
        2  net1  random     3  optimum
    """

    def __init__(self, *results: Result | Iterable[Result]) -> None:
        self._races: Sequence[Race] = races_of(_flattened(results))
        if not self._races:
            raise InputError("A tournament needs some results, such as those of `compare`.")

    @classmethod
    def of_races(cls, races: Sequence[Race]) -> Self:
        tournament = cls.__new__(cls)
        tournament._races = races
        return tournament

    def to_frame(self) -> "DataFrame":
        """A row for each method on each case: its gaps as fractions, what they are to, its hits and its effort."""
        return self.standings().to_frame()

    def tests(self) -> "DataFrame":
        """Friedman's test of all the heuristics, and Wilcoxon's of each pair with Holm's correction.

        They are made on each case, over its seeds; and across the cases of each problem, where `case` is "all".
        """
        return self.test_listing().to_frame()

    def to_latex(self) -> str:
        """For each problem, a table of the gaps and one of the tests. They need the package booktabs."""
        return latex(self._races, self.rank_tests)

    def plot_convergence(self) -> "Figure":
        """A panel for each case: the median gap so far and its quartiles, by evaluations if they had a budget."""
        from wdsmodels.reporting.race_plots import draw_convergence, panels  # matplotlib takes long to load

        return panels(self._with_histories(), draw_convergence)

    def plot_time_to_target(self, target: float | None = None) -> "Figure":
        """A panel for each case: the share of runs that have reached the target, by evaluations or by time.

        Args:
            target: A gap to the best value found, as a fraction. By default, the one that half of a case's runs reach.
        """
        from wdsmodels.reporting.race_plots import draw_time_to_target, panels

        if target is not None and not 0 <= target < float("inf"):
            raise InputError(f"The target must be a gap of 0 or more (0.01 is 1%), not {target}.")
        return panels(self._with_histories(), partial(draw_time_to_target, target=target))

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write `standings.csv`, `tests.csv`, `comparison.tex`, and both plots as PDF and PNG.

        Args:
            folder: It is made if need be. Files of those names are replaced.
        """
        check_folder(Path(folder))
        tables = {"standings.csv": self.standings(), "tests.csv": self.test_listing()}
        files = {name: listing_bytes(table) for name, table in tables.items()} | self.paper_files()
        for name, data in files.items():
            write_bytes(Path(folder, name), data)

    def __str__(self) -> str:
        return "\n\n".join(
            f"{table.title}\n{tabulate(table.rows, table.headings, disable_numparse=True)}" for table in self.tables()
        )

    @cached_property
    def rank_tests(self) -> list[RankTest]:
        return rank_tests(self._races)

    def standings(self) -> Listing:
        return Listing.of_records(
            [{"case": race.label} | asdict(standing) for race in self._races for standing in race.standings.values()]
        )

    def test_listing(self) -> Listing:
        return Listing([each.name for each in fields(RankTest)], [astuple(test) for test in self.rank_tests])

    def tables(self) -> list[Listing]:
        """For a reader: each problem's gaps, and its tests."""
        tables = []
        for problem in dict.fromkeys(race.problem for race in self._races):
            tables.append(gap_table([race for race in self._races if race.problem == problem]))
            if tests := [test for test in self.rank_tests if test.problem == problem]:
                tables.append(rank_test_table(tests))
        return tables

    def paper_files(self) -> dict[str, bytes]:
        return {"comparison.tex": self.to_latex().encode(errors="replace")} | self.plot_files()

    def plot_files(self) -> dict[str, bytes]:
        from wdsmodels.drawing.figures import pdf, png
        from wdsmodels.reporting.race_plots import has_histories

        files: dict[str, bytes] = {}
        plots = {"convergence": self.plot_convergence, "time-to-target": self.plot_time_to_target}
        for name, plot in plots.items() if any(map(has_histories, self._races)) else ():
            figure = plot()
            files |= {f"{name}.pdf": pdf(figure), f"{name}.png": png(figure)}
        return files

    def _with_histories(self) -> list[Race]:
        from wdsmodels.reporting.race_plots import has_histories

        if not (races := list(filter(has_histories, self._races))):
            raise InputError("No case has heuristics whose runs kept their histories, so there is nothing to plot.")
        return races


def _flattened(given: object) -> Iterable[Result]:
    if isinstance(given, Result):
        return [given]
    if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        raise InputError(f"A tournament takes results, as from `compare` or `read_results`, and not {given!r:.60}.")
    return [result for each in given for result in _flattened(each)]
