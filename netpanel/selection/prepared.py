"""Condition the panel's series for cross-products, and stack equations from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from netpanel._numerics import orthonormalise, standardise, within
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.inputs.time.dating import weekdays_of
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.noise.seasons import length_of
from netpanel.panel.arrays import Panel
from netpanel.panel.roles import is_common


@record("equation")
class Equation(NamedTuple):
    """An equation is a target, its selected sources, and the AR filter of all their series."""

    target: int
    links: tuple[int, ...]
    ar: tuple[float, ...] = ()


@dataclass(frozen=True)
class Prepared:
    """The series form one array ``(columns, units, periods)``, which is zero where missing.

    First come those of a unit as a target: controls, own excluded instruments, own endogenous
    regressors and outcome. Then those that it brings as a source: outcome, link terms and
    excluded instruments. A last, empty unit pads shorter equations.
    """

    columns: Floats
    as_target: Bools
    as_source: Bools
    n_own: int
    n_controls: int
    n_own_instruments: int
    block: int  # regressors that a link brings
    period_weights: Floats | None = None
    n_shocks: int = 0  # the last controls: common factors of the errors
    # Factors of the instruments that also move the errors, by period. They lead the shocks.
    factors: Floats = field(default_factory=lambda: np.empty((0, 0)))
    chained: bool = False  # what units have in common is handed on, and so is no shock
    hubs: tuple[int, ...] = ()  # nor is what these units send
    early: tuple[int, ...] = ()  # but these only feel a shock before the others
    unit_signs: Floats | None = None  # under which the units move together, if they are oriented
    exogenous_links: bool = False
    n_delays: int = 0  # the lags that a link brings, if it has no lag 0
    # Those lags, if links are weighed against seasons and against shocks that last.
    weighed_lags: tuple[int, ...] = ()
    link_lags: tuple[int, ...] = ()  # of the outcome, that a link brings with or without lag 0
    weekdays: Ints | None = None  # if the periods are days
    seasonal: Ints | None = None  # each period's part of the season, whose dummies lead the factors
    # By unit, from its terms and instruments as they are here to the nearest to the user's own.
    to_variables: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    n_link_lags: int = 0  # the first link terms, which are lags of the outcome
    # The model's own controls that all units share, such as its factors or a trend.
    common: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    outcome_scale: Floats | None = None  # of each target, once its controls are removed
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    # The sources' products with their own lags. Shocks leave them alone, so copies share them.
    products: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}, "products": {}}

    @property
    def n_units(self) -> int:
        return len(self.as_target)

    @property
    def season(self) -> int:
        return length_of(self.seasonal)

    @property
    def weights(self) -> Floats | float:
        """The period weights, or one if all periods count alike."""
        return 1.0 if self.period_weights is None else self.period_weights

    @cached_property
    def mean_periods(self) -> float:
        return float(self.as_target.sum() / self.n_units)

    @property
    def sources(self) -> Floats:
        return self.columns[self.n_own :]

    @property
    def shocks(self) -> Floats:
        return self.columns[self.n_controls - self.n_shocks : self.n_controls, :-1]

    @property
    def noise(self) -> Floats:
        """The period weights and the shocks in one row, to tell whether either has changed."""
        return np.append(() if self.period_weights is None else self.period_weights, self.shocks)

    def with_shocks(self, shocks: Floats) -> "Prepared":
        """Put these controls ``(shocks, units, periods)`` in the place of any earlier shocks."""
        if not len(shocks) and not self.n_shocks:
            return replace(self)
        start, more = self.n_controls - self.n_shocks, len(shocks) - self.n_shocks
        padded = np.zeros((len(shocks), *self.columns.shape[1:]))
        padded[:, :-1] = shocks * self.as_target
        return replace(
            self,
            columns=np.concatenate([self.columns[:start], padded, self.columns[self.n_controls :]]),
            n_own=self.n_own + more,
            n_controls=self.n_controls + more,
            n_shocks=len(shocks),
        )


def prepare_series(panel: Panel) -> Prepared:
    """Centre, scale and orthogonalise, since cross-products square the condition number.

    Each change keeps the span of the columns up to that one, so it changes no statistic.
    """
    controls = panel.exog + panel.factors
    width = len(controls)
    own = standardise((controls + panel.own_instruments).values, panel.as_target)
    basis = orthonormalise(own)[0]
    dependent = standardise((panel.endog + panel.explained).values, panel.as_target)
    if len(panel.endog):
        kept = orthonormalise(np.dstack([own[:, :, :width], dependent[:, :, :-1]]))[1]
        dependent[:, :, :-1] *= kept[:, None, width:]
    dependent -= basis[:, :, :width] @ (basis[:, :, :width].swapaxes(1, 2) @ dependent)
    targets = np.dstack(
        [
            _unit_variance(basis, panel.as_target),
            standardise(dependent, panel.as_target),
        ]
    )

    excluded = panel.sent if panel.exogenous_links else panel.link_instruments
    scaled = standardise((panel.link_terms + excluded).values, panel.as_source)
    brought = orthonormalise(scaled)[0]
    # Each keeps the sign of its variable, so that the units' first stages can be compared.
    brought *= np.sign(np.einsum("ntk,ntk->nk", brought, scaled))[:, None]
    sources = np.dstack(
        [
            standardise(panel.sent.values, panel.as_source),
            _unit_variance(brought, panel.as_source),
        ]
    )
    common = panel.exog.take(is_common(panel.exog)) + panel.factors
    left, _, right = np.linalg.svd(brought.swapaxes(1, 2) @ scaled)
    series = assemble(panel, targets, sources)
    squares = (within(panel.explained.values, panel.as_target) ** 2).sum(axis=(1, 2))
    scale = np.sqrt(squares * (dependent[..., -1] ** 2).sum(axis=1)) / np.maximum(
        panel.as_target.sum(axis=1), 1
    )
    return replace(
        series,
        common=standardise(common.values, panel.as_source & common.observed).transpose(2, 0, 1),
        exogenous_links=panel.exogenous_links,
        n_delays=0 if panel.delayed is None else panel.n_summed,
        weighed_lags=()
        if panel.delayed is None
        else panel.link_block.outcome_lags[: panel.n_summed],
        link_lags=tuple(lag for lag in panel.link_block.outcome_lags if lag > 0),
        weekdays=None if panel.delayed is None else weekdays_of(panel.periods),
        to_variables=left @ right,
        n_link_lags=sum(1 for _ in takewhile(bool, panel.link_terms.of_outcome)),
        outcome_scale=scale,
    )


def assemble(
    panel: Panel, targets: Floats, sources: Floats, period_weights: Floats | None = None
) -> Prepared:
    """Join each unit's columns as a target, given without the constant, and as a source."""
    n_own, (n_units, n_periods) = 1 + targets.shape[2], panel.as_target.shape
    columns = np.zeros((n_own + sources.shape[2], n_units + 1, n_periods))
    columns[0, :-1] = panel.as_target
    columns[1:n_own, :-1], columns[n_own:, :-1] = (a.transpose(2, 0, 1) for a in (targets, sources))
    return Prepared(
        columns,
        panel.as_target,
        np.vstack([panel.as_source, np.ones(n_periods, dtype=bool)]),
        n_own,
        1 + len(panel.exog) + len(panel.factors),
        len(panel.own_instruments),
        1 + len(panel.link_terms),
        period_weights,
    )


