"""What import-linter cannot see of the layout."""

import ast
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "wdsmodels"


def nodes_of(*folders):
    for path in (path for folder in folders for path in (PACKAGE / folder).rglob("*.py")):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def test_no_two_classes_share_a_name():
    """But for the nodes and the tree that each branch-and-bound keeps to itself."""
    names = Counter(node.name for node in nodes_of(".") if isinstance(node, ast.ClassDef))
    assert {name for name, count in names.items() if count > 1} <= {"_Node", "_Tree"}


def test_the_procedures_leave_epanet_to_the_core():
    used = {node.attr for node in nodes_of("leaks", "calibration", "assimilation") if isinstance(node, ast.Attribute)}
    assert "project" not in used
