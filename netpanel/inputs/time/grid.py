"""Place time labels on a regular grid, so that a lag is a step in time and not a row."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Number
from typing import NoReturn

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._typing import Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.limits import MAX_PERIODS, MAX_SPARSITY
from netpanel.inputs.time.codes import read_codes
from netpanel.inputs.time.text import odd_ones, read_calendar, read_counter

_YEAR_AND_PART = re.compile(r"((?:18|19|20)\d\d)(?:\W?[mqp]|\W)?(\d\d?)(?:\.0)?", re.IGNORECASE)
_RENUMBER = "If the periods are uneven by design, number them 1, 2, 3, ... in a new column."


@dataclass(frozen=True)
class _Labels:
    """Hold the distinct labels of a time column, and how many rows carry each."""

    name: str
    values: pd.Index
    rows: Ints

    def refuse(self, cause: str, culprits: Ints) -> NoReturn:
        raise DataError(
            f"The time column {show(self.name)} {cause}: look at "
            f"{listing(self.values[culprits], 4)}. Correct mistyped values. If units date one "
            "period differently, as with fiscal year ends, convert to dates and round them to the "
            f"period (.dt.to_period('Y')). {_RENUMBER}"
        )


def grid_positions(time: pd.Series, earlier: pd.Index) -> tuple[Ints, pd.Index]:
    """Return each row's period, counted in steps from the first, and the label of each step.

    The grid also covers an ``earlier`` one, whose labels it keeps.
    """
    name, (codes, distinct) = str(time.name), pd.factorize(time)
    if len(distinct) > MAX_PERIODS:
        raise DataError(
            f"The time column {show(name)} has {len(distinct):,} different values, and the limit "
            f"is {MAX_PERIODS:,} periods. Round timestamps to the period, or aggregate the data."
        )
    places = np.flatnonzero(earlier.notna())
    given = np.fromiter([*distinct.tolist(), *earlier[places]], dtype=object)
    own, values = pd.factorize(given)
    codes, known = own[codes], own[len(distinct) :]
    rows = np.bincount(np.r_[codes, known])
    labels = _Labels(name, pd.Index(list(values), tupleize_cols=False), rows)
    _refuse_extra_periods(labels)
    ticks = _best_reading(labels, known, places)
    if ticks is None and isinstance(time.dtype, pd.CategoricalDtype) and time.cat.ordered:
        ticks = time.cat.categories.get_indexer(labels.values)
        ticks = None if ticks.min() < 0 else _under_labels(time.cat.categories, name)[ticks]
    if ticks is None:
        raise DataError(
            f"The time column {show(name)} cannot be read as time: it has "
            f"{listing(odd_ones([str(label) for label in labels.values]), 3)}. Use one spelling "
            "throughout (2001, 2001Q1, 2001-03, 2001-03-31), or convert the column with "
            "pd.to_datetime. With a two-level index, the unit comes first and time second."
        )
    positions = _regular_grid(ticks, labels)
    periods = np.full(positions.max() + 1, None, dtype=object)
    periods[positions[own]] = given
    return positions[codes], pd.Index(periods, dtype=object, name=time.name)


def _refuse_extra_periods(labels: _Labels) -> None:
    """Statistical offices list a year's average as its month 13, or its quarter 5."""
    texts = (f"{v:.2f}" if isinstance(v, float) and v % 1 else str(v) for v in labels.values)
    found = [_YEAR_AND_PART.fullmatch(text.strip()) for text in texts]
    if not all(found):
        return
    years, parts = np.array([match.groups() for match in found if match], dtype=int).T
    for name, last in (("month", 12), ("quarter", 4)):
        extra = (parts == 0) | (parts == last + 1)
        if extra.any() and np.ptp(years) and set(parts[~extra]) == set(range(1, last + 1)):
            raise DataError(
                f"The time column {show(labels.name)} has a {name} {parts[extra][0]}: look at "
                f"{listing(labels.values[extra], 3)}. If that is the year's average or total, drop "
                "those rows. If it is a period like the others, number the periods 1, 2, 3, ... in "
                "a new column."
            )


