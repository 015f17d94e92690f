"""Estimate common slopes by 2SLS, and hold what all pooled estimators share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netpanel._messages import listing
from netpanel._numerics import (
    COLLINEAR,
    bartlett_rows,
    default_bandwidth,
    entangled,
    least_squares,
    orthonormalise,
    projected_off,
    ratio,
    slices_of,
    standardise,
    times_vector,
    within,
)
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.diagnostics import NO_TESTS, first_stages
from netpanel.estimation.distributions import hotelling, wald_of
from netpanel.estimation.variance import Influence
from netpanel.exceptions import DataError
from netpanel.inputs.design.columns import Columns
from netpanel.noise.means import period_effects
from netpanel.panel.absorption import Absorption
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import less_period_means
from netpanel.panel.roles import is_common
from netpanel.panel.subsets import halves


@record("unequal")
class Unequal(NamedTuple):
    """This tests whether the errors' variances differ by unit, which plain likelihood rules out."""

    pval: float
    shift: Floats  # about how far each estimate would move if it did


@record("between")
class Between(NamedTuple):
    """This holds the variance ratio and Mundlak's test of a fit with random effects."""

    phi: float  # their variance over the errors'
    mundlak: float  # Wald's statistic for the units' means of the regressors, over its df
    df: int
    pval: float


class Linear(NamedTuple):
    """This says how the estimates follow the data. Corrections need it, and it is not kept."""

    loadings: Floats  # (units, periods, slopes): of each error
    pulls: dict[str, Floats]  # by instrument, of its products with the errors
    # (periods, units, slopes): the relative error of each slope's first stage
    noise: Floats | None = None
    apart: bool = False  # whether the periods' means have left the instruments

    def mapped(self, function: Callable[[Floats], Floats]) -> "Linear":
        pulls = {name: function(pull) for name, pull in self.pulls.items()}
        noise = None if self.noise is None else function(self.noise)
        return Linear(function(self.loadings), pulls, noise, self.apart)


@record("pooled")
@dataclass(frozen=True)
class Pooled:
    slopes: Floats  # the regressors', and then the panel's extras
    covariance: Floats
    first_step: Floats  # pooled 2SLS
    j_stat: float
    j_df: int
    error_factors: int
    df_resid: int | None = None  # of the t and F distributions; None for the normal one
    influence: Floats | None = None  # (periods, slopes): each period's part in their error
    first_stage: Floats | None = None  # a row for each endogenous regressor, as in UnitTests
    unadjusted: Floats | None = None  # the textbook's covariance
    unadjusted_df: int | None = None
    log_likelihood: float | None = None
    by_unit: Floats | None = None  # (units, slopes): each unit's part in their error
    unequal: Unequal | None = None
    between: Between | None = None
    given_decay: "Pooled | None" = None  # with an estimated decay taken as known
    scores: Floats | None = None  # (periods, units, slopes): each row's part in their error
    linear: Linear | None = None
    leverage: Floats | None = None  # (units, slopes), where the panel is uneven or has groups
    deviations: tuple[Floats, ...] = ()  # for each policy, each row's from its mean effect

    @property
    def parts(self) -> Influence:
        return Influence(
            self.scores,
            self.by_unit,
            self.influence,
            self.covariance,
            self.unadjusted,
            self.leverage,
        )

    def _mapped(self, function: Callable[[Floats], Floats]) -> "Pooled":
        """Apply a linear map, with the parameters on the last axis, to scores and covariances."""
        rows = {name: getattr(self, name) for name in ("influence", "by_unit", "scores")}
        changed: dict[str, Any] = {k: function(v) for k, v in rows.items() if v is not None}
        squares = {name: getattr(self, name) for name in ("covariance", "unadjusted")}
        changed |= {k: function(function(v).T) for k, v in squares.items() if v is not None}
        return replace(self, linear=self.linear and self.linear.mapped(function), **changed)

    def take(self, places: Sequence[int]) -> "Pooled":
        """Return the fit with only these parameters, in this order."""
        rows = list(places)
        return replace(
            self._mapped(lambda values: values[..., rows]),
            slopes=self.slopes[rows],
            first_step=self.first_step[rows],
            unequal=self.unequal and self.unequal._replace(shift=self.unequal.shift[rows]),
        )

    def scaled(self, factors: Floats) -> "Pooled":
        """Return the fit with each parameter's errors multiplied by its factor."""
        return self._mapped(lambda values: values * factors)

    def wald(self, places: Sequence[int]) -> tuple[float, float]:
        """Return Hotelling's F that the slopes in these places are zero, and its p-value."""
        some = self.take(places)
        return hotelling(
            wald_of(some.slopes, some.covariance), len(places), self.df_resid or 10**6
        )[:2]


