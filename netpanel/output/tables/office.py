"""Render a document for Word and Typst."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from netpanel._messages import import_extra, listing, warn
from netpanel._notes import Note
from netpanel.exceptions import OptionError
from netpanel.output.tables.document import Cell, Document, Figure, Math, Section, Table, sides_of
from netpanel.output.tables.latex import is_long

_TYPST_MARKUP = re.compile(r"""[\\#$*_\[\]<>@`~=+\-/"']|\.(?=\.)|(?<=\d)\.(?=\s|$)""")
_BREAKABLE = (
    "#show figure: set block(breakable: true)\n#show figure.caption: it => block(sticky: true, it)"
)
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_WORD_PAGE = 432  # points between the margins of python-docx's blank document


def _text(cell: Cell | Note) -> str:
    if isinstance(cell, Figure):
        return str(cell).replace("-", "\u2212")
    return cell.unicode if isinstance(cell, Math) and cell.unicode else str(cell)


def _widths(table: Table) -> list[int]:
    """Return each column's width in characters, with its heading wrapped."""
    headings = (_text(cell).split() for cell in table.header or ("",) * table.width)
    return [
        2 + min(max(map(len, ["", *words, *(_text(row.cells[k]) for row in table.rows)])), 30)
        for k, words in enumerate(headings)
    ]


def _font_size(document: Document) -> int:
    """Return the font size in points that fits the page. A character is about half as wide."""
    widest = max(sum(_widths(table)) for table in document.tables)
    return max(6, min(10, int(2 * _WORD_PAGE / widest)))


def _warn_of_latex(document: Document) -> None:
    cells: list[Any] = [document.title, *document.notes]
    for table in document.tables:
        cells += [*table.over, *table.header, *(cell for row in table.rows for cell in row.cells)]
    if raw := [c.latex for c in cells if isinstance(c, Math) and not (c.text or c.unicode)]:
        warn(
            f"Word and Typst cannot typeset LaTeX, so {listing(dict.fromkeys(raw))} is shown as it "
            "is. Say what they should show: Math(r'\\beta_1', unicode='β₁')."
        )


def _notes(document: Document) -> str:
    return " ".join(["Notes:", *map(_text, document.notes)]) if document.notes else ""


def _rows(table: Table, section: Section) -> list[Sequence[Cell]]:
    title = [(section.title, *[""] * (table.width - 1))] * bool(section.title)
    return [*title, *(row.cells for row in section.rows)]


def _content(cell: Cell | Note) -> str:
    """Return a Typst content block in which the text stays text."""
    return "[" + _TYPST_MARKUP.sub(r"\\\g<0>", _text(cell)) + "]"


def to_typst(document: Document, label: str | None) -> str:
    """Return one figure, with its caption on top. A long one breaks across pages."""
    if label and not re.fullmatch(r"[\w:.-]+", label):
        raise OptionError(f"label={label!r} cannot be a Typst key. Use one such as 'tab:growth'.")
    _warn_of_latex(document)
    lines = [
        "#[",
        "#show figure.where(kind: table): set figure.caption(position: top)",
        *[_BREAKABLE] * is_long(document),
        f"#figure(kind: table, caption: {_content(document.title)})[",
        f"#set text(size: {_font_size(document)}pt)",
        "#set table(inset: (x: 0.5em, y: 0.25em), stroke: none)",
        *(_typst_table(table, len(document.tables) > 1) for table in document.tables),
        *[f"#align(left, text(size: 8pt){_content(_notes(document))})"] * bool(document.notes),
        "]" + (f" <{label}>" if label else ""),
        "]\n",
    ]
    return "\n".join(lines)


def _typst_table(table: Table, stretched: bool) -> str:
    header, thin = [], "table.hline(stroke: 0.05em)"
    for cell, start, stop in table.spanners if table.spans else ():
        header.append(f"table.cell(colspan: {stop - start}, align: center){_content(cell)}")
    header += [f"table.hline(start: {a}, end: {b}, stroke: 0.03em)" for _, a, b in table.spans]
    header += map(_content, table.header)
    lines = [
        f"columns: ({', '.join(['auto', *['1fr' if stretched else 'auto'] * (table.width - 1)])},)",
        f"align: ({', '.join(sides_of(table))},)",
        "table.hline(stroke: 0.08em)",
        *[f"table.header({', '.join(header)})"] * bool(header),
    ]
    for section in table.sections:
        lines += [thin, *(", ".join(map(_content, cells)) for cells in _rows(table, section))]
    return "#table(\n  " + ",\n  ".join([*lines, "table.hline(stroke: 0.08em)"]) + ",\n)"


def to_docx(document: Document) -> Any:
    """Return a python-docx ``Document`` with a numbered caption."""
    docx = import_extra("docx", "tables")
    _warn_of_latex(document)
    word, size = docx.Document(), _font_size(document)
    font = word.styles["Normal"].font
    font.name, font.size = "Times New Roman", docx.shared.Pt(size)
    font = word.styles["Caption"].font
    font.size, font.color.rgb = docx.shared.Pt(11), docx.shared.RGBColor(0, 0, 0)
    caption = word.add_paragraph("Table ", "Caption")
    # The field that numbers tables is blank until Word updates it, unless it holds a result.
    for kind, text in (("begin", "instrText>SEQ Table"), ("separate", "t>1"), ("end", "t>")):
        parts = f'<w:fldChar w:fldCharType="{kind}"/><w:{text}</w:{text.split(">")[0]}>'
        caption._element.append(docx.oxml.parse_xml(f"<w:r {_NAMESPACE}>{parts}</w:r>"))
    caption.add_run(f": {_text(document.title)}")
    caption.paragraph_format.keep_with_next = True
    for table in document.tables:
        notes = _notes(document) * (table is document.tables[-1])
        _word_table(docx, word, table, notes, together=not is_long(document))
        word.add_paragraph()  # or Word would join the tables
    return word


def _word_table(docx: Any, word: Any, table: Table, notes: str, *, together: bool) -> None:
    made, widths, sides = word.add_table(0, table.width), _widths(table), sides_of(table)
    made.autofit = False
    for column, width in zip(made.columns, widths, strict=True):
        column.width = docx.shared.Pt(_WORD_PAGE * width / sum(widths))

    def add_row(
        pieces: Iterable[tuple[Any, int, int]], ruled: Sequence[int], repeated: bool = False
    ) -> None:
        """Add cells with the ranges of their columns. A line goes above the ``ruled`` ones."""
        cells = (row := made.add_row()).cells
        if repeated:
            row._element.get_or_add_trPr().append(docx.oxml.OxmlElement("w:tblHeader"))
        for text, start, stop in pieces:
            cell = cells[start].merge(cells[stop - 1]) if stop > start + 1 else cells[start]
            cell.text, side = _text(text), sides[start] if stop == start + 1 else "center"
            form = cell.paragraphs[0].paragraph_format
            form.space_before = form.space_after = docx.shared.Pt(1)
            form.alignment = ("left", "center", "right").index(side if start else "left")
            form.keep_with_next = together
            if start in ruled:
                line = f'<w:tcBorders {_NAMESPACE}><w:top w:val="single" w:sz="6"/></w:tcBorders>'
                cell._element.get_or_add_tcPr().append(docx.oxml.parse_xml(line))

    def singly(cells: Sequence[Cell]) -> Iterable[tuple[Cell, int, int]]:
        return ((cell, k, k + 1) for k, cell in enumerate(cells))

    every, spanned = range(table.width), [k for _, a, b in table.spans for k in range(a, b)]
    if spanned:
        add_row(table.spanners, every, True)
    if table.header:
        add_row(singly(table.header), spanned or every, True)
    for section in table.sections:
        for k, cells in enumerate(_rows(table, section)):
            add_row(singly(cells), () if k else every)
    if notes:
        add_row([(notes, 0, table.width)], every)
        made.rows[-1].cells[0].paragraphs[0].runs[0].font.size = docx.shared.Pt(8)
    else:
        line = f'<w:tblBorders {_NAMESPACE}><w:bottom w:val="single" w:sz="6"/></w:tblBorders>'
        made._element.tblPr.tblLayout.addprevious(docx.oxml.parse_xml(line))
