"""Measure how strong each of the links' instruments is, and in how many pairs it is at fault."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from netpanel._numerics import projected_off, ratio, standardise, within
from netpanel._typing import Floats
from netpanel.panel.arrays import Panel
from netpanel.selection.search import Finding


def source_columns(panel: Panel) -> tuple[str, ...]:
    """Return the names of the source's columns that ``Explained.suspect`` indexes."""
    return () if panel.exogenous_links else panel.link_terms.names + panel.link_instruments.names


def strengths(panel: Panel) -> Floats:
    """Return each instrument's F statistic for each unit's own outcome, given the others."""
    seen = panel.as_source & panel.factors.observed
    columns = standardise((panel.link_instruments + panel.link_terms + panel.factors).values, seen)
    outcome = within(panel.outcome.values, seen)

    def left(regressors: Floats) -> Floats:
        return (projected_off(outcome, regressors, seen) ** 2).sum(axis=(1, 2))

    least, df = left(columns), seen.sum(axis=1) - 1 - columns.any(axis=1).sum(axis=1)
    each = range(len(panel.link_instruments))
    gains = np.array([left(np.delete(columns, k, axis=2)) - least for k in each])
    return ratio(np.maximum(gains.reshape(len(each), len(seen)), 0) * df, least).T


def at_fault(findings: Sequence[Finding], explanation: str, *, selected: bool) -> Counter[int]:
    """Count the pairs with this explanation by suspect column: the links, or all that are near."""
    return Counter(
        entry.suspect
        for found in findings
        for entry in found.explained
        if entry.explanation == explanation and (entry.source in found.links or not selected)
    )