def equation_errors(panel: Panel, slopes: Floats) -> Floats:
    """Return ``y - X b``, with all effects still in it, and NaN outside the sample."""
    fitted = (panel.exog + panel.endog).values @ slopes[: len(panel.regressors)]
    return np.where(panel.as_target, panel.explained.values[..., 0] - fitted, np.nan)


def at_common_slopes(panel: Panel, pooled: Pooled) -> tuple[Floats, Floats, Floats | None]:
    """Return the residuals, each unit's own controls' coefficients, and the time effects.

    Those are by period, or by unit too if regions differ.
    """
    errors, effects = equation_errors(panel, pooled.slopes), None
    if panel.time_effects and panel.has_plain_effects:
        effects = np.nan_to_num(period_effects(errors))
    elif panel.time_effects:
        effects = Absorption(panel).effects(errors)[0]
        # A row without a weight has its region's.
        members = np.eye(panel.regions.max() + 1)[panel.regions]
        effects = ratio(members.T @ effects, members.T @ panel.weighed, 0.0)
        effects = effects[panel.regions] if len(effects) > 1 else effects[0]
    errors = errors - (0 if effects is None else effects) - sum(pooled.deviations)
    controls, used = np.dstack([np.ones(errors.shape), panel.factors.values]), panel.as_target
    roots = np.sqrt(np.where(panel.weighed.any(axis=1, keepdims=True), panel.row_weights, 1))
    sides = zip(controls * roots[..., None], errors * roots, used, strict=True)
    own = np.array([np.linalg.lstsq(x[rows], y[rows], None)[0] for x, y, rows in sides])
    return errors - times_vector(controls, own), own, effects


def jackknifed(panel: Panel, solve: Callable[[Panel], Pooled]) -> Pooled:
    """Return the half-panel jackknife, ``2 b - (b_1 + b_2) / 2``, with errors combined alike."""
    whole = solve(panel)
    try:
        parts = [solve(half) for half in halves(panel, panel.as_target)]
    except DataError as error:
        raise DataError(
            "The jackknife needs the model to be estimable on each half of the periods, which "
            "takes at least four periods, and regressors that vary in both halves. Fit without "
            f"bias_correction. On one half: {error}"
        ) from error
    slopes, influence, by_unit, scores = (
        2 * getattr(whole, name) - sum(getattr(part, name) for part in parts) / 2
        for name in ("slopes", "influence", "by_unit", "scores")
    )
    assert whole.by_unit is not None
    added = by_unit.T @ by_unit - whole.by_unit.T @ whole.by_unit
    growth = np.sqrt(np.maximum(1 + ratio(added.diagonal(), whole.covariance.diagonal(), 0.0), 1))
    return replace(
        whole.scaled(growth), slopes=slopes, influence=influence, by_unit=by_unit, scores=scores
    )