def _under_labels(categories: pd.Index, name: str) -> Ints:
    """Return each category's tick, recovering the few numbers that Stata has put labels on."""
    numbers = pd.to_numeric(pd.Series(categories, dtype=object), errors="coerce").to_numpy(float)
    places, known = np.arange(len(numbers)), np.flatnonzero(np.isfinite(numbers))
    if len(known) <= max(len(numbers) / 2, 1) or (np.diff(numbers[known]) <= 0).any():
        return places
    codes = next((c for c in read_codes(numbers[known]) if isinstance(c, np.ndarray)), known)
    steps, skipped = np.diff(codes), np.diff(known)
    step = int(np.gcd.reduce(steps[skipped == 1] if (skipped == 1).any() else steps // skipped))
    if (steps != step * skipped)[skipped > 1].any():
        labelled = np.delete(categories, known)
        raise DataError(
            f"The time column {show(name)} has the value label {listing(labelled, 3)} in the place "
            "of a number, beside a gap, so its period is not known. Read the file with "
            "pd.read_stata(..., convert_categoricals=False)."
        )
    nearest = np.maximum(np.searchsorted(known, places, "right") - 1, 0)
    return codes[nearest] + step * (places - known[nearest])


def time_order(texts: list[str]) -> Ints | None:
    """Return the rank in time of each label, if all can be read on one clock."""
    labels = _Labels("", pd.Index(texts, dtype=object), np.ones(len(texts), dtype=int))
    with contextlib.suppress(DataError):
        for ticks in _readings(labels.values, labels):
            return np.unique(ticks, return_inverse=True)[1]
    return None


def _best_reading(labels: _Labels, known: Ints, places: Ints) -> Ints | None:
    """Return the likeliest reading that leaves the known labels spaced as in the fit."""
    first = None
    for ticks in _readings(labels.values, labels):
        first = ticks if first is None else first
        steps = np.diff(ticks[known]) / np.diff(places)
        if (steps > 0).all() and (steps == steps[:1]).all():
            return ticks
    return first


def _readings(values: pd.Index, labels: _Labels) -> Iterator[Ints]:
    """Yield the labels as whole numbers on each clock on which equal steps are equal periods."""
    if isinstance(values, pd.PeriodIndex) and values.freqstr == "D":
        values = values.to_timestamp()
    if isinstance(values, pd.PeriodIndex | pd.TimedeltaIndex):
        yield values.asi8
    elif all(isinstance(value, datetime.date) for value in values):
        yield from _date_readings(values)
    elif any(isinstance(value, bool | np.bool_ | complex) for value in values):
        return
    elif all(isinstance(value, Number) for value in values):
        yield from _number_readings(values.to_numpy(dtype=float), labels)
    else:
        texts = [str(value) for value in values]
        if (read := read_calendar(texts, labels.name)) is not None:
            yield from _date_readings(read) if isinstance(read, pd.Index) else [read]
        if (numbers := read_counter(texts)) is not None:
            yield from _number_readings(numbers, labels)


def _number_readings(numbers: Floats, labels: _Labels) -> Iterator[Ints]:
    if not (usable := np.abs(numbers) < 2**62).all():
        labels.refuse("has values that are infinite or too large", np.flatnonzero(~usable))
    if not (readings := list(read_codes(numbers))):
        labels.refuse("has no regular step", np.flatnonzero(numbers != np.round(numbers)))
    for read in readings:
        yield from _date_readings(read) if isinstance(read, pd.Index) else [read]


def _date_readings(values: pd.Index) -> Iterator[Ints]:
    """Yield ticks by local and by universal time, which part ways with daylight saving."""
    zoned = {getattr(value, "tzinfo", None) is not None for value in values}
    if zoned == {False}:
        clocks = [pd.to_datetime(list(values))]
    elif zoned == {True}:
        wall = pd.to_datetime([value.replace(tzinfo=None) for value in values])
        universal = pd.to_datetime(list(values), utc=True).tz_localize(None)
        # The hour that is lived twice has one time on the wall.
        clocks = [universal, wall] if wall.nunique() == universal.nunique() else [universal]
        clocks.sort(key=_step, reverse=True)
        if _time_of_day(wall).nunique() == 1 and len(clocks) == 2:
            clocks = [wall, universal]
    else:
        return
    for dates in map(_without_daylight_saving, clocks):
        if _time_of_day(dates).nunique() > 1:
            yield dates.asi8
            continue
        days = dates.to_numpy().astype("datetime64[D]")
        week, rest = np.divmod(dates.day_of_year.to_numpy(dtype=np.int64) - 1, 7)
        if (
            not rest.any()
            and week.max() < 52
            and np.timedelta64(7, "D") in np.diff(np.unique(days))
        ):
            # Stata's weeks start anew each 1 January, and the 52nd takes the spare days.
            yield dates.year.to_numpy(dtype=np.int64) * 52 + week
        yield from _day_ticks(days)


def _without_daylight_saving(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """One local time of day, stored in universal time, moves by an hour with the seasons."""
    days = (dates - _time_of_day(dates)[0]).round("D")
    off = dates - _time_of_day(dates)[0] - days
    half = pd.Timedelta(minutes=30)
    seasonal = (
        off.nunique() in (2, 3)
        and off.max() - off.min() <= 4 * half
        and (off % half == 0 * half).all()
    )
    return days if seasonal and days.is_unique else dates


def _time_of_day(dates: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return dates - dates.normalize()


def _step(dates: pd.DatetimeIndex) -> int:
    return int(np.gcd.reduce(np.diff(np.unique(dates.as_unit("us").asi8))))


def _day_ticks(days: np.ndarray) -> Iterator[Ints]:
    steps = np.diff(np.unique(days)).astype(np.int64)
    if steps.size and (steps.min() < 7 or (steps % steps.min()).any()):
        clocks = _coarser_clocks(days, steps)
        if (ticks := next((t for t in clocks if len(np.unique(t)) > steps.size), None)) is not None:
            yield ticks
        elif np.median(steps) == 1:
            # A working week also runs from Sunday, in some countries or in universal time.
            week = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
            if np.is_busday(days).all():
                yield np.busday_count(days.min(), days)
            elif week.sum() in (5, 6) and steps.size >= 15:
                yield np.busday_count(days.min(), days, week.astype(int).tolist())
    yield days.astype(np.int64)


def _coarser_clocks(days: np.ndarray, steps: Ints) -> Iterator[Ints]:
    """Yield weeks, quarters, years and months: last trading days and retail periods wander."""
    if np.median(steps) == 7:
        yield (days.astype(np.int64) + 3) // 7
    elapsed = (days - days.min()).astype(np.int64)
    for length in (365.25 / 4, 365.25, 365.25 / 12, 365.25 / 13):
        ticks = np.round(elapsed / length).astype(np.int64)
        if np.abs(elapsed - ticks * length).max() <= min(14, 0.4 * length):
            yield ticks
    # Fiscal periods of whole weeks, as in a 4-4-5 calendar, drift away from any fixed length.
    for length in (365.25 / 4, 365.25 / 12):
        counts = np.round(steps / length).astype(np.int64)
        if not (steps % 7).any() and counts.min() and np.abs(steps - counts * length).max() < 13:
            yield np.r_[0, counts.cumsum()][np.unique(days, return_inverse=True)[1]]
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
