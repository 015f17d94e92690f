"""One unit's regression on its links, in a form that is safe to estimate."""

from dataclasses import dataclass

import numpy as np

from netpanel._messages import count, listing, show
from netpanel._numerics import CONSTANT, entangled, orthonormalise
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.data.limits import SPARE_PERIODS
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.selection.filters import apply_filter, taps_of, with_lags
from netpanel.selection.prepared import Equation

# A first-stage canonical correlation below this is rounding error.
_UNIDENTIFIED = 1e-8


@record("layout")
@dataclass(frozen=True)
class Layout:
    """Where each kind of coefficient sits. The intercept is first."""

    slopes: Ints  # the regressors, exogenous and then endogenous
    factors: Ints
    links: Ints  # (links, block): the source's outcome, then its terms
    n_exogenous: int
    width: int
    n_summed: int = 1  # the first of a link's coefficients, which add up to its size


def layout_of(panel: Panel, n_links: int) -> Layout:
    """The order is intercept, exog, factors, link terms, sources' outcomes, endog."""
    sizes = [1, len(panel.exog), len(panel.factors), n_links * len(panel.link_terms), n_links]
    _, factors, terms, outcomes, endog = np.cumsum(sizes).tolist()
    width = endog + len(panel.endog)
    links = np.empty((n_links, 1 + len(panel.link_terms)), dtype=int)
    links[:, 0] = range(outcomes, endog)
    links[:, 1:] = np.arange(terms, outcomes).reshape(n_links, len(panel.link_terms))
    return Layout(
        np.array([*range(1, factors), *range(endog, width)], dtype=int),
        np.arange(factors, terms),
        links,
        endog if panel.exogenous_links else outcomes,
        width,
        panel.n_summed,
    )


@dataclass(frozen=True)
class Regression:
    """A unit's data as columns [regressors, outcome, excluded instruments], and bases for them.

    Estimating on orthonormal bases gives the same 2SLS whatever the columns' units and levels.
    """

    layout: Layout
    observed: Bools  # periods that the unit shares with its links
    periods: Ints  # those in the regression: a filter loses some
    centred: Floats  # on the observed periods
    means: Floats
    filtered: Floats  # centred, filtered and weighted
    kept: Bools  # regressors that are not collinear with earlier ones
    estimable: Bools  # those with a coefficient of their own
    basis: Floats  # of the kept regressors; the exogenous ones first
    n_exogenous: int  # in the basis
    excluded: Floats  # basis of the excluded instruments, orthogonal to the exogenous regressors
    kept_excluded: Bools
    uncentred: bool  # the constant is no instrument, and the basis is not orthogonal to it

    @property
    def outcome(self) -> Floats:
        return self.filtered[:, self.layout.width]

    def errors(self, coefficients: Floats) -> Floats:
        """Net of all controls. The coefficients are those on the centred columns."""
        return self.outcome - self.filtered[:, : self.layout.width] @ coefficients


def build_regression(
    panel: Panel, equation: Equation, period_weights: Floats | None = None
) -> Regression:
    """Gather, centre and filter the columns, and refuse links that cannot be estimated."""
    target, sources = equation.target, list(equation.links)
    layout, observed = layout_of(panel, len(sources)), panel.sample(target, sources)
    raw = np.column_stack(
        [
            *(np.ones(len(observed)), panel.exog.values[target], panel.factors.values[target]),
            *panel.link_terms.values[sources],
            *(panel.sent.values[sources, :, 0].T, panel.endog.values[target]),
            *(panel.explained_of(target), panel.own_instruments.values[target]),
            *panel.link_instruments.values[sources],
        ]
    )[observed]
    means = raw.sum(axis=0) / max(len(raw), 1)
    means[0] = 0
    filtered = centred = raw - means
    centred[:, np.abs(centred).max(axis=0, initial=0) <= CONSTANT * np.abs(means)] = 0
    sample = observed
    if equation.ar or period_weights is not None:
        taps, grid = taps_of([equation.ar]), np.zeros((raw.shape[1], 1, len(observed)))
        grid[:, 0, observed] = centred.T
        sample = with_lags(observed, taps)[0]
        filtered = (
            apply_filter(grid, taps)[:, 0] * (1 if period_weights is None else period_weights)
        ).T[sample]

    width, split = layout.width, layout.n_exogenous
    basis, kept = orthonormalise(filtered[:, :width])
    instruments, is_instrument = orthonormalise(
        np.hstack([filtered[:, :split], filtered[:, width + 1 :]])
    )
    if uncentred := bool(panel.two_stage.defactored) and split == 1 and filtered is centred:
        # spxtivdfreg centres the data before it takes the factors out, and not again after.
        instruments[:, 1:], is_instrument[1:] = orthonormalise(raw[:, width + 1 :])
    estimable = kept.copy()
    if not kept.all():
        own = np.delete(np.arange(width), layout.links.ravel())
        estimable[own] = ~entangled(filtered[:, own], kept[own])
    regression = Regression(
        layout=layout,
        observed=observed,
        periods=np.flatnonzero(sample),
        centred=centred,
        means=means,
        filtered=filtered,
        kept=kept,
        estimable=estimable,
        basis=basis[:, kept],
        n_exogenous=int(kept[:split].sum()),
        excluded=instruments[:, split:][:, is_instrument[split:]],
        kept_excluded=is_instrument[split:],
        uncentred=uncentred,
    )
    _check(regression, panel, equation)
    return regression


def _check(regression: Regression, panel: Panel, equation: Equation) -> None:
    n_periods, n_excluded = regression.excluded.shape
    n_instruments = regression.n_exogenous + n_excluded
    endogenous = regression.basis[:, regression.n_exogenous :]
    if n_instruments > n_periods - SPARE_PERIODS:
        cause = (
            f"they share {count(n_periods, 'period')}, and the instruments may number at most "
            f"T - {SPARE_PERIODS}. Give it fewer links, or use fewer instruments."
        )
    elif (
        not regression.kept[regression.layout.links[:, 0]].all()
        or n_excluded < endogenous.shape[1]
        or np.linalg.svd(regression.excluded.T @ endogenous, compute_uv=False).min(initial=1)
        < _UNIDENTIFIED
    ):
        names = [
            *(f"the link from {show(panel.units[j])}" for j in equation.links),
            *panel.endog.names,
        ]
        cause = (
            "an endogenous regressor has no instrument of its own, since the instruments of "
            f"{listing(names, quote=False)} are constant or collinear with the others. Remove one, "
            "or add instruments."
        )
    else:
        return
    sources = listing(panel.units[list(equation.links)]) or "no links"
    raise DataError(
        f"{show(panel.units[equation.target])} cannot be estimated with {sources}: {cause}"
    )
