"""Read periods that are written as text."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._typing import Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.time.codes import full_years, week_ticks

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_PARTS = {
    name: number
    for names in (_MONTHS, ("i", "ii", "iii", "iv"))
    for number, name in enumerate(names, 1)
}
_PIECES = {
    "_": r"[-\s_/.:,]*",
    "fy": r"(?:(?:fy|cy|yr|year|x)[-\s_]*)?",
    "next": r"(?:[-/_](?P<next>\d\d|\d{4}))?",
    "q": r"(?:q|qtr|quarter|k)",
    "1-4": r"(?P<part>0?[1-4])",
    "1-12": r"(?P<part>0?[1-9]|1[0-2])",
    "0-53": r"(?P<part>[0-4]?\d|5[0-3])",
    "jan": rf"(?P<part>{'|'.join(_MONTHS)})[a-z]*",
    "day": r"(?P<day>\d\d?)",
    "clock": r"(?P<clock>[ :t]\d\d?:.*)?",
}
_LONG, _SHORT = r"(?P<year>\d{4})", r"(?<!\d)'?(?P<year>\d\d)(?!\d)"
# Periods a year, and the spellings of one. A name in <> is one of the pieces above, or the year.
_SPELLINGS = (
    (1, ("(?:fy|cy)<_><y>", "(?:yr|year)<_>(?=\\d{4})<y>", "<y><_>(?:a1?|fy)", "(?=')<y>")),
    (1, ("<fy><y>(?=.)<next>",)),
    (2, ("<fy><y><_>[hsb](?P<part>0?[12])", "[hs](?P<part>[12])<_><fy><y>")),
    (2, ("(?P<part>[12])[hs]<_><fy><y>",)),
    # In SDMX a year has three trimesters. Where there is a fourth, they are quarters.
    (3, ("<y><_>t(?P<part>[1-3])", "t(?P<part>[1-3])<_><y>")),
    (4, ("<y><_>t<1-4>", "t<1-4><_><y>")),
    (4, ("<fy><y><next><_><q><_><1-4>", "<q><_><1-4><_><fy><y><next>")),
    (4, ("<1-4>(?:st|nd|rd|th)?<_><q><_><fy><y>", "<y><_><1-4>q")),
    (4, ("<y>:(?P<part>[1-4])", "<y><_>q?(?P<part>i{1,3}|iv)")),
    (
        12,
        (
            "<fy><y>(?:<_>m|[-/:_ ])<1-12>",
            "m?<1-12>[-/_ ]<y>",
            "<jan><_><y>",
            "<y><_><jan>",
        ),
    ),
    (52, ("<fy><y><_>(?:w|wk|week)<_><0-53>", "(?:w|wk|week|kw)<_><0-53>[-\\s_/.,]+<y>")),
)
# Dates in figures whose order only the values can tell: day or month first, then the year.
_DAY_AND_MONTH = r"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]<y><clock>"
_DAY_AND_NAME = ("<day><_><jan><_><y><clock>", "<jan><_><day><_><y><clock>")
# What a label may carry besides its period, and what is left of it.
_TRIMMINGS = (
    (r"[\u2010-\u2015\u2212]", "-"),
    (r"\s*\[.*\]$", ""),  # the World Bank's code, or the name of a time zone
    (r"^(\d{4}-\d\d-\d\d[^/]*)/(?:p\w+|\d{4}-.*)$", r"\1"),  # a range, by its start
    (r"^(\d{4})m(\d\d)d(\d\d)$", r"\1-\2-\3"),
    (r"(:\d\d) (?:[a-z]{1,3}t|utc)$", r"\1"),  # CET, CEST
)


def read_counter(labels: list[str]) -> Floats | None:
    """Read numbers that stand alone or after one and the same word: 9, t1, wave 2."""
    for word in (r"()([-+]?\d+(?:\.\d*)?)", r"([a-z]+)[\s_]*(\d+)"):
        found = _matches([word], _trimmed(labels))
        if found and len({match[1] for match in found}) == 1:
            return np.array([float(match[2]) for match in found])
    return None


def read_calendar(labels: list[str], name: str) -> Ints | pd.Index | None:
    """Read labels as a count of years, quarters, months or weeks, or as dates; else give None."""
    texts = _trimmed(labels)
    if any(re.fullmatch(r"\d{4}\.1[12]", text) for text in texts):
        # As numbers, 2001.1 and 2001.10 would be one month.
        texts = [re.sub(r"^(\d{4})\.(\d\d?)$", r"\1-\2", text) for text in texts]
    for pattern, suffix, form in (
        (r"\d{4}-w\d\d", "-1", "%G-W%V-%u"),
        (r"\d{4}-w\d\d-\d", "", "%G-W%V-%u"),
        (r"\d{4}-d\d{3}", "", "%Y-D%j"),
        (r"\d{4}[-/.]\d\d?[-/.]\d.*", "", "ISO8601"),
    ):
        if _matches([pattern], texts) and (dates := _dates(texts, form, suffix)) is not None:
            return dates
    for per_year, patterns in _SPELLINGS:
        if (ticks := _count(_matches(patterns, texts), per_year)) is not None:
            return ticks
    for year in (_LONG, _SHORT):
        if found := _matches([_DAY_AND_MONTH], texts, year):
            return _day_and_month(found, name)
        if found := _matches(_DAY_AND_NAME, texts, year):
            return _assembled(found, "part", "day")
    if all(re.search(_PIECES["jan"], text) and re.search(_LONG, text) for text in texts):
        return _dates(texts, "mixed")
    return _with_short_years(texts, name)


def odd_ones(labels: list[str]) -> list[str]:
    """Return the labels whose spelling is rarest, which are the likely cause of a failure."""
    shapes = pd.Series(
        [re.sub(r"[a-z]+", "a", re.sub(r"\d+", "0", label.strip().lower())) for label in labels]
    )
    frequency = shapes.map(shapes.value_counts())
    return [labels[k] for k in np.flatnonzero(frequency == frequency.min())]


def _trimmed(labels: list[str]) -> list[str]:
    texts = [unicodedata.normalize("NFKC", label).strip().lower() for label in labels]
    for pattern, rest in _TRIMMINGS:
        texts = [re.sub(pattern, rest, text) for text in texts]
    return texts


def _matches(patterns: Sequence[str], texts: list[str], year: str = _LONG) -> list[re.Match[str]]:
    """Return a match for each text, or none at all."""
    pieces = {**_PIECES, "y": year}
    compiled = [
        re.compile(re.sub(r"(?<!\?P)<([\w-]+)>", lambda name: pieces[name[1]], pattern))
        for pattern in patterns
    ]
    found = []
    for text in texts:
        if not (match := next(filter(None, (p.fullmatch(text) for p in compiled)), None)):
            return []
        found.append(match)
    return found


def _numbers(found: list[re.Match[str]], group: str) -> Ints:
    texts = (match.groupdict().get(group, "1") for match in found)
    numbers = np.array([_PARTS.get(text) or int(text) for text in texts])
    return full_years(numbers) if group == "year" and len(found[0]["year"]) == 2 else numbers


def _count(found: list[re.Match[str]], per_year: int) -> Ints | None:
    if not found:
        return None
    years, parts = _numbers(found, "year"), _numbers(found, "part")
    ends = [match.groupdict().get("next") or "" for match in found]
    # 2001-02 is a fiscal year only if every label ends with the year after its start.
    if any(len(end) == 2 and int(end) != (y + 1) % 100 for y, end in zip(years, ends, strict=True)):
        return None
    return week_ticks(years, parts) if per_year == 52 else years * per_year + parts


def _with_short_years(texts: list[str], name: str) -> Ints | None:
    """Two digits can be many things, so one spelling must fit all labels, in only one way."""
    readings = []
    for per_year, patterns in _SPELLINGS:
        for found in (_matches([pattern], texts, _SHORT) for pattern in patterns):
            if (ticks := _count(found, per_year)) is not None:
                readings.append((per_year, ticks))
                if per_year == 12 and _rather_days(found, ticks):
                    raise _ambiguous(name, texts, "as a month and its year or as a day", "%b-%y")
    months = [ticks for per_year, ticks in readings if per_year == 12]
    if len(months) > 1 and (months[0] != months[1]).any():
        raise _ambiguous(name, texts, "with the month or the year first", "%m/%y")
    return readings[0][1] if readings else None


def _rather_days(found: list[re.Match[str]], ticks: Ints) -> bool:
    """Say whether Jan-01, Jan-02, ... fill a calendar as days at least as well as months."""
    months, days = _numbers(found, "part"), _numbers(found, "year") % 100
    as_days = pd.to_datetime({"year": 2000, "month": months, "day": days}, errors="coerce")
    if as_days.hasnans or len(set(months)) == 1:
        return False
    return bool((as_days.max() - as_days.min()).days <= np.ptp(ticks))


def _day_and_month(found: list[re.Match[str]], name: str) -> pd.Index | None:
    day_first, month_first = _assembled(found, "b", "a"), _assembled(found, "a", "b")
    if day_first is None or month_first is None:
        return month_first if day_first is None else day_first
    if (differ := np.flatnonzero(day_first != month_first)).size:
        form = "%d/%m/%Y" if len(found[0]["year"]) == 4 else "%d/%m/%y"
        texts = [found[k][0] for k in differ]
        raise _ambiguous(name, texts, "with the day or the month first", form)
    return day_first


def _ambiguous(name: str, texts: list[str], ways: str, form: str) -> DataError:
    return DataError(
        f"The dates in {show(name)} are ambiguous: {listing(texts, 3)} can be read {ways}. "
        f"Convert the column, for instance with pd.to_datetime(..., format={form!r})."
    )


def _assembled(found: list[re.Match[str]], month: str, day: str) -> pd.Index | None:
    years, months, days = (_numbers(found, group) for group in ("year", month, day))
    if months.max() > 12:
        return None
    clocks = [(match["clock"] or " 00:00")[1:] for match in found]
    texts = [f"{y}-{m}-{d} {c}" for y, m, d, c in zip(years, months, days, clocks, strict=True)]
    return _dates(texts, "mixed" if any(c.endswith("m") for c in clocks) else "ISO8601")


def _dates(texts: list[str], form: str, suffix: str = "") -> pd.Index | None:
    texts = [text.upper() + suffix for text in texts]
    try:
        with warnings.catch_warnings(action="error"):
            if all(re.search(r":\d\d(\.\d+)? ?([-+]\d\d:?(\d\d)?|Z)$", text) for text in texts):
                # One by one, since an index cannot hold offsets that change with daylight saving.
                return pd.Index([pd.Timestamp(text) for text in texts], dtype=object)
            return pd.DatetimeIndex(pd.to_datetime(texts, format=form))
    except (ValueError, OverflowError, Warning):
        return None
