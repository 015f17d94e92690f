"""Estimate common slopes by two-step GMM.

With defactored instruments it is the two-stage estimator of Cui, Sarafidis and Yamagata (2023).
"""

from collections.abc import Iterable

import numpy as np

from netpanel._notes import DETAIL, WARNING, Note
from netpanel._numerics import COLLINEAR, projected_off, ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.pooled import (
    Pooled,
    linear_of,
    strength_of,
    variables_of,
    weighted_fit,
    without_each,
)
from netpanel.exceptions import DataError
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.estimators.pooled import PooledEstimator
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.groups import CLUSTERS
from netpanel.noise.factors import leading_factors
from netpanel.panel.arrays import Panel

_MANY = 0.4  # instruments for each unit
_MOST_REFITS = 300


@record("estimator-pooled-gmm")
class PooledGmm(PooledEstimator):
    name, label = "gmm", "pooled"

    def solve(self, panel: Panel) -> Pooled:
        return _by_gmm(panel)

    def without_each(self, panel: Panel) -> Floats | None:
        if panel.two_stage.defactored:
            return None
        if not panel.time_effects:
            return without_each(panel, two_steps=True)
        # Without a unit the periods' means move, and with them every other unit's scores.
        if len(panel.units) > _MOST_REFITS or (panel.as_target != panel.as_target[0]).any():
            return None
        y, x, z, scale = variables_of(panel)
        parts = (
            [np.delete(v, unit, 0) + v[unit] / (len(v) - 1) for v in (z, x, y)]
            for unit in range(len(y))
        )
        return np.array([_two_steps(*part) for part in parts]) / scale

    def notes(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Iterable[Note]:
        yield from super().notes(panel, fit, covariance)
        assert fit.pooled is not None
        n_instruments = fit.pooled.j_df + len(fit.pooled.slopes)
        if fit.pooled.j_df and n_instruments > _MANY * len(panel.units):
            yield Note(
                WARNING,
                "many-instruments",
                f"{n_instruments} instruments are many for {len(panel.units)} units, so the GMM "
                "weights are imprecise, and the J test has little power",
                "Use fewer instruments or instrument_lags",
            )
        if fit.pooled.df_resid is not None:
            yield Note(
                DETAIL,
                "windmeijer",
                "Standard errors have Windmeijer's correction for two-step GMM",
            )


def _two_steps(z: Floats, x: Floats, y: Floats) -> Floats:
    """Return the two-step GMM slopes alone, or NaN if the instruments do not identify them."""
    moments = np.tensordot(z, np.dstack([x, y]), ((0, 1), (0, 1)))
    scores = z.reshape(-1, z.shape[2])
    for _ in range(2):
        weighted = moments[:, :-1].T @ np.linalg.pinv(scores.T @ scores, hermitian=True) @ moments
        slopes, _, rank, _ = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=1e-12)
        scores = np.einsum("itk,it->ik", z, y - x @ slopes)
    return slopes if rank == len(slopes) else np.full(len(slopes), np.nan)


def _by_gmm(panel: Panel) -> Pooled:
    (y, x, z, scale), usable = variables_of(panel), panel.as_target
    clusters, what = Clusters.of(panel), "clusters" if panel.grouped_by(CLUSTERS) else "units"
    if z.shape[2] >= clusters.size:
        raise DataError(
            f"GMM's weights need more {what} than instruments, and there are {clusters.size} "
            f"and {z.shape[2]}. Use fewer instruments or instrument_lags, estimator='2sls', or "
            "pooled=False."
        )
    first = weighted_fit(z, x, y, np.eye(z.shape[2]))[0]
    strength = strength_of(panel, x, z)
    errors, n_factors = y - x @ first, 0
    if panel.two_stage.defactored:
        factors = leading_factors(errors.T)
        z, n_factors = projected_off(z, factors[None], usable), factors.shape[1]
    scores = clusters.summed(by_unit := np.einsum("itk,it->ik", z, errors))
    if np.linalg.cond(scores) > 1 / COLLINEAR:
        raise DataError(
            "Errors clustered by unit cannot be computed, since an instrument varies in too few "
            "units or periods, or the model fits exactly. Use fewer instruments, or pooled=False."
        )
    weight = np.linalg.inv(scores.T @ scores)
    slopes, covariance = weighted_fit(z, x, y, weight)
    moments, df = np.einsum("itk,it->k", z, y - x @ slopes), z.shape[2] - x.shape[2]
    j_stat = float(moments @ weight @ moments) if df else np.nan
    cross, df_resid = np.tensordot(z, x, ((0, 1), (0, 1))), None
    loadings = covariance @ cross.T @ weight
    if not panel.two_stage.defactored:  # the two-stage estimator keeps its published errors
        crossed = clusters.summed(np.einsum("itl,itk->ilk", z, x))
        loadings = loadings + _windmeijer(crossed, scores, weight @ moments, loadings)
        covariance = loadings @ scores.T @ scores @ loadings.T
        df_resid = int(usable.any(axis=1).sum()) - 1
    covariance = ratio(covariance, np.outer(scale, scale))
    by_row = z @ loadings.T / scale
    cells = (by_row * (y - x @ slopes)[..., None]).swapaxes(0, 1)
    return Pooled(
        slopes / scale,
        covariance,
        first / scale,
        j_stat,
        df,
        n_factors,
        df_resid,
        cells.sum(axis=1),
        strength,
        by_unit=by_unit @ loadings.T / scale,
        scores=cells,
        linear=linear_of(panel, by_row),
    )


def _windmeijer(by_unit: Floats, scores: Floats, pull: Floats, loadings: Floats) -> Floats:
    """Return what the moments add to the error through the first-step weights (Windmeijer 2005)."""
    cross = by_unit.sum(axis=0)
    turned = np.einsum("ilk,i->lk", by_unit, scores @ pull) + scores.T @ (pull @ by_unit)
    return loadings @ turned @ np.linalg.solve(cross.T @ cross, cross.T)