def without_each(panel: Panel, *, two_steps: bool) -> Floats:
    """Return the slopes (units, slopes) without each unit in turn, from the cross-products."""
    y, x, z, scale = variables_of(panel)
    both = np.dstack([x, y])
    # Without a unit the periods' means move too, which takes a little more than its own part.
    present = panel.as_target.sum(axis=0)
    lost = z * (ratio(present, present - 1.0, 1.0)[:, None] if panel.time_effects else 1)
    whole, squares = np.tensordot(z, both, ((0, 1), (0, 1))), None
    if two_steps:
        moments = z.swapaxes(1, 2) @ both
        squares = np.einsum("ika,ilb->kalb", moments, moments)

    def solved(left: Floats, variance: Floats) -> Floats:
        weighted = left[..., :-1].swapaxes(1, 2) @ np.linalg.pinv(variance, hermitian=True) @ left
        ranks = np.linalg.matrix_rank(weighted[..., :-1], hermitian=True)
        slopes = (np.linalg.pinv(weighted[..., :-1], hermitian=True) @ weighted[..., -1:])[..., 0]
        return np.where(ranks[:, None] == len(scale), slopes, np.nan)

    def without(some: slice) -> Floats:
        own = lost[some].swapaxes(1, 2)
        left = whole - own @ both[some]
        slopes = solved(left, np.eye(z.shape[2]) - own @ z[some])
        if squares is None:
            return slopes
        contrast = np.column_stack([-np.nan_to_num(slopes), np.ones(len(slopes))])
        scores = np.einsum("ika,ia->ik", moments[some], contrast)
        variance = np.einsum("kalb,ia,ib->ikl", squares, contrast, contrast, optimize=True)
        return solved(left, variance - scores[:, :, None] * scores[:, None])

    return np.vstack(list(map(without, slices_of(len(z), len(z) * whole.size)))) / scale


def transformed(panel: Panel, columns: Columns) -> Floats:
    """Return the columns less effects and factors, times root weights; zero outside the sample."""
    usable = panel.as_target
    columns = replace(columns, values=np.where(usable[..., None], columns.values, np.nan))
    if not panel.has_plain_effects:
        values = Absorption(panel).residuals(columns.values)
    else:
        values = within(
            (less_period_means(columns) if panel.time_effects else columns).values, usable
        )
    if len(panel.factors) and panel.has_plain_effects:
        values = projected_off(values, within(panel.factors.values, usable), usable)
    # What is left of a column that the effects absorb is rounding error.
    before = np.sqrt((within(columns.values, usable) ** 2).sum(axis=(0, 1)))
    level = np.sqrt(np.nansum(columns.values**2, axis=(0, 1)))
    length = np.sqrt((values**2).sum(axis=(0, 1)))
    return values * (length > np.maximum(COLLINEAR * before, 1e-12 * level))


def scaled_regressors(panel: Panel) -> tuple[Floats, Floats]:
    """Return the transformed regressors at length one, which changes no fit, and their lengths."""
    x, usable = transformed(panel, panel.exog + panel.endog), panel.as_target
    if not (kept := orthonormalise(x[usable])[1]).all():
        names = np.array(panel.regressors)[entangled(x[usable], kept)]
        raise DataError(
            f"{listing(names, quote=False)} is constant within units, or collinear with the other "
            "regressors and effects. Remove it, or use fewer factors."
            + " What is fixed in time needs estimator='ml' and random_effects=True."
            * bool(panel.weights)
            + " Each cohort has its own effects here; bias_correction='none' leaves those out."
            * bool(panel.policies)
        )
    scale = np.linalg.norm(x[usable], axis=0)
    return x / scale, scale


def instruments_of(panel: Panel) -> Columns:
    return panel.two_stage.pooled_instruments or panel.exog + panel.own_instruments


def _instruments(panel: Panel, apart: bool) -> Floats:
    """Return the transformed instruments; if ``apart``, all but common ones lose period means."""
    columns = instruments_of(panel)
    if panel.two_stage.defactored and not panel.time_effects:
        return np.where(
            panel.as_target[..., None], columns.values, 0.0
        )  # centred before defactoring
    z = transformed(panel, columns)
    if not apart:
        return z
    net = transformed(replace(panel, time_effects=True), columns)
    return np.where(net.any(axis=(0, 1)) & ~is_common(columns), net, z)


