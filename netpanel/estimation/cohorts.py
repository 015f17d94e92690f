"""Add the cohorts' effects, and their variance, to a pooled fit."""

from dataclasses import replace

import numpy as np

from netpanel._typing import Floats
from netpanel.estimation.pooled import Pooled, equation_errors
from netpanel.panel.absorption import Absorption
from netpanel.panel.arrays import Panel
from netpanel.panel.policies import treated_rows


def with_cohorts(panel: Panel, found: Pooled) -> Pooled:
    """Add each policy's deviations to the fit, and their spread to the errors of its mean.

    A small cohort fits its own errors, which then show only in how it differs from the others.
    So, as in Gardner's (2022) errors, the cohorts are a sample, and not fixed.
    """
    if not panel.policies:
        return found
    deviations = Absorption(panel).effects(equation_errors(panel, found.slopes))[1:]
    more = np.zeros((len(panel.units), len(found.slopes)))
    for policy, values in zip(panel.policies, deviations, strict=True):
        treated = treated_rows(panel, policy)
        terms = np.where(treated[..., None], panel.exog.named(policy.terms).values, 0)
        weighted = terms * panel.row_weights[..., None]
        bread = np.linalg.pinv(np.tensordot(weighted, terms, ((0, 1), (0, 1))))
        places = [panel.regressors.index(name) for name in policy.terms]
        more[:, places] += np.einsum("ntk,nt->nk", weighted, values) @ bread
    given = found.given_decay and _plus(found.given_decay, more)
    return replace(_plus(found, more), given_decay=given, deviations=tuple(deviations))


def _plus(found: Pooled, more: Floats) -> Pooled:
    assert found.by_unit is not None
    rows, size = found.by_unit + more, len(more)
    added = (rows.T @ rows - found.by_unit.T @ found.by_unit) * size / (size - 1)
    return replace(found, by_unit=rows, covariance=found.covariance + added)
