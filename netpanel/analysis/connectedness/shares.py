"""Compute Diebold and Yilmaz's (2012) shares of forecast-error variance."""

from typing import NamedTuple

import numpy as np

from netpanel._numerics import projected_off, ratio, shift, standardise
from netpanel._typing import Floats
from netpanel.analysis.connectedness.correlations import correlated
from netpanel.estimation.period_effects import HOLD_ERRORS
from netpanel.estimation.system import System, feedback_lags
from netpanel.exceptions import DataError
from netpanel.inference.fits import RawFit
from netpanel.noise.filters import apply_filter, carried_on
from netpanel.panel.arrays import Panel

MOST_UNITS = 3000
_DWARFING = 30  # the variance of time effects, beside that of the errors' mean


class Shares(NamedTuple):
    matrix: Floats  # in percent; a row receives. NaN for units that share no periods
    chance: float  # the total that noise alone would give, were it left in
    clear: int | None  # the pairs whose correlation stands out from it; None if it was left in

    @property
    def margins(self) -> Floats:
        return margins_of(self.matrix)


def margins_of(shares: Floats) -> Floats:
    """Return, on the last axis, the shares that a unit gives to the others and takes from them."""
    own = shares.diagonal(0, -2, -1)
    return np.stack([np.nansum(shares, axis=k) - own for k in (-2, -1)], axis=-1)


@np.errstate(over="ignore", invalid="ignore")
def variance_shares(panel: Panel, system: System, fit: RawFit, horizon: int) -> Shares:
    """Return the generalised decomposition (Pesaran and Shin, 1998), each row scaled to 100."""
    size, weights = len(panel.units), fit.controls.period_weights
    innovations: Floats = fit.innovations / (1 if weights is None else weights)
    if fit.controls.period_effects is not None and fit.pooled is None:
        innovations = _with_own_errors(panel, fit, innovations)
    # With every pair as a link the table is the published one, noise and all.
    unrestricted = all(len(equation.links) == size - 1 for equation in fit.equations)
    covariance, known, noise, clear = correlated(
        innovations,
        panel.exog + panel.factors,
        demeaned=panel.time_effects,
        as_they_are=unrestricted,
    )
    if unrestricted:  # each lag of another unit adds its own
        nobs = len(fit.units[0].periods)
        noise *= (1 + panel.n_summed) * nobs / max(nobs - fit.units[0].n_regressors, 1)
    # Column j is what the units' innovations are expected to be, given a surprise in outcome j.
    expected = system.factorised.solve(covariance).T
    variances = system.factorised.solve(expected).diagonal()
    carried = carried_on(-fit.ar_polys[:, 1:], horizon)
    responses = system.responses(left[:, None] * expected for left in carried.T)
    squares = sum((response**2 for response in responses), np.zeros(covariance.shape))
    if not (squares < 1e280).all():
        raise DataError(
            f"The dynamics are explosive, and the forecast errors overflow within {horizon:,} "
            "periods. Use a shorter horizon."
        )
    parts = np.where(known, ratio(squares, variances), np.nan)
    shares = 100 * ratio(parts, np.nansum(parts, axis=1, keepdims=True))
    return Shares(shares, 100 * noise / (1 + noise), clear)


def _with_own_errors(panel: Panel, fit: RawFit, innovations: Floats) -> Floats:
    """The controls of time effects hold the units' errors, so what they took is put back.

    Earlier effects hold none, and effects that dwarf the errors hold too little to matter.
    """
    effects, seen = fit.controls.period_effects, np.isfinite(innovations)
    assert effects is not None
    controls, ar_poly = fit.regressions_of(panel).factors, fit.ar_polys
    held = np.array([name.startswith(HOLD_ERRORS) for name in controls.names], dtype=bool)
    slopes = fit.loadings[:, 1:] * held
    taken = np.einsum("ntk,nk->nt", np.nan_to_num(controls.values), slopes)
    errors = innovations + apply_filter(taken, ar_poly)
    values = effects.values if effects.removed is None else effects.removed
    lags = {lag for lag in np.concatenate(feedback_lags(panel)).tolist() if lag > 0}
    if held.any() and values.var() > _DWARFING * np.nanvar(errors) / len(errors):
        lags.add(0)
    earlier = (shift(values, lag, fill=0) * np.ones(seen.shape) for lag in sorted(lags))
    columns = np.nan_to_num([*earlier, *np.moveaxis(panel.exog.values, 2, 0)])
    columns = standardise(np.moveaxis(apply_filter(columns, ar_poly), 0, 2), seen)
    rest = projected_off(errors[..., None], np.dstack([seen, columns]), seen)
    return np.where(seen, rest[..., 0], np.nan)


def holds_outcomes(panel: Panel) -> bool:
    """Return whether controls take so much of the units' errors that correlations are lost."""
    averaged = f"mean of {panel.outcome.names[0]}" in panel.factors.names
    return averaged or (panel.time_effects and len(panel.units) < 3)
