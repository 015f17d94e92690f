"""Split an expression into the parts that read data, each spelt one way whatever its lags."""

import ast
import copy
import re
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from netpanel.inputs.formula.syntax import MARK, called, factors_of, grouping, variables_in

PRODUCT, SPATIAL, BY_GROUP = "product", "spatial", "by group"


@dataclass(frozen=True, eq=False)
class Part:
    """A part is ``key``, ``lag`` periods back. ``log(lag(x))`` and ``lag(np.log(x))`` are one."""

    key: str
    lag: int
    reads: frozenset[Hashable]
    node: ast.expr | None  # None for a product that only a formula can spell
    inside: int = 0  # of the lag, what lies within the node
    children: tuple["Part", ...] = ()
    kind: str = ""

    def descendants(self) -> Iterator["Part"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def outermost(self, keys: Container[str]) -> Iterator["Part"]:
        """Yield the parts with one of these keys that lie in no other such part."""
        if self.key in keys:
            yield self
        else:
            for child in self.children:
                yield from child.outermost(keys)

    def spelt_at(self, lag: int) -> str:
        return self.key if self.lag == lag else f"lag({self.key}, {self.lag - lag})"


def part_of(node: ast.expr, is_data: Callable[[Hashable], bool]) -> Part | None:
    """Return the node as a tree of parts, or None if it reads no data."""
    name, code = called(node), ast.unparse(node)
    if isinstance(node, ast.Call) and name in ("I", "lag") and node.args:
        order = [*node.args[1:], *(word.value for word in node.keywords), ast.Constant(1)][0]
        steps = getattr(order, "value", None) if name == "lag" else 0
        if isinstance(steps, int):
            inner = part_of(node.args[0], is_data)
            return inner and replace(inner, lag=inner.lag + steps)
    if isinstance(node, ast.Name):
        return Part(code, 0, frozenset([code]), node) if is_data(code) else None
    if name == "trend":
        return Part(code, 0, frozenset([code]), node)
    if not (reads := frozenset(filter(is_data, variables_in(code))) | _trends(code)):
        return None
    if name == "Q" and str(column := next(iter(reads))).isidentifier():
        return Part(str(column), 0, reads, node)
    if len(factors := factors_of(node, ast.Mult | ast.MatMult)) > 1:
        parts = [part_of(factor, is_data) for factor in factors]
        numbers = [ast.unparse(f) for f, part in zip(factors, parts, strict=True) if part is None]
        spelt = len(factors_of(node, ast.MatMult)) == 1
        return product([*filter(None, parts)], node if spelt else None, numbers)
    if grouping(getattr(getattr(node, "func", None), "value", None)):
        return Part(code, 0, reads, node, kind=BY_GROUP)
    operands = [] if name == "Q" else _operands(node)
    children = {place: part for place in operands if (part := part_of(place, is_data))}
    lag = min((part.lag for part in children.values()), default=0)
    spelling = {place: ast.Name(f"({part.spelt_at(lag)})") for place, part in children.items()}
    key = _tidy(ast.unparse(substituted(node, spelling)))
    return Part(key, lag, reads, node, lag, (*children.values(),), SPATIAL * (name == "splag"))


def product(factors: Sequence[Part], node: ast.expr | None, numbers: Sequence[str] = ()) -> Part:
    if len(factors) == 1 and node is None:
        return factors[0]
    lag, reads = min(f.lag for f in factors), frozenset().union(*(f.reads for f in factors))
    key = _tidy(
        " * ".join(f"({code})" for code in [*numbers, *sorted(f.spelt_at(lag) for f in factors)])
    )
    return Part(key, lag, reads, node, lag, tuple(factors), PRODUCT * (len(factors) > 1))


def _trends(code: str) -> frozenset[Hashable]:
    return frozenset(re.findall(r"\btrend\(\)", code))


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return what a node computes from. An attribute or an index only picks, and has none."""
    if isinstance(node, ast.Call):
        owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
        return [*owner, *node.args, *(word.value for word in node.keywords)]
    if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare | ast.List | ast.Tuple):
        return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    return []


def _tidy(code: str) -> str:
    return re.sub(r"\bnp\.log\(", "log(", ast.unparse(ast.parse(code, mode="eval")))


def substituted(node: ast.expr, others: Mapping[ast.expr, ast.expr]) -> ast.expr:
    """Return a copy of the tree, with ``others`` in the place of some of its nodes."""
    return copy.deepcopy(node, {id(old): new for old, new in others.items()})


def marked(root: ast.expr, parts: Sequence[Part]) -> str:
    """Return the code with a call around each of these parts that gives its key and inner lag."""
    calls = {
        part.node: ast.Call(
            ast.Name(MARK), [ast.Constant(part.key), ast.Constant(part.inside), part.node], []
        )
        for part in parts
        if part.node is not None
    }
    return ast.unparse(substituted(root, calls))


def unlagged(name: str) -> tuple[str, int]:
    """Return the variable that a column is a lag of, wherever ``lag()`` stands, and the lag."""
    if dummy := re.fullmatch(r"(.*\))(\[[^\[\]]*\])", name):
        variable, lag = unlagged(dummy[1])
        return variable + dummy[2], lag
    try:
        part = part_of(ast.parse(name, mode="eval").body, lambda read: read != "np")
    except SyntaxError:
        return name, 0
    return (name, 0) if part is None else (part.key, part.lag)
