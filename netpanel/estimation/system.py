"""Hold the whole fitted system as sparse matrices: discovered links, known weights and lags."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from netpanel._graphs import factorise_with, reached_from
from netpanel._messages import listing
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.mean_group import Coefficients, long_vector, with_mean_slopes
from netpanel.exceptions import FormulaError
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import (
    Values,
    channels_of,
    mean_moderators,
    moderators_by_period,
    states_of,
)
from netpanel.panel.others import of_others


@record("through")
class Through(NamedTuple):
    """This is a further pattern through which a slope acts."""

    slope: int
    pattern: sparse.csr_matrix


@record("by-links")
class ByLinks(NamedTuple):
    """This column of the links' blocks brings each source's row of the pattern."""

    term: int
    pattern: sparse.csr_matrix


# For each channel, and then any others. That of a regressor is its W, or None for the identity.
Patterns: TypeAlias = Sequence[sparse.csr_matrix | Through | ByLinks | None]


class Entries(NamedTuple):
    """Entries say where some coefficients stand in an N x N matrix, and times which weight."""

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
        """Turn a derivative by entry into a derivative in the long vector."""
        return np.bincount(self.places, self.weights * values, length).astype(float)


def entries_of(
    coefficients: Coefficients,
    patterns: Patterns,
    slopes: Iterable[int],
    terms: Iterable[int],
) -> Entries:
    """Return the entries of some channels and of some columns of the links' blocks.

    A slope stands on the diagonal, or, if its channel has a pattern W, along its row of W.
    """
    (n_units, n_slopes), (n_links, block) = coefficients.slopes.shape, coefficients.blocks.shape
    none = np.empty(0, dtype=int)
    parts: list[tuple[Any, ...]] = [(none, none, np.empty(0), none)]
    for k in slopes:
        pattern = patterns[k] if patterns else None
        if isinstance(pattern, ByLinks):
            w = pattern.pattern[coefficients.sources].tocoo()
            places = n_units * n_slopes + w.row.astype(int) * block + pattern.term
            parts.append((coefficients.targets[w.row], w.col, w.data, places))
            continue
        k, pattern = pattern if isinstance(pattern, Through) else (k, pattern)
        w = sparse.coo_matrix(sparse.identity(n_units) if pattern is None else pattern)
        parts.append((w.row, w.col, w.data, w.row.astype(int) * n_slopes + k))
    for k in terms:
        places = n_units * n_slopes + np.arange(n_links) * block + k
        parts.append((coefficients.targets, coefficients.sources, np.ones(n_links), places))
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def patterns_of(
    panel: Panel, values: Values | None = None, period: int | None = None, rate: float | None = None
) -> Patterns:
    """Return each channel's pattern, by default at mean moderators, the last W and its decay."""
    values = mean_moderators(panel) if values is None else values
    weights = [w if rate is None or not w.decay else w.at_rate(rate) for w in panel.weights]
    found = ((c, c.pattern(weights, values, len(panel.units), period)) for c in channels_of(panel))
    return tuple(pattern if c.by is None else Through(c.regressor, pattern) for c, pattern in found)


def feedback_lags(panel: Panel) -> tuple[Ints, Ints]:
    """Return the outcome's lag in each channel and each column of a block; -1 if it holds none."""
    return np.array([channel.feedback_lag for channel in channels_of(panel)], dtype=int), np.array(
        [*panel.sent.outcome_lags, *(lag if lag > 0 else -1 for lag in panel.link_term_lags)]
    )


def feedback_slopes(panel: Panel) -> Bools:
    """Mark the regressors that hold an outcome."""
    holding = [channel.regressor for channel in channels_of(panel) if channel.feedback_lag >= 0]
    return np.isin(np.arange(len(panel.regressors)), holding)


def tangled_past(panel: Panel) -> list[str]:
    """Name the terms that hold the outcome's past but are no plain lag, so no matrix product."""
    names = zip(
        panel.regressors + panel.link_terms.names,
        panel.outcome_lags + panel.link_term_lags,
        strict=True,
    )
    traced = {one.regressor for one in panel.regimes}
    return [name for name, lag in names if lag < 0 and name not in traced]


def refuse_tangled_past(panel: Panel, consequence: str, remedy: str = "Rewrite") -> None:
    if tangled := tangled_past(panel):
        raise FormulaError(
            f"{listing(tangled, quote=False)} depends on the outcome's past but is not a plain lag "
            f"of {panel.outcome.names[0]}, so {consequence}. {remedy} the model so that the "
            "outcome's past enters only as lag() of the formula's whole left side."
        )


