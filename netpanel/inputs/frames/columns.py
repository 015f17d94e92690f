"""Turn a column of any dtype into numbers or categories, or refuse it."""

import re
from collections.abc import Hashable
from numbers import Number
from typing import NoReturn

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show
from netpanel._typing import Floats
from netpanel.exceptions import DataError
from netpanel.inputs.frames.frame import blank

_MISSING = {"na", "n/a", "#n/a", "nan", "<na>", "none", "null"}
_DOUBTFUL = (_MISSING - {"none"}) | {".", ".."}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_ALMOST_NUMBER = re.compile(
    r"[-+(<>\u2212$\u20ac\u00a3\s]*\d[\d\s.,'\u2019]*(e[-+]?\d+|k|mn?|bn)?[%)\u20ac\s]*"
)
_FLAGGED = re.compile(r"([-+]?\d+(?:[.,]\d+)?)\s*[(\[]?([a-z*\u2020]{1,3})[)\]]?")
# Codes for missing. They count among so many other values, and so many of their ranges away.
_CODE = re.compile(r"-9|-?9{2,}(\.9+)?|-?9+9[5-8]|-([6-8])\2+|([6-8])\3{2,}")
_FEWEST_VALUES, _APART = 2, 2
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII
# Whole-number categories are codes up to this many levels (months), and may be quantities beyond.
_MOST_CODES = 12


def as_given(values: pd.Series) -> pd.Series:
    """Return the column's own values in a numpy dtype, for ``C()`` and comparisons with text."""
    if pd.api.types.is_integer_dtype(values):
        return _whole(values)
    if _is_number_dtype(values):
        return _floats(values)
    if pd.api.types.is_datetime64_any_dtype(values) or isinstance(values.dtype, pd.PeriodDtype):
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.mask(blank(values))
    return values.astype(object).mask(blank(values), np.nan)


def interpret(values: pd.Series, name: str) -> pd.Series:
    """Return numbers if the column plainly holds them, and categories and dates as they are."""
    if _is_number_dtype(values):
        return _floats(values)
    given = as_given(values)
    if not (given.dtype == object or isinstance(given.dtype, pd.CategoricalDtype)):
        return given
    codes, distinct = pd.factorize(given)
    numbers = [read_number(value) for value in distinct]
    if None in numbers:
        # Ordered categories, such as pd.cut's "<0" and "0-1", are categories on purpose.
        if not getattr(given.dtype, "ordered", False):
            _refuse_broken_numbers(list(distinct), numbers, name)
        return given
    parsed = np.array([*numbers, np.nan], dtype=float)
    if _whole_categories(given, numbers) and len(distinct) <= _MOST_CODES and {*numbers} - {0, 1}:
        return given
    return pd.Series(parsed[codes], index=values.index)


def _whole_categories(given: pd.Series, numbers: list[float | None]) -> bool:
    whole = all(number is not None and float(number).is_integer() for number in numbers)
    return whole and isinstance(given.dtype, pd.CategoricalDtype)


def refuse_mixed(values: pd.Series, spelt: str) -> None:
    """A column that is a term by itself must plainly be numbers, or plainly categories."""
    if _is_number_dtype(values) or (given := as_given(values)).dtype.kind != "O":
        return
    distinct, name = given.dropna().unique().tolist(), values.name
    numbers = [read_number(value) for value in distinct]
    words = [value for value, number in zip(distinct, numbers, strict=True) if number is None]
    flagged = [match for v in distinct if (match := _FLAGGED.fullmatch(str(v).strip().lower()))]
    many = len(distinct) > _MOST_CODES >= 3 * len({match[2] for match in flagged})
    marks = [value for value in distinct if str(value).strip().lower() in _DOUBTFUL]
    if _whole_categories(given, numbers) and len(distinct) > _MOST_CODES:
        cause = (
            f"is categorical, and holds {len(distinct):,} different whole numbers. For one slope, "
            f"use data[{name!r}].astype(float)."
        )
    elif not words:
        return
    elif getattr(given.dtype, "ordered", False):
        # Some file formats turn the numbers into text too. Bands such as "3+" are categories.
        worded = len(distinct) > 2 * len(words) and not re.search(r"\d", str(words))
        if not (worded or any(isinstance(value, Number) for value in distinct)):
            return
        cause = (
            f"holds numbers, with the value label {listing(words, 3)} in place of some. For the "
            "number, read the file with pd.read_stata(..., convert_categoricals=False), and make "
            "codes for no answer NaN."
        )
    elif 1 < len(flagged) == len(distinct) and (many or not all(m[1].isdigit() for m in flagged)):
        cause = f"looks like numbers that carry a flag or a unit.{_on_flags(distinct, name)}"
    elif marks:
        cause = (
            f"has {listing(marks)} among its categories. If that means missing, use "
            f"data[{name!r}].mask(data[{name!r}].isin({marks}))."
        )
    else:
        return
    raise DataError(f"The column {show(name)} {cause} For dummies of all values, write C({spelt}).")


