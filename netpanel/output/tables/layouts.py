"""Arrange results in the table model."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import period_text
from netpanel.output.tables.additions import cell_of
from netpanel.output.tables.document import Cell, Name, Number, Row, Section, Table
from netpanel.output.tables.headings import digits_of, heading, parameter


def pairs_table(left: Sequence[tuple[Cell, Cell]], right: Sequence[tuple[Cell, Cell]]) -> Table:
    """Set two lists of names and values side by side."""
    rows = (Row((*a, *b)) for a, b in zip_longest(left, right, fillvalue=("", "")))
    return Table((), (Section(tuple(rows)),))


def coefficient_table(
    tidy: pd.DataFrame, alpha: float, spatial: Collection[str], df_resid: int | None
) -> Table:
    distribution = "z" if df_resid is None else "t"
    header = (
        "",
        "coef",
        "std err",
        distribution,
        f"P>|{distribution}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    )
    rows = tuple(
        Row(
            (
                parameter(term, spatial),
                Number(coef, pvalue=p),
                Number(error, is_error=True),
                Number(z, 3),
                Number(p, 3),
                Number(low),
                Number(high),
            ),
            (term,),
        )
        for term, coef, error, z, p, low, high in tidy.itertuples(index=False)
    )
    return Table(header, (Section(rows),), one_scale=True)


def statistic_row(key: str, values: Iterable[Any]) -> tuple[Cell, ...]:
    """Return a statistic's heading, and its value in each column."""
    return heading(key), *(cell_of(value, digits_of(key)) for value in values)


def estimate_rows(
    estimates: pd.DataFrame,
    errors: pd.DataFrame,
    pvalues: pd.DataFrame,
    spatial: Collection[str] = (),
    title: str = "",
) -> Section:
    """Return a section of starred estimates, each above its standard error in parentheses."""
    rows: list[Row] = []
    for name, values, spreads, tails in zip(
        estimates.index, estimates.to_numpy(), errors.to_numpy(), pvalues.to_numpy(), strict=True
    ):
        starred = [Number(value, pvalue=p) for value, p in zip(values, tails, strict=True)]
        below = [Number(spread, parentheses=True) for spread in spreads]
        rows += stacked((name,), [parameter(name, spatial), *starred], ["", *below])
    return Section(tuple(rows), title)


def interval_rows(lower: pd.DataFrame, upper: pd.DataFrame, title: str) -> Section:
    """Return a section with each lower bound above its upper one."""
    rows: list[Row] = []
    for name, low, high in zip(lower.index, lower.to_numpy(), upper.to_numpy(), strict=True):
        rows += stacked((name,), [parameter(name, ()), *map(Number, low)], ["", *map(Number, high)])
    return Section(tuple(rows), title)


def stacked(keys: tuple[Hashable, ...], top: Sequence[Cell], below: Sequence[Cell]) -> list[Row]:
    """Return a row, and the row of its standard errors that stays attached below it."""
    return [Row(tuple(top), keys), Row(tuple(below), keys, attached=True)]


def side_by_side(
    frames: Sequence[pd.DataFrame], names: Sequence[Hashable]
) -> Iterable[pd.DataFrame]:
    """Regroup the frames' three columns (estimate, error, p-value) into a frame for each."""
    values = np.stack([frame.reindex(names).to_numpy(dtype=float) for frame in frames], axis=1)
    return (pd.DataFrame(values[..., k], names) for k in range(3))


def body(rows: Sequence[Row], empty: str) -> tuple[Section]:
    """Return one section with the rows, or with the sentence ``empty`` if there are none."""
    return (Section(tuple(rows), "" if rows else empty),)


def frame_table(
    frame: pd.DataFrame,
    labels: Sequence[str],
    header: Mapping[Hashable, Cell] | None = None,
    empty: str = "None.",
    pvalues: Iterable[float] | None = None,
) -> Table:
    """Tabulate a frame. Rows are kept and ordered by the units in the columns ``labels``."""
    columns = [_cells(values, name in labels) for name, values in frame.items()]
    if (tails := frame.get("pvalue", pvalues)) is not None and "coef" in frame:
        starred = zip(frame["coef"], tails, strict=True)
        columns[frame.columns.get_loc("coef")] = [Number(coef, pvalue=p) for coef, p in starred]
    keys = frame[list(labels)].itertuples(index=False, name=None) if labels else [()] * len(frame)
    rows = [Row(cells, key) for cells, key in zip(zip(*columns, strict=True), keys, strict=True)]
    headings = tuple((header or {}).get(name) or heading(name) for name in frame.columns)
    return Table(headings, body(rows, empty), tight=True)


def with_rows_below(table: Table, cells: Mapping[int, Iterable[Cell]]) -> Table:
    """Return the table with a second row under each, filled in the columns at these places."""
    rows: list[Row] = []
    for row, *values in zip(table.rows, *cells.values(), strict=True):
        below = dict(zip(cells, values, strict=True))
        rows += stacked(row.keys, row.cells, [below.get(k, "") for k in range(table.width)])
    return Table(table.header, body(rows, table.sections[0].title), tight=True)


def _cells(values: pd.Series, are_units: bool) -> list[Cell]:
    if are_units:
        return ["" if label is None else label_of(label) for label in values]
    if str(values.name).endswith("std_err") and pd.api.types.is_float_dtype(values):
        return [Number(value, is_error=True) for value in values]
    return [cell_of(value, digits_of(values.name)) for value in values]


def label_of(label: Hashable) -> Name:
    """Return a label as a name, which shows a date without its midnight."""
    return Name(label, period_text(label) if isinstance(label, pd.Timestamp) else None)
