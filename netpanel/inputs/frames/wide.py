"""Stack wide tables, with a row for each period and a column for each unit, into a long frame."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from netpanel._messages import listing, show
from netpanel.exceptions import DataError

HOW = "For a wide table, with a column for each unit, name its variable: data={'y': table}."
_TIME = {
    "date",
    "datetime",
    "time",
    "period",
    "day",
    "week",
    "month",
    "quarter",
    "year",
    "unnamed: 0",
}


def is_wide(data: Any) -> bool:
    return isinstance(data, Mapping) and any(hasattr(v, "columns") for v in data.values())


def spread_over(data: Any, units: pd.Index) -> Any:
    """Give each Series by period a column for each unit, if new data has values in no others."""
    if not isinstance(data, Mapping) or units.name in data:
        return data
    tables = [v for v in data.values() if not isinstance(v, pd.Series)]
    common = {k: v for k, v in data.items() if isinstance(v, pd.Series) and v.index.nlevels == 1}
    empty = all(isinstance(v, pd.DataFrame) and v.isna().all(axis=None) for v in tables)
    if not (common and empty and len(common) + len(tables) == len(data)):
        return data
    return {
        k: pd.concat([v] * len(units), axis=1).set_axis(units, axis=1) for k, v in common.items()
    }


def long_frame(tables: Mapping[Hashable, Any], entity: Hashable, time: Hashable) -> pd.DataFrame:
    """Stack the tables by unit and period. A Series by period is a variable that units share."""
    common = {k: v for k, v in tables.items() if isinstance(v, pd.Series)}
    wide = {k: _checked(k, v, time) for k, v in tables.items() if k not in common}
    first = next(iter(wide.values()))
    names = [entity or first.columns.name or "unit", time or first.index.name or "time"]
    for name in tables.keys() & set(names):
        raise DataError(f"{show(name)} names a table, and also the units or periods. Rename one.")
    units = pd.Index(dict.fromkeys(unit for table in wide.values() for unit in table.columns))
    periods = first.index.append([table.index for table in wide.values()]).unique()
    for name, table in {**wide, **common}.items():
        if table.index.nlevels > 1:
            raise DataError(
                f"{show(name)} is a long Series beside a wide table. Give it a column for each "
                "unit too, with .unstack(), or .unstack(0) if the units come first."
            )
        if table.index.has_duplicates:
            twice = table.index[table.index.duplicated()]
            raise DataError(f"{show(name)} has two rows for {listing(twice)}. Keep one of each.")
        if not table.index.isin(first.index).any():
            raise DataError(
                f"{show(name)} shares no period with {show(next(iter(wide)))}: they start at "
                f"{table.index[0]!r} and {first.index[0]!r}. Give them one kind of index."
            )
    index = pd.MultiIndex.from_product([units, periods], names=names)
    frame = pd.DataFrame(
        {k: v.reindex(periods, columns=units).to_numpy().ravel("F") for k, v in wide.items()}, index
    ).infer_objects()
    # An empty cell is no row, since its date may be another market's. Each unit keeps one.
    filled = frame.notna().any(axis=1).to_numpy(copy=True).reshape(len(units), -1)
    filled[:, filled.any(axis=0).argmax()] |= ~filled.any(axis=1)
    frame = frame[filled.ravel()]
    dates = frame.index.get_level_values(1)
    return frame.join(
        pd.DataFrame({k: v.reindex(dates).to_numpy() for k, v in common.items()}, frame.index)
    )


def _checked(name: Hashable, table: Any, time: Hashable) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"{show(name)} is a {type(table).__name__}. Beside a wide table, give a DataFrame with "
            "a column for each unit, or a Series by period."
        )
    if table.columns.nlevels > 1 or table.index.nlevels > 1:
        raise DataError(
            f"{show(name)} has several levels of labels. Give one variable in each table, such as "
            "prices['Close'], with a row for each period and a column for each unit."
        )
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise DataError(f"{show(name)} has two columns for {listing(twice)}. Keep one of each.")
    if time is not None and time in table.columns:
        table = table.set_index(time)
    if table.empty:
        raise DataError(f"{show(name)} is empty. Check the filter or the file that produced it.")
    for label, values in table.items():
        if _holds_dates(values) or (str(label).lower() in _TIME and _counts(values)):
            raise DataError(
                f"The column {show(label)} of {show(name)} looks like time, and would count as a "
                f"unit. Give time={label!r}, or drop it. If it is a unit, rename it."
            )
    return table


def _counts(values: pd.Series) -> bool:
    """Say whether the values count, as periods do and the prices of a stock called DAY do not."""
    if not pd.api.types.is_numeric_dtype(values):
        return True
    values = values.dropna()
    ordered = values.is_monotonic_increasing or values.is_monotonic_decreasing
    return bool(ordered or values.isin(range(367)).all())


def _holds_dates(values: pd.Series) -> bool:
    """Say whether the values are dates, also as numbers such as 20240131."""
    if pd.api.types.is_integer_dtype(values) and values.between(18000101, 22001231).all():
        return bool(
            pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce").notna().all()
        )
    return bool(pd.api.types.is_datetime64_any_dtype(values))