def _on_flags(values: list[object], name: Hashable) -> str:
    texts = [str(value).strip() for value in values]
    if not (flagged := [text for text in texts if _FLAGGED.fullmatch(text.lower())]):
        return ""
    flags = "".join(sorted({" ", *re.sub(r"[-+\d.,]", "", "".join(flagged))}))
    return (
        f" If the flag in {listing(flagged, 2)} does not change the value, use "
        f"data[{name!r}].astype(str).str.rstrip({flags!r})."
    )


def codes_for_missing(values: Floats) -> list[float]:
    """Return the codes for missing, such as -999, that lie far from all the other values."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.unique(np.r_[distinct[:3], distinct[-3:]])
    # As float32, -9999.99 is off in its eighth digit.
    codes = np.array(
        [value for value in ends if _CODE.fullmatch(f"{value:.{7 + 5 * (value % 1 == 0)}g}")]
    )
    if not len(codes) or len(rest := np.setdiff1d(distinct, codes)) < _FEWEST_VALUES:
        return []
    gaps = np.maximum(rest[0] - codes, codes - rest[-1])
    # A negative code among positive values need not lie far off.
    return codes[(gaps > _APART * np.ptp(rest)) | ((codes <= -99) & (rest[0] >= 0))].tolist()


def refuse_codes(values: pd.Series, name: Hashable, spelt: str, codes: list[float]) -> NoReturn:
    raise DataError(
        f"The column {show(name)} has {listing((f'{code:.10g}' for code in codes), quote=False)} "
        f"in {count(int(values.isin(codes).sum()), 'row')}, far from its other values. If that is "
        f"a code for missing, use data[{name!r}].astype(float).replace({codes}, np.nan). If it is "
        f"a value, write {spelt}.astype(float) in the formula."
    )


def _is_number_dtype(values: pd.Series) -> bool:
    if pd.api.types.is_complex_dtype(values):
        raise DataError(f"{show(values.name)} holds complex numbers. Use real ones.")
    return not isinstance(values.dtype, pd.CategoricalDtype) and (
        pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)
    )


def _whole(values: pd.Series) -> pd.Series:
    """Integers stay integers, so that 2009 does not read "2009.0" as text."""
    return (
        values.astype(object).mask(values.isna(), np.nan) if values.hasnans else values.astype(int)
    )


def _floats(values: pd.Series) -> pd.Series:
    return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)


def read_number(value: object) -> float | None:
    """Return the number that a value plainly is, NaN for a mark of missing, or None."""
    if isinstance(value, Number | np.bool_) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    if not isinstance(value, str):
        return None
    text = value.translate(_WIDE).strip().lower().replace("\u2212", "-")
    if text in _MISSING:
        return np.nan
    return float(text) if _NUMBER.fullmatch(text) else None


def looks_like_numbers(values: pd.Series) -> bool:
    """Say whether the values are numbers, even as text that needs a guess, such as "8,000"."""
    texts = (str(value).strip().lower() for value in values.dropna().unique())
    return pd.api.types.is_numeric_dtype(values) or all(map(_ALMOST_NUMBER.fullmatch, texts))


def _refuse_broken_numbers(distinct: list[object], numbers: list[float | None], name: str) -> None:
    unread = [value for value, number in zip(distinct, numbers, strict=True) if number is None]
    some_read = any(number is not None and not np.isnan(number) for number in numbers)
    if some_read or any(_ALMOST_NUMBER.fullmatch(str(value).lower()) for value in unread):
        raise DataError(
            f"The column {show(name)} looks like numbers stored as text, but "
            f"{listing(unread, 3)} cannot be read as a number without guessing. Convert it "
            "(pd.read_csv has decimal=, thousands= and na_values=; pd.read_stata has "
            "convert_categoricals=False), or write "
            f"C({name}) if the values are categories.{_on_flags(unread, name)}"
        )