@dataclass(frozen=True)
class System:
    """The system is ``y[t] = current y[t] + sum_k lags[k] y[t-1-k] + drive[t]``, plus the rest."""

    current: sparse.csr_matrix
    lags: tuple[sparse.csr_matrix, ...]
    rest: float = 0.0  # the weight of every other unit's current outcome
    # If it changes: the system of each period, by which ``drive`` and ``solve`` go.
    periods: tuple["System", ...] = ()

    @classmethod
    def of(cls, panel: Panel, coefficients: Coefficients, patterns: Patterns | None = None) -> Self:
        filled, (slopes, terms) = with_mean_slopes(coefficients), feedback_lags(panel)
        if patterns is None:
            patterns = patterns_of(panel, rate=rate_of(panel, filled))
        vector = long_vector(filled.slopes, filled.blocks)
        first, *lags = (
            entries_of(
                filled, patterns, np.flatnonzero(slopes == k), np.flatnonzero(terms == k)
            ).matrix(vector, len(panel.units))
            for k in range(max([0, *slopes, *terms]) + 1)
        )
        return cls(first, tuple(lags), coefficients.rest)

    @classmethod
    def over_time(
        cls, panel: Panel, coefficients: Coefficients, periods: Sequence[int] | None = None
    ) -> Self:
        """Build the system with the W and the moderators of each of these periods, or of all."""
        whole = cls.of(panel, coefficients)
        states = states_of(panel, panel.regimes, len(whole.lags))
        if not states.any():
            return whole
        states = states if periods is None else states[list(periods)]
        moderators, channels, systems = moderators_by_period(panel), channels_of(panel), {}
        for period in np.unique(states).tolist():
            patterns: list[Any] = [None] * len(channels)
            for k, c in enumerate(channels):
                if c.feedback_lag >= 0:
                    when = period - c.origin.lag + c.origin.inside
                    pattern = c.pattern(panel.weights, moderators[period], len(panel.units), when)
                    patterns[k] = pattern if c.by is None else Through(c.regressor, pattern)
            systems[period] = cls.of(panel, coefficients, patterns)
        return replace(whole, periods=tuple(systems[state] for state in states.tolist()))

    @property
    def states(self) -> list["System"]:
        return list({id(system): system for system in self.periods or (self,)}.values())

    @cached_property
    def factorised(self) -> Any:
        return factorise_with(self.current, self.rest)

    def passed_on(self, outcome: Floats) -> Floats:
        """Return what these outcomes add to the others' within the period."""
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
        changed = {id(one): one.plus(links, lag) for one in self.states if self.periods}
        periods = tuple(changed[id(one)] for one in self.periods)
        return replace(self, current=matrices[0], lags=tuple(matrices[1:]), periods=periods)

    def drive(self, outcome: Floats) -> Floats:
        """Return the drive that ``solve`` turns into this outcome ``(units, periods)``."""
        if self.periods:
            spans = (
                outcome[:, max(k - len(self.lags), 0) : k + 1] for k in range(outcome.shape[1])
            )
            last = (one.drive(span)[:, -1] for one, span in zip(self.periods, spans, strict=True))
            return np.column_stack(list(last))
        drive = outcome - self.passed_on(outcome)
        for lag, matrix in enumerate(self.lags, 1):
            drive[:, lag:] -= matrix @ outcome[:, :-lag]
        return drive

    def solve(self, drive: Floats) -> Floats:
        """Return the outcome under this drive, taking it as zero before the first period."""
        if not (self.lags or self.periods):
            return self.factorised.solve(drive)
        return np.column_stack(list(self.responses(drive.T)))

    def responses(self, drives: Iterable[Floats], first: int = 0) -> Iterator[Floats]:
        """Yield the outcomes from the ``first`` period on, with one drive in each column."""
        past: list[Floats] = []
        for period, drive in enumerate(drives, first):
            now = self.periods[period] if self.periods else self
            lagged = (matrix @ earlier for matrix, earlier in zip(now.lags, past, strict=False))
            yield (response := now.factorised.solve(sum(lagged, drive)))
            past = [response, *past][: len(self.lags)]

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "factorised"}


def rate_of(panel: Panel, coefficients: Coefficients) -> float | None:
    """Return the rate of decay among these slopes, or None if they have none."""
    more = coefficients.slopes[0, len(panel.regressors) :]
    return max(more[0], 0) if panel.decaying is not None and len(more) else None


def steadied(panel: Panel, slopes: Floats, steady: Floats | None) -> Floats:
    """Put the ``steady`` slopes of a bias correction in the place of those on outcomes."""
    if steady is None:
        return slopes
    return np.where(np.isfinite(slopes) & feedback_slopes(panel), steady, slopes)
