"""Compute the cross-products of the current equations with every candidate, as matrix products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from netpanel._graphs import groups_of
from netpanel._numerics import shift, slices_of
from netpanel._typing import Bools, Floats, Ints
from netpanel.noise.filters import apply_filter, orders_of, run_lengths, with_lags
from netpanel.selection.prepared import Equation, Prepared, Stack, column_ids, padded

# Complete candidates get their own, cheaper pass when there are at least this many.
_WORTH_A_PASS = 24
_WORTH_A_LOAD = 10_000
# With fewer units, too few equations share a filter's order to pay for its products.
_WORTH_LAG_PRODUCTS = 150
_TABLE_CELLS = 20_000_000


@dataclass(frozen=True)
class Moments:
    """The moments are sums over the periods that each equation shares with each candidate."""

    base: Floats  # the equation's columns with each other
    rows: Floats  # (candidate's columns, rows, candidates): some series with the candidates
    ids: Ints  # (columns, equations): the row of each of the equation's columns
    own: Floats  # the candidate's columns with each other
    nobs: Floats
    overlap: Floats  # nobs before the filter took its lags

    @classmethod
    def of(cls, base: Floats, cross: Floats, own: Floats, nobs: Floats, overlap: Floats) -> Self:
        """Build from ``cross`` (candidate's columns, equation's columns, equations, candidates)."""
        ids = np.arange(cross[0, ..., 0].size).reshape(cross.shape[1:3])
        return cls(base, cross.reshape(len(cross), ids.size, -1), ids, own, nobs, overlap)

    @cached_property
    def cross(self) -> Floats:
        """The cross-products of the equation's columns with the candidate's."""
        if (
            self.rows.shape[1] == self.ids.size
            and (self.ids.ravel() == np.arange(self.ids.size)).all()
        ):
            return self.rows.reshape(len(self.rows), *self.ids.shape, -1).swapaxes(0, 1)
        return self.rows.take(self.ids, axis=1).swapaxes(0, 1)


class Candidates:
    """The sources in one group are either all masked for gaps, or all observed throughout."""

    def __init__(self, series: Prepared, units: Ints, *, gaps: bool) -> None:
        self.units, self.gaps = units, gaps
        everyone = len(units) == series.n_units
        self.values = series.sources[:, :-1] if everyone else series.sources.take(units, axis=1)
        self.observed: Bools = series.as_source[units]
        self.weights = (
            np.ones(self.values.shape[-1])
            if series.period_weights is None
            else series.period_weights
        )
        self._products = series.products
        balanced = not gaps and (series.as_target == series.as_target[0]).all()
        self._table = _Table(series, self.values, self.weights) if balanced else None

    @cached_property
    def by_period(self) -> Floats:
        """The values as ``(columns, periods, units)``."""
        return np.ascontiguousarray(self.values.swapaxes(1, 2))

    @cached_property
    def mask(self) -> Floats:
        return np.ascontiguousarray(self.observed.T, dtype=float)

    def products(self, lag: int) -> Floats:
        """Return ``s[t] s[t - lag]'``, plus its transpose if lagged, by pair of source columns."""
        if (self.gaps, lag) not in self._products:
            left, right, _ = _pairs(len(self.values))
            now, before = self.by_period[:, lag:], self.by_period[:, : -lag or None]
            products = np.empty((len(left), *now.shape[1:]))
            for product, i, j in zip(products, left, right, strict=True):
                np.multiply(now[i], before[j], out=product)
                if lag:
                    product += product if i == j else before[i] * now[j]
            self._products[self.gaps, lag] = products
        return self._products[self.gaps, lag]

    def expect(self, series: Prepared, equations: Sequence[Equation]) -> None:
        """Fill the table for many batches at once: each pass over the candidates is costly."""
        plain = [equation for equation in equations if not equation.ar]
        if self._table is not None and len(plain) * len(self.units) > _WORTH_A_LOAD:
            ids = np.unique(column_ids(series, *padded(series, plain))[0])
            if len(ids) <= self._table.room:
                self._table.load(ids)

    def moments(self, stack: Stack) -> Moments:
        """Return the moments, with the equations' filters applied to the candidates too."""
        if self.gaps and stack.ar_poly.shape[1] > 1:
            return self._filtered_with_gaps(stack)
        counts = [mask.sum(axis=1, keepdims=True) for mask in (stack.sample, stack.observed)]
        columns, (n_equations, n_periods) = stack.filtered, stack.sample.shape
        # A link's source may have gaps that no target has.
        table = self._table if self._table and (stack.observed == self._table.used).all() else None
        if table and stack.ar_poly.shape[1] == 1:
            return Moments(gram(columns), *table.cross(stack), table.own, *counts)
        # x'F'Fs = (F'Fx)'s: filtering the equation twice spares filtering every candidate.
        turned = apply_filter((columns * self.weights)[..., ::-1], stack.ar_poly)[..., ::-1]
        cross = np.ascontiguousarray(turned).reshape(-1, n_periods) @ self.by_period
        cross = cross.reshape(-1, len(columns), n_equations, len(self.units))
        quick = table if len(self.units) >= _WORTH_LAG_PRODUCTS else None
        own = quick.filtered_own(stack.ar_poly) if quick else self._own(stack)
        own = own[_pairs(len(self.values))[2]]
        if self.gaps:
            nobs = stack.sample @ self.mask
            return Moments.of(_masked_gram(columns, self.mask), cross, own, nobs, nobs)
        return Moments.of(gram(columns), cross, own, *counts)

    def _own(self, stack: Stack) -> Floats:
        """Return ``s'F'Fs`` by the diagonals of F'F, where F filters and weights a series."""
        (n_equations, width), n_periods = stack.ar_poly.shape, len(self.weights)
        squared = np.zeros((n_equations, n_periods + width))
        ar_poly = np.zeros((n_equations, 2 * width))
        squared[:, :n_periods], ar_poly[:, :width] = stack.sample * self.weights**2, stack.ar_poly
        steps = np.arange(width)[:, None]
        paired = (
            ar_poly[:, steps + steps.T] * stack.ar_poly[:, None]
        )  # (equations, lag, first term)
        bands = paired @ squared.take(steps + np.arange(n_periods), axis=1)
        own = bands[:, 0] @ self.products(0)
        for lag in range(1, width):
            # Most filters are short, and have no far diagonals.
            rows = np.flatnonzero(paired[:, lag].any(axis=1))
            which = slice(None) if 4 * len(rows) > 3 * n_equations else rows
            own[:, which] += bands[which, lag, lag:] @ self.products(lag)
        return own

    def _filtered_with_gaps(self, stack: Stack) -> Moments:
        """Filter every candidate for its moments, as each filter loses other periods of each."""
        shared = with_lags(self.observed[:, None], stack.ar_poly) & stack.sample
        values = apply_filter(self.values[:, :, None], stack.ar_poly) * (shared * self.weights)
        cross = stack.filtered.transpose(1, 0, 2) @ values.transpose(0, 2, 3, 1)
        return Moments.of(
            _masked_gram(stack.filtered, shared.transpose(1, 2, 0).astype(float)),
            np.ascontiguousarray(cross.transpose(0, 2, 1, 3)),
            np.einsum("injt,knjt->ikjn", values, values, order="C"),
            shared.sum(axis=2).T,
            stack.observed @ self.mask,
        )


