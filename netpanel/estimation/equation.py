"""Build each unit's regression on its links, in a form that is safe to estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netpanel._graphs import places_by_key
from netpanel._messages import count, listing, show
from netpanel._numerics import (
    CONSTANT,
    entangled,
    orthonormalise,
    slices_of,
    times_vector,
    transposed,
)
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.panel.arrays import SHOCKS, Panel
from netpanel.selection.prepared import Equation

# A first-stage canonical correlation below this is rounding error.
_UNIDENTIFIED = 1e-8
_BY_UNIT = ("observed", "periods", "centred", "means", "filtered", "estimable", "basis", "excluded")


@record("layout")
@dataclass(frozen=True)
class Layout:
    """A layout says where each kind of coefficient sits. The intercept is first."""

    slopes: Ints  # the regressors, exogenous and then endogenous
    factors: Ints
    links: Ints  # (links, block): the source's outcome, then its terms
    n_exogenous: int
    width: int
    n_summed: int = 1  # the first of a link's coefficients, which add up to its size


def layout_of(panel: Panel, n_links: int) -> Layout:
    """Lay out the coefficients: intercept, exog, factors, link terms, sources' outcomes, endog."""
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
    """This holds a unit's columns [regressors, outcome, excluded instruments], and their bases.

    Estimating on orthonormal bases gives the same 2SLS whatever the columns' units and levels.
    Regressions of one shape can be a stack: the arrays in ``_BY_UNIT`` then have a first axis more.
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
    shocks: Ints  # the places of the common shocks, which are part of the error
    common_means: Ints  # and of the covariates' means, which are too

    @property
    def outcome(self) -> Floats:
        return self.filtered[..., self.layout.width]

    def errors(self, coefficients: Floats) -> Floats:
        """Return the residuals net of all controls, given coefficients on the centred columns."""
        return self.outcome - times_vector(self.filtered[..., : self.layout.width], coefficients)

    def take(self, which: int) -> Self:
        """Return one regression of a stack."""
        return replace(self, **{name: getattr(self, name)[which] for name in _BY_UNIT})


def build_regression(
    panel: Panel, equation: Equation, period_weights: Floats | None = None
) -> Regression:
    return build_regressions(panel, [equation], period_weights)[0]


def build_regressions(
    panel: Panel, equations: Sequence[Equation], period_weights: Floats | None = None
) -> list[Regression]:
    built = {
        place: stack.take(k)
        for places, stack in stacks_of(panel, equations, period_weights)
        for k, place in enumerate(places)
    }
    return [built[place] for place in range(len(equations))]


def stacks_of(
    panel: Panel, equations: Sequence[Equation], period_weights: Floats | None
) -> Iterator[tuple[list[int], Regression]]:
    """Yield the regressions in stacks of one shape, each with its places among the equations.

    Links that cannot be estimated are refused.
    """
    for places in places_by_key((len(one.links), bool(one.ar)) for one in equations):
        layout = layout_of(panel, len(equations[places[0]].links))
        for some in slices_of(len(places), len(places) * len(panel.periods) * layout.width * 8):
            own = [equations[k] for k in places[some]]
            for rows, stack in _stacks(panel, layout, own, period_weights):
                _check(stack, panel, [own[k] for k in rows])
                yield [places[some][k] for k in rows], stack


def _gathered(panel: Panel, equations: Sequence[Equation]) -> tuple[Floats, Bools]:
    """Return the columns ``(equations, periods, columns)``, zero if unobserved, and the mask."""
    targets = np.array([equation.target for equation in equations])
    sources = np.array([equation.links for equation in equations], dtype=int).T
    observed = panel.as_target[targets] & panel.as_source[sources].all(axis=0)
    columns = [
        np.ones((*observed.shape, 1)),
        *(panel.exog.values[targets], panel.factors.values[targets]),
        *(*panel.link_terms.values[sources], *panel.sent.values[sources]),
        *(panel.endog.values[targets], panel.explained_of(targets)[..., None]),
        *(panel.own_instruments.values[targets], *panel.link_instruments.values[sources]),
    ]
    return np.where(observed[..., None], np.concatenate(columns, axis=2), 0.0), observed


def _stacks(
    panel: Panel, layout: Layout, equations: Sequence[Equation], period_weights: Floats | None
) -> Iterator[tuple[list[int], Regression]]:
    """Centre and filter equations with one layout, of which all or none have a filter."""
    raw, observed = _gathered(panel, equations)
    means = raw.sum(axis=1) / np.maximum(observed.sum(axis=1, keepdims=True), 1)
    means[:, 0] = 0
    centred = (raw - means[:, None]) * observed[..., None]
    centred *= (np.abs(centred).max(axis=1) > CONSTANT * np.abs(means))[:, None]
    filtered, sample = centred, observed
    if changed := bool(equations[0].ar) or period_weights is not None:
        ar_poly = ar_polys([equation.ar for equation in equations])
        sample = with_lags(observed, ar_poly)
        filtered = apply_filter(centred.transpose(2, 0, 1), ar_poly)
        filtered = (filtered * (1 if period_weights is None else period_weights)).transpose(1, 2, 0)

    def in_rows(values: Floats, periods: Bools, rows: list[int]) -> Floats:
        return values[rows][periods[rows]].reshape(len(rows), -1, values.shape[2])

    width, split = layout.width, layout.n_exogenous
    # spxtivdfreg centres the data before it takes the factors out, and not again after.
    uncentred = bool(panel.two_stage.defactored) and split == 1 and not changed
    kinds = ([name.startswith(kind) for name in panel.factors.names] for kind in SHOCKS)
    shocks, common_means = (layout.factors[np.flatnonzero(kind)] for kind in kinds)
    for same in places_by_key(zip(observed.sum(axis=1), sample.sum(axis=1), strict=True)):
        columns = in_rows(filtered, sample, same)
        basis, kept = orthonormalise(columns[..., :width])
        instruments, is_instrument = orthonormalise(
            np.concatenate([columns[..., :split], columns[..., width + 1 :]], axis=2)
        )
        if uncentred:
            own = in_rows(raw, sample, same)[..., width + 1 :]
            instruments[..., 1:], is_instrument[:, 1:] = orthonormalise(own)
        for some in places_by_key(map(bytes, np.hstack([kept, is_instrument]))):
            rows, own, excluded = [same[k] for k in some], kept[some[0]], is_instrument[some[0]]
            stack = Regression(
                layout=layout,
                observed=observed[rows],
                periods=np.nonzero(sample[rows])[1].reshape(len(rows), -1),
                centred=in_rows(centred, observed, rows),
                means=means[rows],
                filtered=columns[some],
                kept=own,
                estimable=np.array([_estimable(layout, columns[k], own) for k in some]),
                basis=basis[some][..., own],
                n_exogenous=int(own[:split].sum()),
                excluded=instruments[some, :, split:][..., excluded[split:]],
                kept_excluded=excluded[split:],
                uncentred=uncentred,
                shocks=shocks,
                common_means=common_means,
            )
            yield rows, stack


def _estimable(layout: Layout, columns: Floats, kept: Bools) -> Bools:
    if kept.all():
        return kept
    estimable, own = kept.copy(), np.delete(np.arange(layout.width), layout.links.ravel())
    estimable[own] = ~entangled(columns[:, own], kept[own])
    return estimable


def _check(stack: Regression, panel: Panel, equations: Sequence[Equation]) -> None:
    _, n_periods, n_excluded = stack.excluded.shape
    n_instruments = stack.n_exogenous + n_excluded
    endogenous = stack.basis[..., stack.n_exogenous :]
    correlations = np.linalg.svd(transposed(stack.excluded) @ endogenous, compute_uv=False)
    unidentified = correlations.min(axis=1, initial=1) < _UNIDENTIFIED
    equation = equations[unidentified.argmax()]
    if n_instruments > n_periods - SPARE_PERIODS:
        cause = (
            f"they share {count(n_periods, 'period')}, and the instruments may number at most "
            f"T - {SPARE_PERIODS}. Give it fewer links, or use fewer instruments."
        )
    elif (
        not stack.kept[stack.layout.links[:, 0]].all()
        or n_excluded < endogenous.shape[2]
        or unidentified.any()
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