def _unit_variance(basis: Floats, observed: Bools) -> Floats:
    return basis * np.sqrt(observed.sum(axis=1))[:, None, None]


@dataclass(frozen=True)
class Stack:
    """A stack holds several equations, padded to one shape.

    The columns are the exogenous regressors, the excluded instruments, the endogenous
    regressors and the outcome. Within each group the target's own come first, then the links'.
    """

    ids: Ints  # (columns, equations): which of the panel's series each is
    raw: Floats  # (columns, equations, periods)
    filtered: Floats  # and weighted, and zero outside the sample
    observed: Bools  # periods that the target shares with its links
    sample: Bools  # those for which the filter has all its lags
    ar_poly: Floats  # (equations, 1 + order): 1, then the AR coefficients with their signs turned
    targets: Ints
    links: Ints  # (most links, equations), padded with the empty unit
    n_exogenous: int
    n_instruments: int  # counting the exogenous regressors

    def first_link(self, series: Prepared) -> Ints:
        """Return the columns of each equation's first link: its outcome, terms and instruments."""
        most, per_source = len(self.links), len(series.sources)
        terms = series.n_controls + most * np.arange(series.block - 1)
        excluded = self.n_instruments - most * np.arange(per_source - series.block, 0, -1)
        return np.r_[len(self.ids) - 1 - most, terms, excluded]


def padded(series: Prepared, equations: Sequence[Equation]) -> tuple[Ints, Ints]:
    """Return the targets, and their links padded as in ``Stack.links``."""
    most = max(len(equation.links) for equation in equations)
    empty = (series.n_units,) * most
    links = np.array([(equation.links + empty)[:most] for equation in equations], dtype=int).T
    return np.array([equation.target for equation in equations]), links


def column_ids(series: Prepared, targets: Ints, links: Ints) -> tuple[Ints, int, int]:
    """Return ``Stack.ids``, and the numbers of exogenous regressors and of all instruments."""
    stride = series.n_units + 1
    own = np.arange(series.n_own)[:, None] * stride + targets
    brought = np.arange(series.n_own, len(series.columns))[:, None, None] * stride + links
    split = series.n_controls + series.n_own_instruments
    terms = brought[1 : series.block].reshape(-1, len(targets))
    excluded = brought[series.block :].reshape(-1, len(targets))
    ids = np.concatenate(
        [
            *(own[: series.n_controls], terms),
            *(own[series.n_controls : split], excluded),
            *(own[split:-1], brought[0], own[-1:]),
        ]
    )
    n_exogenous = series.n_controls + len(terms)
    return ids, n_exogenous, n_exogenous + series.n_own_instruments + len(excluded)


def stack_equations(series: Prepared, equations: Sequence[Equation]) -> Stack:
    """Gather and filter the columns of each equation."""
    targets, links = padded(series, equations)
    ids, n_exogenous, n_instruments = column_ids(series, targets, links)
    ar_poly = ar_polys([equation.ar for equation in equations])
    filtered = raw = series.columns.reshape(-1, series.columns.shape[-1]).take(ids, axis=0)
    observed = series.as_target[targets] & series.as_source[links].all(axis=0)
    sample = with_lags(observed, ar_poly)
    scale = sample if series.period_weights is None else sample * series.period_weights
    if ar_poly.shape[1] > 1:
        filtered = apply_filter(raw, ar_poly)
        filtered *= scale
    elif series.period_weights is not None or not sample.all():
        filtered = raw * scale
    return Stack(
        ids, raw, filtered, observed, sample, ar_poly, targets, links, n_exogenous, n_instruments
    )