class _Table:
    """A table keeps cross-products for many stages, when every equation has the same periods."""

    def __init__(self, series: Prepared, candidates: Floats, weights: Floats) -> None:
        self.values, self.used, self.products = candidates, series.as_target[0], series.products
        self.squared = self.used * weights**2
        self.own = np.einsum("int,knt->ikn", candidates * self.squared, candidates)[:, :, None]
        self.series = series.columns.reshape(-1, len(weights))
        self.slots = np.full(len(self.series), -1)
        self.room = min(len(self.slots), _TABLE_CELLS // self.values[..., 0].size)
        self.rows, self.filled = np.empty((len(candidates), 0, candidates.shape[1])), 0

    def load(self, wanted: Ints) -> None:
        ids = np.unique(wanted)
        if self.filled + np.count_nonzero(self.slots[ids] < 0) > self.rows.shape[1]:
            shape = len(self.values), max(self.room, len(ids)), self.values.shape[1]
            if shape != self.rows.shape:
                self.rows = np.empty(shape)
            self.filled, self.slots[:] = 0, -1
        new = ids[self.slots[ids] < 0]
        start, self.filled = self.filled, self.filled + len(new)
        rows = self.series[new] * self.squared
        np.matmul(rows, self.values.swapaxes(1, 2), out=self.rows[:, start : self.filled])
        self.slots[new] = np.arange(start, self.filled)

    def filtered_own(self, ar_poly: Floats) -> Floats:
        """Return ``s'F'Fs`` like ``Candidates._own``, as a quadratic form in each polynomial."""
        orders = orders_of(ar_poly)
        own = np.empty((len(_pairs(len(self.values))[0]), len(orders), self.values.shape[1]))
        for rows in groups_of(orders):
            first, second, _ = _pairs(orders[rows[0]] + 1)
            terms = ar_poly[rows][:, first] * ar_poly[rows][:, second]
            own[:, rows] = terms @ self._lag_products(int(orders[rows[0]]))
        return own

    def _lag_products(self, order: int) -> Floats:
        """Sum products as (column pairs, lag pairs, units), over periods that have all lags."""
        weights = np.sqrt(self.squared) * (run_lengths(self.used) > order)
        if order in self.products and np.array_equal(self.products[order][0], weights):
            return self.products[order][1]
        (i, j, _), (a, b, _), parts = _pairs(len(self.values)), _pairs(order + 1), []
        for some in slices_of(self.values.shape[1], self.values.size * (order + 1)):
            lags = [shift(self.values[:, some], lag, fill=0) * weights for lag in range(order + 1)]
            sums = gram(np.concatenate(lags))[..., 0]
            sums = sums.reshape(order + 1, len(self.values), order + 1, len(self.values), -1)
            there, back = (
                sums[one, i[:, None], other, j[:, None]] for one, other in ((a, b), (b, a))
            )
            parts.append(there + back * (a < b)[:, None])
        self.products[order] = weights, np.concatenate(parts, axis=2)
        return self.products[order][1]

    def cross(self, stack: Stack) -> tuple[Floats, Ints]:
        if (self.slots[stack.ids] < 0).any():
            self.load(stack.ids)
        return self.rows, self.slots[stack.ids]


def candidate_groups(series: Prepared) -> list[Candidates]:
    """Split all sources into groups, by whether they are observed whenever any target is."""
    if "groups" not in series.cache:
        gaps = (series.as_target.any(axis=0) & ~series.as_source[:-1]).sum(axis=1) > 0
        if gaps.any() and np.count_nonzero(~gaps) < _WORTH_A_PASS:
            gaps[:] = True
        series.cache["groups"] = [
            Candidates(series, np.flatnonzero(gaps == kind), gaps=kind)
            for kind in (False, True)
            if (gaps == kind).any()
        ]
    return series.cache["groups"]


def gram(columns: Floats) -> Floats:
    """Return the Gram matrix ``X'X`` of each equation's columns, shared by all candidates."""
    rows = columns.transpose(1, 0, 2)
    return np.ascontiguousarray((rows @ rows.swapaxes(1, 2)).transpose(1, 2, 0))[..., None]


def _masked_gram(columns: Floats, mask: Floats) -> Floats:
    """Return each equation's Gram matrix on each candidate's own periods, given as a 0/1 mask."""
    size, n_equations, n_periods = columns.shape
    result = np.empty((size, size, n_equations, mask.shape[-1]))
    for k in range(size):
        products = columns[k] * columns[: k + 1]
        if mask.ndim == 2:
            np.matmul(
                products.reshape(-1, n_periods),
                mask,
                out=result[k, : k + 1].reshape(-1, mask.shape[-1]),
            )
        else:
            np.matmul(products.swapaxes(0, 1), mask, out=result[k, : k + 1].swapaxes(0, 1))
        result[:k, k] = result[k, :k]
    return result


@cache
def _pairs(size: int) -> tuple[Ints, Ints, Ints]:
    """Return the pairs of a symmetric matrix's upper triangle, and each entry's place in them."""
    left, right = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[left, right] = place[right, left] = np.arange(left.size)
    return left, right, place
