"""Races as the tables of a paper: in LaTeX, and as cells for any other format."""

from collections.abc import Iterator, Sequence

from wdsmodels.messages import printable
from wdsmodels.methods.races import CONFIDENCE, Race, Standing
from wdsmodels.methods.significance import ACROSS_CASES, LEVEL, RankTest, can_differ
from wdsmodels.problems.search import OPTIMAL_GAP
from wdsmodels.reporting.terminal import number
from wdsmodels.tables.listing import Listing

_MARKS = {"optimum": "", "bound": r"$^{\dagger}$", "best found": r"$^{\ddagger}$"}
_MEANINGS = {
    "bound": r"$\dagger$: the optimum is not proved, and the gaps are to this bound.",
    "best found": r"$\ddagger$: there is no bound, and the gaps are to the best value found.",
}
_ESCAPES = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, it would open an argument
    "*": "{*}",
    "\n": " ",
}


def percent_of(gap: float | None) -> str:
    """Without its sign, to two digits or to the unit."""
    if gap is None:
        return "-"
    return "0" if gap <= OPTIMAL_GAP else f"{100 * gap:.2g}" if gap < 0.1 else f"{100 * gap:,.0f}"


def mean_with_interval(standing: Standing) -> str:
    """In percent."""
    mean = percent_of(standing.mean_gap)
    if standing.mean_gap_high is None or standing.mean_gap_high - (standing.mean_gap or 0) <= OPTIMAL_GAP:
        return mean
    return f"{mean} [{percent_of(standing.mean_gap_low)}, {percent_of(standing.mean_gap_high)}]"


def gap_table(races: Sequence[Race]) -> Listing:
    """Of races on one problem: a row for each, with a column for each heuristic."""
    methods = list(dict.fromkeys(method for race in races for method in race.heuristics))
    rows = [
        (
            race.label,
            race.gap_to,
            number(race.yardstick),
            *(mean_with_interval(race.standings[each]) if each in race.standings else "-" for each in methods),
        )
        for race in races
    ]
    title = f"{races[0].problem}: mean gaps in %, with {CONFIDENCE:.0%} intervals"
    return Listing(("case", "gaps to", "value", *methods), rows, left=2, title=title)


def rank_test_table(tests: Sequence[RankTest]) -> Listing:
    """Of tests on one problem: a row for each case, with Friedman's p, and Holm's for each pair."""
    pairs = list(dict.fromkeys((each.first, each.second) for each in tests if each.first))
    rows = []
    for case in dict.fromkeys(each.case for each in tests):
        own = {(each.first, each.second): each for each in tests if each.case == case}
        blocks = f"{next(iter(own.values())).blocks} {'cases' if case == ACROSS_CASES else 'seeds'}"
        blocks += "" if can_differ(list(own.values())) else ", too few"
        rows.append((case, blocks, *(_test_cell(own.get(pair)) for pair in [(None, None), *pairs])))
    headings = ("case", "blocks", "Friedman", *(f"{first} : {second}" for first, second in pairs))
    title = f"{tests[0].problem}: p by Friedman's test, and by Wilcoxon's with Holm's correction"
    return Listing(headings, rows, left=2, title=title)


def _test_cell(test: RankTest | None) -> str:
    if test is None:
        return "-"
    return f"{test.p if test.p_holm is None else test.p_holm:.2g}" + (f" ({test.better})" if test.better else "")


def latex(races: Sequence[Race], tests: Sequence[RankTest]) -> str:
    blocks = [r"% These tables need \usepackage{booktabs}."]
    for problem in dict.fromkeys(race.problem for race in races):
        blocks.append(_latex_gaps([race for race in races if race.problem == problem]))
        if own := [each for each in tests if each.problem == problem]:
            blocks.append(_latex_tests(own))
    return "\n\n".join(blocks) + "\n"


def _latex_gaps(races: Sequence[Race]) -> str:
    """A row for each method on each case, so that any number of methods fits a page's width."""
    rows: list[Sequence[str] | None] = []
    for race in races:
        rows += [None] * bool(rows) + list(_gap_rows(race))
    caption = [
        f"{_escaped(races[0].problem)} ({races[0].results[0].sense}): gaps to the optimum in \\%,",
        f"with {100 * CONFIDENCE:.0f}\\% intervals for the mean. The least mean of each case is in bold.",
        *(meaning for gap_to, meaning in _MEANINGS.items() if any(race.gap_to == gap_to for race in races)),
    ]
    headings = ("Case", "Optimum", "Method", "Runs", "Mean gap", "Median", "Hits", "Evals", "Time (s)")
    return _table(" ".join(caption), "lrlrrrrrr", headings, rows)


def _gap_rows(race: Race) -> Iterator[list[str]]:
    standings = [race.standings[method] for method in race.heuristics or race.standings]
    least = min((each.mean_gap for each in standings if each.mean_gap is not None), default=0.0)
    for place, each in enumerate(standings):
        mean = mean_with_interval(each)
        if each.mean_gap is not None and each.mean_gap <= least + OPTIMAL_GAP:
            mean = rf"\textbf{{{mean}}}"
        case = ["", ""] if place else [_escaped(race.label), f"${race.yardstick:.6g}${_MARKS[race.gap_to]}"]
        hits = "-" if each.hits is None else str(each.hits)
        evaluations = "-" if each.median_evaluations is None else f"{each.median_evaluations:,.0f}"
        effort = [evaluations, f"{each.median_seconds:.2f}"]
        yield [*case, _escaped(each.method), str(each.runs), mean, percent_of(each.median_gap), hits, *effort]


def _latex_tests(tests: Sequence[RankTest]) -> str:
    rows: list[Sequence[str] | None] = []
    for place, each in enumerate(tests):
        is_first = not place or tests[place - 1].case != each.case
        case = [_escaped(each.case), str(each.blocks)] if is_first else ["", ""]
        methods = _escaped(f"{each.first} : {each.second}") if each.first else "all (Friedman)"
        adjusted = "" if each.p_holm is None else f"{each.p_holm:.2g}"
        rows += [None] * (is_first and place > 0)
        rows.append([*case, methods, f"{each.statistic:.4g}", f"{each.p:.2g}", adjusted, _escaped(each.better or "")])
    caption = (
        f"{_escaped(tests[0].problem)}: Friedman's test, and Wilcoxon's signed-rank test of each pair with Holm's "
        f"correction. The blocks are the seeds of a case, or all the cases. A method is better at the level {LEVEL}."
    )
    return _table(caption, "lrlrrrl", ("Case", "Blocks", "Methods", "Statistic", "$p$", "Holm's $p$", "Better"), rows)


def _table(caption: str, sides: str, headings: Sequence[str], rows: Sequence[Sequence[str] | None]) -> str:
    """A row that is None is a rule."""
    lines = [r"\midrule" if row is None else " & ".join(row) + r" \\" for row in (headings, None, *rows)]
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}", r"\smallskip\footnotesize\tabcolsep=3pt"]
    body = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*opening, *body, r"\end{table}"])


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(letter, letter) for letter in printable(text))
