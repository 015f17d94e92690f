"""Give one label to a period that units date differently: by their own clock, or by either end."""

import contextlib
import datetime
import re
from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from netpanel._messages import show
from netpanel._notes import CAVEAT, DETAIL, Note
from netpanel._records import record
from netpanel._typing import Bools, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.time.text import read_calendar

_NAMES = {"M": "month", "Q": "quarter"}
_DAY = pd.Timedelta(days=1)
_HOURS = np.arange(-12, 14.5, 0.5)
_STRAY = 2  # so few odd stamps are mistakes, and no market's clock
_LONGEST_CLOSURE = 10  # periods; a longer one stays a gap


@record("dating")
class Dating(NamedTuple):
    """Record what was done to the labels of a fit, and so is done to those of new data."""

    hours: float | None = None  # added to a time, whose day is then its period
    period: str = ""  # of which a date is taken as the last day
    consecutive: bool = False  # whether days without any data are no periods
    closed: tuple[Hashable, ...] = ()  # days that are passed over although some unit has a row

    @classmethod
    def of(cls, units: Ints, times: pd.Series, *, wide: bool) -> Self:
        codes, labels = pd.factorize(times)
        if (dates := _on_the_wall(labels)) is None or len(dates) < 3:
            return cls()
        hours = _common_hours(units, codes, dates, times.name)
        dates = dates if hours is None else _days(dates, hours)
        consecutive = _daily(dates) and (wide or _has_holidays(dates))
        return cls(hours, _common_period(units, codes, dates), consecutive)

    def applied(self, times: pd.Series) -> pd.Series:
        codes, labels = pd.factorize(times)
        if (self.hours is None and not self.period) or (dates := _on_the_wall(labels)) is None:
            return times
        if self.hours is not None and not dates.is_normalized:
            dates = _days(dates, self.hours)
        if self.period:
            dates = dates.to_period(self.period).end_time.normalize()
        return pd.Series(dates[codes], times.index, name=times.name)

    def closed_up(self, positions: Ints, periods: pd.Index) -> tuple[Ints, pd.Index]:
        """Return the grid without the days on which all markets are closed."""
        if not self.consecutive:
            return positions, periods
        kept, open_days = np.asarray(periods.notna()), np.flatnonzero(periods.notna())
        kept[open_days[:-1][np.diff(open_days) > 1 + _LONGEST_CLOSURE] + 1] = True
        return (kept.cumsum() - 1)[positions], periods[kept]

    def skipped(self, periods: pd.Index, start: int) -> pd.DatetimeIndex:
        """Return the dates from ``start`` on that fall on usual weekdays but are no periods."""
        if not self.consecutive or (dates := _on_the_wall(periods.dropna())) is None:
            return pd.DatetimeIndex([])
        dates = dates.normalize()
        days = pd.date_range(dates[periods[:start].notna().sum()], dates[-1])
        return days[days.day_of_week.isin(dates.day_of_week)].difference(dates)

    def note(self, name: object) -> Note | None:
        """Return a note if a label was changed."""
        if self.period:
            word = _NAMES[self.period]
            return Note(
                DETAIL,
                "days-of-period",
                f"Units have different days of the {word} in {show(name)}, such as its start and "
                f"its end. Each date is taken as its {word}, under that {word}'s last day",
            )
        if self.hours is None:
            return None
        return Note(
            CAVEAT,
            "time-zones",
            f"Units have different times of day in {show(name)}, as markets in several time zones "
            "do. Each row is taken as its trading day. A market that closes later may then seem to "
            "lead the others by a day",
        )


