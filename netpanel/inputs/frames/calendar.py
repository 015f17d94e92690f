"""Find what is wrong with the dating of a panel, and say what it costs."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netpanel._messages import count, listing, show
from netpanel._notes import CAVEAT, Note
from netpanel.exceptions import DataError
from netpanel.inputs.frames.frame import Rows
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.inputs.time.codes import wrapped_start
from netpanel.inputs.time.dating import are_dates
from netpanel.inputs.time.grid import grid_positions
from netpanel.inputs.time.text import read_calendar, read_counter

_TIME_WORDS = {
    *("date", "datadate", "datetime", "timestamp", "time", "period", "t", "wave", "day", "week"),
    *("year", "yr", "fyear", "quarter", "qtr", "month", "ym", "yq", "jahr", "annee", "datum"),
}
_UNIT_WORDS = {
    *("id", "i", "unit", "entity", "firm", "company", "gvkey", "permno", "ticker", "bank", "code"),
    *("country", "state", "county", "region", "city", "fips", "cohort", "vintage"),
}
_BY_YEAR = (
    "Give each row the year that it belongs to, such as the fiscal year or .dt.year (for shorter "
    "periods, .dt.to_period('Q') or 'M'), and keep one row a period where a year end moves."
)


def swapped_keys(index: pd.MultiIndex) -> str:
    """Return a message if the first level of an index looks more like time than the second."""
    units, times = (index.unique(level).dropna() for level in (0, 1))
    if _likeness_to_time(units) <= max(_likeness_to_time(times), 0):
        return ""
    first, second = (listing(level[:3]) for level in (units, times))
    return (
        f"The index is read as (entity, time), but its first level ({first}) looks like time, and "
        f"its second ({second}) like units. If so, give data.swaplevel(), or for a wide table "
        "table.T. If the first are the units, give data.rename_axis(['entity', 'time'])."
    )


def names_time(name: object) -> bool:
    return bool(set(re.split(r"[\W_]+", str(name).lower())) & _TIME_WORDS)


def _likeness_to_time(labels: pd.Index) -> int:
    words = set(re.split(r"[\W_]+", str(labels.name or "").lower()))
    by_name = 2 if names_time(labels.name) else -2 * bool(words & _UNIT_WORDS)
    values = pd.Index(labels.tolist(), tupleize_cols=False)
    if pd.api.types.is_numeric_dtype(values):
        # Years, alone or followed by a quarter, a month or a day.
        sizes = (values // scale for scale in (1, 10, 100, 10_000))
        return by_name + any(((years >= 1800) & (years <= 2100)).all() for years in sizes)
    try:
        dated = all(isinstance(value, datetime.date | pd.Period) for value in values) or (
            read_calendar([str(value) for value in values], "") is not None
        )
    except DataError:  # dates that can be read two ways are still dates
        dated = True
    return by_name + 3 * dated


def wrapped_years(times: pd.Series) -> str:
    """Return a message if years once written with two digits now run in the wrong order."""
    texts, name = [str(value) for value in times.dropna().unique()], show(times.name)
    column = f"data[{times.name!r}]"
    if (numbers := read_counter(texts)) is not None and numbers.min() >= 0:
        # The year may be followed by a quarter, a month or a day.
        for scale in (1, 10, 100, 10_000):
            years = np.minimum(numbers // scale, 100).astype(int)
            start = wrapped_start(years) if years.max() < 100 else None
            if start and read_calendar(texts, str(times.name)) is None:
                return (
                    f"The time column {name} looks like years with two digits that pass from 99 to "
                    f"00, so the years from {start} on would be placed last. If so, use "
                    f"{column}.astype(int).map(lambda t: t + ({1900 * scale} if t >= "
                    f"{start * scale} else {2000 * scale})). If they are no years, use "
                    f"{column}.astype(int) + {100 * scale}."
                )
    leading = [int(text[:4]) for text in texts if re.match(r"\d{4}", text)]
    start = wrapped_start(np.array(leading)) if len(leading) == len(texts) else None
    if start and max(leading) > datetime.date.today().year:
        return (
            f"The time column {name} jumps to the years {start} to {max(leading)}, which look like "
            f"{start - 100} to {max(leading) - 100} read from two digits. Pass the text as it was "
            f"written, such as 'Jan-68', or use pd.to_datetime({column}.astype(str)).map(lambda t: "
            f"t.replace(year=t.year - 100 * (t.year >= {start})))."
        )
    return ""


def check_calendar(rows: Rows) -> tuple[Note, ...]:
    """Refuse a calendar that can be read in two ways, and return the notes on it."""
    _check_shared_periods(rows)
    _check_staggered(rows)
    occupied = np.flatnonzero(np.bincount(rows.period))
    resumes = occupied[1:][np.diff(occupied) > 1]
    if not resumes.size:
        return ()
    cycles, empty = np.diff(resumes), np.flatnonzero(rows.periods.isna())
    if cycles.size >= 2 and np.bincount(cycles).max() > 0.6 * cycles.size:
        _check_figures(rows.periods, int(np.bincount(cycles).argmax()))
    fact = (
        f"No unit has data in {count(len(empty), 'period')}, the first after "
        f"{rows.periods[empty[0] - 1]}. A lag across a gap is missing, which costs "
        f"{count(int(np.isin(rows.period, resumes).sum()), 'row')} of {len(rows.period):,} for a "
        "lag, a difference or the robust filter"
    )
    return (Note(CAVEAT, "gaps", fact, "If the periods are consecutive, number them from 1"),)


def _check_figures(periods: pd.Index, cycle: int) -> None:
    """A gap that keeps coming back is real, unless the labels are codes such as 2001-4."""
    known = periods.dropna()
    texts = pd.Series(known.map(str))
    years = texts.str.fullmatch(r"(1[89]|20)\d\d").all()
    if (
        years
        or isinstance(known[0], pd.Period)
        or texts.str.contains("[a-zA-Z]").any()
        or are_dates(known)
    ):
        return
    column = f"data[{periods.name!r}]"
    # rank() goes by the labels' own order, which for text may not be that of time.
    numbered = f"{column}.map({dict(zip(known, range(len(known)), strict=True))})"
    if known.is_monotonic_increasing:
        numbered = f"{column}.astype(object).rank(method='dense')"
    message = (
        f"The time column {show(periods.name)} is read as having a gap every {cycle} periods, the "
        f"first after {periods[periods.isna().argmax() - 1]}. If the periods are consecutive, as "
        f"quarters written 2001-4 are, use {numbered}."
    )
    for old, new in (("^", "p"), (r"\D", "M"), (r"\D", "Q"), ("^", "M")):
        with suppress(DataError):
            spelt = texts.str.replace(old, new, regex=True)
            places = grid_positions(spelt, pd.Index([]))[0]
            if spelt[0] != texts[0] and np.array_equal(places, np.flatnonzero(periods.notna())):
                line = f"{column}.astype(str).str.replace({old!r}, {new!r}, regex=True)"
                message += f" If the gaps are real, use {line}."
                break
    else:
        message += " If the gaps are real, convert the column to dates."
    raise DataError(message)


def _check_staggered(rows: Rows) -> None:
    """Refuse units that keep a regular step, longer than the grid's, on different dates."""
    unit, period = np.divmod(
        np.sort(rows.unit * len(rows.periods) + rows.period), len(rows.periods)
    )
    same = np.diff(unit) == 0
    steps = np.diff(period)[same]
    if not steps.size or (usual := np.median(steps)) < 2:
        return
    skips = np.diff(np.cumsum(np.bincount(period) > 0)[period])[same] > 1
    if (np.abs(steps - usual) <= 0.15 * usual).mean() < 0.6 or not skips.any():
        return
    k = np.flatnonzero(same)[skips.argmax()]
    other = rows.periods[period[k] + 1 :].dropna()[0]
    units, times = (
        f"data[[{labels.name!r}]].drop_duplicates()" for labels in (rows.units, rows.periods)
    )
    raise DataError(
        f"Units are dated differently in {show(rows.periods.name)}, as with fiscal years that end "
        f"in different months: {show(rows.units[unit[k]])} goes from {rows.periods[period[k]]} to "
        f"{rows.periods[period[k + 1]]}, and another has {other}. So a unit's rows lie {usual:g} "
        "periods apart, lags and the robust filter find no previous period, and units are compared "
        f"only on equal dates, which gives false links. {_BY_YEAR} If the dates are meant as they "
        f"are, give every unit a row for each: {units}.merge({times}, how='cross').merge(data, "
        "how='left')."
    )


def _check_shared_periods(rows: Rows) -> None:
    n_units, size = len(rows.units), len(rows.units) + len(rows.periods)
    graph = sparse.csr_matrix(
        (np.ones(len(rows.unit)), (rows.unit, n_units + rows.period)), (size, size)
    )
    group = connected_components(graph, directed=False)[1]
    occupied = np.flatnonzero(np.bincount(rows.period))
    spans = pd.Series(occupied).groupby(group[n_units + occupied]).agg(["min", "max", "size"])
    spans = spans[spans["size"] > SPARE_PERIODS].sort_values("min")
    for k in np.flatnonzero(spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]):
        both = (
            f"{listing(rows.units[group[:n_units] == g], 3)} (from {rows.periods[first]})"
            for g, first in spans["min"].iloc[k : k + 2].items()
        )
        raise DataError(
            f"Some units cover the same time but share no period, so no link could join them: "
            f"{' against '.join(both)}. {show(rows.periods.name)} dates them differently, as with "
            f"fiscal years that end in different months. {_BY_YEAR}"
        )
