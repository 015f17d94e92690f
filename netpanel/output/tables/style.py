"""Apply the user's options to a document."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show, suggestion
from netpanel._notes import Note
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.output.tables.additions import with_additions
from netpanel.output.tables.document import (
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
)
from netpanel.output.tables.merging import merged
from netpanel.output.tables.rounding import rounded
from netpanel.panel.arrays import RHO_NAMES

_MAPPINGS = {"add_rows": "{'Controls': ['Yes', 'No']}", "spans": "{'Network': ['(2)', '(3)']}"}


@record("style")
@dataclass(frozen=True)
class Style:
    """A style holds the options that ``Summary`` documents."""

    labels: Mapping[Hashable, Any] = field(default_factory=dict)
    order: Sequence[Hashable] = ()
    keep: Sequence[Hashable] | None = None
    drop: Sequence[Hashable] = ()
    digits: int = 3
    stars: bool | tuple[float, ...] = True
    caption: str | Math | None = None
    label: str | None = None
    notes: Sequence[str | Math] = ()
    default_notes: bool = True
    star_legend: bool | None = None  # None follows default_notes, as in tables stored without it
    add_rows: Mapping[Hashable, Any] | None = None
    spans: Mapping[Hashable, Any] | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        """The p-values below which one star more is given."""
        return self.stars if isinstance(self.stars, tuple) else STAR_LEVELS * bool(self.stars)

    def updated(self, options: Mapping[str, Any]) -> "Style":
        """Return a copy with these options, checked. None leaves an option as it is."""
        known = [item.name for item in fields(self)]
        for name in options.keys() - set(known):
            raise OptionError(
                f"Tables have no option {name!r}.{suggestion(name, known)} "
                f"The options are {', '.join(known)}."
            )
        changes = {name: value for name, value in options.items() if value is not None}
        for name in changes.keys() & {"order", "keep", "drop", "notes"}:
            changes[name] = _several(changes[name])
        for name in changes.keys() & _MAPPINGS.keys():
            if not isinstance(changes[name], Mapping):
                raise OptionError(f"{name}= takes a dict, such as {_MAPPINGS[name]}.")
            changes[name] = {key: _several(value) for key, value in changes[name].items()}
        if "stars" in changes:
            changes["stars"] = _stars(changes["stars"])
        if "star_legend" in changes:
            check.flag("star_legend", changes["star_legend"])
        elif self.star_legend is None and "default_notes" in changes:
            changes["star_legend"] = True
        changes["labels"] = {**self.labels, **checked_labels(changes.get("labels"))}
        style = replace(self, **changes)
        check.whole("digits", style.digits, 0, 15)
        check.flag("default_notes", style.default_notes)
        if style.label is not None and (
            not isinstance(style.label, str) or set(style.label) & set("\\{}%#~^$\n")
        ):
            raise OptionError(
                f"label={style.label!r} cannot be a LaTeX key. Use one such as 'tab:growth'."
            )
        return style


def checked_labels(labels: Any) -> dict[Hashable, Any]:
    """Check the ``labels`` of a table or a plot, and return them as a dict."""
    if not isinstance(labels, Mapping | pd.Series | None):
        raise OptionError("labels= maps names to what should be printed: {'x1': 'Capital'}.")
    return {} if labels is None else dict(labels.items())


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if pd.api.types.is_list_like(value) else (value,)


def _stars(value: Any) -> bool | tuple[float, ...]:
    if pd.api.types.is_bool(value):
        return bool(value)
    levels = _several(value)
    if not all(isinstance(p, Real) and 0 < float(p) < 1 for p in levels) or len(levels) > len(
        set(levels)
    ):
        raise OptionError(
            f"stars={show(value)} is not allowed. Give True or False, or different levels between "
            "0 and 1, such as (0.05, 0.01, 0.001)."
        )
    return tuple(sorted(map(float, levels), reverse=True))


def styled(document: Document, style: Style, *, paper: bool = False) -> Document:
    """Return the document with its rows chosen, its names labelled and its numbers rounded.

    On ``paper`` the notes lose their advice to the user.
    """
    keys = [key for t in document.tables for row in t.rows for key in row.keys if key is not None]
    keys = list(dict.fromkeys(keys))
    lower = [_lower_key(row) for t in document.tables if t.header for row in t.rows]
    lower = [key for key in lower if key is not None and key not in keys]
    for option, known in (("keep", keys), ("drop", keys + lower), ("order", keys)):
        # The rhos have no rows where no fit has links, and one list should serve all tables.
        named = getattr(style, option) or ()
        if unknown := [key for key in named if key not in known and key not in RHO_NAMES]:
            raise OptionError(
                f"{option}= names {listing(unknown)}, which the table lacks."
                f"{suggestion(unknown[0], known)} Its rows are {listing(known, 12)}."
            )
    gone = [key for key in lower if key in style.drop]
    tables = tuple(
        _table(with_additions(table, style.add_rows, style.spans), style, gone)
        for table in document.tables
    )
    title = document.title if style.caption is None else _text(style.caption)
    return Document(title, tables, _notes(document.notes, tables, style, paper))


def _lower_key(row: Row) -> Hashable:
    """Return the name of a statistic below the estimates, which only ``drop`` acts on."""
    return row.cells[0].key if not row.keys and isinstance(row.cells[0], Name) else None


def _table(table: Table, style: Style, gone: Sequence[Hashable]) -> Table:
    chosen = [
        _rows([row for row in section.rows if _lower_key(row) not in gone], style)
        for section in table.sections
    ]
    if table.header and not table.blanks and any(filled := [*map(_without_empty, chosen)]):
        chosen = filled
    every = [row for rows in chosen for row in rows]
    cells = iter(rounded(every, style.digits, style.levels, table))
    sections = tuple(
        Section(
            tuple(replace(row, cells=tuple(_cell(c, style) for c in next(cells))) for row in rows),
            section.title,
        )
        for section, rows in zip(table.sections, chosen, strict=True)
        if rows or not section.rows
    )
    return replace(
        table,
        header=tuple(_cell(cell, style) for cell in table.header),
        sections=sections or (Section((), "No rows are left."),),
        spans=tuple((_cell(cell, style), start, stop) for cell, start, stop in table.spans),
    )


def _without_empty(rows: Sequence[Row]) -> list[Row]:
    """Drop our own rows with a name and no value. A user's blank row is a heading, and stays."""

    def is_empty(row: Row) -> bool:
        values = (c.value if isinstance(c, Number) else c for c in row.cells[1:])
        ours = row.keys or row.attached or isinstance(row.cells[0], Name)
        return bool(ours and row.cells[1:] and all(v == "" or pd.isna(v) for v in values))

    return [row for row in rows if not is_empty(row)]