def _on_the_wall(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return each label's date and time by its own clock, if all are dates."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None)
    values = [v.start_time if getattr(v, "freqstr", "") == "D" else v for v in labels.tolist()]
    if all(re.fullmatch(r"(1[7-9]|2[01])\d{6}", str(value)) for value in values):
        values = [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in map(str, values)]
    if all(isinstance(value, str) for value in values):
        with contextlib.suppress(DataError):
            if isinstance(read := read_calendar(values, ""), pd.Index):
                values = read.tolist()
    if not all(isinstance(value, datetime.date) for value in values):
        return None
    return pd.DatetimeIndex([pd.Timestamp(value).tz_localize(None) for value in values])


def _days(dates: pd.DatetimeIndex, hours: float) -> pd.DatetimeIndex:
    return (dates + pd.Timedelta(hours=hours)).normalize()


def _once_each(units: Ints, periods: Ints) -> bool:
    return pd.Index(units * (periods.max() + 1) + periods).is_unique


def _common_hours(units: Ints, codes: Ints, dates: pd.DatetimeIndex, name: object) -> float | None:
    """Return the shift that puts the stamps on the fewest days. Weekends show where days end."""
    if dates.is_normalized:
        return None if dates.is_unique else 0.0  # or else they are midnights in several zones
    order = np.lexsort((dates.to_numpy()[codes], units))
    steps = np.diff(dates.to_numpy()[codes][order])[np.diff(units[order]) == 0]
    if not len(steps) or steps.min() < np.timedelta64(20, "h"):
        return None
    found = {}
    for hours in sorted(_HOURS.tolist(), key=abs):
        places, days = pd.factorize(_days(dates, hours), sort=True)
        if _once_each(units, places[codes]):
            found[hours] = len(days), int((days.day_of_week > 4).sum()), places
    best = min(found, key=lambda hours: found[hours][:2], default=None)
    if best is None or found[best][0] >= len(dates) - _STRAY:
        return None
    for size, _, places in found.values():
        if size <= 1.03 * found[best][0] + 1 and (places != found[best][2]).any():
            raise DataError(
                f"Units have different times of day in {show(name)}, and no weekend shows which "
                "of them belong to one day. Give each row the date in its own time zone, as by "
                ".dt.tz_convert('Asia/Tokyo').dt.date."
            )
    return best


def _common_period(units: Ints, codes: Ints, dates: pd.DatetimeIndex) -> str:
    """Return "M" or "Q" if every date is the first or last (working) day of such a period."""
    if not dates.is_normalized:
        return ""
    for period in _NAMES:
        spans, day = dates.to_period(period), pd.offsets.BDay(0)
        first, last = spans.start_time, spans.end_time.normalize()
        at_start = (dates == first) | (dates == first + day)
        at_end = (dates == last) | (dates == last + _DAY - pd.offsets.BDay())
        places = pd.factorize(spans)[0]
        if (at_start | at_end).all() and places.max() + 1 < 0.95 * len(dates.unique()):
            return period * _once_each(units, places[codes])
    return ""


def are_dates(labels: pd.Index) -> bool:
    return _on_the_wall(labels) is not None


def days_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the labels as dates, if they follow each other by the day."""
    dates = _on_the_wall(labels)
    return dates if dates is not None and _daily(dates) else None


def brief(absent: Bools) -> Bools:
    """Mark the absences that have both ends inside their row and are no longer than holidays."""
    places = np.arange(absent.shape[1])
    before = np.maximum.accumulate(np.where(absent, -np.inf, places), axis=1)
    after = np.minimum.accumulate(np.where(absent, np.inf, places)[:, ::-1], axis=1)[:, ::-1]
    return absent & (after - before <= 1 + _LONGEST_CLOSURE)


def _has_holidays(dates: pd.DatetimeIndex) -> bool:
    """Say whether a working week has holidays. One gap is an event, and several a calendar."""
    dates = dates.normalize()
    days = pd.date_range(dates.min(), dates.max())
    absent = brief(~days[days.day_of_week.isin(dates.day_of_week)].isin(dates)[None])[0]
    return dates.day_of_week.nunique() < 7 and (absent[1:] & ~absent[:-1]).sum() > 1


def weekdays_of(periods: pd.Index) -> Ints | None:
    """Return each period's place among the days of the week that occur, if periods are days."""
    known = np.asarray(periods.notna())
    if (dates := days_of(periods[known])) is None:
        return None
    places = np.zeros(len(periods), dtype=int)
    places[known] = np.unique(dates.day_of_week, return_inverse=True)[1]
    return places


def _daily(dates: pd.DatetimeIndex) -> bool:
    return bool(abs(pd.Series(dates.unique().sort_values()).diff().median() - _DAY) <= _DAY / 24)
