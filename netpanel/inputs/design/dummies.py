"""Code categories as numbers, for the functions of a formula that act on each dummy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from netpanel._messages import listing
from netpanel._typing import Floats
from netpanel.exceptions import DataError


@dataclass(frozen=True)
class Categories:
    """Hold the values of an expression that becomes dummies."""

    values: pd.Series
    contrast: Any = None
    levels: Any = None

    def occurring(self, present: list[Any]) -> list[Any]:
        """Return the ``present`` levels in the order that the user gave, or else sorted."""
        known = self.levels
        if known is None and isinstance(self.values.dtype, pd.CategoricalDtype):
            known = self.values.cat.categories.tolist()
        if known is None:
            known = sorted(present, key=lambda level: (str(type(level)), level))
        occurring = set(present)
        levels = (level for level in known if level in occurring)
        return [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]

    def refuse_others(self, code: str, levels: Any, rows: Any = True) -> None:
        if len(unknown := self.values[self.values.notna() & ~self.values.isin(levels) & rows]):
            raise DataError(
                f"{code} has the values {listing(unknown.unique())}, which are not among its "
                f"levels {listing(levels)}. Drop or recode those rows."
            )

    def for_patsy(self, levels: list[Any]) -> tuple[Any, np.ndarray]:
        """Return patsy's factor, with the first level in rows that have none, and those rows."""
        index = pd.Index(levels, dtype=object)
        codes = index.get_indexer(self.values.astype(object))
        filled = pd.Categorical.from_codes(np.maximum(codes, 0), index)
        return patsy.builtins.C(filled, self.contrast, levels), codes < 0

    def dummies(self, levels: list[Any], *, reduced: bool) -> tuple[Floats, list[str]]:
        """Return the dummies, and patsy's ending of each one's name."""
        data, missing = self.for_patsy(levels)
        terms = [patsy.INTERCEPT] * reduced + [patsy.Term([patsy.LookupFactor("_")])]
        matrix = patsy.dmatrix(patsy.ModelDesc([], terms), {"_": data})
        endings = [name[1:] for name in matrix.design_info.column_names[reduced:]]
        return np.where(missing[:, None], np.nan, np.asarray(matrix)[:, int(reduced) :]), endings
