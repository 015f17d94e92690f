"""Render a document for Word and Typst, through maketables.

maketables gets a numbered slot in the place of each text, and the texts go in afterwards. Left to
itself it would merge equal headings, and pass $, @ and other markup on to Typst.
"""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from netpanel._messages import import_extra, listing, warn
from netpanel._notes import Note
from netpanel.exceptions import OptionError
from netpanel.tables.document import Cell, Document, Figure, Math, Table
from netpanel.tables.latex import is_long

_TYPST_MARKUP = re.compile(r"""[\\#$*_\[\]<>@`~=+\-/"']|\.(?=\.)|(?<=\d)\.(?=\s|$)""")
_BREAKABLE = (
    "#show figure: set block(breakable: true)\n#show figure.caption: it => block(sticky: true, it)"
)
_WORD_PAGE = 432  # points between the margins of python-docx's blank document
_WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"


class _Slots:
    def __init__(self) -> None:
        self.cells: list[Cell | Note] = []

    def __call__(self, cell: Cell | Note) -> str:
        self.cells.append(cell)
        return f"SLOT{len(self.cells) - 1}X"

    def fill(self, source: str, escape: Callable[[str], str] = str) -> str:
        return re.sub(r"SLOT(\d+)X", lambda slot: escape(_text(self.cells[int(slot[1])])), source)

    def warn_of_latex(self) -> None:
        if raw := [
            c.latex for c in self.cells if isinstance(c, Math) and not (c.text or c.unicode)
        ]:
            warn(
                f"Word and Typst cannot typeset LaTeX, so {listing(dict.fromkeys(raw))} is shown "
                "as it is. Say what they should show: Math(r'\\beta_1', unicode='β₁')."
            )


def _text(cell: Cell | Note) -> str:
    if isinstance(cell, Figure):
        return str(cell).replace("-", "\u2212")
    return cell.unicode if isinstance(cell, Math) and cell.unicode else str(cell)


def _mtable(table: Table, slot: _Slots, **options: Any) -> Any:
    lines = []
    for k, section in enumerate(table.sections):
        title = [(section.title, *[""] * (table.width - 1))] if section.title else []
        lines += [[k, *map(slot, cells)] for cells in (*title, *(r.cells for r in section.rows))]
    frame = pd.DataFrame(lines, columns=range(table.width + 1)).set_index([0, 1])
    frame.columns = header = [slot(cell) for cell in (table.header or ("",) * table.width)[1:]]
    if table.spans:
        over = [
            name
            for cell, start, stop in table.spanners
            for name in [slot(cell) if cell else ""] * (stop - start)
        ]
        frame.columns = [over[1:], header]
    maketables = import_extra("maketables", "tables")
    return maketables.MTable(frame, rgroup_sep="t", rgroup_display=False, **options)


def _widths(table: Table) -> list[int]:
    """Each column's width in characters, with its heading wrapped."""
    headings = (_text(cell).split() for cell in table.header or ("",) * table.width)
    return [
        2 + min(max(map(len, ["", *words, *(_text(row.cells[k]) for row in table.rows)])), 30)
        for k, words in enumerate(headings)
    ]


def _font_size(document: Document) -> int:
    """In points. A character is about half as wide."""
    widest = max(sum(_widths(table)) for table in document.tables)
    return max(6, min(10, int(2 * _WORD_PAGE / widest)))


def _notes(document: Document, slot: _Slots) -> str:
    return " ".join(["Notes:", *map(slot, document.notes)]) if document.notes else ""


def to_typst(document: Document, label: str | None) -> str:
    """One figure, with its caption on top. A long one breaks across pages."""
    if label and not re.fullmatch(r"[\w:.-]+", label):
        raise OptionError(f"label={label!r} cannot be a Typst key. Use one such as 'tab:growth'.")
    slot = _Slots()
    tables = [_typst_table(table, slot, len(document.tables) > 1) for table in document.tables]
    lines = [
        "#[",
        "#show figure.where(kind: table): set figure.caption(position: top)",
        *[_BREAKABLE] * is_long(document),
        f"#figure(kind: table, caption: [{slot(document.title)}])[",
        f"#set text(size: {_font_size(document)}pt)",
        "#set table(inset: (x: 0.5em, y: 0.25em))",
        *tables,
        *([f"#align(left, text(size: 8pt)[{_notes(document, slot)}])"] if document.notes else []),
        "]" + (f" <{label}>" if label else ""),
        "]\n",
    ]
    slot.warn_of_latex()
    return slot.fill("\n".join(lines), lambda text: _TYPST_MARKUP.sub(r"\\\g<0>", text))


