"""Find the operators of a formula that look like arithmetic and act as something else.

patsy's operators work on sets of terms. One that drops or changes nothing there has no purpose
as a formula operator, so it was meant as arithmetic.
"""

from dataclasses import dataclass, field

from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from netpanel.exceptions import FormulaError

MAX_TERMS = 500
MAX_TYPED = 400  # patsy parses by recursion
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, ":": 3, "**": 4}

_Terms = set[frozenset[str]]
# A division as it was written, and its expressions. It is nesting only if one is a category.
Ratio = tuple[str, tuple[str, ...]]


@dataclass
class Doubts:
    """Collect what one side of a formula may have been meant to say."""

    faults: list[str] = field(default_factory=list)
    ratios: list[Ratio] = field(default_factory=list)
    repeats: list[ParseNode] = field(default_factory=list)  # sums whose last part adds nothing


def examine(text: str, *, outcome: bool = False) -> Doubts:
    """Judge each operator, and refuse too many terms before patsy writes them all out."""
    doubts, tree = Doubts(), parse_formula(text).args[-1]
    terms = _expand(tree, doubts)
    if outcome and tree.args and len(terms) == 1:
        doubts.faults = [
            f"The outcome {_written(tree)} is read as {_named(terms)}, since a formula's operators "
            f"are not arithmetic. Write I({_arithmetic(tree)})."
        ]
    return doubts


def _expand(node: ParseNode, doubts: Doubts) -> _Terms:
    if len(node.args) < 2:
        if node.type == "PYTHON_EXPR":
            return {frozenset([node.token.extra])}
        return _expand(node.args[0], doubts) if node.args else set()
    before = len(doubts.faults)
    left, right = _expand(node.args[0], doubts), _expand(node.args[1], doubts)
    terms, fault = _apply(node, left, right)
    if node.type == "+" and right and right <= left:
        doubts.repeats.append(node)
    elif node.type == "-" and right and node.args[0] in doubts.repeats:
        fault = f"is no difference: it leaves out {_named(right)}"  # a + b + a - b
    elif node.type not in ("+", "-") and any(map(_shifted, node.args)):
        fault = "subtracts nothing: '- 1' speaks of the intercept"
    if fault:
        if node.type == "-":
            node = ParseNode("-", None, [_last_summand(node.args[0]), node.args[1]], None)
        else:
            del doubts.faults[before:]  # (a - b)**2 is one mistake
        doubts.faults.append(
            f"In a formula, {_written(node)} {fault}. For arithmetic, write "
            f"I({_arithmetic(node)}); otherwise leave out the part that does nothing."
        )
    elif node.type == "/":
        doubts.ratios.append((_written(node), tuple(sorted(frozenset().union(*terms)))))
    return terms


def _apply(node: ParseNode, left: _Terms, right: _Terms) -> tuple[_Terms, str]:
    """Return the terms that an operator makes, and why it cannot have been meant that way."""
    if node.type == "+":
        return _bounded(left | right), ""
    if node.type == "-":
        # The bracket in a*b*c - (a + b)**2 may list more than is there.
        idle = right and not right & left
        return left - right, f"is no difference: it leaves out {_named(right)}" if idle else ""
    if node.type == "**":
        power = _written(node.args[1])
        terms = left
        for _ in range(1, min(int(power), len(left)) if power.isdigit() else 0):
            terms = _bounded({a | b for a in terms for b in left})
        return terms, f"is no power, but just {_named(left)}" if terms == left else ""
    outer = {frozenset().union(*left)} if node.type == "/" else left
    products = {a | b for a in outer for b in right}
    terms = _bounded(products | {"*": left | right, "/": left}.get(node.type, set()))
    twice = {frozenset([code]) for a in left for b in right for code in a & b}
    return terms, f"has no square: {_named(twice)} with itself counts once" if twice else ""


def _shifted(node: ParseNode) -> bool:
    return node.type == "-" and len(node.args) == 2 and node.args[1].type == "ONE"


def _bounded(terms: _Terms) -> _Terms:
    if len(terms) > MAX_TERMS:
        raise FormulaError(
            f"The formula makes at least {len(terms):,} columns, and the limit is {MAX_TERMS}. "
            "Use fewer terms or interactions."
        )
    return terms


def _last_summand(node: ParseNode) -> ParseNode:
    return node.args[1] if node.type == "+" and len(node.args) == 2 else node


def _named(terms: _Terms) -> str:
    return " + ".join(sorted(":".join(sorted(term)) for term in terms))


def _written(node: ParseNode, product: str = ":", binding: int = 0) -> str:
    if not node.args:
        return str(node.token.extra)
    if len(node.args) == 1:
        return node.type + _written(node.args[0], product, _BINDING["**"])
    own = _BINDING[node.type]
    sign = {"+": " + ", "-": " - ", ":": product}.get(node.type, node.type)
    text = _written(node.args[0], product, own) + sign + _written(node.args[1], product, own + 1)
    return f"({text})" if own < binding else text


def _arithmetic(node: ParseNode) -> str:
    return _written(node, "*")
