"""Turn a column of any dtype into numbers or categories, or refuse it."""

import re
from numbers import Number

import numpy as np
import pandas as pd

from netpanel._messages import listing, show, warn
from netpanel.data.frame import blank
from netpanel.data.limits import MAX_COLUMNS
from netpanel.exceptions import DataError

_MISSING = {"na", "n/a", "#n/a", "nan", "<na>", "none", "null"}
_DOUBTFUL = (_MISSING - {"none"}) | {".", ".."}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_ALMOST_NUMBER = re.compile(
    r"[-+(<>\u2212$\u20ac\u00a3\s]*\d[\d\s.,'\u2019]*(e[-+]?\d+|k|mn?|bn)?[%)\u20ac\s]*"
)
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
