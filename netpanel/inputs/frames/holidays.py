"""Handle markets with calendars of their own, in a model with lags."""

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._typing import Bools
from netpanel.exceptions import DataError
from netpanel.inputs.frames.frame import Rows
from netpanel.inputs.time.dating import brief, days_of

_FEWEST_DAYS = 20
_MATTERS = 0.02  # the share of days that some unit lacks
_LEAST_COMMON = 1 / 3  # the share of days that all must have


def closed_days(rows: Rows, observed: Bools, *, linked: bool) -> pd.Index:
    """Return the periods to pass over: with lagged links, those when some market is closed."""
    places = np.flatnonzero(rows.periods.notna())
    labels, seen = rows.periods[places], observed[:, places]
    if (used := np.asarray(seen.any(axis=0))).sum() < _FEWEST_DAYS or (
        dates := days_of(labels)
    ) is None:
        return labels[:0]
    _refuse_other_weeks(rows, dates[used], seen[:, used])
    # Days on which only a covariate has a value.
    closed = brief(~used[None])[0] & rows.dating.consecutive
    holiday = np.asarray(brief(~seen[:, used]).any(axis=0))
    if not linked or holiday.mean() <= _MATTERS or dates[used].day_of_week.nunique() == 7:
        return labels[closed]
    if 1 - holiday.mean() < _LEAST_COMMON:
        raise DataError(
            f"On {holiday.mean():.0%} of the days some unit has no value, as when markets have "
            "their own holidays, so too few days are common to all. To count a holiday's return as "
            "zero, carry each price forward before taking returns: prices.ffill(). "
            f"To keep the gaps, and lose the rows whose lags they touch, {_numbering(rows)}"
        )
    closed = brief(~used[None])[0]
    closed[used] = holiday
    return labels[closed]


def _numbering(rows: Rows) -> str:
    return (
        f"number the days: pd.to_datetime(data[{rows.periods.name!r}]).rank(method='dense'), or "
        "for a wide table table.reset_index(drop=True)."
    )


def _refuse_other_weeks(rows: Rows, dates: pd.DatetimeIndex, seen: Bools) -> None:
    listed = (
        np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    )
    on_weekday = np.equal.outer(dates.day_of_week, range(7)) * 1.0
    expected, had = listed @ on_weekday, seen @ on_weekday
    shut = (expected >= min(8, len(dates) // 7)) & (had <= 0.1 * expected)
    if (trading := (had > 0.5 * expected) & shut.any(axis=0)).any():
        common = f"day_of_week.isin({np.flatnonzero(had.any(axis=0) & ~shut.any(axis=0)).tolist()})"
        raise DataError(
            f"There are days of the week, such as weekends, with data for "
            f"{listing(rows.units[trading.any(axis=1)])} and none for "
            f"{listing(rows.units[shut.any(axis=1)])}, so the day before a Monday can be two days. "
            "Before taking any returns, keep the days that all have: "
            f"data[pd.to_datetime(data[{rows.periods.name!r}]).dt.{common}], or for a wide table "
            f"table[pd.to_datetime(table.index).{common}]. To keep all days, and lose the rows "
            f"after each weekend, {_numbering(rows)}"
        )
