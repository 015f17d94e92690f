"""Estimate a decay with the slopes of a pooled fit.

Near a rate, a change in the rate acts as one more regressor: the derivative of the spatial lags,
times their slopes. The estimate is the rate at which that regressor gets a slope of zero, and the
same fit gives the covariance. This is Gauss and Newton's method, and serves every estimator.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import optimize, special

from netpanel._numerics import least_squares, orthonormalise
from netpanel._typing import Floats
from netpanel.estimation.pooled import Pooled, by_two_stages, transformed
from netpanel.exceptions import DataError
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.design.decay import DECAY, Decaying
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.moderators import Interaction
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import channels_of, through_weights
from netpanel.panel.checks import rows_alike
from netpanel.panel.spatial import at_decay

Solve: TypeAlias = Callable[[Panel], Pooled]
UNIDENTIFIED, AT_EDGE = "unidentified", "edge"
# The rate is chosen to flatter the spillover. At this nominal level, a twentieth of panels
# without any pass.
LEVEL = 0.015
_GRID, _STRIDE = 8, 1.4


def decay_of(panel: Panel) -> Decaying:
    assert panel.decaying is not None and panel.weights[panel.decaying].decay
    return panel.weights[panel.decaying].decay  # type: ignore[return-value]


def is_raw(panel: Panel) -> bool:
    """Return whether W's level changes with the rate, by a factor set by the unit of distance."""
    return decay_of(panel).form == "power" and panel.weights[panel.decaying or 0].normalize is None


def settled(panel: Panel, solve: Solve) -> Panel:
    """Estimate the rate of decay, and return the panel at that rate."""
    decay, fits, errors = decay_of(panel), {}, []
    for rate in decay.grid(_GRID).tolist():
        try:
            fits[rate] = _misfit(_at(panel, rate), solve)
        except DataError as error:
            errors.append(error)
    if not fits:
        raise errors[-1]

    @cache
    def pull(rate: float) -> float:
        """Return the z-value of a change in the rate."""
        moved = _at(panel, rate)
        found, place = solve(_linearised(moved, solve(moved).slopes)), len(panel.exog)
        return float(found.slopes[place] / np.sqrt(found.covariance[place, place]))

    rate = min(fits, key=fits.__getitem__)
    # Where a fit fails the search ends, as it does at a bound.
    with suppress(DataError, np.linalg.LinAlgError):
        stride = _STRIDE if pull(rate) > 0 else 1 / _STRIDE
        while (further := float(np.clip(rate * stride, *decay.bounds))) != rate:
            if pull(further) * pull(rate) <= 0:
                rate = optimize.brentq(pull, rate, further, xtol=1e-9 * rate)
                break
            rate = further
    return at_decay(panel, rate)


def _at(panel: Panel, rate: float) -> Panel:
    moved = at_decay(panel, rate)
    if rows_alike(moved, moved.weights[moved.decaying or 0]):
        raise DataError("At every decay the rows of W are too alike to be told from the effects.")
    return moved


def _misfit(panel: Panel, solve: Solve) -> float:
    """Return minus the log-likelihood, or else minus the squares that the instruments explain."""
    if (likelihood := solve(panel).log_likelihood) is not None:
        return -likelihood
    known = panel.exog + (panel.own_instruments or panel.endog)
    basis = orthonormalise(transformed(panel, known)[panel.as_target])[0]
    return -float(((transformed(panel, panel.outcome)[panel.as_target].T @ basis) ** 2).sum())


def beside_rate(panel: Panel, inputs: Inputs) -> tuple[Panel, Inputs, float]:
    """Return panel and inputs with W at a slightly higher decay, and the step. The columns stay."""
    place, step = panel.decaying or 0, 1e-4 * decay_of(panel).steepest
    ours, theirs = [*panel.weights], [*inputs.weights]
    theirs[place] = ours[place].whole_at(decay_of(panel).rate + step)
    ours[place] = theirs[place].restricted(panel.units)
    return replace(panel, weights=(*ours,)), replace(inputs, weights=(*theirs,)), step


