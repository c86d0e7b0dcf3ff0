"""The Python has one statement a line. flake8 sees those joined by semicolons, but not commas."""
import ast

import pytest

from lab.host import ROOT


def is_joined(node):
    """Whether it is `a(), b()`, or `x, y = a(), b()` that could be two assignments."""
    if not isinstance(node, (ast.Expr, ast.Assign)) or not isinstance(node.value, ast.Tuple):
        return False
    if isinstance(node, ast.Expr):
        return True
    target = node.targets[0]
    if not isinstance(target, ast.Tuple):
        return False
    assigned = {ast.unparse(part) for part in target.elts}
    read_later = {ast.unparse(part) for value in node.value.elts[1:] for part in ast.walk(value)}
    is_swap = not assigned.isdisjoint(read_later)
    return not is_swap


def joined_lines(source):
    return [node.lineno for node in ast.walk(ast.parse(source)) if is_joined(node)]


def test_no_statements_are_joined_by_commas():
    files = sorted([*ROOT.glob("tests/**/*.py"), *ROOT.glob("scripts/*.py")])
    assert ROOT / "tests/conftest.py" in files
    found = [f"{file.relative_to(ROOT)}:{line}" for file in files
             for line in joined_lines(file.read_text())]
    assert found == []


@pytest.mark.parametrize("source, lines", [
    ("a(), b()", [1]),
    ("if c:\n    a(),", [2]),
    ("x, y = a(), b()", [1]),
    ("x, y = y, x", []),
    ("x, y = pair()", []),
    ("pair = a(), b()", []),
])
def test_the_check_finds_joined_statements_and_no_others(source, lines):
    assert joined_lines(source) == lines
