"""Common slopes and one rho, as splm, spreg and xsmle estimate them."""

from collections.abc import Iterable

import numpy as np
from scipy import optimize, sparse

from netpanel._graphs import factorise
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.design.columns import Columns
from netpanel.estimation.covariances.base import Remark
from netpanel.estimation.determinant import Determinant, Traces
from netpanel.estimation.estimators.pooled import PooledEstimator
from netpanel.estimation.fits import Fit
from netpanel.estimation.pooled import Pooled, scaled_regressors, transformed
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_balanced

_FEW_UNITS = 100


@record("estimator-pooled-likelihood")
class PooledLikelihood(PooledEstimator):
    name, label, instrumented = "ml", "pooled ML", False

    def check(self, panel: Panel) -> None:
        check_balanced(panel)

    def solve(self, panel: Panel) -> Pooled:
        return _by_likelihood(panel)

    def notes(self, panel: Panel, fit: Fit) -> Iterable[Remark]:
        if panel.time_effects and len(panel.units) < _FEW_UNITS:
            yield Remark(
                f"With time effects and {len(panel.units)} units, likelihood understates rho by "
                "order 1 / N",
                ". estimator='2sls' does not",
            )


def _by_likelihood(panel: Panel) -> Pooled:
    """The effects of units and periods are concentrated out, as dummies would be."""
    used, matrix = panel.as_target.any(axis=0), panel.weights[0].matrix
    x, scale = scaled_regressors(panel)
    x, y = x[:, used], transformed(panel, panel.outcome)[:, used, 0]
    n_periods, flat = y.shape[1], x.reshape(y.size, -1)
    both = np.column_stack([y.ravel(), flat[:, -1] * scale[-1]])
    on_others = np.linalg.lstsq(flat[:, :-1], both, rcond=None)[0]
    rest = both - flat[:, :-1] @ on_others
    products, determinant = rest.T @ rest, Determinant(matrix)

    def loss(rho: float) -> float:
        variance = np.array([1, -rho]) @ products @ [1, -rho] / y.size
        return y.size / 2 * (np.log(2 * np.pi * variance) + 1) - n_periods * determinant.log(rho)

    def search(lower: float) -> optimize.OptimizeResult:
        bounds = np.multiply((lower, determinant.bounds[1]), 1 - 1e-7)
        return optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9 * bounds[1]})

    if (best := search(determinant.bounds[0])).x < 0.999 * determinant.bounds[0]:
        best = search(determinant.lowest)
    rho = float(best.x)
    slopes = np.r_[on_others @ [1, -rho], rho * scale[-1]]
    errors, factors = y - x @ slopes, factorise(rho * matrix)
    traces, variance = determinant.traces(rho, factors), float((errors**2).mean())
    # In the scale of x, whose last column is W y over its length.
    traces = Traces(traces.diagonal / scale[-1], *np.divide(traces[1:], scale[-1] ** 2))

    expected = np.zeros((*panel.as_target.shape, 1))
    expected[:, used, 0] = matrix @ factors.solve(x[..., :-1] @ slopes[:-1]) / scale[-1]
    fitted = np.dstack([x[..., :-1], transformed(panel, Columns(("",), expected))[:, used]])
    unadjusted = _inverse(fitted, variance, traces, traces.square + traces.gram)

    bread, scores = _inverse(x, variance, traces, traces.square), x * errors[..., None] / variance
    by_period = np.zeros((len(panel.periods), len(slopes)))
    by_period[used] = scores.sum(axis=0)
    by_period[used, -1] -= traces.diagonal.mean() * (errors**2).sum(axis=0) / variance
    sums, spread = _by_unit(scores, errors / np.sqrt(variance), traces, matrix)
    clustered = bread @ spread @ bread
    outer = np.outer(scale, scale)
    return Pooled(
        slopes / scale,
        clustered / outer,
        slopes / scale,
        np.nan,
        0,
        0,
        df_resid=len(y) - 1,
        influence=by_period @ bread / scale,
        unadjusted=unadjusted / outer,
        log_likelihood=-float(best.fun),
        by_unit=sums @ bread / scale,
    )


def _inverse(x: Floats, variance: float, traces: Traces, curvature: float) -> Floats:
    """Of the information, with the errors' variance concentrated out."""
    information = np.tensordot(x, x, ((0, 1), (0, 1))) / variance
    information[-1, -1] += x.shape[1] * (curvature - 2 * traces.diagonal.sum() ** 2 / len(x))
    return np.linalg.inv(information)


def _by_unit(
    scores: Floats, errors: Floats, traces: Traces, matrix: sparse.csr_matrix
) -> tuple[Floats, Floats]:
    """Each unit's score, and their variance, clustered by unit.

    The score of rho holds products of neighbours' errors, each of which counts for both units. So
    even independent units have scores that move together, and that part is added.
    """
    sums = scores.sum(axis=1)
    sums[:, -1] -= traces.diagonal * (errors**2).sum(axis=1)
    sums -= sums.mean(axis=0)
    pairs, variance = sparse.coo_matrix(matrix), sums.T @ sums
    some = slice(None, None, pairs.nnz // 50_000 + 1)
    products = np.einsum("pt,pt->p", errors[pairs.row[some]], errors[pairs.col[some]]) ** 2
    mutual = max(traces.square - (traces.diagonal**2).sum(), 0)
    variance[-1, -1] += mutual * np.average(products, weights=pairs.data[some] ** 2)
    return sums, variance * len(sums) / (len(sums) - 1)
