"""The whole fitted system as sparse matrices: discovered links, known weights and lags."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from netpanel._graphs import factorise_with, reached_from
from netpanel._messages import listing
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.mean_group import Coefficients, long_vector
from netpanel.exceptions import FormulaError
from netpanel.panel.arrays import Panel
from netpanel.panel.others import of_others


class Entries(NamedTuple):
    """Where some coefficients stand in an N x N matrix, and times which weight."""

    rows: Ints
    columns: Ints
    weights: Floats
    places: Ints  # in the long vector

    def matrix(self, vector: Floats, size: int) -> sparse.csr_matrix:
        values = self.weights * vector[self.places]
        matrix = sparse.csr_matrix((values, (self.rows, self.columns)), (size, size))
        matrix.eliminate_zeros()
        return matrix

    def gather(self, values: Floats, length: int) -> Floats:
        """A derivative by entry, as a derivative in the long vector."""
        return np.bincount(self.places, self.weights * values, length).astype(float)


def entries_of(
    coefficients: Coefficients,
    patterns: Sequence[sparse.csr_matrix | None],
    slopes: Iterable[int],
    terms: Iterable[int],
) -> Entries:
    """Of some regressors and some columns of the links' blocks.

    A slope stands on the diagonal, or, if its regressor has a pattern W, along its row of W.
    """
    (n_units, n_slopes), (n_links, block) = coefficients.slopes.shape, coefficients.blocks.shape
    none = np.empty(0, dtype=int)
    parts: list[tuple[Any, ...]] = [(none, none, np.empty(0), none)]
    for k in slopes:
        pattern = patterns[k] if patterns else None
        w = sparse.coo_matrix(sparse.identity(n_units) if pattern is None else pattern)
        parts.append((w.row, w.col, w.data, w.row.astype(int) * n_slopes + k))
    for k in terms:
        places = n_units * n_slopes + np.arange(n_links) * block + k
        parts.append((coefficients.targets, coefficients.sources, np.ones(n_links), places))
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def patterns_of(panel: Panel) -> tuple[sparse.csr_matrix | None, ...]:
    """For each regressor, the W that it is a spatial lag by, if any."""
    by_weights = {
        term.regressor: term.scale * panel.weights[term.weights].matrix
        for term in panel.spatial_terms
    }
    return tuple(map(by_weights.get, range(len(panel.regressors)))) if by_weights else ()


def feedback_lags(panel: Panel) -> tuple[Ints, Ints]:
    """For each regressor and each column of a block, its lag of the outcome; -1 if it is none."""
    slopes = np.array([lag if lag > 0 else -1 for lag in panel.outcome_lags], dtype=int)
    for term in panel.spatial_terms:
        if term.covariate is None:
            slopes[term.regressor] = term.lag
    return slopes, np.array(
        [*panel.sent.outcome_lags, *(lag if lag > 0 else -1 for lag in panel.link_term_lags)]
    )


def refuse_tangled_past(panel: Panel, consequence: str, remedy: str = "Rewrite") -> None:
    """The outcome's past is a matrix product only where it enters as plain lags."""
    names = zip(
        panel.regressors + panel.link_terms.names,
        panel.outcome_lags + panel.link_term_lags,
        strict=True,
    )
    if tangled := [name for name, lag in names if lag < 0]:
        raise FormulaError(
            f"{listing(tangled, quote=False)} depends on the outcome's past but is not a plain lag "
            f"of {panel.outcome.names[0]}, so {consequence}. {remedy} the model so that the "
            "outcome's past enters only as lag() of the formula's whole left side."
        )


def with_mean_slopes(coefficients: Coefficients) -> Coefficients:
    """A unit that cannot estimate a slope takes the mean of the others."""
    known = np.isfinite(coefficients.slopes)
    mean = np.nansum(coefficients.slopes, axis=0) / np.maximum(known.sum(axis=0), 1)
    slopes = np.where(known, coefficients.slopes, mean)
    return coefficients._replace(slopes=slopes, blocks=np.nan_to_num(coefficients.blocks))


@dataclass(frozen=True)
class System:
    """``y[t] = current y[t] + sum_k lags[k] y[t - 1 - k] + drive[t]``, and the rest."""

    current: sparse.csr_matrix
    lags: tuple[sparse.csr_matrix, ...]
    rest: float = 0.0  # the weight of every other unit's current outcome

    @classmethod
    def of(cls, panel: Panel, coefficients: Coefficients) -> Self:
        slopes, terms = feedback_lags(panel)
        first, *lags = by_lag(panel, coefficients, slopes, terms)
        return cls(first, tuple(lags), coefficients.rest)

    @cached_property
    def factorised(self) -> Any:
        return factorise_with(self.current, self.rest)

    def passed_on(self, outcome: Floats) -> Floats:
        """What these outcomes add to the others' within the period."""
        passed = self.current @ outcome
        return passed + self.rest * of_others(outcome) if self.rest else passed

    def reached_from(self, starts: Bools) -> Bools:
        return starts | starts.any() if self.rest else reached_from(self.strength, starts)

    @property
    def strength(self) -> sparse.csr_matrix:
        """The sizes of all feedback but the rest, summed over the lags."""
        return sum(map(abs, self.lags), abs(self.current))

    def plus(self, links: sparse.csr_matrix, lag: int) -> Self:
        matrices = [self.current, *self.lags]
        matrices[lag] = matrices[lag] + links
        return replace(self, current=matrices[0], lags=tuple(matrices[1:]))

    def drive(self, outcome: Floats) -> Floats:
        """What ``solve`` turns into this outcome ``(units, periods)``."""
        drive = outcome - self.passed_on(outcome)
        for lag, matrix in enumerate(self.lags, 1):
            drive[:, lag:] -= matrix @ outcome[:, :-lag]
        return drive

    def solve(self, drive: Floats) -> Floats:
        """The outcome, which is zero before the first period."""
        if not self.lags:
            return self.factorised.solve(drive)
        outcome = np.zeros_like(drive)
        for period in range(drive.shape[1]):
            past = (m @ outcome[:, period - k] for k, m in enumerate(self.lags[:period], 1))
            outcome[:, period] = self.factorised.solve(sum(past, drive[:, period]))
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be pickled.
        return {"current": self.current, "lags": self.lags, "rest": self.rest}


def by_lag(
    panel: Panel, coefficients: Coefficients, slopes: Ints, terms: Ints
) -> list[sparse.csr_matrix]:
    """A matrix for each lag from zero, given the lag of each regressor and column of a block."""
    filled, patterns = with_mean_slopes(coefficients), patterns_of(panel)
    vector = long_vector(filled.slopes, filled.blocks)
    return [
        entries_of(
            filled, patterns, np.flatnonzero(slopes == k), np.flatnonzero(terms == k)
        ).matrix(vector, len(panel.units))
        for k in range(max([0, *slopes, *terms]) + 1)
    ]
