"""Give the numbers of a column one format, in which none that matters reads as zero."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from netpanel.output.tables.document import Cell, Number, Row, Table, figure

_MORE_PLACES = 3  # beyond these, the column goes into powers of ten
_LARGE, _HUGE = 1e6, 1e10  # for an estimate, and for a statistic with places of its own


def rounded(
    rows: Sequence[Row], digits: int, levels: Sequence[float], table: Table
) -> list[list[Cell]]:
    """Round the rows' cells. Numbers with places of their own, such as counts, keep them."""
    least, cells = 10.0 ** -max(digits, 1), [list(row.cells) for row in rows]
    groups: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
    for i, row in enumerate(rows):
        for k, cell in enumerate(row.cells):
            if isinstance(cell, Number):
                column = None if table.one_scale and cell.digits is None else k
                groups[column if table.header else (i, k), cell.digits].append((i, k))
    for places in groups.values():
        numbers: list[Any] = [rows[i].cells[k] for i, k in places]
        largest, decimals = _largest(numbers, numbers[0].digits), numbers[0].digits
        if decimals is None:
            small = (
                abs(number.value)
                for number, (i, k) in zip(numbers, places, strict=True)
                if 0 < abs(number.value) < least and min(largest, _beside(rows, i, k)) < least
            )
            decimals = digits
            if (smallest := min(small, default=None)) is not None:
                decimals = 1 - math.floor(math.log10(smallest))
            if decimals > digits + _MORE_PLACES or largest >= _LARGE / 10 ** (decimals - digits):
                decimals = None
        elif decimals and largest >= _HUGE:
            decimals = None
        for number, (i, k) in zip(numbers, places, strict=True):
            cells[i][k] = figure(number, decimals, levels)
    return cells


def _largest(cells: Iterable[Cell], digits: int | None = None) -> float:
    sizes = (abs(c.value) for c in cells if isinstance(c, Number) and c.digits == digits)
    return max(filter(math.isfinite, sizes), default=0.0)


def _beside(rows: Sequence[Row], i: int, k: int) -> float:
    """Return the size that shows a number's scale: of its error below, or else of its row."""
    number = rows[i].cells[k]
    if isinstance(number, Number) and (number.parentheses or number.is_error):
        return 0.0
    below = rows[i + 1].cells[k] if i + 1 < len(rows) and rows[i + 1].attached else ""
    return _largest([below] if isinstance(below, Number) else rows[i].cells)
