"""The lessons run, say what they print, and have checks that tell a right answer from a wrong one."""

import ast
import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import wdsmodels

ROOT = Path(__file__).parents[1]
LESSONS = sorted([*ROOT.glob("formulations/*.ipynb"), *ROOT.glob("heuristics/*.ipynb")])
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def sources(lesson, kind):
    return "\n".join(cell.source for cell in lesson.cells if cell.cell_type == kind)


def tagged(lesson, tag):
    return [cell for cell in lesson.cells if tag in cell.metadata.get("tags", ())]


def printed(cells):
    return "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))


def changed(solution, diff):
    """The solution with one run of lines replaced."""
    lines = diff.splitlines()
    old = "".join(f"\n{line[1:]}" for line in lines if not line.startswith("+"))
    new = "".join(f"\n{line[1:]}" for line in lines if not line.startswith("-"))
    assert solution.count(f"{old}\n") == 1, f"these lines must stand once in the solution:{old}"
    return solution.replace(f"{old}\n", f"{new}\n")


def answers(path):
    """For each exercise, its solution and a list of wrong answers.

    A page has a `##` section for each exercise. Its first block of code is the solution. Each further block is a
    wrong answer, either whole, as `python`, or as a `diff` from the solution.
    """
    page = (ROOT / "solutions" / path.relative_to(ROOT)).with_suffix(".md").read_text("utf-8")
    found = []
    for section in page.split("\n## ")[1:]:
        (_, solution), *others = re.findall(r"```(python|diff)\n(.*?)```", section, re.DOTALL)
        found.append((solution, [changed(solution, code) if kind == "diff" else code for kind, code in others]))
    return found


def verdict(check):
    return printed([check]).splitlines()[-1]


@each_lesson
def test_a_lesson_keeps_to_the_public_api_and_has_whole_exercises(path):
    lesson = nbformat.read(path, as_version=4)
    code, hints = sources(lesson, "code"), sources(lesson, "markdown").count("<summary>Hint")
    assert set(re.findall(r"wdsmodels\.(\w+)", code)) <= set(wdsmodels.__all__)
    assert len(tagged(lesson, "exercise")) == len(tagged(lesson, "check")) == hints == len(answers(path)) > 0
    assert all(len(wrong_answers) >= 2 for _, wrong_answers in answers(path))
    assert not any(cell.get("outputs") for cell in lesson.cells)
    assert f"({path.name})" in (path.parent / "README.md").read_text("utf-8")


@each_lesson
def test_a_lesson_does_not_rest_on_a_short_default_time_limit(path):
    """`front` and a user's heuristic in `compare` get ten seconds, which a slow machine can use up."""
    code = [sources(nbformat.read(path, as_version=4), "code")]
    for solution, wrong_answers in answers(path):
        code += [solution, *wrong_answers]
    for node in ast.walk(ast.parse("\n".join(code))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("wdsmodels.front", "wdsmodels.compare"):
            assert "time_limit" in [keyword.arg for keyword in node.keywords], ast.unparse(node)


@pytest.mark.slow
@each_lesson
def test_a_lesson_runs_and_its_checks_can_tell(path):
    lesson = nbformat.read(path, as_version=4)
    own, checks = len(lesson.cells), tagged(lesson, "check")
    expected = []
    for check, (solution, wrong_answers) in zip(checks, answers(path), strict=True):
        for answer in [*wrong_answers, solution]:
            lesson.cells += map(nbformat.v4.new_code_cell, [answer, check.source])
        expected += ["Not right yet"] * len(wrong_answers) + ["Right."]
    NotebookClient(lesson, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    lesson.cells, tried = lesson.cells[:own], lesson.cells[own:]
    if folder := os.environ.get("WDSMODELS_EXECUTED_LESSONS"):  # for the site, which then need not run them again
        (kept := Path(folder, path.relative_to(ROOT))).parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(lesson, kept)

    assert [verdict(check) for check in checks] == ["Not written yet."] * len(checks)
    for answer, check, wanted in zip(tried[::2], tried[1::2], expected, strict=True):
        assert verdict(check).partition(":")[0] == wanted, f"{verdict(check)}\n{answer.source}"

    outputs = [output for cell in lesson.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    # A figure in bold quotes the lesson's own output.
    figures = [bold for bold in re.findall(r"\*\*(.+?)\*\*", sources(lesson, "markdown")) if re.search(r"\d", bold)]
    text = " ".join(printed(lesson.cells).split())
    assert [figure for figure in figures if not re.search(rf"(?<![\d.]){re.escape(figure)}(?!\.?\d)", text)] == []
