"""Split labels and pandas objects into plain parts, which every version of pandas reads alike."""

import datetime
import decimal
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_BY_TEXT = {
    datetime.date: "date",
    datetime.time: "time",
    decimal.Decimal: "decimal",
    uuid.UUID: "uuid",
}


def parts(value: Any) -> tuple[Any, ...] | None:
    """Return a key of ``BUILDERS`` and its builder's arguments, or None for other values."""
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    if isinstance(value, pd.MultiIndex):
        return "multi-index", list(value.levels), list(map(np.array, value.codes)), [*value.names]
    if isinstance(value, pd.RangeIndex):
        return "range-index", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.Index):
        return "index", _column(value), value.name
    if isinstance(value, pd.Series):
        return "series", _column(value), value.index, value.name
    if isinstance(value, pd.DataFrame):
        return "frame", [_column(column) for _, column in value.items()], value.index, value.columns
    return _scalar(value)


def _scalar(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, datetime.datetime):
        stamp = pd.Timestamp(value)
        kind = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
        return kind, int(stamp.asm8.view("i8")), stamp.unit, _zone_name(stamp)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return "numpy-time", np.array([value])
    if isinstance(value, pd.Timedelta):
        return "timedelta", int(value.asm8.view("i8")), value.unit
    if isinstance(value, datetime.timedelta):
        return "duration", value.days, value.seconds, value.microseconds
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    return (_BY_TEXT[type(value)], str(value)) if type(value) in _BY_TEXT else None


def _zone_name(stamp: pd.Timestamp) -> str | float | None:
    """Return the time zone's name in the IANA database, or else its offset in seconds."""
    if stamp.tz is None:
        return None
    # zoneinfo, pytz and dateutil each keep it in another place.
    path = getattr(stamp.tz, "_filename", "").rpartition("zoneinfo/")[2]
    name = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None) or path
    return name or stamp.utcoffset().total_seconds()


def _zone(name: str | float) -> datetime.tzinfo:
    if isinstance(name, str):
        return zoneinfo.ZoneInfo(name)
    return datetime.timezone(datetime.timedelta(seconds=name)) if name else datetime.UTC


def _column(values: pd.Series | pd.Index) -> list[Any]:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return ["numpy", values.to_numpy()]
    if isinstance(dtype, pd.CategoricalDtype):
        return ["category", np.array(values.array.codes), dtype.categories, dtype.ordered]
    objects = values.to_numpy(dtype=object)
    # By type too, since 1, 1.0 and True are equal.
    distinct: dict[Any, int] = {}
    try:
        codes = [distinct.setdefault((type(item), item), len(distinct)) for item in objects]
        items = [item for _, item in distinct]
    except TypeError:
        codes, items = list(range(len(objects))), objects.tolist()
    name = "zoned" if isinstance(dtype, pd.DatetimeTZDtype) else str(dtype)
    return ["coded", np.array(codes, dtype=np.int64), items, name]


def _values(column: list[Any]) -> pd.Index:
    kind, data, *rest = column
    if kind == "numpy":
        return pd.Index(data.astype(np.float32) if data.dtype == np.float16 else data)
    if kind == "category":
        return pd.CategoricalIndex(pd.Categorical.from_codes(data, *rest))
    items, dtype = rest
    distinct = pd.Index(np.fromiter(items, object, len(items)), dtype=object, tupleize_cols=False)
    # "str" is pandas 3's text. pandas 2 would turn a missing value into the word "nan".
    if dtype == "zoned" or dtype == "str":
        distinct = pd.Index(items)
    elif dtype != "object":
        try:
            distinct = distinct.astype(dtype)
        except (ImportError, TypeError, ValueError, NameError, NotImplementedError):
            distinct = pd.Index(pd.array(items))  # an Arrow type, and no pyarrow here
    return distinct.take(data)


def _series(column: list[Any], index: pd.Index, name: Any = None) -> pd.Series:
    values = _values(column)
    return pd.Series(values.array, index=index, name=name, dtype=values.dtype)


def _frame(columns: list[list[Any]], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({k: _series(column, rows) for k, column in enumerate(columns)}, rows)
    return frame.set_axis(index).set_axis(names, axis=1)


def _timestamp(ticks: int, unit: Any, zone: str | float | None) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(ticks, unit))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(_zone(zone))


BUILDERS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range-index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda column, name: _values(column).rename(name),
    "series": _series,
    "frame": _frame,
    "timestamp": _timestamp,
    "datetime": lambda *parts: _timestamp(*parts).to_pydatetime(),
    "numpy-time": lambda array: array[0],
    "timedelta": lambda ticks, unit: pd.Timedelta(np.timedelta64(ticks, unit)),
    "duration": datetime.timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
}
