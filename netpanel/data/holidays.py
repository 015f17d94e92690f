"""Markets with calendars of their own, and what that costs a model with lags."""

import datetime

import numpy as np
import pandas as pd

from netpanel._messages import count, listing
from netpanel._typing import Bools
from netpanel.data.frame import Rows

_FEWEST_DAYS = 20
_MATTERS = 0.02  # the share of days that some unit lacks
_COMMON_DAYS = (
    "Before taking any returns, keep the days that all have: a wide table's rows count as "
    "consecutive days, as in data={'y': table.dropna()}. Or carry each price forward (.ffill()), "
    "which makes a holiday's return zero."
)


def own_calendars(rows: Rows, observed: Bools, *, linked: bool) -> str:
    """A message if units trade on different days. ``linked`` says whether links have lags."""
    used = np.flatnonzero(observed.any(axis=0))
    labels = rows.periods[used]
    if len(used) < _FEWEST_DAYS or not all(isinstance(v, datetime.date) for v in labels):
        return ""
    dates, seen = pd.to_datetime(list(labels), utc=True), observed[:, used]
    if abs(pd.Series(dates).diff().median() / pd.Timedelta(days=1) - 1) > 0.05:
        return ""
    if rows.dating.consecutive:
        idle = rows.periods[used[0] : used[-1]].notna().sum() + 1 - len(used)
        if idle > _MATTERS * len(used):
            return (
                f"On {count(idle, 'day')}, such as weekends, only a covariate has values. A lag is "
                "the row before, so the day after each is lost. Put all tables on the outcome's "
                "days, as by x.reindex(y.index)."
            )
    listed = (
        np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    )
    on_weekday = np.equal.outer(dates.day_of_week, range(7)) * 1.0
    expected, had = listed @ on_weekday, seen @ on_weekday
    shut = (expected >= 3) & (had <= 0.1 * expected)
    if (trading := (had > 0.5 * expected) & shut.any(axis=0)).any():
        return (
            f"There are days of the week, such as weekends, with data for "
            f"{listing(rows.units[trading.any(axis=1)])} and none for "
            f"{listing(rows.units[shut.any(axis=1)])}. A lag is the day before on the common "
            "calendar, so those lose every Monday, or whichever day follows. Before taking any "
            "returns, keep the days that all have: data[dates.dt.day_of_week < 5], or a wide "
            "table's .dropna()."
        )
    if linked and (share := (listed & ~seen).any(axis=0).mean()) > _MATTERS:
        return (
            f"On {share:.0%} of the days some unit has no value, as when markets have their own "
            "holidays. A row needs every lag of every linked unit, so many are lost, and fewer "
            f"rows inflate connectedness. {_COMMON_DAYS}"
        )
    return ""
