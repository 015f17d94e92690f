"""Compute all units' 2SLS coefficients in a few array operations, for replications."""

from collections.abc import Sequence

import numpy as np

from netpanel._numerics import ratio, standardise
from netpanel._typing import Bools, Floats
from netpanel.estimation.mean_group import Coefficients
from netpanel.inputs.design.columns import Columns
from netpanel.panel.arrays import Panel
from netpanel.selection.kernel.refit import refit
from netpanel.selection.prepared import Equation, assemble, stack_equations
from netpanel.selection.scoring import batches


def quick_coefficients(
    panel: Panel, equations: Sequence[Equation], period_weights: Floats | None
) -> Coefficients:
    """Return what ``IV2SLS`` gives unit by unit. Of collinear regressors the later ones are NaN."""
    own = panel.exog + panel.factors + panel.own_instruments + panel.endog + panel.explained
    excluded = panel.sent if panel.exogenous_links else panel.link_instruments
    targets, own_spread = _scaled(own, panel.as_target)
    sources, source_spread = _scaled(panel.link_block + excluded, panel.as_source)
    series = assemble(panel, targets, sources, period_weights)

    n_exog, n_endog = len(panel.exog), len(panel.endog)
    slopes, blocks = np.empty((len(equations), n_exog + n_endog)), {}
    for batch in batches(series, sorted(equations, key=lambda eq: -len(eq.links)), ()):
        stack = stack_equations(series, batch)
        found = refit(series, stack, robust=False)
        values = np.where(found.kept, found.coefficients, np.nan)
        last = len(values) - len(stack.links)
        slopes[stack.targets] = values[np.r_[1 : 1 + n_exog, last - n_endog : last]].T
        by_link = values[found.places].transpose(2, 1, 0)
        blocks.update({eq.target: by_link[k, : len(eq.links)] for k, eq in enumerate(batch)})

    rows = np.repeat(np.arange(len(equations)), [len(equation.links) for equation in equations])
    columns = np.array([j for equation in equations for j in equation.links], dtype=int)
    outcome, regressors = own_spread[:, -1:], own_spread[:, np.r_[:n_exog, -1 - n_endog : -1]]
    stacked = np.vstack([blocks[k] for k in range(len(equations))])
    return Coefficients(
        slopes * ratio(outcome, regressors),
        rows,
        columns,
        stacked * ratio(outcome[rows], source_spread[columns, : series.block]),
        panel.n_summed,
    )


def _scaled(columns: Columns, observed: Bools) -> tuple[Floats, Floats]:
    """Return the standardised columns, and each one's standard deviation."""
    scaled = standardise(columns.values, observed)
    first = columns.values[np.arange(len(observed)), observed.argmax(axis=1)][:, None]
    products = np.einsum("ntk,ntk->nk", scaled, np.nan_to_num(columns.values - first))
    return scaled, products / np.maximum(observed.sum(axis=1), 1)[:, None]
