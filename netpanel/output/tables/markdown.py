"""Render a document as pipe tables, which Quarto, Pandoc and GitHub all read."""

import re

from netpanel._notes import Note
from netpanel.output.tables.document import Cell, Document, Figure, Math, Table, sides_of

# Beside CommonMark's own: Pandoc's mathematics, citations, scripts, quotes, dashes and dots.
_SPECIAL = re.compile(r"""[\\`*_{}\[\]<>#|$&~^@"']|(?<=-)-|(?<=\.)\.|:(?=\S)""")


def to_markdown(document: Document, label: str | None) -> str:
    """Return pipe tables. The caption goes under the first, and Pandoc moves it to the top."""
    caption = f": {_text(document.title)}"
    if label:
        # Quarto numbers only the tables whose keys start so.
        key = re.sub(r"[^\w-]", "-", re.sub("^(tab|tbl)[:-]", "", label))
        caption += f" {{#tbl-{key}}}"
    first, *rest = map(_table, document.tables)
    notes = [" ".join(["*Notes:*", *map(_text, document.notes)])] if document.notes else []
    return "\n\n".join([first, caption, *rest, *notes]) + "\n"


def _table(table: Table) -> str:
    # A pipe table has one line of headings, so each column repeats the heading that spans it.
    header = zip(table.over, table.header or ("",) * table.width, strict=True)
    lines = [[": ".join(filter(None, map(_text, cells))) for cells in header]]
    for section in table.sections:
        if section.title:
            lines.append([f"*{_text(section.title)}*", *[""] * (table.width - 1)])
        lines += [list(map(_text, row.cells)) for row in section.rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    sides = [{"left": "<", "center": "^", "right": ">"}[side] for side in sides_of(table)]
    rule = [
        ("-" if side == ">" else ":") + "-" * (width - 2) + ("-" if side == "<" else ":")
        for side, width in zip(sides, widths, strict=True)
    ]
    return "\n".join(
        "| " + " | ".join(f"{t:{s}{w}}" for t, s, w in zip(line, sides, widths, strict=True)) + " |"
        for line in (lines[0], rule, *lines[1:])
    )


def _text(cell: Cell | Note) -> str:
    if isinstance(cell, Math):
        return (
            _text(cell.unicode)
            if cell.unicode
            else re.sub(r"(?<!\\)\|", r"\\vert ", cell.delimited)
        )
    if isinstance(cell, Figure):
        return str(cell).replace("*", r"\*")
    return _SPECIAL.sub(r"\\\g<0>", str(cell))
