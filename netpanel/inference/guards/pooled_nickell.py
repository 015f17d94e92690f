"""Correct Nickell's bias in common slopes, by recentring the moments.

This is the method of Breitung, Kripfganz and Hayakawa (2022). With a W, its first step from the
likelihood's maximum is the correction of Yu, de Jong and Lee (2008).
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from netpanel._numerics import orthonormalise, ratio, shift, within
from netpanel._typing import Floats
from netpanel.estimation.pooled import Pooled, transformed
from netpanel.exceptions import DataError
from netpanel.inference.corrections.nickell import plain_lags, responses
from netpanel.inference.covariances.two_way import is_significant
from netpanel.inference.decay import Solve
from netpanel.inference.safeguards import CLEAR
from netpanel.inputs.design.columns import Columns
from netpanel.noise.filters import with_lags
from netpanel.panel.arrays import LAMBDA, Panel
from netpanel.panel.roles import is_common

_ERROR = "lagged error"
_FEWEST_PERIODS = 5


class _Bias:
    """This gives the estimates' bias as a function of the true slopes."""

    def __init__(self, panel: Panel, found: Pooled) -> None:
        assert found.linear is not None
        self.panel, pulls, self.apart = panel, found.linear.pulls, found.linear.apart
        known = (panel.exog + panel.endog + panel.own_instruments).without()
        self.lags = known.take(plain_lags(known) & np.isin(known.names, list(pulls)))
        self.pulls = np.array([pulls[name] for name in (*self.lags.names, _ERROR) if name in pulls])
        self.y = transformed(panel, panel.explained)[..., 0]
        self.x = transformed(panel, panel.exog + panel.endog)
        seen = panel.as_target[..., None]
        own = np.dstack([seen, np.where(seen, panel.factors.values, 0.0)])
        basis, kept = orthonormalise(own)
        self.spare = np.maximum(panel.as_target.sum(axis=1) - kept.sum(axis=1), 1)
        # By lag, how much of an error the unit's own controls mix into a later period.
        self.basis, self.spectrum = basis, np.fft.rfft(basis, 2 * basis.shape[1], axis=1)
        self.mixed = np.fft.irfft((np.abs(self.spectrum) ** 2).sum(axis=2), axis=1)

    def __call__(self, values: Floats) -> Floats:
        psi = self._psi(values)
        return -(psi * self.mixed[:, : psi.shape[2]]).sum(axis=(1, 2)) @ self.pulls

    def by_row(self, values: Floats) -> Floats:
        """Return the bias by row, (units, periods, slopes). Early and late periods hold unlike
        shares, alike for all units, which would pass for a common shock."""
        n_periods, basis = self.basis.shape[1], self.basis
        psi = np.fft.rfft(self._psi(values), 2 * n_periods)[..., None]
        forth, back = (
            np.fft.irfft(v * self.spectrum, axis=2)[:, :, :n_periods] for v in (psi, psi.conj())
        )
        mean = basis * (basis * forth).sum(axis=2, keepdims=True)
        return np.einsum("cntk,ntk,cs->nts", mean - forth - back, basis, self.pulls, optimize=True)

    def _psi(self, values: Floats) -> Floats:
        panel, slopes = self.panel, values[: self.x.shape[2]]
        errors = self.y - self.x @ slopes
        if LAMBDA in panel.error_terms:
            errors = errors - values[panel.parameters.index(LAMBDA)] * (
                panel.weights[0].matrix @ errors
            )
        by_unit = np.tile(slopes, (len(errors), 1))
        psi = responses(panel, by_unit, errors, self.lags, apart=self.apart)
        if _ERROR in panel.regressors:
            whole = np.clip(slopes[panel.regressors.index(_ERROR)], -1, 1)
            lasting = np.r_[0, whole ** np.arange(psi.shape[2] - 1)]
            psi = np.concatenate([psi, np.broadcast_to(lasting, (1, *psi.shape[1:]))])
        variances = (errors**2).sum(axis=1) / self.spare
        return psi * variances[:, None]


def recentred(panel: Panel, solve: Solve) -> Pooled:
    """Return the fit at the slopes under which the estimates would on average be what they are."""
    found = solve(panel)
    assert found.linear is not None and found.scores is not None and found.by_unit is not None
    bias, errors = _Bias(panel, found), np.sqrt(found.covariance.diagonal())
    if not len(bias.pulls) or not errors.any():
        return found

    def unmet(steps: Floats) -> Floats:
        return steps + ratio(bias(found.slopes + steps * errors), errors, 0.0)

    # From one, since the differences of the search are relative.
    search = optimize.least_squares(
        lambda at: unmet(at - 1), np.ones(len(errors)), diff_step=1e-4, xtol=1e-10
    )
    move = (search.x - 1) * errors
    turn = np.linalg.pinv(search.jac) * ratio(errors[:, None], errors, 0.0)
    change = -found.linear.loadings * (bias.x @ move[: bias.x.shape[2]])[..., None]
    change -= bias.by_row(found.slopes + move)
    scores = (found.scores + change.swapaxes(0, 1)) @ turn.T
    by_unit = (found.by_unit + change.sum(axis=1)) @ turn.T
    before = ((found.by_unit @ turn.T) ** 2).sum(axis=0)
    turn = turn * np.sqrt(ratio((by_unit**2).sum(axis=0), before, 1.0))[:, None]
    return replace(
        found,
        slopes=found.slopes + move,
        covariance=turn @ found.covariance @ turn.T,
        unadjusted=None if found.unadjusted is None else turn @ found.unadjusted @ turn.T,
        scores=scores,
        by_unit=by_unit,
        influence=scores.sum(axis=1),
    )


def has_serial_errors(panel: Panel, solve: Solve, slopes: Floats) -> bool:
    """Return whether the lagged residual at these slopes is significant in a recentred fit."""
    if len(panel.used_periods) < _FEWEST_PERIODS:
        return False
    residuals = panel.explained.values - (panel.exog + panel.endog).values @ slopes[:, None]
    wider = replace(
        panel,
        exog=panel.exog + Columns((_ERROR,), shift(residuals, 1, 1)),
        as_target=with_lags(panel.as_target, np.ones((1, 2))),
    )
    try:
        found, place = recentred(wider, solve), len(panel.exog)
    except DataError:  # gaps have left too little
        return False
    assert found.scores is not None
    return is_significant(panel, found.slopes[place], found.scores[..., place], CLEAR)


def by_earlier_covariates(panel: Panel) -> Panel:
    """Return the panel with lags of the covariates as instruments, in place of the outcome's.

    They hold whatever the errors' persistence, and bring no bias of order 1 / T.
    """
    own = panel.exog + panel.own_instruments
    kept, lags = own.take(~own.of_outcome), {o.lag for o in own.take(own.of_outcome).origins}
    movers = kept.take(~is_common(kept))
    instruments = sum((movers.lagged(lag) for lag in sorted(lags)), movers.take([False]))
    # A missing instrument is at its unit's mean.
    seen = panel.as_target & instruments.observed
    instruments = kept + replace(instruments, values=within(instruments.values, seen))
    return replace(panel, two_stage=panel.two_stage._replace(pooled_instruments=instruments))
