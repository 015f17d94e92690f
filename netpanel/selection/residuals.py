"""Compute every target's residuals at its present links, and fit filters to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._typing import Floats, Ints
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel.refit import refit
from netpanel.selection.prepared import Prepared, stack_equations
from netpanel.selection.scoring import batch_order, batches, filters_of
from netpanel.selection.search import Finding, equations_of


class Errors(NamedTuple):
    """Each array has a row for each target, and NaN in the gaps."""

    residuals: Floats
    innovations: Floats  # after the filter and the period weights
    common: Floats  # the part of the errors that common shocks explain
    nobs: Ints
    n_instruments: Ints
    lag_evidence: Floats
    ar: list[tuple[float, ...]]


def errors_of(
    series: Prepared, findings: Sequence[Finding], criteria: Criteria | None = None
) -> Errors:
    """Return all residuals. Fit new filters, which double the cost, only if ``criteria`` ask."""
    ordered, parts, filters = sorted(equations_of(findings), key=batch_order), [], []
    for batch in batches(series, ordered, ()):
        stack = stack_equations(series, batch)
        found = refit(series, stack, robust=False)
        ar, evidence = filters_of(series.period_weights, criteria or Criteria(), found)
        innovations = np.where(stack.sample, found.innovations, np.nan)
        counts = found.nobs, found.n_instruments
        parts.append((found.residuals, innovations, found.common, *counts, evidence))
        filters += ar
    back = np.argsort([equation.target for equation in ordered])
    arrays = (np.concatenate(rows)[back] for rows in zip(*parts, strict=True))
    return Errors._make([*arrays, [filters[k] for k in back]])


def with_filters(findings: Sequence[Finding], errors: Errors) -> list[Finding]:
    pairs = zip(findings, errors.ar, strict=True)
    return [found if found.ar == ar else replace(found, ar=ar) for found, ar in pairs]
