"""Apply the user's options to a document."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, suggestion
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.tables.document import (
    STAR_LEVELS,
    Cell,
    Document,
    Figure,
    Math,
    Name,
    Number,
    Row,
    Section,
    Table,
    figure,
)


@record("style")
@dataclass(frozen=True)
class Style:
    """The options that ``Summary`` documents."""

    labels: Mapping[Hashable, Any] = field(default_factory=dict)
    order: Sequence[Hashable] = ()
    keep: Sequence[Hashable] | None = None
    drop: Sequence[Hashable] = ()
    digits: int = 3
    stars: bool = True
    caption: str | Math | None = None
    label: str | None = None
    notes: Sequence[str | Math] = ()
    default_notes: bool = True

    def updated(self, options: Mapping[str, Any]) -> "Style":
        """A copy with these options, checked. None leaves an option as it is."""
        known = [item.name for item in fields(self)]
        for name in options.keys() - set(known):
            raise OptionError(
                f"Tables have no option {name!r}.{suggestion(name, known)} "
                f"The options are {', '.join(known)}."
            )
        changes = {name: value for name, value in options.items() if value is not None}
        for name in changes.keys() & {"order", "keep", "drop", "notes"}:
            value = changes[name]
            changes[name] = tuple(value) if pd.api.types.is_list_like(value) else (value,)
        if not isinstance(labels := changes.get("labels", {}), Mapping | pd.Series):
            raise OptionError("labels= maps names to what should be printed: {'x1': 'Capital'}.")
        style = replace(self, **{**changes, "labels": {**self.labels, **dict(labels)}})
        check.whole("digits", style.digits, 0, 15)
        check.flag("stars", style.stars)
        check.flag("default_notes", style.default_notes)
        if style.label is not None and (
            not isinstance(style.label, str) or set(style.label) & set("\\{}%#~^$\n")
        ):
            raise OptionError(
                f"label={style.label!r} cannot be a LaTeX key. Use one such as 'tab:growth'."
            )
        return style


def styled(document: Document, style: Style) -> Document:
    """The document with its rows chosen, its names labelled and its numbers rounded."""
    keys = list(
        dict.fromkeys(
            key
            for table in document.tables
            for row in table.rows
            for key in row.keys
            if key is not None
        )
    )
    for option in ("keep", "drop", "order"):
        if unknown := [key for key in getattr(style, option) or () if key not in keys]:
            raise OptionError(
                f"{option}= names {listing(unknown)}, which the table lacks."
                f"{suggestion(unknown[0], keys)} Its rows are {listing(keys, 12)}."
            )
    tables = tuple(
        Table(
            tuple(_cell(cell, style) for cell in table.header),
            tuple(Section(_rows(section.rows, style), section.title) for section in table.sections),
        )
        for table in document.tables
    )
    notes = list(document.notes)
    if any(isinstance(c, Figure) and c.stars for t in tables for row in t.rows for c in row.cells):
        notes.append(
            ", ".join(f"{'*' * (k + 1)} p < {p:g}" for k, p in enumerate(STAR_LEVELS)) + "."
        )
    shown = (*(notes if style.default_notes else ()), *map(_text, style.notes))
    return Document(
        document.title if style.caption is None else _text(style.caption), tables, shown
    )


def _rows(rows: Sequence[Row], style: Style) -> tuple[Row, ...]:
    def wanted(row: Row) -> bool:
        kept = style.keep is None or any(key in style.keep for key in row.keys)
        return not row.keys or (kept and not any(key in style.drop for key in row.keys))

    rank = {key: place for place, key in enumerate(style.order)}
    ordered = sorted(
        filter(wanted, rows),
        key=lambda row: rank.get(row.keys[0], len(rank)) if row.keys else len(rank),
    )
    return tuple(replace(row, cells=tuple(_cell(c, style) for c in row.cells)) for row in ordered)


def _cell(cell: Cell, style: Style) -> Cell:
    if isinstance(cell, Number):
        return figure(cell, style.digits, stars=style.stars)
    if isinstance(cell, Name):
        return _text(style.labels.get(cell.key, cell.key if cell.default is None else cell.default))
    return _text(cell)


def _text(value: Any) -> str | Math:
    """One line of printable text."""
    if isinstance(value, Math):
        return value
    return "".join(c if c.isprintable() else " " for c in str(value))
