"""Judge a formula's interactions, once the data shows which expressions are categories."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._numerics import orthonormalise, standardise
from netpanel._typing import Bools, Floats
from netpanel.exceptions import DataError
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.limits import MAX_COLUMNS

Values = dict[str, Floats | Categories]


def doubts_on_ratios(formula: Formula, values: Values) -> list[str]:
    """``a/b`` nests b in a, which makes sense for categories and not for two numbers."""
    return [
        f"In a formula, {text} is no ratio: a/b means a + a:b. For arithmetic, write I({text}); "
        "otherwise write the terms out."
        for text, codes in formula.ratios
        if not any(isinstance(values.get(code), Categories) for code in codes)
    ]


def check_combinations(
    formula: Formula, columns: dict[str, tuple[str, ...]], matrix: Floats, values: Values
) -> None:
    """Refuse an interaction that has a column for a combination which no usable row has."""
    for term in dict.fromkeys(term for term in columns.values() if len(term) > 1):
        usable = ~np.isnan(matrix).any(axis=1) & ~np.isnan(
            np.asarray(values[formula.outcome])[:, 0]
        )
        groups = {
            code: group for code in term if (group := _groups(values[code], usable)) is not None
        }
        if len(groups) < 2 or not (absent := _absent(groups)):
            continue
        own = matrix[usable][:, [set(other) <= set(term) for other in columns.values()]]
        if orthonormalise(standardise(own, np.ones(len(own), dtype=bool)))[1].all():
            continue
        names = [formula.label(code) for code in groups]
        cells = (
            " with ".join(
                f"{name} = {show(level)}" for name, level in zip(names, cell, strict=True)
            )
            for cell in absent
        )
        raise DataError(
            f"{':'.join(map(formula.label, term))} cannot be estimated, because a combination "
            f"never occurs in the usable rows: {listing(cells, 3, quote=False)}. Drop the "
            f"interaction ({' + '.join(names)}), merge levels, or make one column of the "
            "combinations that occur and use that in C()."
        )


def _groups(value: Floats | Categories, usable: Bools) -> pd.Series | None:
    """Return the usable values of a category or a dummy, and None for any other variable."""
    if isinstance(value, Categories):
        return value.values[usable]
    is_dummy = value.shape[1] == 1 and np.array_equal(np.unique(value[usable]), [0, 1])
    return pd.Series(value[:, 0])[usable].astype(int) if is_dummy else None


def _absent(groups: dict[str, Any]) -> list[tuple[Any, ...]]:
    present = pd.DataFrame(groups).drop_duplicates()
    cells = set(present.itertuples(index=False, name=None))
    levels = (present[code].unique().tolist() for code in groups)
    # Dummies add no columns, so their combinations may be too many to list.
    missing = (cell for cell in itertools.product(*levels) if cell not in cells)
    return list(itertools.islice(missing, MAX_COLUMNS))
