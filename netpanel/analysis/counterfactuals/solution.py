"""Compute the change in every outcome that an intervention brings, with the errors held fixed.

It solves the system for the change in the equations. Its derivative in a coefficient solves the
same system, for the whole change in that coefficient's column.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio, slices_of
from netpanel._typing import Floats
from netpanel.analysis.counterfactuals.intervention import Intervention
from netpanel.analysis.system.draws import NormalDraws
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.mean_group import Coefficients, Estimates, long_vector, with_mean_slopes
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import System
from netpanel.inputs.design.probe import Column
from netpanel.panel.others import of_others
from netpanel.panel.policies import adoption_of, treated_rows

_NEGLIGIBLE = 1e-9  # of the largest error that a coefficient brings


# For a period, some errors of the equations: one in each column.
Drives: TypeAlias = Callable[[int], Floats]


class Outcomes(NamedTuple):
    """This holds values by unit and period, and their means over some groups of those cells."""

    cells: Floats
    means: Floats

    @property
    def flat(self) -> Floats:
        return np.r_[self.cells.ravel(), self.means]


class Counterfactual:
    def __init__(
        self, intervention: Intervention, coefficients: Coefficients, groups: Floats
    ) -> None:
        """``groups`` has the weights ``(groups, units, periods)`` of the means."""
        self.intervention, self.panel, self.groups = intervention, intervention.panel, groups
        self.given, self.coefficients = coefficients, with_mean_slopes(coefficients)
        self.system = System.over_time(self.panel, self.coefficients)

    def at(self, coefficients: Coefficients) -> "Counterfactual":
        return Counterfactual(self.intervention, coefficients, self.groups)

    def _with_means(self, cells: Floats) -> Outcomes:
        return Outcomes(cells, np.tensordot(self.groups, cells))

    @cached_property
    def total(self) -> Outcomes:
        drive = (
            self.coefficients.applied_to(*self.intervention.columns()) + self.intervention.offset
        )
        return self._with_means(self.system.solve(drive))

    @cached_property
    def own(self) -> Outcomes:
        """The effect of each unit's own change on it, with all that comes back from the others."""
        size, periods = self.panel.as_target.shape
        drives = (self.intervention.by_source(self.coefficients, k) for k in range(periods))
        strength: Any = sum(state.strength for state in self.system.states)
        if not self.system.rest and strength.count_nonzero() == np.count_nonzero(
            strength.diagonal()
        ):
            return self._with_means(
                self.system.solve(np.column_stack([d.diagonal() for d in drives]))
            )
        own = np.zeros((size, periods))
        changed = np.flatnonzero(self.intervention.changed.any(axis=1))
        for part in slices_of(len(changed), len(changed) * size):
            some = changed[part]
            drives = (self.intervention.by_source(self.coefficients, k) for k in range(periods))
            for period, response in enumerate(
                self.system.responses(d[:, some].toarray() for d in drives)
            ):
                own[some, period] = response[some, range(len(some))]
        return self._with_means(own)

    def _columns(self, intervention: Intervention) -> tuple[Floats, Floats]:
        """Return the whole change in the regressors and links' blocks, as the outcomes move too."""
        own, brought = intervention.columns()
        moved = intervention.panel.moved(self.total.cells, lambda w, v: w.times(np.nan_to_num(v)))
        sent = moved["outcome" if self.panel.delayed is None else "delayed"]
        own += np.dstack([moved["exog"], moved["endog"]])
        return own, brought + np.dstack([sent, moved["link_terms"]])

    def _gradients(self) -> tuple[Floats, Floats]:
        """Return the equations' derivatives in the slopes, and in the links' coefficients."""
        own, brought = self._columns(self.intervention)
        slopes = np.pad(
            own, ((0, 0), (0, 0), (0, self.coefficients.slopes.shape[1] - own.shape[2]))
        )
        if self.panel.decaying is not None:
            beside, step = self.intervention.beside_rate()
            change = self.coefficients.applied_to(
                *self._columns(beside)
            ) - self.coefficients.applied_to(own, brought)
            slopes[..., own.shape[2]] = change / step
        return slopes, brought[self.coefficients.sources]

    def variances(self, estimates: Estimates, more: Iterable[Drives]) -> Floats:
        """Return the variances given the rest. ``more`` are further independent equation errors."""
        (by_slope, by_link), (size, periods) = self._gradients(), self.total.cells.shape
        into = sparse.identity(size, format="csr")[:, self.coefficients.targets]
        squares, of_means = np.zeros((size, periods)), np.zeros(len(self.groups))
        sizes = long_vector(np.abs(by_slope).sum(axis=1), np.abs(by_link).sum(axis=1))
        sizes = sizes * np.nan_to_num(estimates.variance.errors)
        moved = (sizes > _NEGLIGIBLE * sizes.max(initial=0)) | long_vector(
            np.isnan(estimates.slopes) & by_slope.any(axis=1),
            np.zeros(estimates.blocks.shape, bool),
        )
        first = int((by_slope.any(axis=(0, 2)) | by_link.any(axis=(0, 2))).argmax())

        def drives() -> Iterator[Iterator[Floats]]:
            for slopes, blocks in _errors(estimates, moved):
                yield (
                    np.einsum("nk,nkm->nm", by_slope[:, t], slopes)
                    + into @ np.einsum("lk,lkm->lm", by_link[:, t], blocks)
                    for t in range(first, periods)
                )
            yield from (map(drive, range(first, periods)) for drive in more)

        for columns in drives():
            means = np.zeros((len(self.groups), 1))
            for period, response in enumerate(self.system.responses(columns, first), first):
                squares[:, period] += (response**2).sum(axis=1)
                means = means + self.groups[..., period] @ response
            of_means += (means**2).sum(axis=1)
        return Outcomes(squares, of_means).flat

    def bounds(self, estimates: Estimates, df: int | None, more: Iterable[Drives] = ()) -> Floats:
        """Return 95% bounds for ``total.flat``, which reach both ends of the rest's interval."""
        value = self.total.flat
        gaps = np.tile(normal_quantile(0.05, df) * np.sqrt(self.variances(estimates, more)), (2, 1))
        if estimates.rest is not None:
            ends = [value, *(self._at_rest(estimates, end) for end in estimates.rest.rho.bounds())]
            gaps = np.hypot(gaps, [value - np.min(ends, axis=0), np.max(ends, axis=0) - value])
        if estimates.unbounded:
            gaps[:, gaps.any(axis=0)] = np.inf
        return np.array([value - gaps[0], value + gaps[1]])

    def _at_rest(self, estimates: Estimates, end: float) -> Floats:
        assert estimates.rest is not None
        value, end = self.total.flat, float(np.clip(end, -1, 1))
        moved = self.given.plus(estimates.rest.direction * (end - estimates.rho_global))
        other = self.at(moved._replace(rho_global=end))
        if end < 1 and stable_part(other.system, long=False).all():
            return other.total.flat
        pull = self._with_means(of_others(self.total.cells)).flat
        return np.where(pull == 0, value, np.copysign(np.inf, pull))


