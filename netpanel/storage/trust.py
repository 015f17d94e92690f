"""This module alone decides what a file may run, and nothing in a file has a say.

A file holds two things that could become code: the caller's names, whose functions a pickle
carries, and the formula.
"""

import ast
from collections.abc import Container, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netpanel.storage.older import upgraded

_VALUES = {"np", "int", "float", "Treatment", "Sum", "Poly", "Helmert", "Diff"}
_FUNCTIONS = {
    *("lag", "diff", "trend", "splag", "log", "abs", "min", "max", "round", "I", "C"),
    *("center", "standardize", "scale", "bs", "cr", "cc", "te", "ContrastMatrix", *_VALUES),
}
_ATTRIBUTES = {
    *("str", "dt", "cat", "isin", "map", "astype", "replace", "between", "eq", "ne", "gt", "ge"),
    *("lt", "le", "contains", "startswith", "endswith", "match", "fullmatch", "where", "mask"),
    *("nan", "clip", "fillna", "isna", "notna", "abs", "mean", "median", "std", "min", "max"),
    *("round", "pi", "e", "inf", "year", "quarter", "month", "day", "dayofweek", "weekday"),
    *("lower", "upper", "strip"),
    *(name for name, function in vars(np).items() if isinstance(function, np.ufunc)),
}
# Whatever binds a name, such as a lambda, could make a column's name mean one of Python's own.
_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Attribute, ast.Call, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Subscript, ast.Slice),
    *(ast.List, ast.Tuple, ast.Set, ast.Dict, ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)


def rebuild_from_file(
    record: str, fields: dict[str, Any], names: Mapping[str, Any], trusted: bool
) -> Any:
    """Rebuild one of a file's records. ``names`` and ``trusted`` are the arguments of ``load``."""
    if record == "caller-names":
        cut = fields.get("cut", {})
        supplied = {name: names[name] for name in (*fields["others"], *cut) if name in names}
        fields = {
            "plain": {**fields["plain"], **supplied},
            "others": tuple(name for name in fields["others"] if name not in supplied),
            "code": b"",
            "trusted": trusted,
            "cut": {name: keys for name, keys in cut.items() if name not in supplied},
        }
    return upgraded(record, fields)


def beyond_arithmetic(
    tree: ast.AST, columns: Container[Hashable], names: Mapping[str, Any]
) -> list[str]:
    """Return the parts of a formula's term that are not run for a file without the user's word."""
    nodes, found = list(ast.walk(tree)), []
    calls = {id(node.func): node for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        if not isinstance(node, _SYNTAX):
            found.append(type(node).__name__)
        elif isinstance(node, ast.Name):
            if not _is_harmless(node.id, calls.get(id(node)), columns, names):
                found.append(node.id)
        elif isinstance(node, ast.Attribute):
            if node.attr not in _ATTRIBUTES and not _is_column(node, columns, names):
                found.append(node.attr)
        elif id(node) in calls:
            found.append(ast.unparse(node))
    return found


def _is_harmless(
    name: str, call: ast.Call | None, columns: Container[Hashable], names: Mapping[str, Any]
) -> bool:
    if call is None:
        # The evaluator's own hooks are named like _this_, and come before the caller's names.
        hook = name.startswith("_") and name.endswith("_")
        return name in columns or name in _VALUES or (name in names and not hook)
    if name == "Q":  # in any other form, patsy looks the name up in the calling frame
        return len(call.args) == 1 and isinstance(call.args[0], ast.Constant)
    # A stored value must not lend its name to a call of Python's own open() or exec().
    return name in _FUNCTIONS or callable(names.get(name))


def _is_column(node: ast.Attribute, columns: Container[Hashable], names: Mapping[str, Any]) -> bool:
    """Say whether an attribute is a column of one of the caller's frames, as in ``df.x1``."""
    name = getattr(node.value, "id", "")
    frame = None if name in columns or name == "np" else names.get(name)
    own = node.attr.startswith("_") or hasattr(pd.DataFrame, node.attr)
    return isinstance(frame, pd.DataFrame) and node.attr in frame.columns and not own
