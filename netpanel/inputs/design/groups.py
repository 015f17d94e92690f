"""Read the columns that weigh the rows, or group the units for errors or time effects."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from netpanel._messages import listing, show, suggestion
from netpanel._typing import Bools, Floats
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.frames.columns import interpret
from netpanel.inputs.frames.frame import Rows, blank, column

WEIGHTS, CLUSTERS, REGIONS = "weights", "clusters", "time_effects"


def group_columns(
    frame: pd.DataFrame, rows: Rows, names: Mapping[str, Hashable], usable: Bools
) -> Columns | None:
    """Return a column for each option in ``names``, with the data's column as its origin."""
    if not names:
        return None
    grids = []
    for option, name in names.items():
        if name not in frame:
            raise OptionError(
                f"{option}={show(name)} is not a column of the data.{suggestion(name, frame)} "
                f"The columns are {listing(frame, 12)}."
            )
        values = column(frame, name)[rows.kept]
        read = _weights if option == WEIGHTS else _labels
        grids.append(read(values, rows, usable, f"{option}={show(name)}"))
    origins = tuple(Origin(str(name)) for name in names.values())
    return Columns(tuple(names), np.dstack(grids), origins)


def _weights(values: pd.Series, rows: Rows, usable: Bools, given: str) -> Floats:
    """Return the rows' weights, ``w / mean(w)``. Rows that are not fitted may lack theirs."""
    if (numbers := interpret(values, str(values.name))).dtype != float:
        raise DataError(f"{given} does not hold numbers. Give a column such as the population.")
    weights, used = numbers.to_numpy(), usable[rows.unit, rows.period]
    faults = {"missing": np.isnan(weights), "negative": weights < 0, "infinite": np.isinf(weights)}
    for fault, where in faults.items():
        if (where & used).any():
            raise DataError(
                f"{given} is {fault} in {rows.describe(where & used)}. Give each row a weight of "
                "at least zero."
            )
    if len(np.unique(rows.unit[used & (weights > 0)])) < 2:
        raise DataError(
            f"{given} is zero for all units, or all but one. Give at least two a positive weight."
        )
    return np.nan_to_num(rows.to_grid(np.where(used, weights / weights[used].mean(), 0)))


def _labels(values: pd.Series, rows: Rows, usable: Bools, given: str) -> Floats:
    """Return each unit's group as a number, in every period."""
    codes = pd.factorize(values.mask(blank(values)))[0]
    grid = rows.to_grid(np.where(codes < 0, np.nan, codes))
    low, high = np.fmin.reduce(grid, axis=1), np.fmax.reduce(grid, axis=1)
    if (lacking := np.isnan(low) & usable.any(axis=1)).any():
        raise DataError(f"{given} is empty for {listing(rows.units[lacking])}. Give each a group.")
    if (low < high).any():
        raise DataError(
            f"{given} changes over time for {listing(rows.units[low < high])}. Give a column that "
            "puts each unit in one group."
        )
    if given.startswith(CLUSTERS) and len(np.unique(low[usable.any(axis=1)])) < 2:
        raise DataError(f"{given} has one value only. Errors take at least two clusters.")
    return np.broadcast_to(np.nan_to_num(low, nan=-1)[:, None], grid.shape)
