"""Place time labels on a regular grid, so that a lag is a step in time and not a row."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Number
from typing import NoReturn

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._typing import Floats, Ints
from netpanel.data.limits import MAX_PERIODS, MAX_SPARSITY
from netpanel.data.timetext import odd_ones, read_text
from netpanel.exceptions import DataError

_RENUMBER = "If the periods are uneven by design, number them 1, 2, 3, ... in a new column."


@dataclass(frozen=True)
class _Labels:
    """The distinct labels of a time column, and how many rows carry each."""

    name: str
    values: pd.Index
    rows: Ints

    def refuse(self, cause: str, culprits: Ints) -> NoReturn:
        raise DataError(
            f"The time column {show(self.name)} {cause}: look at "
            f"{listing(self.values[culprits], 4)}. Correct mistyped values, or convert "
            f"to dates and round them to the period (.dt.to_period). {_RENUMBER}"
        )


def grid_positions(time: pd.Series, name: str) -> Ints:
    """Each row's period, counted in steps from the first."""
    codes, distinct = pd.factorize(time)
    labels = _Labels(name, pd.Index(list(distinct), tupleize_cols=False), np.bincount(codes))
    if len(distinct) > MAX_PERIODS:
        raise DataError(
            f"The time column {show(name)} has {len(distinct):,} different values, and the limit "
            f"is {MAX_PERIODS:,} periods. Round timestamps to the period, or aggregate the data."
        )
    ticks = _ticks(labels)
    if ticks is None and isinstance(time.dtype, pd.CategoricalDtype) and time.cat.ordered:
        ticks = time.cat.categories.get_indexer(labels.values)
    if ticks is None:
        raise DataError(
            f"The time column {show(name)} cannot be read as time: it has "
            f"{listing(odd_ones([str(label) for label in labels.values]), 3)}. Use one spelling "
            "throughout (2001, 2001Q1, 2001-03, 2001-03-31), or convert the column with "
            "pd.to_datetime. With a two-level index, the unit comes first and time second."
        )
    return _regular_grid(ticks, labels)[codes]


def _ticks(labels: _Labels) -> Ints | None:
    """Labels as whole numbers on some clock, on which equal steps are equal periods."""
    values = labels.values
    if isinstance(values, pd.PeriodIndex):
        daily = values.freqstr == "D"
        return _date_ticks(values.to_timestamp(), labels) if daily else values.asi8
    if isinstance(values, pd.TimedeltaIndex):
        return values.asi8
    if isinstance(values, pd.DatetimeIndex):
        return _date_ticks(values, labels)
    if all(isinstance(value, datetime.date) for value in values):
        zones = {getattr(value, "tzinfo", None) is None for value in values}
        if len(zones) > 1:
            return None
        return _date_ticks(pd.to_datetime(list(values), utc=False in zones), labels)
    if any(isinstance(value, bool | np.bool_ | complex) for value in values):
        return None
    if all(isinstance(value, Number) for value in values):
        return _number_ticks(values.to_numpy(dtype=float), labels)
    read = read_text([str(value) for value in values], labels.name)
    if isinstance(read, pd.DatetimeIndex):
        return _date_ticks(read, labels)
    return None if read is None else _number_ticks(read, labels)


def _number_ticks(numbers: Floats, labels: _Labels) -> Ints:
    if not (usable := np.abs(numbers) < 2**62).all():
        labels.refuse("has values that are infinite or too large", np.flatnonzero(~usable))
    if (numbers == np.round(numbers)).all():
        return _coded_ticks(numbers.astype(np.int64), labels)
    # 2001.1 to 2001.4 are quarters, and 2001.01 to 2001.12 are months.
    for scale, per_year in ((10, 4), (100, 12)):
        code = np.round(numbers * scale)
        exact = np.allclose(numbers, code / scale, rtol=0, atol=2e-4)
        if exact and (ticks := _year_and_part(code.astype(np.int64), scale, per_year)) is not None:
            return ticks
    for per_year in (1, 2, 4, 10, 12, 24, 52, 100):
        scaled = numbers * per_year
        # Fractions of a year are often stored with two decimals.
        if np.abs(scaled - np.round(scaled)).max() < (0.045 if per_year == 12 else 0.01):
            return np.round(scaled).astype(np.int64)
    labels.refuse("has no regular step", np.flatnonzero(numbers != np.round(numbers)))


