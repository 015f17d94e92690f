"""Find the variables of a formula: the outermost expressions of which its terms are functions."""

import ast
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel._numerics import ratio
from netpanel.exceptions import NetPanelError
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.design.history import outcome_column
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.formula.parts import (
    BY_GROUP,
    PRODUCT,
    SPATIAL,
    Part,
    marked,
    part_of,
    product,
    substituted,
)
from netpanel.inputs.formula.syntax import quoted_name, tree_of, variables_in

Term = tuple[str, ...]
ROLES = ("exog", "endog", "contextual")


class Traits(NamedTuple):
    """Describe the values of a part of a term."""

    values: Any = None  # by row: numbers, or categories. None if they are neither
    discrete: bool = False  # categories, or zeros and ones
    fixed: bool = True  # in time, for each unit
    common: bool = True  # to all units


class Variables:
    """A term is linear if it is a variable, or a lag or spatial lag of one. All others are tied."""

    def __init__(
        self,
        inputs: Inputs,
        handmade: Mapping[Hashable, str],
        names: Collection[str] = (),
        past: Collection[Hashable] = (),
        *,
        time_effects: bool = False,
    ) -> None:
        """``names`` are those of the fitted columns, and ``past`` is data with earlier outcomes."""
        self.inputs, formula, self.names = inputs, inputs.formula, names
        self.time_effects = time_effects
        self.terms = [*dict.fromkeys(term for role in ROLES for term in formula.parts[role])]
        self.trees = {code: self._tree(code, handmade) for term in self.terms for code in term}
        self.factors = {code: part_of(tree, self._is_data) for code, tree in self.trees.items()}
        self.outcome = {*outcome_column(inputs), *past}
        self.beside_outcome = self.outcome | set(variables_in(formula.outcome))
        self.traits = cache(self._traits)
        self.roots = {
            term: product(parts, None)
            for term in self.terms
            if (parts := [part for code in term if (part := self.factors[code])])
        }
        self.found = self._settled(self.roots.values())

    def _tree(self, code: str, handmade: Mapping[Hashable, str]) -> ast.expr:
        tree = tree_of(code, self.inputs.names.plain).body
        read = {node: getattr(node, "id", None) or quoted_name(node) for node in ast.walk(tree)}
        made = {
            node: self._tree(handmade[name], {k: v for k, v in handmade.items() if k != name})
            for node, name in read.items()
            if name in handmade and isinstance(node, ast.expr)
        }
        return substituted(tree, made)

    def _is_data(self, name: Hashable) -> bool:
        value, frame = self.inputs.names.plain.get(str(name)), self.inputs.frame
        return name in frame or getattr(value, "shape", ())[:1] >= (len(frame),)

    def _traits(self, part: Part) -> Traits:
        if part.node is None:
            return Traits(None, False, False, False)
        evaluator = self.inputs.evaluator([code := ast.unparse(part.node)])
        with suppress(NetPanelError):  # a mean, or dates
            values = evaluator.evaluate(code)
            if isinstance(values, Categories):
                codes = pd.factorize(values.values)[0]
                numbers = np.where(codes < 0, np.nan, codes)[:, None]
            else:
                numbers = values
            grid = self.inputs.rows.to_grid(numbers)
            spans = (np.fmax.reduce(grid, k) - np.fmin.reduce(grid, k) for k in (1, 0, (0, 1)))
            *within, whole = (np.nan_to_num(span).max() for span in spans)
            dummy = numbers.shape[1] == 1 and np.isin(numbers[numbers == numbers], (0, 1)).all()
            fixed, common = (bool(ratio(span, whole, 0.0) < 1e-9) for span in within)
            return Traits(values, numbers is not values or bool(dummy), fixed, common)
        return Traits()

    def _is_outcome(self, part: Part) -> bool:
        return bool(part.reads & self.outcome) and part.reads <= self.beside_outcome

    def _settled(self, roots: Iterable[Part]) -> dict[str, Part]:
        """Take parts apart, the largest first, until none depends on the others."""
        found = {part.key: part for part in roots}
        while True:
            order = sorted(found.values(), key=lambda p: (-len([*p.descendants()]), p.key))
            others = [p for p in order if not self._is_outcome(p) and p.kind != BY_GROUP]
            opened = next((p for p in others if p.children and self._must_open(p, others)), None)
            if opened is None:
                return found
            del found[opened.key]
            found = {child.key: child for child in opened.children} | found

    def _must_open(self, part: Part, found: list[Part]) -> bool:
        inner = [*part.descendants()]
        if any(p.kind == SPATIAL for p in (part, *inner)):
            return True
        others = [p for p in found if p is not part and p.reads & part.reads]
        held = [p for p in others if p.key in {q.key for q in inner}]
        if part.kind == PRODUCT:
            return bool(others or any(map(self._is_wide, part.children))) and not self._is_policy(
                part
            )
        if self._is_wide(part) and not self.traits(part).discrete:
            return True  # a spline
        within = [p for p in others if p.reads <= part.reads]
        if not held and len(within) < len(part.reads):
            return False
        if self.traits(part).discrete:  # a step has an effect of its own, but 1 - D is D
            return any(self.traits(p).discrete for p in held)
        smooth = [p for p in within if not (p.children and self.traits(p).discrete)]
        return bool(held) or len(smooth) >= len(part.reads)

    def _is_wide(self, part: Part) -> bool:
        """Say whether the part makes several columns."""
        label = self.label(part)
        return bool(label) and any(f":{label}[" in f":{name}" for name in self.names)

    def _is_policy(self, part: Part) -> bool:
        """Say whether the product is a policy: who is exposed, times when."""
        traits = [self.traits(child) for child in part.children]
        return (
            all(t.fixed or t.common for t in traits)
            and any(t.fixed for t in traits)
            and any(t.discrete and not t.fixed for t in traits)
        )

    def label(self, part: Part, lag: int | None = None) -> str:
        """Return the user's spelling of a part at this lag or its own; "" if it is no factor."""
        lag = part.lag if lag is None else lag
        same = (c for c, p in self.factors.items() if p and (p.key, p.lag) == (part.key, lag))
        return self.inputs.formula.label(min(same, key=len, default=""))

    def _is_linear(self, part: Part, spread: bool = False) -> bool:
        if part.key in self.found:
            return True
        return part.kind == SPATIAL and not spread and self._is_linear(part.children[0], True)

    def of_term(self, term: Term) -> list[Part]:
        return [*self.roots[term].outermost(self.found)] if term in self.roots else []

    @property
    def bent(self) -> list[Term]:
        """The terms that are not linear."""
        brought = self.inputs.formula.contextual
        return [t for t, root in self.roots.items() if not self._is_linear(root, t in brought)]

    def tied(self) -> dict[str, Part]:
        """Return the variables that some term is not linear in, if they have their own effect."""
        keys = {part.key for term in self.bent for part in self.of_term(term)}
        parts = [part for term in self.terms for part in self.of_term(term) if part.key in keys]
        keys -= {part.key for part in parts if part.node is None}
        return {p.key: p for p in parts if p.key in keys and self._has_effect(self.found[p.key])}

    def _has_effect(self, part: Part) -> bool:
        if part.reads & self.outcome or (traits := self.traits(part)).values is None:
            return False
        if any(root.key == part.key for root in self.roots.values()):
            return True
        # The effects of units or periods hold its own slope, or another variable decides it.
        decided = part.kind == BY_GROUP or any(p.key in self.found for p in part.descendants())
        return not (traits.fixed or (traits.common and self.time_effects) or decided)

    def sources(self, moved: Collection[str] = ()) -> dict[str, str]:
        """Return what is evaluated for each code, with the ``moved`` variables marked."""
        sources = {}
        for code, part in self.factors.items():
            parts = [p for p in part.outermost(self.found) if p.key in moved] if part else []
            sources[code] = marked(self.trees[code], parts)
        return sources