def _linearised(panel: Panel, slopes: Floats) -> Panel:
    """Return the panel with the regressor of the decay after the exogenous ones."""
    decay, place = decay_of(panel), panel.decaying or 0
    step = 1e-5 * decay.steepest
    lower, upper = (at_decay(panel, decay.rate + side * step) for side in (-1, 1))

    def derivative(*parts: str) -> Columns:
        ends = [
            sum((getattr(end, part) for part in parts[1:]), getattr(end, parts[0]))
            for end in (lower, upper)
        ]
        return replace(ends[0], values=(ends[1].values - ends[0].values) / (2 * step))

    values = derivative("exog", "endog").values @ slopes[: len(panel.regressors), None]
    feedback = [c for c in channels_of(panel) if c.feedback_lag == 0 and c.origin.weights == place]
    if not feedback:
        return replace(panel, exog=panel.exog + Columns((DECAY,), values))
    rho = sum(slopes[c.regressor] * (panel.moderator(c.by) if c.by else 1) for c in feedback)
    moderators = Columns((DECAY,), np.broadcast_to(rho, panel.as_target.shape)[..., None])
    origin, instruments = Origin(None, 0, len(panel.weights)), derivative("exog", "own_instruments")
    weights, shape = panel.weights[place], values
    if is_raw(panel):  # the instrument is for the change in W's shape
        through = through_weights(panel, place)
        lagged = (panel.exog + panel.endog).values[..., through] @ slopes[through, None]
        shape = values - weights.by_rate.matrix.sum() / weights.matrix.sum() * lagged
    return replace(
        panel,
        endog=Columns((DECAY,), values, (origin._replace(function=True),)) + panel.endog,
        own_instruments=panel.own_instruments + _as_one(panel, instruments, shape),
        weights=(*panel.weights, replace(weights.by_rate, has_rho=False)),
        interactions=(*panel.interactions, Interaction(DECAY, origin, DECAY)),
        moderators=moderators if panel.moderators is None else panel.moderators + moderators,
    )


def _as_one(panel: Panel, instruments: Columns, regressor: Floats) -> Columns:
    """Combine instruments into their part of the first stage: many would make GMM weights noisy."""
    if not len(some := instruments.take(np.nan_to_num(instruments.values).any(axis=(0, 1)))):
        return some
    columns = some + panel.exog + panel.own_instruments + Columns((DECAY,), regressor)
    rows = transformed(panel, columns)[panel.as_target]
    return Columns((DECAY,), some.values @ least_squares(rows[:, :-1], rows[:, -1:])[: len(some)])


def with_decay(panel: Panel, solve: Solve) -> Pooled:
    """Return the fit at the panel's rate, with that rate after the regressors' slopes."""
    plain, place, width = solve(panel), len(panel.exog), len(panel.regressors)
    after = range(width, len(plain.slopes))
    factors = np.insert(np.ones(len(plain.slopes)), width, 0)
    found = given = plain.take([*range(width), 0, *after]).scaled(factors)
    with suppress(DataError, np.linalg.LinAlgError):
        whole = solve(_linearised(panel, plain.slopes))
        if abs(whole.slopes[place]) < 1e-3 * np.sqrt(whole.covariance[place, place]):
            found = whole.take(
                [*range(place), *range(place + 1, width + 1), place, *(k + 1 for k in after)]
            )
            if is_raw(panel) and panel.weights[panel.decaying or 0].has_rho:
                # The rate's regressor held the first rho. The gap would count by the unit's log.
                rho = panel.regressors.index(panel.weights[panel.decaying or 0].parameter)
                gap = plain.slopes[rho] / found.slopes[rho]
                found = found.scaled(np.where(factors, 1, gap))
    slopes = found.slopes.copy()
    slopes[width] = decay_of(panel).rate
    assert found.linear is not None
    # The rate's search is no part of any correction, nor its slope of any first stage.
    linear = found.linear.mapped(lambda values: values * factors)._replace(noise=None)
    return replace(
        found, slopes=slopes, first_stage=plain.first_stage, given_decay=given, linear=linear
    )


def judged(panel: Panel, fit: RawFit, covariance: Covariance) -> tuple[Floats, str]:
    """Return the covariance of the estimates, and why the decay has no error, if it has none."""
    assert fit.pooled is not None and fit.pooled.given_decay is not None
    given = fit.pooled.given_decay
    through = through_weights(panel, panel.decaying)
    matrix, width = covariance.of(panel, given.parts), len(panel.regressors)
    known = replace(given, covariance=matrix, df_resid=covariance.df(panel, fit))
    # At a steep rate the spillover may rest on one close pair, which robust errors cannot judge.
    plain = given if given.unadjusted is not None else by_two_stages(panel)
    plain = replace(plain, covariance=np.asarray(plain.unadjusted), df_resid=plain.unadjusted_df)
    if not all(one.wald(through)[1] < LEVEL for one in (known, plain)):
        factors = np.ones(len(matrix))
        factors[through] = special.ndtri(LEVEL / 2) / special.ndtri(0.025)
        return matrix * np.outer(factors, factors), UNIDENTIFIED
    if not fit.pooled.covariance[width, width]:
        return matrix, AT_EDGE
    return covariance.of(panel, fit.pooled.parts), ""
