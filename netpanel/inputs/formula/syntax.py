"""Read an expression's code: which names it uses, and how to run it safely on a panel."""

import ast
import copy
from collections.abc import Container, Hashable
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

TIME_FUNCTIONS = ("lag", "diff")
MARK = "_variable_"  # a call around a part of a term that may be moved
# Attributes that want a column's own values, even where those look like numbers.
_AS_GIVEN = {"str", "dt", "cat", "isin", "map", "astype", "eq", "ne", "replace"}
# Methods and numpy functions that answer False for a missing value, as comparisons do.
_TESTS = {"isin", "between", "eq", "ne", "gt", "ge", "lt", "le"}
_ORDERINGS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_TEXT_TESTS = {"contains", "startswith", "endswith", "match", "fullmatch"}
_NUMPY_TESTS = ("digitize", "isin", "isclose", "equal", "not_equal", "greater", "less", "logical")
_MAKES_MISSING = {"where", "mask", "nan", "replace", "map", "groupby", "apply"}
_BY_ROW_FUNCTIONS = ("splag", "trend", "log", "abs", "I", "C", "Q", "Treatment")
_BY_ROW_METHODS = {
    *(*_TESTS, *_TEXT_TESTS, "where", "mask", "clip", "fillna", "astype", "nan", "inf", "pi"),
    *("dt", "year", "quarter", "month", "dayofweek", "day_of_week", "str", "abs"),
    *(name for name, function in vars(np).items() if isinstance(function, np.ufunc)),
}


def _nodes(code: str) -> list[ast.AST]:
    return list(ast.walk(ast.parse(code, mode="eval")))


def called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def quoted_name(node: ast.AST) -> Hashable:
    if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
        return getattr(node.args[0], "value", None)
    return None


def functions_in(code: str) -> set[str]:
    """Return the plain names that the code calls."""
    return {name for node in _nodes(code) if (name := called(node))}


def variables_in(code: str) -> list[Hashable]:
    """Return the names that the code reads as values, from left to right."""
    nodes = _nodes(code)
    callees = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    found = [
        (node.col_offset, node.id if isinstance(node, ast.Name) else quoted_name(node))
        for node in nodes
        if isinstance(node, ast.Name | ast.Call) and id(node) not in callees
    ]
    unread = {None, *local_names(code)}
    return [name for _, name in sorted(found, key=lambda pair: pair[0]) if name not in unread]


