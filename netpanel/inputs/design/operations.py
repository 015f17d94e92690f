"""Guard the operations inside an expression that would not do what users expect."""

import inspect
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from netpanel.exceptions import FormulaError
from netpanel.inputs.formula.spellings import AFTER_A_BAR
from netpanel.inputs.time.order import compare

_BOUNDS = {
    "both": ("ge", "le"),
    "left": ("ge", "lt"),
    "right": ("gt", "le"),
    "neither": ("gt", "lt"),
}


@dataclass(frozen=True)
class Operations:
    """Provide the hooks of one compiled expression."""

    code: str
    periods: pd.Index | None  # None to compare all text by the alphabet
    doubts: list[str]

    def hooks(self) -> dict[str, Callable[..., Any]]:
        return {
            "_compare_": self.compare,
            "_test_": self.test,
            "_add_": self.add,
            "_beside_bar_": self.beside_bar,
        }

    def compare(self, test: str, left: Any, right: Any) -> Any:
        if self.periods is None:
            return getattr(operator, test)(left, right)
        return compare(test, left, right, self.periods, self.doubts)

    def test(self, owner: Any, method: str) -> Callable[..., Any]:
        """Return a method such as ``.ge`` or ``.between``, which on text is a comparison too."""
        if not isinstance(owner, pd.Series) or pd.api.types.is_numeric_dtype(owner):
            return getattr(owner, method)

        def between(left: Any, right: Any, inclusive: str = "both") -> Any:
            above, below = _BOUNDS[inclusive]
            return self.compare(above, owner, left) & self.compare(below, owner, right)

        return between if method == "between" else lambda other: self.compare(method, owner, other)

    def add(self, left: Any, right: Any) -> Any:
        if _is_condition(left) and _is_condition(right) and np.any(left & right):
            self.doubts.append(
                f"In {self.code}, '+' between two conditions means 'or', and does not count them. "
                "Write I(1 * (a > 0) + 1 * (b > 0)) for the count, or '|' for 'or'."
            )
        return left + right

    def beside_bar(self, side: Any) -> Any:
        """A bare '|' is 'or' between two conditions. Anywhere else it is fixest's or lme4's."""
        if not _is_condition(side):
            raise FormulaError(f"The term {self.code} cannot be read. {AFTER_A_BAR}")
        return side


def transform_width(transform: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> int:
    """Return a lower bound on the columns that a transform makes, from its arguments alone."""
    if transform is patsy.builtins.te.__patsy_stateful_transform__:
        return math.prod(np.shape(basis)[1] for basis in args if np.ndim(basis) == 2) - 1
    if not transform.__module__.startswith("patsy"):
        return 1
    given = inspect.signature(transform.memorize_chunk).bind(None, *args, **kwargs).arguments
    sizes = (given.get("df"), given.get("degree"), operator.length_hint(given.get("knots")) - 1)
    return max(1, *(int(size) for size in sizes if isinstance(size, int | float | np.number)))


def _is_condition(value: Any) -> bool:
    return np.ndim(value) > 0 and pd.api.types.is_bool_dtype(value)