def _typst_table(table: Table, slot: _Slots, stretched: bool) -> str:
    source = _mtable(table, slot).make("typst")
    if not stretched:
        source = source.replace("1fr", "auto")
    sides = (
        "center" if table.is_decorated(k) else "right" if table.is_right_aligned(k) else "left"
        for k in range(table.width)
    )
    source = re.sub(r"align: \(.*?\)", f"align: ({', '.join(sides)})", source, count=1)
    source = re.sub(
        r"\[#table\.cell\((colspan: \d+)\)(\[\w*\])\]", r"table.cell(\1, align: center)\2", source
    )
    for cell, start, _ in table.spanners:
        if not cell:
            source = re.sub(rf".*hline.*start: {start},.*\n", "", source)
    # maketables leaves the first heading blank, and does not repeat the header on later pages.
    header = re.compile(r"  \[\](, \[SLOT.*),\n(.*hline.*)\n")
    repeated = rf"  table.header([{slot(table.header[0])}]\1),\n\2\n" if table.header else ""
    if table.spans:
        repeated = rf"  [{slot(table.header[0])}]\1,\n\2\n"
    return header.sub(repeated, source, count=1)


def to_docx(document: Document) -> Any:
    """A python-docx ``Document`` with a numbered caption."""
    slot, size = _Slots(), _font_size(document)
    style = {
        "font_size_pt": size,
        "notes_font_size_pt": min(size, 9),
        "prevent_page_breaks": not is_long(document),
        "cell_margins_dxa": {"left": 40, "right": 40, "top": 20, "bottom": 20},
    }
    words = []
    for k, table in enumerate(document.tables):
        notes = _notes(document, slot) if k == len(document.tables) - 1 else ""
        made = _mtable(table, slot, caption=None if k else slot(document.title), notes=notes)
        words.append(made.make("docx", docx_style=style))
        _finish_word_table(words[-1].tables[0], table, slot, size)
    word, *others = words
    _number_caption(word.paragraphs[0])
    for other in others:
        # Without a paragraph between them Word would join the tables.
        word.add_paragraph()._element.addnext(other.tables[0]._element)
    for text in word.element.iter(f"{_WORD}t"):
        text.text = slot.fill(text.text or "")
    slot.warn_of_latex()
    return word


def _number_caption(caption: Any) -> None:
    """The field that numbers tables is blank until Word updates it, unless it holds a result."""
    *_, end = caption._element.iter(f"{_WORD}fldChar")
    end.addprevious(end.makeelement(end.tag, {f"{_WORD}fldCharType": "separate"}))
    number = end.makeelement(f"{_WORD}t")
    number.text = "1"
    end.addprevious(number)


def _finish_word_table(made: Any, table: Table, slot: _Slots, size: int) -> None:
    """Add the first heading, repeat the header on each page, and give each column its room."""
    points, rows = import_extra("docx.shared", "tables").Pt, list(made.rows)
    widths = _widths(table)
    widths = [points(_WORD_PAGE * width / sum(widths)) for width in widths]
    for column, width in zip(made.columns, widths, strict=True):
        column.width = width
    for row in rows[bool(table.spans) : -1]:
        for cell, width in zip(row.cells, widths, strict=True):
            cell.width = width
    if not rows[-1].cells[0].text:
        made._element.remove(rows[-1]._element)
    if not table.header:
        made._element.remove(rows[0]._element)
        return
    header = rows[: 1 + bool(table.spans)]
    first, second = (cell.paragraphs[0] for cell in header[-1].cells[:2])
    font = first.add_run(slot(table.header[0])).font
    font.name, font.size = second.runs[0].font.name, points(size)
    for row in header:
        properties = row._element.get_or_add_trPr()
        properties.append(properties.makeelement(f"{_WORD}tblHeader"))
