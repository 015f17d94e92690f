"""Terms that the user gives one label share a row."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

from netpanel.output.tables.document import Cell, Name, Number, Row


def merged(
    rows: Sequence[Row], label_of: Callable[[Name], Any], order: Sequence[Hashable]
) -> list[Row]:
    """Merge rows that share a label, with all their keys, unless two fill the same column."""
    groups: dict[Any, list[int]] = defaultdict(list)
    for place, row in enumerate(rows[:-1]):
        if len(row.keys) == 1 and isinstance(row.cells[0], Name) and rows[place + 1].attached:
            groups[label_of(row.cells[0])].append(place)
    result = dict(enumerate(rows))
    for places in (group for group in groups.values() if len(group) > 1):
        columns = range(1, len(rows[places[0]].cells))
        owners = [[k for k in places if not _is_blank(rows[k].cells[c])] for c in columns]
        if any(len(some) > 1 for some in owners):
            continue
        own = [rows[k].keys[0] for k in places]
        # A row is ordered by its first key.
        keys = tuple(dict.fromkeys([*(key for key in order if key in own), *own]))
        for line in (0, 1):  # the estimates, and their errors
            first, *_ = (result.pop(k + line) for k in places)
            cells = (rows[(some or places)[0] + line].cells[c] for c, some in enumerate(owners, 1))
            result[places[0] + line] = replace(first, cells=(first.cells[0], *cells), keys=keys)
    return [result[place] for place in sorted(result)]


def _is_blank(cell: Cell) -> bool:
    return cell == "" or (isinstance(cell, Number) and math.isnan(cell.value))
