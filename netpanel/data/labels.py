"""Find faults in the labels of units and periods, once the rows are on the grid."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netpanel._messages import listing, show, warn
from netpanel.data.frame import Rows
from netpanel.data.limits import SPARE_PERIODS
from netpanel.exceptions import DataError


def check_labels(rows: Rows) -> None:
    """Refuse two rows for one unit and period, and one unit under two labels."""
    _check_duplicates(rows)
    _check_spelling(rows)


def _check_duplicates(rows: Rows) -> None:
    repeated = pd.Index(rows.unit * len(rows.periods) + rows.period).duplicated()
    if repeated.any():
        raise DataError(
            f"Each unit may have one row a period, but there are duplicates in "
            f"{rows.describe(repeated)}. Drop or aggregate them, or check that "
            f"{show(rows.units.name)} and {show(rows.periods.name)} are the right columns."
        )


def _check_spelling(rows: Rows) -> None:
    """Labels that differ only by case or spaces are usually one unit, cut in two."""
    alike = defaultdict(list)
    for code, label in enumerate(rows.units):
        alike[_spelling(label)].append(code)
    for codes in (codes for codes in alike.values() if len(codes) > 1):
        message = (
            f"The unit labels {listing(rows.units[codes])} differ only by case, spaces or type"
        )
        periods = rows.period[np.isin(rows.unit, codes)]
        if len(np.unique(periods)) == len(periods):
            raise DataError(
                f"{message}, and share no period: they look like one unit. Spell it one way "
                "(.str.strip().str.upper()), or give different units clearly different labels."
            )
        warn(f"{message}. They are kept apart; if they are one unit, spell it one way.")


def _spelling(label: Hashable) -> str:
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    visible = "".join(c for c in text if c.isprintable() and not c.isspace())
    return visible.lstrip("0") if visible.isdigit() else visible


def check_calendar(rows: Rows) -> None:
    """Refuse units that are dated differently, and warn of a gap that keeps coming back."""
    n_units, size = len(rows.units), len(rows.units) + len(rows.periods)
    graph = sparse.csr_matrix(
        (np.ones(len(rows.unit)), (rows.unit, n_units + rows.period)), (size, size)
    )
    group = connected_components(graph, directed=False)[1]
    spans = pd.Series(rows.period).groupby(group[rows.unit]).agg(["min", "max", "nunique"])
    spans = spans[spans["nunique"] > SPARE_PERIODS].sort_values("min")
    for k in np.flatnonzero(spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]):
        both = (
            f"{listing(rows.units[group[:n_units] == g], 3)} (from {rows.periods[first]})"
            for g, first in spans["min"].iloc[k : k + 2].items()
        )
        raise DataError(
            f"Some units cover the same time but share no period, so no link could join them: "
            f"{' against '.join(both)}. Date {show(rows.periods.name)} alike for all units, for "
            "instance with .dt.to_period('Y')."
        )
    occupied = np.unique(rows.period)
    resumes = occupied[1:][np.diff(occupied) > 1]
    cycles = np.diff(resumes)
    if cycles.size >= 2 and np.bincount(cycles).max() > 0.6 * cycles.size:
        first = occupied[occupied < resumes[0]][-1]
        warn(
            f"The time column {show(rows.periods.name)} is read as having a gap every "
            f"{np.bincount(cycles).argmax()} periods, the first between {rows.periods[first]} and "
            f"{rows.periods[resumes[0]]}. Lags across it are missing. If those periods follow each "
            "other, spell them like 2001Q1 or 2001H1, or number them 1, 2, 3, ..."
        )
