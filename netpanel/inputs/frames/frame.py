"""Find the unit and the period of each row of the user's frame."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show, suggestion
from netpanel._notes import DETAIL, Note
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.frames import wide
from netpanel.inputs.limits import check_size
from netpanel.inputs.matching import match_labels
from netpanel.inputs.time.dating import Dating
from netpanel.inputs.time.grid import grid_positions


@record("rows")
@dataclass(frozen=True)
class Rows:
    """Record where the rows of a frame sit on the grid of units and periods."""

    index: pd.Index  # of the user's frame, empty rows included
    kept: Bools  # False for empty rows and closed days; the arrays below leave those out
    unit: Ints
    period: Ints
    units: pd.Index
    periods: pd.Index  # the user's labels, and None where no unit has a row
    notes: tuple[Note, ...] = ()  # on the calendar
    dating: Dating = Dating()  # noqa: RUF009

    def to_grid(self, values: Floats) -> Floats:
        """Turn values by row into an array by unit and period."""
        grid = np.full((len(self.units), len(self.periods), *values.shape[1:]), np.nan)
        grid[self.unit, self.period] = values
        return grid

    def to_series(self, grid: Floats, units: pd.Index, name: str) -> pd.Series:
        """Align an array by unit and period, for some of the units, with the user's rows."""
        where = units.get_indexer(self.units)[self.unit]
        values = np.full(len(self.index), np.nan)
        values[self.kept] = np.where(where >= 0, grid[where, self.period], np.nan)
        return pd.Series(values, index=self.index, name=name)

    def only(self, wanted: Bools) -> "Rows":
        """Return the ``wanted`` rows, on the same grid."""
        kept = self.kept.copy()
        kept[kept] = wanted
        return replace(self, kept=kept, unit=self.unit[wanted], period=self.period[wanted])

    def describe(self, rows: Bools) -> str:
        """Name some of these rows by unit and period, for a message."""
        where = np.flatnonzero(rows)
        pairs = [
            f"({show(self.units[self.unit[k]])}, {show(self.periods[self.period[k]])})"
            for k in where[:4]
        ]
        more = ", ..." if where.size > 4 else ""
        return f"{count(where.size, 'row')}: {', '.join(pairs)}{more}"


