"""The units' regressions with the safeguards that the data call for, and with their corrections."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._numerics import on_grid, ratio, shift, standardise
from netpanel._typing import Floats
from netpanel.data.limits import SPARE_PERIODS
from netpanel.estimation.corrections.nickell import UnitBias, unit_responses
from netpanel.estimation.covariances.two_way import is_significant
from netpanel.estimation.diagnostics import is_weak, pesaran_cd, unit_tests
from netpanel.estimation.equation import Regression, build_regression
from netpanel.estimation.fits import Controls
from netpanel.estimation.guards.borrowing import Borrowing, can_borrow
from netpanel.estimation.safeguards import CLEAR, WEAK_SHARE, Safeguards
from netpanel.estimation.units import UnitFit, back_to_columns, loadings, moved_to
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.panel.others import absorber, movers
from netpanel.panel.roles import is_common
from netpanel.selection.filters import run_lengths
from netpanel.selection.prepared import Equation

_PERIODS_PER_MEAN = 8
_STEPS, _SETTLED, _MOST_PERSISTENT = 30, 1e-4, 0.995
_NOISE, _USUAL = 2.0, 4.0  # times the variance of the others' mean; and in standard errors


class Regressions(NamedTuple):
    """The units' equations, ready to be estimated."""

    panel: Panel  # with the controls in it
    equations: list[Equation]
    controls: Controls

    def built(self) -> list[Regression]:
        weights = self.controls.period_weights
        return [build_regression(self.panel, equation, weights) for equation in self.equations]


def beside_weights(
    given: Regressions, guards: Safeguards, *, dynamic: bool
) -> tuple[Regressions, Safeguards]:
    """Settle whether the slopes on W y rest on what sets the units apart, and borrow strength.

    In a ``dynamic`` model they always borrow: their noise would pass for errors that persist.
    """
    panel = given.panel
    if not panel.weights or not (guards.apart is not False or guards.borrowing is not False):
        return given, guards._replace(apart=False, borrowing=False)
    plain = given.built()
    wider, shared, weak = _with_means(given, plain), guards.apart, dynamic
    try:
        pooled = Borrowing(panel, plain) if can_borrow(panel) else None
    except DataError:
        pooled = None
    if shared is None:
        shared = panel.global_spillover or _share_shocks(given, plain, pooled, wider)
    if pooled is not None and guards.borrowing is None and not (shared or weak):
        own = (unit_tests(one, one.outcome).first_stage[-len(panel.endog) :] for one in plain)
        weak = bool(np.mean([is_weak(rows).any() for rows in own]) >= WEAK_SHARE)
    borrowing = pooled is not None and bool(guards.borrowing is None and (shared or weak))
    guards = guards._replace(borrowing=borrowing or bool(guards.borrowing and pooled))
    if shared and wider is not None:
        return wider, guards._replace(apart=True)
    return given, guards._replace(apart=False)


def without_shocks(panel: Panel) -> Panel:
    own = np.arange(len(panel.factors)) < len(panel.factors) - panel.absorbed.n_shocks
    absorbed = panel.absorbed._replace(n_shocks=0, n_means=0)
    return replace(panel, factors=panel.factors.take(own), absorbed=absorbed)