def _notes(
    ours: Sequence[str | Math | Note], tables: Sequence[Table], style: Style, paper: bool
) -> tuple[str | Math, ...]:
    rows = [row for table in tables for row in table.rows]
    keys, notes = {key for row in rows for key in row.keys}, []
    for note in ours if style.default_notes else ():
        if not isinstance(note, Note):
            notes.append(note)
        elif note.rows is None or keys.intersection(note.rows):
            notes.append(note.printed if paper else str(note))
    legend = style.default_notes if style.star_legend is None else style.star_legend
    if legend and any(isinstance(c, Figure) and c.stars for row in rows for c in row.cells):
        notes.append(", ".join(f"{'*' * k} p < {p:g}" for k, p in enumerate(style.levels, 1)) + ".")
    return (*filter(None, notes), *map(_text, style.notes))


def _rows(rows: Sequence[Row], style: Style) -> list[Row]:
    def wanted(row: Row) -> bool:
        return not row.keys or style.keep is None or any(key in style.keep for key in row.keys)

    rank = {key: place for place, key in enumerate(style.order)}
    rows = [row for row in rows if not any(key in style.drop for key in row.keys)]
    if style.labels:
        rows = merged(rows, lambda name: _cell(name, style), style.order)
    return sorted(
        filter(wanted, rows),
        key=lambda row: rank.get(row.keys[0], len(rank)) if row.keys else len(rank),
    )


def _cell(cell: Cell, style: Style) -> Cell:
    if isinstance(cell, Figure):
        return cell
    if isinstance(cell, Name):
        return _text(style.labels.get(cell.key, cell.key if cell.default is None else cell.default))
    return _text(cell)


def _text(value: Any) -> str | Math:
    """Return a value as one line of printable text. ``Math`` stays as it is."""
    if isinstance(value, Math):
        return value
    return "".join(c if c.isprintable() else " " for c in str(value))