def local_names(code: str) -> set[str]:
    """Return the names that a lambda or a comprehension binds."""
    nodes = _nodes(code)
    return {node.arg for node in nodes if isinstance(node, ast.arg)} | {
        node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def tree_of(code: str, names: Container[Hashable]) -> ast.Expression:
    """Parse the code. A part whose value is among the names, such as ``d['k']``, is a name."""

    class Naming(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            plain = isinstance(node, ast.Name | ast.Constant) or not isinstance(node, ast.expr)
            if not plain and (text := ast.unparse(node)) in names:
                return ast.Name(text, ast.Load())
            return self.generic_visit(node)

    return Naming().visit(ast.parse(code, mode="eval"))  # type: ignore[return-value]


def names_in(code: str, names: Container[Hashable]) -> set[str]:
    """Return the ``names`` that the code reads or calls."""
    nodes = ast.walk(tree_of(code, names))
    return {node.id for node in nodes if isinstance(node, ast.Name) and node.id in names}


def literal_names(code: str) -> set[Hashable]:
    """Return the code's attributes and constants: the ways to name a category or a method."""
    return {
        node.attr if isinstance(node, ast.Attribute) else node.value
        for node in _nodes(code)
        if isinstance(node, ast.Attribute | ast.Constant)
    }


def unlagged_variables(code: str) -> list[Hashable]:
    """Return the names that the code reads outside any ``lag()``."""
    return variables_in(ast.unparse(_without_lags(code)))


def _without_lags(code: str) -> ast.AST:
    tree = ast.parse(code, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and called(node) == "lag":
            node.args, node.keywords = [], []
    return tree


def is_opaque(code: str, users_names: Container[Hashable]) -> bool:
    """Say whether the code has methods, indexing or user functions, which may read other rows."""
    return any(
        isinstance(node, ast.Attribute | ast.Subscript) or called(node) in users_names
        for node in _nodes(code)
    )


def is_by_row(code: str) -> bool:
    """Say whether the code surely reads only a row, its past and its neighbours, and no mean."""
    return functions_in(code) <= {*TIME_FUNCTIONS, *_BY_ROW_FUNCTIONS} and not any(
        isinstance(node, ast.Subscript | ast.comprehension)
        or (isinstance(node, ast.Attribute) and node.attr not in _BY_ROW_METHODS)
        for node in _nodes(code)
    )


def may_make_missing(code: str) -> bool:
    """Say whether the code can produce missing values on purpose."""
    return any(
        getattr(node, "attr", None) in _MAKES_MISSING or getattr(node, "id", None) == "nan"
        for node in _nodes(code)
    )


def bitwise_numbers(code: str) -> str:
    """Return the first part, such as ``10 ^ 3`` or ``1 | 2``, that works on a number's bits."""
    for node in _nodes(code):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor | ast.BitOr | ast.BitAnd):
            numbers = [
                type(getattr(side, "value", None)) is int for side in (node.left, node.right)
            ]
            if all(numbers) or (any(numbers) and isinstance(node.op, ast.BitXor)):
                return ast.unparse(node)
    return ""


def compile_expression(
    code: str, columns: Container[Hashable], names: Container[Hashable]
) -> CodeType:
    """Compile the code so that it reaches columns and functions through hooks.

    Calls and values are looked up apart, so a column named ``C`` and ``C()`` can both be used.
    """
    rewritten = _Rewriter(columns, local_names(code)).visit(tree_of(code, names))
    if isinstance(top := rewritten.body, ast.BinOp) and isinstance(top.op, ast.BitOr):
        top.left, top.right = _hook("_beside_bar_", top.left), _hook("_beside_bar_", top.right)
    return compile(ast.fix_missing_locations(rewritten), "<formula>", "eval")


def _hook(name: str, *arguments: Any) -> ast.Call:
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(name, ast.Load()), nodes, [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, columns: Container[Hashable], local: set[str]) -> None:
        self.columns, self.local = columns, local

    def value(self, node: ast.expr, *, as_given: bool) -> ast.expr:
        if isinstance(node, ast.Name) and node.id in self.columns and node.id not in self.local:
            return _hook("_column_", node.id, as_given)
        if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
            return _hook("_column_", node.args[0], as_given)
        if isinstance(node, ast.Call) and called(node) == MARK:
            node.args[-1] = self.value(node.args[-1], as_given=as_given)
            return node
        return node if isinstance(node, ast.Name) else self.visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.value(node, as_given=False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if isinstance(node.value, ast.Name) and node.value.id == "np":
            return node
        node.value = self.value(node.value, as_given=node.attr in _AS_GIVEN)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value = self.value(node.value, as_given=False)
        node.slice = self.value(node.slice, as_given=True)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        operands = [node.left, *node.comparators]
        with_text = any(isinstance(getattr(side, "value", None), str) for side in operands)
        operands = [_hook("_compared_", self.value(side, as_given=with_text)) for side in operands]
        if len(node.ops) == 1 and (test := _ORDERINGS.get(type(node.ops[0]))):
            return _hook("_compare_", test, *operands)
        node.left, node.comparators = operands[0], operands[1:]
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            node.operand = _hook("_truth_", node.operand)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            node.left, node.right = _hook("_truth_", node.left), _hook("_truth_", node.right)
        return _hook("_add_", node.left, node.right) if isinstance(node.op, ast.Add) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """What a call makes of many rows, such as a mean, is kept for new data."""
        if called(node) == MARK or (called(node) == "Q" and len(node.args) == 1):
            return self.value(node, as_given=False)
        code = ast.unparse(node)
        if is_by_row(code) or self.local & {getattr(part, "id", "") for part in ast.walk(node)}:
            return self._call(node)
        owner = getattr(node.func, "value", None)
        if getattr(node.func, "attr", "") == "transform" and grouping(owner):
            groups = self.value(copy.deepcopy(grouping(owner)[0]), as_given=False)
            return _hook("_by_group_", code, self._call(node), groups)
        return _hook("_statistic_", code, self._call(node))

    def _call(self, node: ast.Call) -> ast.expr:
        name = called(node)
        if name in (*TIME_FUNCTIONS, "C") and not node.args:
            # lag(x=...) and C(data=...) are lag(...) and C(...).
            node.args = [word.value for word in node.keywords if word.arg in ("x", "data")]
            node.keywords = [word for word in node.keywords if word.arg not in ("x", "data")]
        if name == "splag" and node.args:
            parts = factors_of(node.args[0])
            named = [ast.Tuple([ast.Constant(ast.unparse(p)), p], ast.Load()) for p in parts]
            node.args[0] = ast.List([*named], ast.Load())
        node.func = _hook("_function_", name) if name else self.visit(node.func)
        node.args = [
            self.value(argument, as_given=name == "C" and position == 0)
            for position, argument in enumerate(node.args)
        ]
        for keyword in node.keywords:
            keyword.value = self.value(keyword.value, as_given=False)
        if name in TIME_FUNCTIONS and node.args:
            # Deferred, so that what is missing inside the lag moves in time with it.
            no_arguments = ast.arguments(
                posonlyargs=[], args=[], kwonlyargs=[], kw_defaults=[], defaults=[]
            )
            node.args[0] = ast.Lambda(no_arguments, node.args[0])
        if isinstance(node.func, ast.Attribute):
            _watch_tests(node, node.func)
            if node.func.attr in _TESTS - {"isin"} and getattr(node.func.value, "id", "") != "np":
                node.func = _hook("_test_", node.func.value, node.func.attr)
        return node


def grouping(node: ast.AST | None) -> list[ast.expr]:
    """Return what a call of ``groupby`` groups by, and nothing for any other node."""
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "groupby":
        return [*node.args[:1], *(word.value for word in node.keywords if word.arg == "by")]
    return []


def factors_of(node: ast.expr, operator: Any = ast.MatMult) -> list[ast.expr]:
    """Return the factors of a product, by default of an interaction inside ``splag()``."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
        return [*factors_of(node.left, operator), *factors_of(node.right, operator)]
    return [node]


def spatial_terms_in(code: str) -> list[frozenset[str]]:
    """Return the factors inside each ``splag()``."""
    calls = (n for n in _nodes(code) if isinstance(n, ast.Call) and called(n) == "splag" and n.args)
    return [frozenset(map(ast.unparse, factors_of(call.args[0]))) for call in calls]


def _watch_tests(call: ast.Call, method: ast.Attribute) -> None:
    """Treat the inputs of a test as those of a comparison, so that missing stays missing."""
    owner, tested = method.value, 0
    filled = any(keyword.arg == "na" for keyword in call.keywords)
    if isinstance(owner, ast.Name) and owner.id == "np":
        tested = 1 if method.attr == "where" else 2 * method.attr.startswith(_NUMPY_TESTS)
    elif method.attr in _TESTS:
        method.value, tested = _hook("_compared_", owner), 2
    elif method.attr == "astype" and "float" not in ast.unparse(call).rpartition("astype")[2]:
        method.value = _hook("_compared_", owner)
    elif method.attr in _TEXT_TESTS and isinstance(owner, ast.Attribute) and not filled:
        owner.value = _hook("_compared_", owner.value)
    call.args[:tested] = [_hook("_compared_", argument) for argument in call.args[:tested]]


class Unwrapped(NamedTuple):
    inner: str  # what is inside all ``lag()`` and ``splag()``
    lag: int  # the lags' sum
    which: list[str | None]  # each splag's W
    inside: int  # the part of the lag that is taken before a W


def spelling(code: str) -> str:
    return ast.unparse(ast.parse(code, mode="eval"))


def unwrapped(code: str, stop: str) -> Unwrapped:
    """Strip ``lag()``, ``splag()`` and ``I()`` from the code, no further in than ``stop``."""
    node, lag, which, inside = ast.parse(code, mode="eval").body, 0, list[str | None](), 0
    while isinstance(node, ast.Call) and node.args and ast.unparse(node) != spelling(stop):
        options = [*node.args[1:], *(word.value for word in node.keywords)]
        if not all(isinstance(option, ast.Constant) for option in options):
            break
        option = ast.literal_eval(options[0]) if options else None
        if (function := ast.unparse(node.func)) == "lag":
            steps = 1 if option is None else option
            lag, inside = lag + steps, inside + steps * bool(which)
        elif function == "splag":
            which.append(option)
        elif function != "I":
            break
        node = node.args[0]
    return Unwrapped(ast.unparse(node), lag, which, inside)


def spatially_lagged(code: str) -> set[Hashable]:
    """Return the names that the code reads inside ``splag()``, and outside any ``lag()``."""
    calls = (node for node in ast.walk(_without_lags(code)) if called(node) == "splag")
    return {name for call in calls for name in variables_in(ast.unparse(call))}


def multiplied_in(code: str) -> list[str]:
    """Return the distinct factors of a product such as ``I(x * z)``, and none for other code."""
    node = ast.parse(code, mode="eval").body
    if not (isinstance(node, ast.Call) and called(node) == "I" and len(node.args) == 1):
        return []
    found = [ast.unparse(factor) for factor in factors_of(node.args[0], ast.Mult)]
    return found if len(set(found)) == len(found) > 1 and all(map(variables_in, found)) else []
