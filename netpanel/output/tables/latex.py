"""Render a document as LaTeX that needs only booktabs, and longtable if it is long."""

import textwrap

from netpanel._messages import listing, warn
from netpanel._notes import Note
from netpanel.output.tables.document import Cell, Document, Figure, Math, Table, sides_of
from netpanel.output.tables.latex_text import beyond_pdflatex, escape, needs_t1

# Lines that fit on a page, and characters that fit across it at each size.
_PAGE_LINES = 42
_SIZES = ((72, r"\small"), (92, r"\footnotesize"), (125, r"\scriptsize"))
# Wider tables reach into both margins of a narrow page, rather than become unreadable.
_WIDE, _TOO_WIDE = 76, 150
_LONGEST_TEXT = 30
_WRAPPER = textwrap.TextWrapper(10, break_long_words=False, break_on_hyphens=False)


def to_latex(document: Document, label: str | None, *, standalone: bool, bare: bool) -> str:
    """Return a ``table``, a ``longtable`` that breaks across pages, or each bare ``tabular``."""
    long = is_long(document) and not bare
    parts = [_tabular(t) for t in document.tables] if bare else _dressed(document, label, long)
    packages = r"\usepackage{booktabs,longtable}" if long else r"\usepackage{booktabs}"
    source = "\n\n".join(parts) if bare else "\n".join(parts)
    if needs_t1(source):
        packages += r"\usepackage[T1]{fontenc}"
    if unknown := beyond_pdflatex(source):
        warn(f"pdflatex cannot print {listing(unknown)}. Use XeLaTeX or LuaLaTeX, or labels=.")
    if standalone:
        whole = (
            r"\documentclass{article}",
            packages,
            r"\begin{document}",
            source,
            r"\end{document}",
        )
        return "\n".join(whole) + "\n"
    return f"{source}\n" if bare else f"% Needs {packages}\n{source}\n"


def is_long(document: Document) -> bool:
    """Say whether the document needs more than one page."""
    lines = sum(len(table.rows) + 2 for table in document.tables)
    return lines + sum(len(str(note)) for note in document.notes) / 110 > _PAGE_LINES


def _dressed(document: Document, label: str | None, long: bool) -> list[str]:
    caption = rf"\caption{{{_text(document.title)}}}" + (rf"\label{{{label}}}" if label else "")
    widest = max(map(_characters, document.tables))
    if widest > _TOO_WIDE:
        warn("The table is wider than a page. Split it, or shorten its headings with labels=.")
    size = next((size for most, size in _SIZES if widest <= most), r"\tiny")
    setup = size + r"\setlength{\tabcolsep}{4pt}"
    if long and widest > _WIDE:
        setup += r"\setlength{\LTleft}{-20cm plus 1fill}\setlength{\LTright}{\LTleft}"
    notes = []
    if document.notes:
        body = " ".join(map(_text, document.notes))
        notes = [
            rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize\emph{{Notes:}} {body}}}"
        ]
    if long:
        tables = [_longtable(t, caption if k == 0 else "") for k, t in enumerate(document.tables)]
        body = "\n\\addtocounter{table}{-1}\n".join(tables)
        return [r"\begingroup" + setup, body, *notes, r"\par\endgroup"]
    body = "\n\\par\\smallskip\n".join(
        _fitted(t, len(document.tables) > 1) for t in document.tables
    )
    opening = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip" + setup]
    return [*opening, body, *notes, r"\end{table}"]


def _fitted(table: Table, stretched: bool) -> str:
    if _characters(table) > _WIDE:
        return rf"\makebox[\linewidth]{{{_tabular(table)}}}"
    return _tabular(table, stretched)


def _tabular(table: Table, stretched: bool = False) -> str:
    begin, end = rf"\begin{{tabular}}{{{_columns(table)}}}", r"\end{tabular}"
    if stretched:
        begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{_columns(table)}}}"
        end = r"\end{tabular*}"
    return "\n".join(
        [begin, *_head(table), *_body(table, keep_together=False), r"\bottomrule", end]
    )