def linear_of(panel: Panel, loadings: Floats, apart: bool = False) -> Linear:
    """Return the ``Linear`` of an estimator whose ``loadings`` combine the instruments."""
    pulls = least_squares(_instruments(panel, apart)[panel.as_target], loadings[panel.as_target])
    return Linear(loadings, dict(zip(instruments_of(panel).names, pulls, strict=True)), None, apart)


def variables_of(panel: Panel, apart: bool = False) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the outcome, the scaled regressors, a basis of the instruments, and the scale."""
    usable, z = panel.as_target, _instruments(panel, apart)
    y, (x, scale) = transformed(panel, panel.explained)[..., 0], scaled_regressors(panel)
    basis, independent = orthonormalise(z[usable])
    z = np.zeros((*usable.shape, int(independent.sum())))
    z[usable] = basis[:, independent]
    _check_identified(panel.regressors, z[usable].T @ x[usable])
    return y, x, z, scale


def _products(panel: Panel, z: Floats, errors: Floats, apart: bool) -> Floats:
    """Return ``z e`` by row; if ``apart``, less ``(z - zbar) ebar``, whose period sums are zero."""
    if not apart:
        return z * errors
    roots = np.sqrt(panel.row_weights * panel.as_target)[..., None]
    z_mean, mean = (
        ratio((v * roots).sum(axis=0), (roots**2).sum(axis=0), 0.0) * roots for v in (z, errors)
    )
    return z * errors - (z - z_mean) * mean


def _with_leverage(cells: Floats, loadings: Floats, x: Floats) -> Floats:
    """Take the scores one step towards the jackknife over units and periods. Beside common shocks
    a few of either hold much of the variation, and the fit takes up their errors."""
    by_unit = loadings.swapaxes(1, 2) @ x
    by_period = loadings.transpose(1, 2, 0) @ x.swapaxes(0, 1)
    more = (cells.swapaxes(0, 1) @ by_period.swapaxes(1, 2)).swapaxes(0, 1)
    return cells + more + cells @ by_unit.swapaxes(1, 2)


def by_two_stages(panel: Panel, apart: bool = False) -> Pooled:
    """Fit pooled 2SLS, with Hansen's J weighted by its residuals if there are enough clusters."""
    y, x, z, scale = variables_of(panel, apart)
    slopes, bread = weighted_fit(z, x, y, np.eye(z.shape[2]))
    errors, loadings = y - x @ slopes, bread @ np.tensordot(x, z, ((0, 1), (0, 1))) / scale[:, None]
    products = _products(panel, z, errors[..., None], apart)
    scores, n_units = products.sum(axis=1), int(panel.weighed.any(axis=1).sum())
    df, j_stat, clusters = z.shape[2] - len(slopes), np.nan, Clusters.of(panel)
    summed = clusters.summed(scores)
    if df and z.shape[2] < clusters.size and np.linalg.cond(summed) < 1 / COLLINEAR:
        weight = np.linalg.inv(summed.T @ summed)
        moments = np.einsum("itk,it->k", z, y - x @ weighted_fit(z, x, y, weight)[0])
        j_stat = float(moments @ weight @ moments)
    absorbed = n_units * (1 + len(panel.factors)) + _shared_effects(panel)
    df_resid, sums = max(int(panel.weighed.sum()) - absorbed - len(slopes), 1), scores @ loadings.T
    by_row = z @ loadings.T
    cells: Floats = products @ loadings.T
    if apart:
        cells = _with_leverage(cells, by_row, x * scale)
        sums = cells.sum(axis=1)
    unexplained = (x - z @ np.tensordot(z, x, ((0, 1), (0, 1)))) @ (bread / bread.diagonal())
    noise = _products(panel, by_row, unexplained * scale, apart).swapaxes(0, 1)
    return Pooled(
        slopes / scale,
        sums.T @ sums * n_units / (n_units - 1),
        slopes / scale,
        j_stat,
        df,
        0,
        df_resid=n_units - 1,
        influence=cells.sum(axis=0),
        first_stage=strength_of(panel, x, z),
        unadjusted=(errors**2).sum() / df_resid * bread / np.outer(scale, scale),
        unadjusted_df=df_resid,
        by_unit=sums,
        scores=cells.swapaxes(0, 1),
        linear=linear_of(panel, by_row, apart)._replace(noise=noise),
    )


