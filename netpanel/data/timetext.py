"""Read periods that are written as text."""

import re
import warnings

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._typing import Floats
from netpanel.exceptions import DataError

_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-\s_/.:]*"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH_NAME = rf"(?P<part>{'|'.join(_MONTHS)})[a-z]*"
# Periods a year, and the spellings of one.
_SPELLINGS = (
    (4, (rf"{_YEAR}{_GAP}q(?P<part>[1-4])", rf"q(?P<part>[1-4]){_GAP}{_YEAR}")),
    (4, (rf"(?P<part>[1-4])q{_GAP}{_YEAR}",)),
    (2, (rf"{_YEAR}{_GAP}[hs](?P<part>[12])", rf"[hs](?P<part>[12]){_GAP}{_YEAR}")),
    (4, (rf"{_YEAR}:(?P<part>[1-4])",)),
    (
        12,
        (
            rf"{_YEAR}(?:{_GAP}m|[-/:])(?P<part>0?[1-9]|1[0-2])",
            rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}",
            rf"{_MONTH_NAME}{_GAP}{_YEAR}",
            rf"{_YEAR}{_GAP}{_MONTH_NAME}",
        ),
    ),
    (52, (rf"{_YEAR}w(?P<part>0?[1-9]|[1-4]\d|5[0-2])",)),
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})( .*)?")


def read_text(labels: list[str], name: str) -> Floats | pd.DatetimeIndex | None:
    """Labels as numbers or dates, or None if they are neither."""
    texts = [label.strip().lower() for label in labels]
    for reader in (_numbers, _world_bank_years, _split_years, _parts_of_years, _numbered):
        if (numbers := reader(texts)) is not None:
            return np.array(numbers, dtype=float)
    if all(_DAY_AND_MONTH.fullmatch(text) for text in texts):
        return _day_and_month(texts, name)
    if all(re.fullmatch(r"\d{4}-w\d\d", text) for text in texts):
        return _dates([text.upper() + "-1" for text in texts], "%G-W%V-%u")
    # Only spellings that cannot be misread: the year comes first, or the month is a word.
    if all(re.match(r"\d{4}[-/.]\d\d?[-/.]\d", text) for text in texts):
        return _dates([label.strip() for label in labels], "ISO8601")
    if all(re.search(_MONTH_NAME, text) and re.search(_YEAR, text) for text in texts):
        return _dates(texts, "mixed")
    return None


def odd_ones(labels: list[str]) -> list[str]:
    """The labels whose spelling is rarest, which are the likely cause of a failure."""
    shapes = pd.Series(
        [re.sub(r"[a-z]+", "a", re.sub(r"\d+", "0", label.strip().lower())) for label in labels]
    )
    frequency = shapes.map(shapes.value_counts())
    return [labels[k] for k in np.flatnonzero(frequency == frequency.min())]


def _numbers(texts: list[str]) -> list[float] | None:
    if all(re.fullmatch(r"[-+]?\d+(\.\d*)?", text) for text in texts):
        return [float(text) for text in texts]
    return None


def _world_bank_years(texts: list[str]) -> list[float] | None:
    if all(re.fullmatch(r"(\d{4}) \[yr\1\]", text) for text in texts):
        return [float(text[:4]) for text in texts]
    return None


def _split_years(texts: list[str]) -> list[float] | None:
    """Fiscal years and longer spans, by their start: 2001-02, 2002/2003, 1950-1954."""
    years: list[float] = []
    for text in texts:
        match = re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", text)
        if not match or not (len(match[2]) == 4 or str(int(match[1]) + 1).endswith(match[2])):
            return None
        years.append(int(match[1]))
    return years


def _parts_of_years(texts: list[str]) -> list[float] | None:
    for per_year, patterns in _SPELLINGS:
        years: list[float] = []
        for text in texts:
            match = next(filter(None, (re.fullmatch(p, text) for p in patterns)), None)
            if match is None:
                break
            part = match["part"]
            within = int(part) - 1 if part.isdigit() else _MONTHS.index(part)
            years.append(int(match["year"]) + within / per_year)
        else:
            return years
    return None


def _numbered(texts: list[str]) -> list[float] | None:
    """One word and a counter: t1, wave 2, FY2001."""
    matches = [match for text in texts if (match := re.fullmatch(r"([a-z]+)[\s_]*(\d+)", text))]
    if len(matches) == len(texts) and len({match[1] for match in matches}) == 1:
        return [float(match[2]) for match in matches]
    return None


def _day_and_month(texts: list[str], name: str) -> pd.DatetimeIndex | None:
    day_first = _dates([_DAY_AND_MONTH.sub(r"\3-\2-\1\4", text) for text in texts], "ISO8601")
    month_first = _dates([_DAY_AND_MONTH.sub(r"\3-\1-\2\4", text) for text in texts], "ISO8601")
    if day_first is None or month_first is None:
        return month_first if day_first is None else day_first
    differ = np.flatnonzero(day_first != month_first)
    if differ.size:
        raise DataError(
            f"The dates in {show(name)} are ambiguous: {listing([texts[k] for k in differ], 3)} "
            "can be read with the day or the month first. Convert the column, for instance "
            "with pd.to_datetime(..., format='%d/%m/%Y')."
        )
    return day_first


def _dates(texts: list[str], form: str) -> pd.DatetimeIndex | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pd.DatetimeIndex(pd.to_datetime(texts, format=form))
    except (ValueError, OverflowError, Warning):
        return None
