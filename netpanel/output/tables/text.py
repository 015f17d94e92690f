"""Render a document as plain text, and as CSV."""

import csv
import io
import textwrap
from itertools import zip_longest

from netpanel._notes import Note
from netpanel.output.tables.document import Cell, Document, Figure, Row, Table

WIDTH = 80
_GAP = 2
# How far text may be wrapped: in the summary, which must fit, and in a table on its own.
_NARROWEST, _NARROW = 10, 16
_LONGEST_WORD = 12


def to_text(document: Document) -> str:
    """Return fixed-width text within 80 columns, unless numbers and headings' words need more."""
    floor = _NARROWEST if len(document.tables) > 1 else _NARROW
    widths = [_widths(table, floor) for table in document.tables]
    total = max([min(len(str(document.title)), WIDTH), 60, *map(_span, widths)])
    total = WIDTH if len(document.tables) > 1 and total < WIDTH else total
    lines = [line.center(total) for line in textwrap.wrap(str(document.title), total)]
    for table, natural in zip(document.tables, widths, strict=True):
        lines += ["=" * total, *_table(table, natural, total)]
    lines.append("=" * total)
    for number, note in enumerate(document.notes, 1):
        mark = f"[{number}] " if len(document.tables) > 1 else ""
        lines += textwrap.wrap(
            str(note),
            total,
            initial_indent=mark,
            subsequent_indent=" " * len(mark),
            break_on_hyphens=False,
        )
    return "\n".join(line.rstrip() for line in lines)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False)


def _span(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _columns(table: Table) -> list[list[str]]:
    """Return each column's cells, with numbers padded so that their decimal points line up."""
    columns = []
    for k in range(table.width):
        tail = int(table.longest_tail(k, lambda figure: len(figure.tail)))
        margin = " " * 3 * table.is_decorated(k)
        columns.append(
            [
                f"{cell}{' ' * (tail - len(cell.tail)) if isinstance(cell, Figure) else margin}"
                for cell in (row.cells[k] for row in table.rows)
            ]
        )
    return columns


def _widths(table: Table, floor: int) -> list[int]:
    """Return the columns' widths. Text gives way, by wrapping, until the table fits."""
    columns, header = _columns(table), table.header or ("",) * table.width
    widths = [
        max(1, len(str(head)), *map(len, cells))
        for head, cells in zip(header, columns, strict=True)
    ]
    least = [floor] * table.width
    if table.tight:
        words = (" ".join([str(h), *c]).split() for h, c in zip(header, columns, strict=True))
        least = [max(map(len, column), default=1) for column in words]
        # Units' names may break; the names of terms and statistics should not.
        least = [min(n, _NARROW if header[k] == "" else _LONGEST_WORD) for k, n in enumerate(least)]
    least = [max(n, *map(len, ["", *str(h).split()])) for n, h in zip(least, header, strict=True)]
    for row, texts in zip(table.rows, zip(*columns, strict=True), strict=True):
        for k, cell in enumerate(row.cells):
            if isinstance(cell, Figure):
                least[k] = max(least[k], len(texts[k]))
            elif table.header and not row.keys:  # a setting, in our words
                least[k] = max([least[k], *map(len, texts[k].split())])
    for cell, start, stop in table.spans:
        word = max(map(len, ["", *str(cell).split()]))
        for sizes in (least, widths):
            sizes[stop - 1] += max(word - _span(sizes[start:stop]), 0)
    while _span(widths) > WIDTH and (loose := [k for k, w in enumerate(widths) if w > least[k]]):
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _table(table: Table, widths: list[int], total: int) -> list[str]:
    extra, rest = divmod(total - _span(widths), len(widths))
    widths = [width + extra + rest * (k == 0) for k, width in enumerate(widths)]
    right = [table.is_right_aligned(k) for k in range(table.width)]

    def lay_out(texts: list[str]) -> list[str]:
        # A row's heading gets a line of its own rather than break inside a word.
        if table.header and max(map(len, texts[0].split()), default=0) > widths[0]:
            return [*_wrapped(texts[0].strip(), total), *lay_out(["", *texts[1:]])]
        wrapped = [
            [t] if len(t) <= w else _wrapped(t, w) for t, w in zip(texts, widths, strict=True)
        ]
        return [
            (" " * _GAP).join(
                t.rjust(w) if r else t.ljust(w) for t, w, r in zip(line, widths, right, strict=True)
            )
            for line in zip_longest(*wrapped, fillvalue="")
        ]

    lines = _spans(table, widths)
    lines += lay_out([str(cell) for cell in table.header]) if table.header else []
    texts = zip(*_columns(table), strict=True)
    for section in table.sections:
        lines += (["-" * total] if lines else []) + ([section.title] if section.title else [])
        for _ in section.rows:
            lines += lay_out(list(next(texts)))
    return lines


def _spans(table: Table, widths: list[int]) -> list[str]:
    """Return the lines that centre each spanning heading over a rule."""
    if not table.spans:
        return []
    blocks = []
    for cell, start, stop in table.spanners:
        room = _span(widths[start:stop])
        lines = [line.center(room) for line in _wrapped(str(cell), room)]
        blocks.append([*lines, ("-" if lines else " ") * room])
    depth = max(map(len, blocks))
    padded = ([" " * len(block[-1])] * (depth - len(block)) + block for block in blocks)
    return [(" " * _GAP).join(line) for line in zip(*padded, strict=True)]


def to_csv(document: Document) -> str:
    """Return CSV in which a spreadsheet reads numbers as numbers, and text never as a formula."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    several = len(document.tables) > 1
    if several:
        writer.writerow([_field(document.title)])
    for table in document.tables:
        # In a spreadsheet (0.08) is a negative number, and 0.08** is none. So errors lose their
        # parentheses, and stars get a column of their own.
        starred = [any(f.marks for f in table.figures(k)) for k in range(table.width)]
        if table.spans:
            writer.writerow(_fields(Row(tuple(table.over)), starred))
        if table.header:
            writer.writerow(_fields(Row(table.header), starred))
        for section in table.sections:
            if section.title and any(row.keys for row in section.rows):
                writer.writerow([_field(section.title)])
            writer.writerows(_fields(row, starred) for row in section.rows)
        if several or document.notes:
            writer.writerow([])
    writer.writerows([_field(note)] for note in document.notes)
    return file.getvalue()


def _fields(row: Row, starred: list[bool]) -> list[str]:
    fields = []
    for cell, has_stars in zip(row.cells, starred, strict=True):
        fields += [_field(cell), *[getattr(cell, "marks", "")] * has_stars]
    return ["std. err.", *fields[1:]] if row.attached else fields


def _field(cell: Cell | Note) -> str:
    if isinstance(cell, Figure):
        return cell.plain
    text = str(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