def as_frame(data: Any, entity: Hashable = None, time: Hashable = None) -> pd.DataFrame:
    """Return the data as a pandas frame, with the levels of its index as columns too.

    ``entity`` and ``time`` name the units and periods of wide tables.
    """
    if wide.is_wide(data):
        tables = {k: _in_pandas(v) if hasattr(v, "columns") else v for k, v in data.items()}
        data = wide.long_frame(tables, entity, time)
    data = _in_pandas(data)
    frame = data.copy(deep=False)
    frame.columns = data.columns.to_flat_index()
    for level, name in enumerate(data.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = data.index.get_level_values(level)
    return frame


def of_tables(tables: Mapping[Any, Any], read: list[Hashable], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the wide tables' ``frame`` less the units and periods that only unread ones have."""
    used = {name: table for name, table in tables.items() if name in read}
    if len(used) == len(tables) or not wide.is_wide(used):
        return frame
    return as_frame(used, *frame.index.names).reindex(columns=frame.columns)


def from_polars(data: Any) -> Any:
    """Convert a polars frame, eager or lazy, and leave anything else as it is."""
    if not (type(data).__module__.startswith("polars") and hasattr(data, "select")):
        return data
    # polars' own conversion needs pyarrow, which the user may not have.
    return pd.DataFrame(data.lazy().collect().to_dict(as_series=False))


def _in_pandas(data: Any) -> pd.DataFrame:
    if hasattr(data := from_polars(data), "to_pandas") and not isinstance(data, pd.DataFrame):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(f"The data is no table ({error}). Pass a DataFrame.") from error
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"The data is a {type(data).__name__}. Pass a pandas or polars DataFrame with one "
            "row for each unit and period."
        )
    return data


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the column of this name, which must occur exactly once."""
    if not isinstance(name, Hashable):
        raise OptionError(f"A column is given by its name, not as a {type(name).__name__}.")
    if name not in frame.columns:
        raise DataError(
            f"The data has no column {show(name)}.{suggestion(name, frame.columns)} "
            f"Its columns are {listing(frame.columns, 12)}.{reading_hint(frame.columns)}"
        )
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"The data has more than one column called {show(name)}. Rename them.")
    return values


def reading_hint(columns: pd.Index) -> str:
    """Return a sentence on how to read the file again, if its headings show it was misread."""
    names = [str(name) for name in columns]
    if names and names[0].lower().startswith("sep="):
        return " The file's first line names its separator: read it with skiprows=1."
    for separator in ";\t|,":
        if len(names) == 1 and separator in names[0]:
            return f" The file seems to need pd.read_csv(..., sep={separator!r})."
    if any(name != name.strip() for name in names):
        return " Some headings have stray spaces: remove them with .columns.str.strip()."
    if len(names) == 1 or 2 * sum(name.startswith("Unnamed: ") for name in names) > len(names):
        return " If the file has a title above its headings, read it with skiprows=."
    return ""


def keys(frame: pd.DataFrame, entity: Hashable, time: Hashable) -> tuple[pd.Series, pd.Series]:
    """Return the unit and time labels of every row."""
    if entity is None and time is None and frame.index.nlevels == 2:
        first, second = (frame.index.get_level_values(level) for level in (0, 1))
        return pd.Series(first, name=first.name or "unit"), pd.Series(
            second, name=second.name or "time"
        )
    if entity is None or time is None:
        raise DataError(
            "The unit and the period of each row are not known. Name both columns with entity= "
            f"and time=, or give the data a two-level (entity, time) index. {wide.HOW}"
        )
    units, times = column(frame, entity), column(frame, time)
    if entity == time:
        raise OptionError(f"entity= and time= are both {show(entity)}. Name two columns.")
    return units.reset_index(drop=True), times.reset_index(drop=True)


def locate_rows(
    frame: pd.DataFrame,
    entity: Hashable,
    time: Hashable,
    earlier: Rows | None = None,
    *,
    from_wide: bool = False,
    dating: Dating | None = None,
) -> Rows:
    """Place each row on the grid. With ``earlier``, use its labels and a grid that covers both."""
    units, times = keys(frame, entity, time)
    kept = _labelled_rows(frame, units, times)
    units, times = _tidy(units[kept]), _tidy(times[kept])
    codes, labels = _sorted_codes(units)
    if earlier is not None:
        where = match_labels(labels, earlier.units)
        theirs = [earlier.units[k] if k >= 0 else own for own, k in zip(labels, where, strict=True)]
        merged, labels = _sorted_codes(pd.Series(theirs, dtype=object))
        codes = merged[codes]
    dating = earlier.dating if earlier else dating or Dating.of(codes, times, wide=from_wide)
    times = dating.applied(times)
    if dating.closed:
        kept[kept] = is_open = ~times.astype(object).isin(dating.closed).to_numpy()
        codes, times = codes[is_open], times[is_open]
        if not kept.any():
            raise DataError(
                "The data has only days that the fit left out as holidays. Give others."
            )
    whole = grid_positions(times, pd.Index([]) if earlier is None else earlier.periods)
    positions, periods = dating.closed_up(*whole)
    check_size(len(labels), len(periods))
    notes = [dating.note(times.name)]
    if dating.closed:
        notes.append(
            Note(
                DETAIL,
                "holidays",
                f"The outcome is missing for some or all units on "
                f"{count(len(dating.closed), 'day')}, as on holidays. Those are left out, and the "
                "others count as consecutive",
            )
        )
    elif closed := len(whole[1]) - len(periods):
        notes.append(
            Note(
                DETAIL, "holidays", f"The days count as consecutive, across {closed:,} without data"
            )
        )
    index, labels = frame.index.copy(deep=True), labels.rename(units.name)
    said = () if earlier else tuple(filter(None, notes))
    return Rows(index, kept, codes, positions, labels, periods, said, dating)


def blank(values: pd.Series) -> Bools:
    """Mark missing values, and text that is only white space."""
    missing = values.isna().to_numpy(dtype=bool)
    if pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values):
        return missing
    try:
        empty = [text for text in values.unique() if isinstance(text, str) and not text.strip()]
    except TypeError as error:
        raise DataError(
            f"The column {show(values.name)} holds lists or other containers. "
            "Give each row one value."
        ) from error
    return missing | values.isin(empty).to_numpy(dtype=bool) if empty else missing


def _labelled_rows(frame: pd.DataFrame, units: pd.Series, times: pd.Series) -> Bools:
    no_unit, no_time = blank(units), blank(times)
    empty = no_unit & no_time
    for position in range(frame.shape[1] if empty.any() else 0):
        empty[empty] = blank(frame.iloc[empty, position])
    for labels, missing in ((units, no_unit & ~empty), (times, no_time & ~empty)):
        if missing.any():
            raise DataError(
                f"{show(labels.name)} is missing in {count(int(missing.sum()), 'row')} (index "
                f"{listing(frame.index[missing])}). Fill in the labels, or drop those rows."
            )
    if empty.all():
        raise DataError("The data has no rows. Check the filter or the file that produced it.")
    return ~empty


def _tidy(labels: pd.Series) -> pd.Series:
    """Return whole numbers as integers: one empty row turns a column of them into floats."""
    if pd.api.types.is_float_dtype(labels):
        numbers = labels.to_numpy(dtype=float)
        if (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all():
            return labels.astype("int64")
    return labels


def _sorted_codes(labels: pd.Series) -> tuple[Ints, pd.Index]:
    codes, distinct = pd.factorize(labels)
    check_size(len(distinct), 1)
    values = distinct.tolist()
    try:
        order = sorted(range(len(values)), key=values.__getitem__)
    except TypeError:
        order = sorted(range(len(values)), key=lambda k: str(values[k]))
    return np.argsort(order)[codes], pd.Index([values[k] for k in order], tupleize_cols=False)