def _with_means(given: Regressions, plain: Sequence[Regression]) -> Regressions | None:
    """With the periods' means of the covariates among the shocks, or their leading components.

    None if the model controls for them already, or if nothing of W's instruments would be left.
    """
    panel, controls = given.panel, given.controls
    if absorber(panel):
        return None
    own = panel.exog.take([o.weights is None for o in panel.exog.origins])
    own = (own.take(~own.of_outcome & ~is_common(own)) + movers(panel)).without()
    used = np.asarray(panel.as_target.any(axis=0))
    means = np.nan_to_num(cross_section_averages(own).values[0])
    vectors, sizes, _ = np.linalg.svd(standardise(means, used), full_matrices=False)
    means = vectors[:, sizes > 1e-6][:, : max(used.sum() // _PERIODS_PER_MEAN, 1)].T
    if not len(means):
        return None
    room = [len(r.periods) - r.n_exogenous - r.excluded.shape[1] - SPARE_PERIODS for r in plain]
    means = means[:, None] * (np.arange(len(means))[:, None] < room)[..., None]
    shocks = means if controls.shocks is None else np.concatenate([controls.shocks, means])
    wider = Regressions(
        without_shocks(panel).with_shocks(shocks, len(means)),
        given.equations,
        controls._replace(shocks=shocks, n_means=len(means)),
    )
    try:
        built = wider.built()
    except DataError:
        return None
    lost = sum(
        a.estimable[a.layout.slopes].sum() - b.estimable[b.layout.slopes].sum()
        for a, b in zip(plain, built, strict=True)
    )
    return None if lost > len(plain) / 2 else wider


def _share_shocks(
    given: Regressions,
    plain: Sequence[Regression],
    pooled: Borrowing | None,
    wider: Regressions | None,
) -> bool:
    """By the residuals. Too large a rho would hide a shock in those, but then it moves."""
    controls, panel = given.controls, given.panel
    if len(controls.common_shocks):
        return True
    if absorber(panel):
        return False
    if pooled is None:
        rows = [on_grid(r.errors(_solved(r, 0.0)), r.periods, len(r.observed)) for r in plain]
        errors = np.array(rows)
    else:
        slopes, _, errors = pooled.summary()
    if abs(pesaran_cd(np.where(errors == 0, np.nan, errors))) > CLEAR:
        return True
    if pooled is not None and wider is not None:
        with suppress(DataError):
            apart, cells, _ = Borrowing(wider.panel, wider.built()).summary()
            moves = enumerate(apart - slopes)
            return any(is_significant(panel, move, cells[..., k], 2.0) for k, move in moves)
    return False


def _solved(regression: Regression, change: Floats | float) -> Floats:
    """The 2SLS coefficients, with a change added to the outcome."""
    return back_to_columns(regression) @ (loadings(regression).T @ (regression.outcome + change))


class Solver:
    """The coefficients of given regressions, less their bias if the model is ``dynamic``."""

    def __init__(self, given: Regressions, *, borrowing: bool, dynamic: bool) -> None:
        self.given, self.regressions = given, given.built()
        self.borrowing = Borrowing(given.panel, self.regressions) if borrowing else None
        self.shifts: list[Floats] | None = None
        self.coefficients = self._coefficients()
        if not dynamic:
            return
        weights = given.controls.period_weights
        self.biases = [UnitBias(given.panel, one, weights) for one in self.regressions]
        for _ in range(2):  # the bias is that at the corrected coefficients
            self.psi, self.variances = unit_responses(
                given.panel, self.regressions, self.coefficients
            )
            self.shifts = [one.shift(psi) for one, psi in zip(self.biases, self.psi, strict=True)]
            self.coefficients = self._coefficients()

    def _coefficients(self) -> list[Floats]:
        if self.borrowing is not None:
            return self.borrowing.coefficients(self.shifts)
        changes = self.shifts or [0 * one.outcome for one in self.regressions]
        return list(map(_solved, self.regressions, changes))

    def moved(self, plain: Sequence[UnitFit]) -> list[UnitFit]:
        n_shocks = self.given.panel.absorbed.n_shocks
        parts = zip(self.regressions, plain, self.coefficients, strict=True)
        return [moved_to(*part, n_shocks) for part in parts]


class _Step(NamedTuple):
    """Of Gauss and Newton, for the errors' autoregression."""

    change: Floats
    cells: Floats  # (periods, units, lags): its error
    effects: Floats  # (slopes, lags): how the mean slopes follow it


def with_common_filter(
    given: Regressions, guards: Safeguards
) -> tuple[Solver, tuple[float, ...], Floats | None]:
    """One autoregression for all units' errors, estimated together with the outcome's lags.

    In a single unit the two compete, and each takes the other's bias. Also returns the filter, and
    what it adds to the errors of the mean slopes.
    """

    def solver(ar: Floats) -> Solver:
        equations = [_filtered(given, one, tuple(ar.tolist())) for one in given.equations]
        filtered = given._replace(equations=equations)
        return Solver(filtered, borrowing=bool(guards.borrowing), dynamic=True)

    order = int(np.median([len(equation.ar) for equation in given.equations]))
    ar: Floats = np.zeros(max(order, 1))
    found = solver(ar[:0])
    step = _step(found, ar)
    changes = enumerate(step.change)
    shown = any(is_significant(given.panel, v, step.cells[..., k], CLEAR) for k, v in changes)
    if not (shown or guards.serial):
        return found, (), None
    for _ in range(_STEPS):
        ar = _stationary(ar + step.change)
        step = _step(found := solver(ar), ar)
        if np.abs(_stationary(ar + step.change) - ar).max() < _SETTLED:
            break
    return found, tuple(ar.tolist()), step.cells @ step.effects.T


def _stationary(ar: Floats) -> Floats:
    largest = np.abs(np.roots(np.r_[1, -ar])).max(initial=0)
    return ar * (_MOST_PERSISTENT / max(largest, _MOST_PERSISTENT)) ** np.arange(1, len(ar) + 1)


def _filtered(given: Regressions, equation: Equation, ar: tuple[float, ...]) -> Equation:
    """A unit that cannot spare the periods goes without."""
    seen = given.panel.sample(equation.target, equation.links)
    rows = (run_lengths(seen) > len(ar)).sum()
    panel, brought = given.panel, len(equation.links)
    width = 1 + len(panel.exog + panel.factors + panel.own_instruments)
    width += brought * (len(panel.link_terms) + max(len(panel.link_instruments), 1))
    return equation._replace(ar=ar if rows >= width + SPARE_PERIODS else ())


def _step(solver: Solver, ar: Floats) -> _Step:
    """The lagged residuals' score is recentred as the lagged outcome's is."""
    panel, order = solver.given.panel, len(ar)
    carries = np.zeros(solver.psi.shape[2] + order)  # how an innovation lives on in the errors
    carries[order] = 1
    for lag in range(order + 1, len(carries)):
        carries[lag] = ar @ carries[lag - order : lag][::-1]
    carries = carries[order:]
    cells = np.zeros((len(panel.periods), len(panel.units), order))
    information, effects = np.zeros((order, order)), np.zeros((len(panel.regressors), order))
    for k, (bias, values) in enumerate(zip(solver.biases, solver.coefficients, strict=True)):
        regression, variance = bias.regression, max(solver.variances[k], 1e-300)
        if solver.given.equations[k].ar != tuple(ar.tolist()) and ar.any():
            continue
        width, periods = regression.layout.width, regression.periods
        residuals = np.zeros(len(regression.observed))
        residuals[regression.observed] = (
            regression.centred[:, : width + 1] @ np.r_[0, -values[1:], 1]
        )
        lags = [shift(residuals, lag + 1, fill=0) * bias.weights for lag in range(order)]
        past = np.column_stack(lags)[periods]
        errors, net = regression.errors(values), past - bias.exogenous @ (bias.exogenous.T @ past)
        traces = [bias.trace(shift(carries, lag + 1, fill=0)) for lag in range(order)]
        score = past.T @ (errors + bias.through_loadings(solver.psi[k])) / variance + traces
        own = net * errors[:, None] / variance
        cells[periods, k] = own + (score - own.sum(axis=0)) / len(periods)
        information += net.T @ net / variance
        through = back_to_columns(regression)[:, : regression.n_exogenous] @ bias.exogenous.T @ past
        effects -= through[regression.layout.slopes] / len(panel.units)
    cells = cells @ np.linalg.pinv(information)
    return _Step(cells.sum(axis=(0, 1)), cells, effects)


def signed_by_lag(panel: Panel, fit: UnitFit) -> UnitFit:
    """A link that does not show within the period takes its sign from its clearest lag."""
    lags = np.flatnonzero([origin.variable is None for origin in panel.link_block.origins])
    if panel.delayed is not None or len(lags) < 2:
        return fit
    z = np.abs(ratio(fit.coefficients, np.linalg.norm(fit.influence, axis=0), 0.0))
    z = z[fit.layout.links[:, lags]]
    return replace(fit, leading=tuple((lags[z.argmax(axis=1)] * (z[:, 0] < CLEAR)).tolist()))


def without_noise(
    panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None
) -> list[UnitFit]:
    """Where a regressor hardly varies in a unit, its slope is noise that would swamp the mean.

    Unless it clearly differs from the others', it counts as one that cannot be estimated.
    """
    slopes = np.array(
        [np.where(f.estimable, f.coefficients, np.nan)[f.layout.slopes] for f in fits]
    )
    noise = np.array([(fit.influence[:, fit.layout.slopes] ** 2).sum(axis=0) for fit in fits])
    kept = list(fits)
    for k in range(len(panel.exog)):
        if (known := np.isfinite(slopes[:, k])).sum() < 5:
            continue
        distance = np.abs(slopes[:, k] - np.median(slopes[known, k]))
        usual = max(np.median(noise[known, k]), (1.48 * np.median(distance[known])) ** 2)
        wild = noise[:, k] > _NOISE * max(known.sum(), 25) * usual
        wild &= known & (distance < _USUAL * np.sqrt(noise[:, k]))
        for unit in np.flatnonzero(wild).tolist():
            fit = kept[unit]
            values, estimable = fit.coefficients.copy(), fit.estimable.copy()
            values[1 + k], estimable[1 + k] = slopes[known & ~wild, k].mean(), False
            regression = build_regression(panel, fit.equation, period_weights)
            fit = moved_to(regression, fit, values, panel.absorbed.n_shocks)
            kept[unit] = replace(fit, estimable=estimable)
    return kept
