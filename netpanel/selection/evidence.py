"""Measure how near each pair came to being selected."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from netpanel._typing import Floats, Ints
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.robust import whiten
from netpanel.selection.scoring import Status, screen
from netpanel.selection.search import NEAR, Finding, equations_of, retest_all

# A target's strongest candidates. Leaving out the rest can only raise a q-value.
_MOST_KEPT = 40


def with_evidence(
    series: Prepared, criteria: Criteria, method: str | None, findings: Sequence[Finding]
) -> list[Finding]:
    """Add each pair's statistic given the target's other links, and Benjamini-Hochberg q-value.

    The adaptive method has its own, and brings them along.
    """
    current = list(findings)
    if method == "robust":
        criteria = replace(criteria, cautious=True)
        series, current = whiten(series, criteria, current, rounds=3)
    rows: list[tuple[Any, ...]] = []  # target, source, statistic, nobs, and whether always shown
    n_tests = 0
    for target, (found, test) in enumerate(
        zip(current, retest_all(series, criteria, current), strict=True)
    ):
        tested = [k for k, j in enumerate(found.links) if j not in criteria.required_of(target)]
        rows += [(target, found.links[k], test.statistic[k], test.nobs, 1) for k in tested]
        n_tests += len(tested)
    parts = [np.reshape(rows, (-1, 5))]
    # A copy, so that its tables of cross-products are freed.
    series = replace(series, products={})
    ordered = sorted(equations_of(current), key=lambda equation: -len(equation.links))
    for equation, scores in zip(ordered, screen(series, criteria, ordered), strict=True):
        candidates = np.flatnonzero(scores.status == Status.OPEN)
        n_tests += len(candidates)
        if len(candidates) > _MOST_KEPT:
            candidates = candidates[
                np.argpartition(-scores.strength[candidates], _MOST_KEPT)[:_MOST_KEPT]
            ]
        numbers = (
            candidates,
            scores.statistic[candidates],
            scores.nobs[candidates],
            candidates == scores.best,
        )
        parts.append(np.column_stack([np.full(len(candidates), equation.target), *numbers]))
    if not n_tests:
        return current
    targets, sources, statistic, nobs, shown = np.vstack(parts).T
    q = q_values(_p_values(series, criteria, statistic, nobs), n_tests)
    near: list[list[tuple[int, float, float]]] = [[] for _ in current]
    for k in np.flatnonzero((shown > 0) | (q <= NEAR)).tolist():
        near[int(targets[k])].append((int(sources[k]), float(statistic[k]), float(q[k])))
    return [replace(found, near=tuple(some)) for found, some in zip(current, near, strict=True)]


def _p_values(series: Prepared, criteria: Criteria, statistic: Floats, nobs: Ints) -> Floats:
    wald = statistic if series.block > 1 else statistic**2
    if not criteria.cautious:
        return special.chdtrc(series.block, wald)
    df = np.maximum(nobs - series.n_controls - series.block, 1)
    return special.fdtrc(series.block, df, wald / series.block)


def q_values(p_values: Floats, n_tests: int) -> Floats:
    """Return Benjamini and Hochberg's q-values for the smallest p-values of ``n_tests`` tests."""
    # Imported here, since it loads scipy.stats.
    from statsmodels.stats.multitest import fdrcorrection

    return np.minimum(fdrcorrection(np.nan_to_num(p_values, nan=1))[1] * n_tests / len(p_values), 1)
