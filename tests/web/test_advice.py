"""Every reason that the source can give has its advice."""

import ast
import re

from cognss.adapters.advice import ADVICE, advice_for
from tests.recordings import ROOT

SOURCES = (
    "pipeline/estimator/**/*.py",
    "pipeline/passes/*.py",
    "pipeline/events/*.py",
    "cognss/commands/serve/solver.py",
)
OF_WARNINGS = {"_trusts", "_trouble", "_beside"}
"""Functions whose reasons go into a warning, and into no record."""


def phrases(node):
    """The texts of several words in an expression, with 7 for whatever is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "7" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from [node.value] * (node.value.count(" ") > 2)
    else:
        for child in ast.iter_child_nodes(node):
            yield from phrases(child)


def reasons(node):
    """Texts that are returned, named as a reason, or put into a `Doubt` or among the unsolved."""
    match node:
        case ast.FunctionDef(name=name) if name in OF_WARNINGS:
            return
        case ast.Return(value=ast.expr() as value) | ast.keyword(arg="reason", value=value):
            yield from phrases(value)
        case ast.Assign(targets=[target]) if re.search("reason|CONTRADICTED", ast.unparse(target)):
            yield from phrases(node.value)
        case ast.Call(func=called) if ast.unparse(called) in ("Doubt", "unsolved.append"):
            yield from phrases(node)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from reasons(child)


def test_no_reason_lacks_advice_and_no_advice_lacks_a_reason():
    files = [file for pattern in SOURCES for file in ROOT.glob(pattern)]
    found = {reason for file in files for reason in reasons(ast.parse(file.read_text("utf-8")))}
    assert [reason for reason in found if not advice_for(reason)] == []
    assert set(map(advice_for, found)) == set(ADVICE.values())


def test_the_best_status_needs_none():
    assert advice_for("") == ""
