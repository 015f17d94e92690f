"""Render a document as LaTeX that needs only booktabs, and longtable if it is long."""

import textwrap

from netpanel._messages import listing, warn
from netpanel.tables.document import Cell, Document, Figure, Math, Table
from netpanel.tables.latex_text import beyond_pdflatex, escape, needs_t1

# Lines that fit on a page, and characters that fit across it at each size.
_PAGE_LINES = 42
_SIZES = ((72, r"\small"), (76, r"\footnotesize"), (125, r"\scriptsize"))
# Wider tables reach into both margins of a narrow page, rather than become unreadable.
_WIDE, _TOO_WIDE = 83, 150
_LONGEST_TEXT = 30


def to_latex(document: Document, label: str | None, *, standalone: bool) -> str:
    """A ``table``; or ``longtable``s, which break across pages, if one page will not do."""
    lines = sum(len(table.rows) + 2 for table in document.tables)
    long = lines + sum(len(str(note)) for note in document.notes) / 110 > _PAGE_LINES
    caption = rf"\caption{{{_text(document.title)}}}" + (rf"\label{{{label}}}" if label else "")
    widest = max(map(_characters, document.tables))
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
        parts = [
            r"\begingroup" + setup,
            "\n\\addtocounter{table}{-1}\n".join(tables),
            *notes,
            r"\par\endgroup",
        ]
    else:
        tabulars = "\n\\par\\smallskip\n".join(
            _tabular(t, len(document.tables) > 1) for t in document.tables
        )
        parts = [
            r"\begin{table}[htbp]",
            r"\centering",
            caption,
            r"\smallskip" + setup,
            tabulars,
            *notes,
            r"\end{table}",
        ]
    packages = rf"\usepackage{{booktabs{',longtable' * long}}}"
    source = "".join(parts)
    if needs_t1(source):
        packages += r"\usepackage[T1]{fontenc}"
    if unknown := beyond_pdflatex(source):
        warn(f"pdflatex cannot print {listing(unknown)}. Use XeLaTeX or LuaLaTeX, or labels=.")
    if widest > _TOO_WIDE:
        warn("The table is wider than a page. Split it, or shorten its headings with labels=.")
    if standalone:
        parts = [
            r"\documentclass{article}",
            packages,
            r"\begin{document}",
            *parts,
            r"\end{document}",
        ]
    else:
        parts.insert(0, f"% Needs {packages}")
    return "\n".join(parts) + "\n"


def _tabular(table: Table, stretched: bool) -> str:
    begin, end = rf"\begin{{tabular}}{{{_columns(table)}}}", r"\end{tabular}"
    if _characters(table) > _WIDE:
        begin, end = rf"\makebox[\linewidth]{{{begin}", end + "}"
    elif stretched:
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
    """The lines of each heading. They are wrapped only if the table is wide."""
    whole: list[list[Cell]] = [[cell] for cell in table.header or ("",) * table.width]
    if _span(_lengths(table, whole)) <= _WIDE:
        return whole
    return [
        [*textwrap.wrap(cell, 10, break_long_words=False)] if isinstance(cell, str) else [cell]
        for cell in table.header or ("",) * table.width
    ]


def _lengths(table: Table, headings: list[list[Cell]]) -> list[int]:
    """Each column's width in characters, which are half an em."""
    lengths = []
    for k in range(table.width):
        figures = table.figures(k)
        whole = max((len(str(f)) - len(f.tail) + (f.plain[0] == "-") for f in figures), default=0)
        aligned = whole + round(2 * max(map(_tail, figures), default=0))
        cells = [*headings[k], *(row.cells[k] for row in table.rows)]
        lengths.append(max([aligned, *(len(str(cell)) for cell in cells)]))
    return lengths


def _span(lengths: list[int]) -> float:
    return sum(min(length, _LONGEST_TEXT) + 1.7 for length in lengths)


def _characters(table: Table) -> float:
    return _span(_lengths(table, _headings(table)))


def _columns(table: Table) -> str:
    specs = []
    for k, length in enumerate(_lengths(table, _headings(table))):
        if length > _LONGEST_TEXT and not (table.header and table.figures(k)):
            specs.append(rf"p{{{_LONGEST_TEXT / 2:g}em}}")
        else:
            specs.append("r" if table.is_right_aligned(k) else "l")
    return "".join(specs)


def _head(table: Table) -> list[str]:
    if not table.header:
        return [r"\toprule"]
    headings, alignments = _headings(table), _alignments(table)
    depth = max(map(len, headings))
    lines = zip(*([*[""] * (depth - len(lines)), *lines] for lines in headings), strict=True)
    return [r"\toprule", *(_row(cells, alignments) for cells in lines), r"\midrule"]


def _alignments(table: Table) -> list[tuple[float, bool]]:
    """Each column's longest tail, and whether its text is centred."""
    return [(table.longest_tail(k, _tail), table.is_decorated(k)) for k in range(table.width)]


def _body(table: Table, *, keep_together: bool) -> list[str]:
    alignments = _alignments(table)
    lines: list[str] = []
    for section in table.sections:
        lines += [r"\midrule"] * bool(lines)
        if section.title:
            lines.append(
                rf"\multicolumn{{{table.width}}}{{l}}{{\emph{{{_text(section.title)}}}}} \\"
            )
        for row in section.rows:
            if row.attached and keep_together:
                lines[-1] += "*"
            lines.append(_row(row.cells, alignments))
    return lines


def _row(cells: tuple[Cell, ...], alignments: list[tuple[float, bool]]) -> str:
    texts = []
    for cell, (tail, centred) in zip(cells, alignments, strict=True):
        if isinstance(cell, Figure):
            texts.append(_figure(cell, tail))
        else:
            text = _text(cell)
            texts.append(rf"\multicolumn{{1}}{{c}}{{{text}}}" if centred and text else text)
    return " & ".join(texts) + r" \\"


def _figure(figure: Figure, tail: float) -> str:
    """Mathematics, for its minus sign, and space after it that lines up the decimal points."""
    text = figure.mantissa
    if figure.exponent is not None:
        text += rf"{{\times}}10^{{{figure.exponent}}}"
    if figure.parentheses:
        text = f"({text})"
    if figure.stars:
        text += "{}" * (figure.exponent is not None) + f"^{{{'*' * figure.stars}}}"
    space = tail - _tail(figure)
    return f"${text}$" + (rf"\hspace*{{{space:.2f}em}}" if space > 0.005 else "")


def _tail(figure: Figure) -> float:
    """The width in em of all that follows the whole number, in Computer Modern."""
    width = 0.278 * ("." in figure.mantissa) + 0.5 * figure.decimals + 0.389 * figure.parentheses
    if figure.exponent is not None:
        width += 1.83 + 0.4 * len(str(abs(figure.exponent))) + 0.62 * (figure.exponent < 0)
    return width + (0.05 + 0.41 * figure.stars if figure.stars else 0)


def _text(cell: Cell) -> str:
    return cell.delimited if isinstance(cell, Math) else escape(str(cell))