def _longtable(table: Table, caption: str) -> str:
    first = [caption + r"\\"] if caption else []
    parts = [
        *first,
        *_head(table),
        r"\endfirsthead",
        *_head(table),
        r"\endhead",
        r"\bottomrule",
        r"\endfoot",
    ]
    begin = rf"\begin{{longtable}}{{{_columns(table)}}}"
    return "\n".join([begin, *parts, *_body(table, keep_together=True), r"\end{longtable}"])


def _headings(table: Table) -> list[list[Cell]]:
    """Return the lines of each heading. They are wrapped only if the table is wide."""
    whole: list[list[Cell]] = [[cell] for cell in table.header or ("",) * table.width]
    if _span(_lengths(table, whole)) <= _WIDE:
        return whole
    return [[*_WRAPPER.wrap(cell)] if isinstance(cell, str) else [cell] for (cell,) in whole]


def _lengths(table: Table, headings: list[list[Cell]]) -> list[int]:
    """Return each column's width in characters, which are half an em."""
    lengths = [
        max(map(_length, [*headings[k], *(row.cells[k] for row in table.rows)]), default=0)
        for k in range(table.width)
    ]
    for cell, start, stop in table.spans:
        lengths[stop - 1] += max(_length(cell) - sum(lengths[start:stop]), 0)
    return lengths


def _length(cell: Cell) -> int:
    if not isinstance(cell, Figure):
        return len(str(cell))
    # A minus sign is wider than a digit, and a power of ten wider than its plain spelling.
    return len(str(cell)) + (cell.plain[0] == "-") + 2 * (cell.exponent is not None)


def _span(lengths: list[int]) -> float:
    return sum(min(length, _LONGEST_TEXT) + 1.7 for length in lengths)


def _characters(table: Table) -> float:
    return _span(_lengths(table, _headings(table)))


def _columns(table: Table) -> str:
    specs = [side[0] for side in sides_of(table)]
    for k, length in enumerate(_lengths(table, _headings(table))):
        if length > _LONGEST_TEXT and not (table.header and table.figures(k)):
            specs[k] = rf"p{{{_LONGEST_TEXT / 2:g}em}}"
    return "".join(specs)


def _head(table: Table) -> list[str]:
    if not table.header:
        return [r"\toprule"]
    headings = _headings(table)
    depth = max(map(len, headings))
    lines = zip(*([*[""] * (depth - len(lines)), *lines] for lines in headings), strict=True)
    return [r"\toprule", *_spans(table), *map(_row, lines), r"\midrule"]


def _spans(table: Table) -> list[str]:
    cells = (
        rf"\multicolumn{{{stop - start}}}{{c}}{{{_text(cell)}}}" if cell or stop > start + 1 else ""
        for cell, start, stop in table.spanners
    )
    rules = "".join(rf"\cmidrule(lr){{{start + 1}-{stop}}}" for _, start, stop in table.spans)
    return [" & ".join(cells) + r" \\", rules] if table.spans else []


def _body(table: Table, *, keep_together: bool) -> list[str]:
    lines: list[str] = []
    for section in table.sections:
        lines += [r"\midrule"] if lines else []
        if section.title:
            lines.append(
                rf"\multicolumn{{{table.width}}}{{l}}{{\emph{{{_text(section.title)}}}}} \\"
            )
        for row in section.rows:
            if row.attached and keep_together:
                lines[-1] += "*"
            lines.append(_row(row.cells))
    return lines


def _row(cells: tuple[Cell, ...]) -> str:
    return " & ".join(_figure(c) if isinstance(c, Figure) else _text(c) for c in cells) + r" \\"


def _figure(figure: Figure) -> str:
    """Set a figure as mathematics, so that it gets a proper minus sign."""
    text = figure.mantissa
    if figure.exponent is not None:
        text += rf"{{\times}}10^{{{figure.exponent}}}"
    if figure.parentheses:
        text = f"({text})"
    if marks := figure.marks.replace("†", r"\dagger"):
        text += ("{}" if figure.exponent is not None else "") + f"^{{{marks}}}"
    return f"${text}$"


def _text(cell: Cell | Note) -> str:
    return cell.delimited if isinstance(cell, Math) else escape(str(cell))
