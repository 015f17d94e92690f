"""Read periods that are coded as numbers, such as 20011, 201952, 1.2001 or 36892."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netpanel._typing import Floats, Ints

# Where Excel, Stata and SAS, and R and Unix start to count.
_EPOCHS = ("1899-12-30", "1960-01-01", "1970-01-01")
_PER_DAY = (1, 86_400, 86_400_000)
_DATE_CODES = ((1700_01_01, 2200_12_31, "%Y%m%d"), (1700_001, 2200_366, "%Y%j"))
# A series with two-digit years leaves at least this many years of the century unused.
_UNUSED_YEARS = 10


def read_codes(numbers: Floats) -> Iterator[Ints | pd.DatetimeIndex]:
    """Yield each reading of the numbers as a count of periods or as dates, the likeliest first."""
    if (numbers == np.round(numbers)).all():
        yield from _whole_codes(numbers.astype(np.int64))
        return
    if (code := _scaled(numbers, 10_000, 0.02)) is not None:
        yield from _month_first(code)
    # 2001.1 to 2001.4 are quarters, and 2001.01 to 2001.12 are months.
    for scale in (10, 100):
        if (code := _scaled(numbers, scale, 2e-4 * scale)) is not None:
            yield from _year_first(code, scale)
    for per_year in (1, 2, 4, 10, 12, 24, 52, 100):
        # Fractions of a year are often stored with two decimals.
        if (code := _scaled(numbers, per_year, 0.045 if per_year == 12 else 0.01)) is not None:
            yield code


def week_ticks(years: Ints, weeks: Ints) -> Ints:
    """Count weeks across years. Calendars differ, so week 0 or 53 exists only if a label has it."""
    extra = np.unique((years * 100 + weeks)[(weeks == 0) | (weeks == 53)])
    return years * 52 + weeks + np.searchsorted(extra, years * 100 + weeks) + (weeks == 0)


def full_years(short: Ints) -> Ints:
    """Expand two-digit years to one run, which starts after the longest stretch without any."""
    distinct = np.unique(short)
    unused = np.diff(distinct, append=distinct[0] + 100)
    last = distinct[unused == unused.max()][-1]
    return (2000 if last < 50 else 1900) + last - (last - short) % 100


def wrapped_start(years: Ints) -> int | None:
    """Return the true first year, if the last years run on into the first ones a century back."""
    distinct = np.unique(years)
    if len(steps := np.diff(distinct)) < 3:
        return None
    usual = np.median(steps)
    joins = 0 < distinct[0] + 100 - distinct[-1] <= usual
    if joins and steps.max() > max(_UNUSED_YEARS, 2 * usual):
        return int(distinct[steps.argmax() + 1])
    return None


def _scaled(numbers: Floats, scale: int, tolerance: float) -> Ints | None:
    code = np.round(numbers * scale)
    return code.astype(np.int64) if np.abs(numbers * scale - code).max() < tolerance else None


def _whole_codes(numbers: Ints) -> Iterator[Ints | pd.DatetimeIndex]:
    yield from _month_first(numbers)
    for scale in (10, 100):
        yield from _year_first(numbers, scale)
    for least, most, form in _DATE_CODES:
        if numbers.min() >= least and numbers.max() <= most:
            dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
            if not dates.hasnans and (dates.strftime(form) == numbers.astype(str)).all():
                yield dates
    yield from _serial_months(numbers)
    yield numbers


def _year_first(code: Ints, scale: int) -> Iterator[Ints]:
    year, part = np.divmod(code, scale)
    if year.min() < 1000 or year.max() > 2999:
        return
    per_year = 4 if scale == 10 else 12
    if part.min() >= 1 and part.max() <= per_year:
        yield year * per_year + part
    elif scale == 100 and part.max() <= 53 and (np.diff(np.unique(code)) == 1).mean() > 0.5:
        yield week_ticks(year, part)


def _month_first(code: Ints) -> Iterator[Ints]:
    month, year = np.divmod(code, 10_000)
    if 1 <= month.min() < month.max() <= 12 and year.min() >= 1700 and year.max() <= 2200:
        yield year * 12 + month


def _serial_months(numbers: Ints) -> Iterator[Ints]:
    """Yield the months of day or second counts that all fall at a month's start, or its end."""
    for per_day in _PER_DAY:
        days, rest = np.divmod(numbers, per_day)
        steps = np.diff(np.unique(days))
        if rest.any() or len(steps) < 5 or steps.min() < 26 or np.gcd.reduce(steps) >= 7:
            continue
        for epoch in _EPOCHS:
            dates = np.datetime64(epoch) + days.astype("timedelta64[D]")
            months = dates.astype("datetime64[M]")
            day = (dates - months).astype(int) + 1
            if day.max() <= 4 or day.min() >= 26:
                yield months.astype(np.int64)
