"""Find the code for data columns that are other regressors' lags, spatial lags or products."""

from collections.abc import Hashable, Iterator
from itertools import combinations_with_replacement

import numpy as np

from netpanel._numerics import same_values
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.history import plain_column
from netpanel.inputs.design.inputs import Inputs

_PROBED = 30  # rows, which rule out nearly all products


def handmade(inputs: Inputs, columns: Columns) -> dict[Hashable, str]:
    """Return, by column of the data, the code that would make it from the other ``columns``."""
    formula, found = inputs.formula, {}
    codes = {formula.label(code): code for code in formula.expressions}
    for name, origin in zip(columns.names, columns.origins, strict=True):
        factors = str(origin.variable).split(":")
        if origin.variable in (None, name) or origin.function or not codes.keys() >= set(factors):
            continue
        code = " * ".join(f"({codes[factor]})" for factor in factors)
        if origin.weights is not None:
            code = f"splag({code}, {inputs.weights[origin.weights].name!r})"
        code = code if origin.scale == 1 else f"{float(origin.scale)!r} * {code}"
        for column in plain_column(inputs, name):
            found[column] = f"lag({code}, {origin.lag})" if origin.lag else code
    own = columns.take([name in codes for name in columns.names] & ~columns.of_outcome)
    for name, first, second in _products(own):
        for column in plain_column(inputs, name):
            found.setdefault(column, f"({codes[first]}) * ({codes[second]})")
    return found


def _products(columns: Columns) -> Iterator[tuple[str, str, str]]:
    """Yield each product and its factors. A product of dummies, as a policy, is left out."""
    rows = columns.values[columns.observed]
    some = rows[:: max(len(rows) // _PROBED, 1)]
    dummy = np.asarray(np.isin(rows, (0, 1)).all(axis=0))
    for a, b in combinations_with_replacement(
        np.flatnonzero(~dummy).tolist() + np.flatnonzero(dummy).tolist(), 2
    ):
        if dummy[a]:
            return
        close = np.isclose(some, (some[:, a] * some[:, b])[:, None], 1e-6, 0)
        for k in np.flatnonzero(close.all(axis=0)):
            if k not in (a, b) and same_values(rows[:, k], rows[:, a] * rows[:, b]):
                yield columns.names[k], columns.names[a], columns.names[b]
