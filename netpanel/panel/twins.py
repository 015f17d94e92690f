"""Find the series that repeat another, up to level and scale, without comparing all pairs."""

from collections.abc import Iterator

import numpy as np

from netpanel._numerics import pairwise_correlations, ratio, standardise
from netpanel._typing import Bools, Floats, Ints

ALL_PAIRS = 1000  # up to this many units, every pair is compared
_WINDOW = 6  # periods in a row that two series with different gaps must share to be compared
_NEIGHBOURS = 8
_ROUNDING = 1e-3
_CELLS = 2_000_000  # values compared at a time, which bounds memory


def originals(series: Floats) -> dict[int, int]:
    """Map each row that repeats a longer or an earlier one to that one. NaN is missing."""
    order = np.argsort(np.isnan(series).sum(axis=1), kind="stable")
    series, left = series[order], np.arange(len(series))
    original = left.copy()
    # Sorting pairs a series with only a few of its copies, so those that remain meet again.
    while (pairs := _twins(series[left])).size:
        np.minimum.at(original, left[pairs[1]], left[pairs[0]])
        left = left[original[left] == left]
    while (original != original[original]).any():
        original = original[original]
    return {int(order[k]): int(order[first]) for k, first in enumerate(original) if first != k}


def _twins(series: Floats) -> Ints:
    """Return the pairs of rows ``(2, pairs)`` that repeat each other, the earlier row first."""
    periods = np.isfinite(series).sum(axis=1)
    if len(series) <= ALL_PAIRS:
        same = _same(*pairwise_correlations(series, series), periods)
        return np.array(np.nonzero(np.triu(same, 1)))
    pairs = np.unique(np.sort(np.hstack(list(_candidates(series))), axis=0), axis=1)
    found = []
    for some in np.array_split(pairs, 1 + pairs.size * series.shape[1] // _CELLS, axis=1):
        both = np.isfinite(series[some[0]] + series[some[1]])
        a, b = (standardise(series[rows][..., None], both)[..., 0] for rows in some)
        shared = both.sum(axis=1)
        found.append(some[:, _same(ratio((a * b).sum(axis=1), shared), shared, periods[some[1]])])
    return np.hstack(found)


def _same(correlation: Floats, shared: Floats, periods: Ints) -> Bools:
    return (np.abs(correlation) > 1 - 1e-10) & (shared >= 0.5 * periods)


def _candidates(series: Floats) -> Iterator[Ints]:
    """Yield the pairs that look alike as wholes or, where the gaps differ, over a few periods."""
    seen = np.isfinite(series)
    yield from _alike(series, np.arange(len(series)))
    if (seen == seen[0]).all():
        return
    for start in range(series.shape[1] - _WINDOW + 1):
        window = series[:, start : start + _WINDOW]
        # A short run with ties, as in counts, is shared by many series that are not copies.
        rows = np.flatnonzero((np.diff(np.sort(window, axis=1), axis=1) > 0).all(axis=1))
        yield from _alike(window[rows], rows)


def _alike(values: Floats, rows: Ints) -> Iterator[Ints]:
    """Yield pairs that sort together by random projections, which copies share up to sign."""
    scaled = standardise(values[..., None], np.isfinite(values))[..., 0]
    directions = np.random.default_rng(0).normal(size=(values.shape[1], 4))
    marks = np.abs(scaled @ directions) / np.sqrt(values.shape[1])
    order = np.argsort(marks[:, 0])
    marks, rows = marks[order], rows[order]
    for step in range(1, _NEIGHBOURS + 1):
        near = np.flatnonzero(np.abs(marks[step:, 1] - marks[:-step, 1]) < _ROUNDING)
        near = near[(np.abs(marks[near + step] - marks[near]) < _ROUNDING).all(axis=1)]
        yield np.array([rows[near], rows[near + step]])
