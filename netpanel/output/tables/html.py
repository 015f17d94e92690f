"""Render a document as HTML. It sets no colour, so it follows the notebook's theme."""

from html import escape

from netpanel._notes import Note
from netpanel.output.tables.document import Cell, Document, Figure, Math, Table

_RULE = "1px solid currentColor"
_CELL = "padding:2px 10px;font-variant-numeric:tabular-nums"


def to_html(document: Document) -> str:
    """Return one ``div`` with inline styles, which survive in a saved or shared notebook."""
    parts = [
        # The classes keep MathJax from typesetting dollar signs in users' labels.
        '<div class="netpanel tex2jax_ignore mathjax_ignore" '
        'style="display:inline-block;max-width:100%;overflow-x:auto">',
        f'<div style="font-weight:bold;text-align:center">{_text(document.title)}</div>',
        *(_table(table) for table in document.tables),
        # Zero width and full minimum width: notes wrap to the tables, and do not stretch them.
        f'<div style="width:0;min-width:100%;font-size:90%;border-top:{_RULE};padding-top:4px">',
        *(f'<div style="margin:2px 0">{_text(note)}</div>' for note in document.notes),
        "</div></div>",
    ]
    return "\n".join(parts)


def _table(table: Table) -> str:
    columns = range(table.width)
    sides = ["right" if table.is_right_aligned(k) else "left" for k in columns]
    tails = [table.longest_tail(k, _tail) for k in columns]
    margins = [2.1 * table.is_decorated(k) for k in columns]

    def line(cells: tuple[Cell, ...], tag: str) -> str:
        shown = (
            f'<{tag} style="{_CELL};text-align:{sides[k]}">'
            f"{_cell(cell, tails[k], margins[k])}</{tag}>"
            for k, cell in enumerate(cells)
        )
        return f'<tr style="background:transparent">{"".join(shown)}</tr>'

    parts = [
        f'<table style="border-collapse:collapse;table-layout:auto;width:100%;'
        f'margin:0;border-top:{_RULE}">'
    ]
    if table.header:
        parts.append(f"<thead>{_spans(table)}{line(table.header, 'th')}</thead>")
    for section in table.sections:
        parts.append(f'<tbody style="border-top:{_RULE}">')
        if section.title:
            parts.append(
                f'<tr style="background:transparent"><td colspan="{table.width}" '
                f'style="{_CELL};text-align:left;font-style:italic">{_text(section.title)}</td></tr>'
            )
        parts += [*(line(row.cells, "td") for row in section.rows), "</tbody>"]
    return "\n".join([*parts, "</table>"])


def _spans(table: Table) -> str:
    cells = (
        f'<th colspan="{stop - start}" style="{_CELL};text-align:center">'
        + (f'<div style="border-bottom:{_RULE}">{_text(cell)}</div>' if cell else "")
        + "</th>"
        for cell, start, stop in table.spanners
    )
    return f'<tr style="background:transparent">{"".join(cells)}</tr>' if table.spans else ""


def _cell(cell: Cell, tail: float, margin: float) -> str:
    """Pad a cell on the right, so that decimal points line up and text stands over the digits."""
    space = tail - _tail(cell) if isinstance(cell, Figure) else margin
    style = "white-space:nowrap;" if isinstance(cell, Figure) else ""
    style += f"padding-right:{space:.1f}ch" if space > 0 else ""
    return f'<span style="{style}">{_text(cell)}</span>' if style else _text(cell)


def _tail(figure: Figure) -> float:
    """Estimate how many digits wide the part after the whole number is."""
    narrow = {".": 0.5, ")": 0.6, "*": 0.7, "-": 0.6}
    return sum(narrow.get(c, 1) for c in figure.tail)


def _text(cell: Cell | Note) -> str:
    if isinstance(cell, Math) and cell.text is None:
        return f'<span class="tex2jax_process mathjax_process">{escape(cell.delimited)}</span>'
    return escape(str(cell))
