"""Give the rows of a fit the values that another frame of the user's has for them."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import show
from netpanel._typing import Ints
from netpanel.exceptions import DataError
from netpanel.inputs.design.history import outcome_column
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.frames.columns import interpret
from netpanel.inputs.frames.frame import Rows, blank, column


def changed_frame(inputs: Inputs, data: Any) -> pd.DataFrame:
    """Return the fit's frame with the data's values. Rows and columns it lacks keep theirs."""
    (given, rows), old, frame = inputs.located(data), inputs.rows, inputs.frame.copy()
    places, taken = _places(old, rows), np.arange(len(frame))
    taken[places] = len(frame) + np.flatnonzero(rows.kept)
    outcome = outcome_column(inputs)
    for name in frame.columns.difference([old.units.name, old.periods.name], sort=False):
        if name not in given:
            continue
        before = inputs.frame[name]
        both = pd.concat([before, column(given, name)], ignore_index=True)
        after = both.iloc[taken].set_axis(frame.index)
        if name in outcome:
            _refuse_other_outcome(before[old.kept], after[old.kept], old)
        elif (lost := np.asarray(blank(after) & ~blank(before))[old.kept]).any():
            raise DataError(
                f"{show(name)} is missing in {old.describe(lost)}, where the fit had a value. Give "
                "those rows their values, or leave them out to keep them as they were."
            )
        else:
            frame[name] = after
    return frame


def _places(old: Rows, rows: Rows) -> Ints:
    """Return the position of each new row in the old frame."""
    positions = old.to_grid(1.0 * np.flatnonzero(old.kept))
    known = np.flatnonzero(old.periods.notna())
    unit = old.units.get_indexer(rows.units)[rows.unit]
    period = np.r_[known, -1][old.periods[known].get_indexer(rows.periods[rows.period])]
    places = np.where((unit < 0) | (period < 0), np.nan, positions[unit, period])
    if (new := np.isnan(places)).any():
        raise DataError(
            f"The fit lacks {rows.describe(new)}. Change only the rows that it had; for later "
            "periods, compare two runs of forecast()."
        )
    return places.astype(int)


def _refuse_other_outcome(before: pd.Series, after: pd.Series, rows: Rows) -> None:
    old, new = (interpret(values, str(before.name)).to_numpy(float) for values in (before, after))
    if (differs := np.abs(new - old) > 1e-6 * np.nanmax(np.abs(old))).any():
        raise DataError(
            f"The data changes the outcome {show(before.name)} in {rows.describe(differs)}. Change "
            "only covariates; impulse_response() follows a shock to an outcome."
        )
