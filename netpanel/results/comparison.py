"""Set several fits, or their links, side by side."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from netpanel import _options as check
from netpanel._messages import show
from netpanel._parallel import one_blas_thread
from netpanel.analysis.effects.result import Effects, column_of_effects
from netpanel.analysis.fit.columns import Column
from netpanel.analysis.forecasts.held_out import held_out_errors
from netpanel.analysis.summary.comparison import column_of_fit, side_by_side
from netpanel.exceptions import OptionError
from netpanel.output.interop.regressions import read_regression
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Cell, Document, Name, Number, Row, Section, Table
from netpanel.output.tables.headings import heading
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.results.results import Results, fitted_of


@one_blas_thread()
def compare(
    fits: Mapping[Hashable, Any] | Sequence[Any],
    *,
    statistics: Sequence[str] | str | bool = True,
    held_out: bool = False,
    **options: Any,
) -> Summary:
    """Set fits side by side, in the layout of the paper's application table.

    Parameters
    ----------
    fits : dict or list
        :class:`Results`, :class:`Effects`, and results of statsmodels, linearmodels and pyfixest.
        A dict's keys head the columns; a list is numbered. The regressors may differ.
    statistics : list of str or bool
        The rows below the estimates: by key, such as ``"n_links"`` and ``"n_obs"``, or by group
        (``"network"``, ``"fit"``, ``"sample"``, ``"settings"``). True shows those that say
        something about these columns, and False none. The group ``"fit"`` costs a refit.
    held_out : bool
        Add each of netpanel's fits' error on held-out periods, on the same rows and five folds.
        It selects and estimates again in each, as :meth:`DualNetworkPanel.cross_validate` does.
    **options
        :class:`Summary` lists them.
    """
    columns = {name: column_of(name, fit) for name, fit in named(fits, "compare").items()}
    if check.flag("held_out", held_out):
        errors = held_out_errors({name: c.fit for name, c in columns.items() if c.fit})
        for name, (error, notes) in errors.items():
            old = columns[name]
            columns[name] = replace(
                old, facts=old.facts | {"held_out_rmse": error}, notes=(*old.notes, *notes)
            )
    return side_by_side(columns, statistics, options)


def named(fits: Any, function: str) -> Mapping[Hashable, Any]:
    """Return the fits by their headings. A list is numbered."""
    if isinstance(fits, list | tuple):
        fits = {f"({k})": fit for k, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise OptionError(
            f"{function}() takes netpanel results in a dict or a list, as in "
            f"{function}({{'A': first, 'B': second}})."
        )
    return fits


def column_of(name: Hashable, result: Any) -> Column:
    if isinstance(result, Results):
        return column_of_fit(fitted_of(result))
    if isinstance(result, Effects):
        return column_of_effects(result)
    if reading := read_regression(result):
        return Column(reading[1], reading[0])
    raise OptionError(
        f"compare() takes netpanel results and effects, and fits of one equation by statsmodels, "
        f"linearmodels or pyfixest, but {show(name)} is a {type(result).__name__}. Give what "
        "fit() returns, one to a column."
    )


def compare_links(
    fits: Mapping[Hashable, Results] | Sequence[Results], *, intervals: bool = False, **options: Any
) -> Summary:
    """Tabulate the links, a row for each and a column for each fit. Those in most fits come first.

    Parameters
    ----------
    fits : dict or list of Results
        A dict's keys head the columns; a list is numbered. Units are matched by label.
    intervals : bool
        Show each link's ``lower`` and ``upper`` in the place of its standard error.
    **options
        :class:`Summary` lists them.
    """
    columns, intervals = named(fits, "compare_links"), check.flag("intervals", intervals)
    found: dict[tuple[Hashable, Hashable], dict[Hashable, Any]] = defaultdict(dict)
    counts: list[Cell] = []
    for name, fit in columns.items():
        if not isinstance(fit, Results):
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
        top, below = zip(*(_cells(by_fit.get(name), intervals) for name in columns), strict=True)
        rows += layouts.stacked(
            (target, source), (Name(source), Name(target), *top), ("", "", *below)
        )
    total = Section((Row((heading("n_links"), "", *counts)),))
    header = (heading("source"), heading("target"), *map(Name, columns))
    table = Table(header, (*layouts.body(rows, "No links."), total), tight=True)
    errors = "95% intervals that hold under weak instruments in brackets"
    notes = [
        f"{errors if intervals else 'Standard errors in parentheses'}, given the links. An empty "
        "cell is a link that the fit does not have."
    ]
    if any(isinstance(cell, Number) and cell.dagger for row in rows for cell in row.cells):
        notes.append("† The direction is undetermined.")
    document = Document("Links by specification", (table,), (tuple(notes) if rows else ()))
    return Summary(document, Style(stars=False).updated(options))


def _cells(link: Any, intervals: bool) -> tuple[Cell, Cell]:
    if link is None:
        return "", ""
    estimate = Number(link.coef, pvalue=link.pvalue, dagger=link.direction == "undetermined")
    if math.isinf(link.upper - link.lower):
        return estimate, "not identified"
    if intervals:
        return estimate, f"[{link.lower:z.3g}, {link.upper:z.3g}]"
    return estimate, Number(link.std_err, parentheses=True)
