"""How a shock to one unit travels through the system over time."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from netpanel._graphs import groups_of
from netpanel._numerics import root_of
from netpanel._typing import Floats
from netpanel.estimation.mean_group import Coefficients, Estimates
from netpanel.estimation.system import System, by_lag
from netpanel.network.covariates import covariates_of, families
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import channels_of

_STEPS, _GROWTH = 30, 2.0


def shock_drive(
    panel: Panel,
    coefficients: Coefficients,
    source: int,
    variable: str | None,
    periods: int,
    ar: tuple[float, ...],
) -> Floats:
    """``(units, periods + 1)``: what drives the system after a rise of one for one period.

    ``ar`` is the autoregression by which the source's error carries a shock on.
    """
    drive = np.zeros((len(panel.units), periods + 1))
    if variable is None:
        drive[source, 0] = 1
        for period in range(1, periods + 1):
            earlier = drive[source, :period][::-1][: len(ar)]
            drive[source, period] = earlier @ ar[: len(earlier)]
    else:
        covariates = covariates_of(panel)
        slopes = np.full(len(channels_of(panel)), -1)
        terms = np.full(1 + len(panel.link_terms), -1)
        for name, lag in families(covariates)[variable].items():
            slopes[list(covariates[name].slopes)] = terms[list(covariates[name].terms)] = lag
        for lag, matrix in enumerate(by_lag(panel, coefficients, slopes, terms)[: periods + 1]):
            drive[:, lag] = matrix[:, source].toarray()[:, 0]
    return drive


@np.errstate(over="ignore", invalid="ignore")
def explodes(system: System, drive: Floats) -> bool:
    """Whether this shock's rounds within a period grow, or its path doubles over the horizon.

    A root just above one is no explosion: it is what a unit root looks like in a draw.
    """

    def grows(sizes: Floats, factor: float) -> bool:
        early, late = (half.max() for half in np.array_split(sizes, 2))
        return not late <= factor * early

    if not np.isfinite(system.rest):
        return True
    shock, rounds = np.abs(drive).sum(axis=1), np.empty(4 * _STEPS)
    passed = shock
    for step in range(len(rounds)):
        passed = system.passed_on(passed)
        rounds[step] = np.abs(passed).max()
        if rounds[step] <= 1e-6 * rounds[0]:
            break
    else:
        if grows(rounds[_STEPS:], 1):
            return True
    if not system.lags or (periods := drive.shape[1] - 1) < 1:
        return False
    path = system.solve(np.pad(shock[:, None], ((0, 0), (0, 2 * _STEPS))))
    return grows(np.abs(path).max(axis=0), _GROWTH ** (_STEPS / periods))


class NormalDraws:
    """Draws of all coefficients from their asymptotic law, given the links."""

    def __init__(self, estimates: Estimates, df_resid: int | None = None) -> None:
        self.estimates, self.df_resid = estimates, df_resid
        blocks = estimates.variance.blocks
        if not blocks.nnz:
            self.root = blocks[:, :0]
            return
        # Sorted by unit, the covariance is block-diagonal.
        groups = groups_of(estimates.cells // len(estimates.params))
        order, ends = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
        ordered, back = blocks[order][:, order], np.argsort(order)
        roots = [root_of(ordered[a:b, a:b].toarray()) for a, b in pairwise(ends)]
        self.root = sparse.block_diag(roots, "csr")[back]

    def draw(self, rng: np.random.Generator) -> Coefficients:
        drawn = self._given_the_rest(rng)
        if (rest := self.estimates.rest) is None:
            return drawn
        # The end of its interval at a random level, which may be infinite.
        statistic = rng.standard_t(rest.rho.df or 10**6)
        value = rest.rho.within(abs(statistic))[int(statistic > 0)]
        change = rest.direction * (value - drawn.rho_global if np.isfinite(value) else 0)
        return drawn.plus(change)._replace(rho_global=value)

    def _given_the_rest(self, rng: np.random.Generator) -> Coefficients:
        old = self.estimates.coefficients
        errors = self.root @ rng.standard_normal(self.root.shape[1])
        variance = self.estimates.variance
        errors += variance.of_rows(rng.standard_normal(len(variance.rows)))
        if self.df_resid is not None:
            errors /= np.sqrt(rng.chisquare(self.df_resid) / self.df_resid)
        return old.plus(errors)
