"""The links of several fits side by side."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from netpanel._messages import show
from netpanel.exceptions import OptionError
from netpanel.results.columns import named
from netpanel.results.fitted import Fitted
from netpanel.tables import layouts
from netpanel.tables.document import Cell, Document, Name, Number, Row, Section, Table
from netpanel.tables.headings import heading
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary


def compare_links(fits: Mapping[Hashable, Fitted] | Sequence[Fitted], **options: Any) -> Summary:
    """The links by specification: a row a link, a column a fit. Those in most fits come first.

    Parameters
    ----------
    fits : dict or list of Results
        A dict's keys head the columns; a list is numbered. Units are matched by label.
    **options
        :class:`Summary` lists them.
    """
    columns = named(fits, "compare_links")
    found: dict[tuple[Hashable, Hashable], dict[Hashable, Any]] = defaultdict(dict)
    counts: list[Cell] = []
    for name, fit in columns.items():
        if not isinstance(fit, Fitted):
            raise OptionError(
                f"compare_links() takes netpanel results, but {show(name)} is a "
                f"{type(fit).__name__}. Give what model.fit() returns."
            )
        links = fit.links
        counts.append(Number(len(links), 0))
        for link in links.itertuples():
            found[link.target, link.source][name] = link
    rows: list[Row] = []
    for (target, source), by_fit in sorted(found.items(), key=lambda item: -len(item[1])):
        top, below = zip(*(_cells(by_fit.get(name)) for name in columns), strict=True)
        rows += layouts.stacked(
            (target, source), (Name(source), Name(target), *top), ("", "", *below)
        )
    total = Section((Row((heading("n_links"), "", *counts)),))
    header = (heading("source"), heading("target"), *map(Name, columns))
    table = Table(header, (*layouts.body(rows, "No links."), total), tight=True)
    notes = [
        "HAC standard errors in parentheses, which take the links as given. An empty cell is a "
        "link that the fit does not have."
    ]
    if any(isinstance(cell, Number) and cell.dagger for row in rows for cell in row.cells):
        notes.append("† The direction is undetermined.")
    document = Document("Links by specification", (table,), tuple(notes) * bool(rows))
    return Summary(document, Style(stars=False).updated(options))


def _cells(link: Any) -> tuple[Cell, Cell]:
    if link is None:
        return "", ""
    estimate = Number(link.coef, pvalue=link.pvalue, dagger=link.direction == "undetermined")
    return estimate, Number(link.std_err, parentheses=True)