def _shared_effects(panel: Panel) -> int:
    """Return the number of fixed effects beyond the units' own."""
    if panel.has_plain_effects or not panel.time_effects:
        return (len(panel.used_periods) - 1) * panel.time_effects
    return Absorption(panel).n_effects - int(panel.regions.max() + 1) * (1 + panel.n_own_slopes)


def strength_of(panel: Panel, x: Floats, z: Floats) -> Floats:
    """Return the first-stage statistics, by the worse of clustered and Driscoll-Kraay errors."""
    usable, split = panel.as_target, len(panel.exog) + panel.two_stage.n_purged
    if split == x.shape[2]:
        return NO_TESTS.first_stage
    lags = default_bandwidth(len(panel.used_periods))
    # Where factors have left the instruments, exogenous regressors have a first stage too.
    exogenous = orthonormalise(z[usable] @ (z[usable].T @ x[usable][:, :split]))[0]
    basis, kept = orthonormalise(np.hstack([exogenous, z[usable]]))
    excluded, endog = basis[:, split:][:, kept[split:]], x[usable][:, split:]
    own = x[usable][:, :split]
    endog = endog - own @ np.linalg.solve(exogenous.T @ own, exogenous.T @ endog)

    def noise(products: Floats) -> Floats:
        grid = np.zeros((*usable.shape, *products.shape[1:]))
        grid[usable] = products
        sums = Clusters.of(panel).summed(grid.sum(axis=1)), bartlett_rows(grid.sum(axis=0), lags)
        return np.max([(rows**2).sum(axis=(0, 1)) for rows in sums], axis=0)

    return first_stages(endog, excluded, len(endog) - len(usable) - z.shape[2], noise)


def weighted_fit(z: Floats, x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    cross = np.tensordot(z, x, ((0, 1), (0, 1)))
    covariance = np.linalg.inv(cross.T @ weight @ cross)
    return covariance @ cross.T @ weight @ np.einsum("itk,it->k", z, y), covariance


def check_spread(panel: Panel) -> None:
    """Refuse a slope that rests on one unit: it fits that unit's score, and shows no error."""
    regressors = panel.exog + panel.endog
    varying = standardise(regressors.values, panel.as_target).any(axis=1).sum(axis=0)
    # An event study has replaced its policy by ages, and says itself which rest on one unit.
    by_age = any(policy.name not in regressors.names for policy in panel.policies)
    if len(lone := regressors.take(varying == 1)) and not by_age:
        raise DataError(
            f"{listing(lone.names, quote=False)} varies within one unit only, so errors clustered "
            "by unit cannot be computed. Remove it, or use pooled=False."
        )


def _check_identified(names: tuple[str, ...], first_stage: Floats) -> None:
    n_instruments, n_regressors = first_stage.shape
    if not n_regressors:
        raise DataError("The model has no regressor, so there is no slope to pool. Add one.")
    if n_instruments < n_regressors or np.linalg.matrix_rank(first_stage, 1e-9) < n_regressors:
        involved = entangled(
            first_stage, orthonormalise(first_stage * (abs(first_stage) > 1e-9))[1]
        )
        raise DataError(
            "The instruments do not identify every slope: they cannot tell "
            f"{listing(np.array(names)[involved] if involved.any() else names, 10, quote=False)} "
            "from each other, or from the effects of units and periods. Add instruments, or "
            "instrument_lags=1."
        )
