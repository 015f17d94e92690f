"""Draw a fit's coefficients from their asymptotic distribution."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from netpanel._graphs import groups_of
from netpanel._numerics import root_of
from netpanel.estimation.mean_group import Coefficients, Estimates


class NormalDraws:
    """Draw all coefficients from their asymptotic distribution, given the links."""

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
