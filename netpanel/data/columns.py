"""Turn a column of any dtype into numbers or categories, or refuse it."""

import re
from numbers import Number

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show, warn
from netpanel._typing import Floats
from netpanel.data.frame import blank
from netpanel.data.limits import MAX_COLUMNS
from netpanel.exceptions import DataError

_MISSING = {"na", "n/a", "#n/a", "nan", "<na>", "none", "null"}
_DOUBTFUL = (_MISSING - {"none"}) | {".", ".."}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_ALMOST_NUMBER = re.compile(
    r"[-+(<>\u2212$\u20ac\u00a3\s]*\d[\d\s.,'\u2019]*(e[-+]?\d+|k|mn?|bn)?[%)\u20ac\s]*"
)
_FLAGGED = re.compile(r"([-+]?\d+(?:[.,]\d+)?)\s*[(\[]?([a-z*\u2020]{1,3})[)\]]?")
# Codes for missing. They count among so many other values, and so many of their ranges away.
_CODE = re.compile(r"-9|-?9{2,}(\.9+)?|-?9+9[5-8]|-([6-8])\2+|([6-8])\3{2,}")
_FEWEST_VALUES, _APART = 3, 2
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII
# Whole-number categories are codes up to this many levels (months), and quantities beyond.
_MOST_CODES = 12


def as_given(values: pd.Series) -> pd.Series:
    """The column's own values in a numpy dtype, for ``C()`` and comparisons with text."""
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
    """Numbers wherever the column plainly holds numbers; categories and dates as they are."""
    if _is_number_dtype(values):
        return _floats(values)
    given = as_given(values)
    if not (given.dtype == object or isinstance(given.dtype, pd.CategoricalDtype)):
        return given
    codes, distinct = pd.factorize(given)
    numbers = [read_number(value) for value in distinct]
    if None in numbers:
        # Ordered categories, such as pd.cut's "<0" and "0-1", are categories on purpose.
        ordered = getattr(given.dtype, "ordered", False)
        (_check_value_labels if ordered else _refuse_broken_numbers)(list(distinct), numbers, name)
        return given
    parsed = np.array([*numbers, np.nan], dtype=float)
    if (
        isinstance(given.dtype, pd.CategoricalDtype)
        and (parsed[:-1] == np.round(parsed[:-1])).all()
    ):
        if len(distinct) <= _MOST_CODES and not set(numbers) <= {0, 1}:
            return given
        if len(distinct) > _MOST_CODES:
            warn(
                f"The categorical column {show(name)} holds {len(distinct):,} different whole "
                f"numbers, and is read as a number. For dummies, write C({name})."
            )
    return pd.Series(parsed[codes], index=values.index)


def warn_of_odd_values(read: pd.Series, name: str) -> None:
    """In a column of the data, as ``interpret`` has read it."""
    if read.dtype == float:
        _warn_of_codes(read.to_numpy(), name)
    elif read.dtype.kind == "O" and not getattr(read.dtype, "ordered", False):
        _warn_of_flags(read.dropna().unique().tolist(), name)


def _warn_of_flags(distinct: list[object], name: str) -> None:
    flagged = [match for v in distinct if (match := _FLAGGED.fullmatch(str(v).strip().lower()))]
    many = len(distinct) > _MOST_CODES >= 3 * len({match[2] for match in flagged})
    if 1 < len(flagged) == len(distinct) and (many or not all(m[1].isdigit() for m in flagged)):
        warn(
            f"The column {show(name)} looks like numbers that carry a flag or a unit, such as "
            f"{listing(distinct, 2)}, and is read as {len(distinct):,} categories. For the "
            f"numbers, use data[{name!r}].str.extract(r'(-?[\\d.]+)')[0].astype(float); for "
            f"categories, write C({name}) to silence this."
        )


def _warn_of_codes(values: Floats, name: str) -> None:
    """Such as -999, far from all the column's other values."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.unique(np.r_[distinct[:3], distinct[-3:]])
    codes = np.array([value for value in ends if _CODE.fullmatch(f"{value:.10g}")])
    if len(codes) and len(rest := np.setdiff1d(distinct, codes)) >= _FEWEST_VALUES:
        gaps = np.maximum(rest[0] - codes, codes - rest[-1])
        # A negative code among positive values need not lie far off.
        apart = (gaps > _APART * np.ptp(rest)) | ((codes <= -99) & (rest[0] >= 0))
        if len(codes := codes[apart]):
            shown = [float(f"{code:.10g}") for code in codes]
            warn(
                f"The column {show(name)} has "
                f"{listing((f'{code:.10g}' for code in shown), quote=False)} in "
                f"{count(int(np.isin(values, codes).sum()), 'row')}, and otherwise values from "
                f"{rest[0]:.3g} to {rest[-1]:.3g}. It is read as a number. If it is a code for "
                f"missing, write data[{name!r}].mask(data[{name!r}].isin({shown})) in its place."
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
    """The number that a value plainly is, NaN for a mark of missing, or None."""
    if isinstance(value, Number | np.bool_) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    if not isinstance(value, str):
        return None
    text = value.translate(_WIDE).strip().lower().replace("\u2212", "-")
    if text in _MISSING:
        return np.nan
    return float(text) if _NUMBER.fullmatch(text) else None


def looks_like_numbers(values: pd.Series) -> bool:
    """Also if they are text that would need a guess, such as "8,000"."""
    texts = (str(value).strip().lower() for value in values.dropna().unique())
    return pd.api.types.is_numeric_dtype(values) or all(map(_ALMOST_NUMBER.fullmatch, texts))


def _check_value_labels(distinct: list[object], numbers: list[float | None], name: str) -> None:
    """Stata labels some values of a number, and pandas keeps the label in place of the value."""
    words = [value for value, number in zip(distinct, numbers, strict=True) if number is None]
    typed = any(isinstance(value, Number) for value in distinct)
    # Some file formats turn the numbers into text too. Bands such as "3+" are meant as categories.
    worded = len(distinct) > 2 * len(words) and not re.search(r"\d", str(words))
    if not (typed or worded):
        return
    message = (
        f"The column {show(name)} holds numbers, with the value label {listing(words, 3)} in place "
        f"of some, so it would make {len(distinct) - 1:,} dummies. For the number, read the file "
        "with pd.read_stata(..., convert_categoricals=False), and make codes for no answer NaN. "
        f"For dummies, write C({name})."
    )
    if len(distinct) > MAX_COLUMNS:
        raise DataError(message)
    warn(message.replace("would make", "makes"))


def _refuse_broken_numbers(distinct: list[object], numbers: list[float | None], name: str) -> None:
    unread = [value for value, number in zip(distinct, numbers, strict=True) if number is None]
    some_read = any(number is not None and not np.isnan(number) for number in numbers)
    if some_read or any(_ALMOST_NUMBER.fullmatch(str(value).lower()) for value in unread):
        raise DataError(
            f"The column {show(name)} looks like numbers stored as text, but "
            f"{listing(unread, 3)} cannot be read as a number without guessing. Convert it "
            "(pd.read_csv has decimal=, thousands= and na_values=; pd.read_stata has "
            "convert_categoricals=False), or write "
            f"C({name}) if the values are categories."
        )
    if marks := [value for value in distinct if str(value).strip().lower() in _DOUBTFUL]:
        warn(
            f"In the column {show(name)}, {listing(marks)} is kept as a category. If it means "
            f"missing, replace it with NaN; otherwise write C({name}) to silence this."
        )