def _coded_ticks(numbers: Ints, labels: _Labels) -> Ints:
    """Whole numbers, which may be codes such as 20011 (a quarter), 200103 or 20010331."""
    for scale, per_year in ((10, 4), (100, 12)):
        if (ticks := _year_and_part(numbers, scale, per_year)) is not None:
            return ticks
    if numbers.min() >= 1700_01_01 and numbers.max() <= 2200_12_31:
        dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return _date_ticks(dates, labels)
    return numbers


def _year_and_part(code: Ints, scale: int, per_year: int) -> Ints | None:
    year, part = np.divmod(code, scale)
    if year.min() >= 1000 and year.max() <= 2999 and part.min() >= 1 and part.max() <= per_year:
        return year * per_year + part
    return None


def _date_ticks(dates: pd.DatetimeIndex, labels: _Labels) -> Ints:
    local = dates.tz_localize(None)
    clock = (local - local.normalize()).asi8
    days = local.to_numpy().astype("datetime64[D]")
    if (clock != clock[0]).any():
        if dates.tz is not None and (dates.asi8 - dates.asi8[0]).any():
            universal = dates.tz_convert(None)
            if (universal - universal.normalize()).nunique() == 1:
                return _date_ticks(universal, labels)
        return dates.asi8
    steps = np.diff(np.unique(days)).astype(np.int64)
    if steps.size == 0 or (steps.min() >= 7 and not (steps % steps.min()).any()):
        return days.astype(np.int64)
    for ticks in _coarser_clocks(days, steps):
        if len(np.unique(ticks)) == steps.size + 1:
            return ticks
    if np.median(steps) == 1 and np.is_busday(days).all():
        return np.busday_count(days.min(), days)
    return days.astype(np.int64)


def _coarser_clocks(days: np.ndarray, steps: Ints) -> Iterator[Ints]:
    """Weeks, quarters, years and months: last trading days and fiscal periods wander in them."""
    if np.median(steps) == 7:
        yield (days.astype(np.int64) + 3) // 7
    elapsed = (days - days.min()).astype(np.int64)
    for length in (365.25 / 4, 365.25):
        ticks = np.round(elapsed / length).astype(np.int64)
        if np.abs(elapsed - ticks * length).max() <= 14:
            yield ticks
    yield days.astype("datetime64[M]").astype(np.int64)


def _regular_grid(ticks: Ints, labels: _Labels) -> Ints:
    distinct = np.unique(ticks)
    steps = np.diff(distinct)
    if steps.size == 0:
        return np.zeros_like(ticks)
    step = int(np.gcd.reduce(steps))
    _refuse_strays(ticks, step, labels)
    positions = (ticks - distinct[0]) // step
    length = int(positions.max()) + 1
    if length > min(MAX_PERIODS, MAX_SPARSITY * distinct.size):
        widest = int(steps.argmax())
        labels.refuse(
            f"implies a grid of {length:,} periods, of which only {distinct.size:,} have data. "
            f"The limit is {MAX_SPARSITY} times the periods with data, and {MAX_PERIODS:,} in all",
            np.flatnonzero(np.isin(ticks, distinct[widest : widest + 2])),
        )
    return positions


def _refuse_strays(ticks: Ints, step: int, labels: _Labels) -> None:
    """A few rows off the others' step would shrink the step, and make every lag missing."""
    busy = np.unique(ticks[labels.rows * 2 >= labels.rows.max()])
    if busy.size < 3:
        return
    steps, frequency = np.unique(np.diff(busy), return_counts=True)
    usual = int(steps[frequency.argmax()])
    stray = (ticks - ticks[labels.rows.argmax()]) % usual != 0
    if usual > step and labels.rows[stray].sum() <= 0.1 * labels.rows.sum():
        labels.refuse("has a few values that are off the step of the rest", np.flatnonzero(stray))
