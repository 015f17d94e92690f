"""Hold the statistics of many pairs as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from netpanel._numerics import (
    ratio,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.kernel.score import FirstStages, Signals
from netpanel.selection.prepared import Prepared


@dataclass(frozen=True)
class Pairs:
    """Each array has an entry for each pair that is kept."""

    target: Ints
    source: Ints
    count: Floats  # how many pairs it stands for
    nobs: Ints
    score: Floats
    tie: Floats
    score_gain: Floats
    tie_gain: Floats
    variance: Floats  # of the residual without the link
    reach: Floats  # (pairs, terms and instruments)
    reach_gain: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def tie_correlation(self) -> Floats:
        return np.tanh(self.tie / np.sqrt(np.maximum(self.nobs, 1)))

    def by_variable(self, series: Prepared) -> Floats:
        """Return ``reach``, rotated so that each column is nearest to one of the user's."""
        return np.einsum("pkl,pk->pl", series.to_variables[self.source], self.reach)

    def take(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def deflated(self, inflation: Floats) -> Self:
        by_row = inflation[:, None]
        reach, gain = self.reach / by_row, self.reach_gain / by_row
        return replace(self, score=self.score / inflation, reach=reach, reach_gain=gain)

    def updated(self, places: Ints, new: Self) -> Self:
        """Replace the statistics of some pairs. Each stands for as many pairs as it did."""
        arrays = {f.name: getattr(self, f.name).copy() for f in fields(self)}
        for name in arrays.keys() - {"count"}:
            arrays[name][places] = getattr(new, name)
        return type(self)(**arrays)


def beside_score(found: Signals) -> tuple[Floats, ...]:
    """Return the fields of ``Pairs`` that follow the score, by equation and candidate."""
    by_column = (np.moveaxis(values, 0, -1) for values in (found.reach, found.reach_gain))
    return found.tie, found.score_gain, found.tie_gain, found.variance, *by_column


def reverse_of(pairs: Pairs, n_units: int) -> Ints:
    """Return the place of each pair's reverse, or -1 if it is absent."""
    keys, wanted = pairs.target * n_units + pairs.source, pairs.source * n_units + pairs.target
    order, asked, places = np.argsort(keys), np.argsort(wanted), np.empty(len(keys), dtype=int)
    # The search is quicker for sorted keys.
    places[asked] = order[np.minimum(np.searchsorted(keys[order], wanted[asked]), len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)


def pooled_first_stages(series: Prepared) -> FirstStages:
    """Estimate the mean and true variance of the sources' coefficients on their instruments."""
    seen = series.as_source[:-1] * series.weights**2
    outcome, z = series.sources[0, :-1], series.sources[1:, :-1]
    length = np.einsum("knt,knt,nt->kn", z, z, seen)
    slopes = ratio(np.einsum("knt,nt,nt->kn", z, outcome, seen), length, 0.0)
    left = outcome - np.einsum("kn,knt->nt", slopes, z)
    noise = ratio((left**2 * seen).sum(axis=1) / np.maximum((seen > 0).sum(axis=1), 1), length, 0.0)
    variance = np.maximum(
        slopes.var(axis=1) - noise.mean(axis=1), tuning.LEAST_SPREAD * noise.mean(axis=1)
    )
    return FirstStages(slopes.mean(axis=1), variance)