def by_missed_links(found: Counterfactual, rest: Fieller) -> Iterator[Drives]:
    """Yield the errors of missed links. They add up to the rest, which may lie in any one link."""
    size = len(found.panel.units)
    squares = of_others(found.total.cells**2).clip(0) / (size - 1)
    sizes = min(np.hypot(rest.value, rest.error), 1) * np.sqrt(squares)
    for some in slices_of(size, size**2):
        identity = sparse.identity(size, format="csc")[:, some].toarray()
        yield partial(lambda columns, period: sizes[:, period, None] * columns, identity)


def by_cohorts(found: Counterfactual, residuals: Floats) -> Iterator[Drives]:
    """Yield the errors of cohort effects about the policy's mean, as clusters' residuals drift."""
    panel, clusters = found.panel, Clusters.of(found.panel)
    spread = np.sqrt(2 * np.nanmean(residuals**2))
    for policy in panel.policies:
        change = found.intervention.totals.get(Column(policy.name), 0 * residuals)
        members = np.equal.outer(dates := adoption_of(policy.values), np.unique(dates))
        sizes = clusters.summed(members * clusters.shares[:, None])
        errors = spread * ratio(np.linalg.norm(sizes, axis=0), sizes.sum(axis=0), 0.0)
        rows = (treated_rows(panel, policy) * panel.row_weights).sum(axis=1)
        loadings = (members - rows @ members / rows.sum()) * errors
        yield partial(
            lambda grid, columns, period: grid[:, period, None] * columns, change, loadings
        )


def _errors(estimates: Estimates, moved: np.ndarray) -> Iterator[tuple[Floats, Floats]]:
    """Yield independent errors in the slopes and the links that are ``moved``, some at a time.

    A unit that cannot estimate a slope takes the mean, and is off as the units differ from that.
    """
    variance, known = estimates.variance, np.isfinite(estimates.slopes)
    counts, length = known.sum(axis=0), len(moved)
    deviations = np.nan_to_num(estimates.slopes - estimates.params[: known.shape[1]])
    spread = np.sqrt(ratio((deviations**2).sum(axis=0), counts - 1.0, 0.0)) * ~known
    borrowed = (moved[: known.size].reshape(known.shape) & ~known).any(axis=0)
    moved = moved | long_vector(known & borrowed, np.zeros(estimates.blocks.shape, dtype=bool))
    own = NormalDraws(estimates).root
    apart = sparse.diags(long_vector(spread, np.zeros(estimates.blocks.shape)), format="csr")
    root = sparse.hstack([own, np.tile(variance.rows, variance.repeats).T, apart], "csc")
    root.data = np.nan_to_num(root.data)
    wanted = np.flatnonzero(moved @ abs(root))
    for some in slices_of(len(wanted), len(wanted) * length):
        columns = root[:, wanted[some]].toarray()
        slopes = columns[: known.size].reshape(*known.shape, columns.shape[1])
        mean = ratio((slopes * known[..., None]).sum(axis=0), 1.0 * counts[:, None], 0.0)
        blocks = columns[known.size :].reshape(*estimates.blocks.shape, columns.shape[1])
        is_apart = wanted[some] >= root.shape[1] - length
        yield np.where(known[..., None] | is_apart, slopes, mean), blocks
