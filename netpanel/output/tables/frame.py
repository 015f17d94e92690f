"""Render a document as a DataFrame of text."""

import pandas as pd

from netpanel.output.tables.document import Document


def to_frame(document: Document) -> pd.DataFrame:
    """Return the table that has a header, with the others' pairs of name and value below it."""
    (main,) = (table for table in document.tables if table.header)
    lines = []
    for section in main.sections:
        lines += [[section.title]] if section.title and section.rows else []
        lines += [list(map(str, row.cells)) for row in section.rows]
    for table in (table for table in document.tables if not table.header):
        pairs = (row.cells[k : k + 2] for k in range(0, table.width, 2) for row in table.rows)
        lines += [[str(name), str(value)] for name, value in pairs if name]
    stub, *header = map(str, main.header)
    columns = [[str(cell) for cell in main.over[1:]], header] if main.spans else header
    frame = pd.DataFrame(
        [line[1:] + [""] * (main.width - len(line)) for line in lines],
        pd.Index([line[0] for line in lines], name=stub or None),
        columns,
    )
    frame.attrs = {"title": str(document.title), "notes": list(map(str, document.notes))}
    return frame
