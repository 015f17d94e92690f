"""Add the user's own rows and spanning headings to a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import pandas as pd

from netpanel._messages import count, listing, show, suggestion
from netpanel.exceptions import OptionError
from netpanel.output.tables.document import Cell, Math, Name, Number, Row, Section, Table

Lists: TypeAlias = Mapping[Hashable, Sequence[Any]]


def with_additions(table: Table, rows: Lists | None, spans: Lists | None) -> Table:
    """Add the user's rows and spans. A table of names and values has no columns to add to."""
    if table.header and rows:
        table = _with_rows(table, rows)
    if table.header and spans:
        table = replace(table, spans=_spans(table, spans))
    return table


def cell_of(value: Any, digits: int | None = None) -> Cell:
    """Turn any value into a cell."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return Number(float(value), 0 if isinstance(value, Integral) else digits)
    return value if isinstance(value, Math | Name) else str(value)


def _with_rows(table: Table, rows: Lists) -> Table:
    # A link is named by two columns.
    stub = max([1, *(len(row.keys) for row in table.rows)])
    for name, values in rows.items():
        if len(values) != table.width - stub:
            raise OptionError(
                f"add_rows= gives {show(name)} {count(len(values), 'value')}, and the table has "
                f"{count(table.width - stub, 'column')}. Give one for each; '' leaves it empty."
            )
    new = tuple(
        Row((_heading(name), *[""] * (stub - 1), *map(cell_of, values)))
        for name, values in rows.items()
    )
    *above, last = table.sections
    if last.title or any(row.keys for row in last.rows):
        return replace(table, sections=(*table.sections, Section(new)))
    return replace(table, sections=(*above, Section((*last.rows, *new))))


def _spans(table: Table, spans: Lists) -> tuple[tuple[Cell, int, int], ...]:
    keys = [cell.key if isinstance(cell, Name) else cell for cell in table.header]
    found, taken = [], {0}
    for heading, names in spans.items():
        if unknown := [name for name in names if name not in keys[1:]]:
            raise OptionError(
                f"spans= names {listing(unknown)}, which heads no column."
                f"{suggestion(unknown[0], keys[1:])} The columns are {listing(keys[1:], 12)}."
            )
        places = {keys.index(name, 1) for name in names}
        if not places or max(places) - min(places) >= len(places) or places & taken:
            raise OptionError(
                f"spans= cannot put {show(heading)} over {list(names)}. Give each heading its own "
                "columns, which stand side by side."
            )
        taken |= places
        found.append((_heading(heading), min(places), max(places) + 1))
    return tuple(found)


def _heading(name: Hashable) -> Cell:
    return name if isinstance(name, Math) else str(name)
