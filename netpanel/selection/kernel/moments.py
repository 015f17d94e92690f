"""Cross-products between the current equations and every candidate, as matrix products."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.prepared import Prepared, Stack, apply_filter, with_lags

# Complete candidates get their own, cheaper pass when there are at least this many.
_WORTH_A_PASS = 24
_TABLE_CELLS = 16_000_000


@dataclass(frozen=True)
class Moments:
    """Sums over the periods that each equation shares with each candidate."""

    base: Floats  # the equation's columns with each other
    cross: Floats  # the equation's columns with the candidate's
    own: Floats  # the candidate's columns with each other
    nobs: Floats
    overlap: Floats  # nobs before the filter took its lags


class Candidates:
    """A group of sources that either all have gaps in the targets' periods, or none has."""

    def __init__(self, series: Prepared, units: Ints, *, gaps: bool) -> None:
        self.units, self.gaps = units, gaps
        self.values = np.ascontiguousarray(series.sources[:, units])
        self.observed: Bools = series.as_source[units]
        self.weights = np.ones(self.values.shape[-1]) if series.weights is None else series.weights
        self._products: dict[int, Floats] = {}
        balanced = not gaps and (series.as_target == series.as_target[0]).all()
        self._table = _Table(series, self.values) if balanced and series.weights is None else None

    @cached_property
    def by_period(self) -> Floats:
        """The values as ``(columns, periods, units)``."""
        return np.ascontiguousarray(self.values.swapaxes(1, 2))

    @cached_property
    def mask(self) -> Floats:
        return np.ascontiguousarray(self.observed.T, dtype=float)

    def products(self, lag: int) -> Floats:
        """``s[t] s[t - lag]'`` plus its transpose, for each pair of a source's columns."""
        if lag not in self._products:
            left, right, _ = _pairs(len(self.values))
            now, before = self.by_period[:, lag:], self.by_period[:, : -lag or None]
            product = now[left] * before[right]
            self._products[lag] = product + before[left] * now[right] if lag else product
        return self._products[lag]

    def moments(self, stack: Stack) -> Moments:
        """The moments, with the equations' filters applied to the candidates too."""
        if self.gaps and stack.taps.shape[1] > 1:
            return self._filtered_with_gaps(stack)
        counts = [mask.sum(axis=1, keepdims=True) for mask in (stack.sample, stack.observed)]
        columns, (n_equations, n_periods) = stack.filtered, stack.sample.shape
        if self._table is not None and stack.taps.shape[1] == 1:
            return Moments(gram(columns), self._table.cross(stack), self._table.own, *counts)
        # x'F'Fs = (F'Fx)'s: filtering the equation twice spares filtering every candidate.
        turned = apply_filter((columns * self.weights)[..., ::-1], stack.taps)[..., ::-1]
        cross = np.ascontiguousarray(turned).reshape(-1, n_periods) @ self.by_period
        cross = cross.reshape(-1, len(columns), n_equations, len(self.units)).swapaxes(0, 1)
        own = sum(band @ self.products(lag) for lag, band in self._bands(stack))
        own = np.asarray(own)[_pairs(len(self.values))[2]]
        if self.gaps:
            nobs = stack.sample @ self.mask
            return Moments(_masked_gram(columns, self.mask), cross, own, nobs, nobs)
        return Moments(gram(columns), cross, own, *counts)

    def _bands(self, stack: Stack) -> Iterator[tuple[int, Floats]]:
        """The diagonals of F'F, where F filters and weights a series."""
        squared = (stack.sample * self.weights**2)[:, ::-1]
        for lag in range(width := stack.taps.shape[1]):
            taps = stack.taps[:, : width - lag] * stack.taps[:, lag:]
            yield lag, np.ascontiguousarray(apply_filter(squared, taps)[:, ::-1][:, lag:])

    def _filtered_with_gaps(self, stack: Stack) -> Moments:
        """Here each filter loses different periods of each candidate, so all are filtered."""
        shared = with_lags(self.observed[:, None], stack.taps) & stack.sample
        values = apply_filter(self.values[:, :, None], stack.taps) * (shared * self.weights)
        cross = stack.filtered.transpose(1, 0, 2) @ values.transpose(0, 2, 3, 1)
        return Moments(
            _masked_gram(stack.filtered, shared.transpose(1, 2, 0).astype(float)),
            np.ascontiguousarray(cross.transpose(2, 0, 1, 3)),
            np.einsum("injt,knjt->ikjn", values, values, order="C"),
            shared.sum(axis=2).T,
            stack.observed @ self.mask,
        )


class _Table:
    """Cross-products that serve many stages, when every equation has the same periods."""

    def __init__(self, series: Prepared, candidates: Floats) -> None:
        self.values = candidates * series.as_target[0]
        self.own = np.einsum("int,knt->ikn", self.values, self.values)[:, :, None]
        self.slots = np.full(series.columns[..., 0].size, -1)
        self.rows, self.used = np.empty((len(candidates), 0, candidates.shape[1])), 0

    def cross(self, stack: Stack) -> Floats:
        ids, first = np.unique(stack.ids, return_index=True)
        if self.used + np.count_nonzero(self.slots[ids] < 0) > self.rows.shape[1]:
            width, n_units = self.values.shape[:2]
            room = max(min(len(self.slots), _TABLE_CELLS // (width * n_units)), len(ids))
            self.rows, self.used, self.slots[:] = np.empty((width, room, n_units)), 0, -1
        new = self.slots[ids] < 0
        start, self.used = self.used, self.used + int(new.sum())
        columns = stack.filtered.reshape(-1, stack.sample.shape[1])[first[new]]
        np.matmul(columns, self.values.swapaxes(1, 2), out=self.rows[:, start : self.used])
        self.slots[ids[new]] = np.arange(start, self.used)
        return self.rows.take(self.slots[stack.ids], axis=1).swapaxes(0, 1)


def candidate_groups(series: Prepared) -> list[Candidates]:
    """All sources, split by whether they are observed whenever any target is."""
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
    """Each equation's columns with each other, shared by all candidates."""
    rows = columns.transpose(1, 0, 2)
    return np.ascontiguousarray((rows @ rows.swapaxes(1, 2)).transpose(1, 2, 0))[..., None]


def _masked_gram(columns: Floats, mask: Floats) -> Floats:
    """The same on each candidate's own periods, given as a 0/1 mask."""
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
    """The pairs of a symmetric matrix's upper triangle, and each entry's place among them."""
    left, right = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[left, right] = place[right, left] = np.arange(left.size)
    return left, right, place
