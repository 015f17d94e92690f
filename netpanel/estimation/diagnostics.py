"""Test instrument strength, overidentification and cross-sectional dependence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    pairwise_correlations,
    ratio,
    standardise,
    transposed,
)
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.estimation.equation import Regression, stacks_of
from netpanel.panel.arrays import Panel
from netpanel.selection.prepared import Equation

FIRST_STAGE = ("f_stat", "sw_f_stat", "partial_r2", "effective_f")
WEAK_F = 10
USELESS_F = 2  # links have intervals of their own that hold, so they count from this
# Units and pairs compared at a time, which bounds memory.
_BLOCK, _BLOCK_PAIRS = 500, 2_000_000


@record("unit-tests")
@dataclass(frozen=True)
class UnitTests:
    """This holds one unit's diagnostics. Those that do not apply are NaN."""

    first_stage: Floats  # as from first_stages: the links, then the own endogenous regressors
    sargan: float
    sargan_df: int


NO_TESTS = UnitTests(np.empty((0, len(FIRST_STAGE))), np.nan, 0)


def unit_tests(stack: Regression, errors: Floats) -> list[UnitTests]:
    """Return the first stage of each link and endogenous regressor, and Sargan's test."""
    layout, excluded, periods = stack.layout, stack.excluded, stack.periods
    size, n_periods, n_excluded = excluded.shape
    places = np.flatnonzero(stack.kept[layout.n_exogenous :]) + layout.n_exogenous
    start = min([layout.n_exogenous, *layout.links[:, 0]])
    first_stage = np.full((size, layout.width - start, len(FIRST_STAGE)), np.nan)
    if len(places):
        basis = stack.basis[..., stack.n_exogenous :]
        df_resid = n_periods - stack.n_exogenous - n_excluded

        def noise(products: Floats) -> Floats:
            grid = np.zeros((stack.observed.shape[1], size, *products.shape[2:]))
            grid[periods, np.arange(size)[:, None]] = products
            rows = bartlett_rows(grid, default_bandwidth(n_periods))
            return np.einsum("tnzk,tnzk->nk", rows, rows) * n_periods / df_resid

        endog = basis @ (transposed(basis) @ stack.filtered[..., places])
        first_stage[:, places - start] = first_stages(endog, excluded, df_resid, noise)
    df = n_excluded - len(places) if len(places) else 0
    sargan = _explained(errors[..., None], excluded)[:, 0] * (n_periods if df else np.nan)
    return [UnitTests(*own, df) for own in zip(first_stage, sargan.tolist(), strict=True)]


def unit_first_stages(
    panel: Panel, equations: Sequence[Equation], period_weights: Floats | None
) -> list[Floats]:
    """Return ``UnitTests.first_stage`` for each equation, without fitting it."""
    found = {
        place: tests.first_stage
        for places, stack in stacks_of(panel, equations, period_weights)
        for place, tests in zip(places, unit_tests(stack, stack.outcome), strict=True)
    }
    return [found[place] for place in range(len(equations))]


def first_stages(
    endog: Floats, excluded: Floats, df_resid: int, noise: Callable[[Floats], Floats]
) -> Floats:
    """Return FIRST_STAGE by regressor. Both arrays are net of exog; ``excluded`` is orthonormal.

    The conditional F (Sanderson and Windmeijer, 2016) is that of a regressor less what the others
    explain of it. The effective F is Montiel Olea and Pflueger's (2013) for that same remainder.
    ``noise`` sums the robust variances of products (rows, instruments, regressors) by regressor.
    """
    n_excluded, spare = excluded.shape[-1], excluded.shape[-1] - endog.shape[-1] + 1
    endog = endog / np.linalg.norm(endog, axis=-2, keepdims=True)
    fitted = transposed(excluded) @ endog
    conditional = endog @ np.linalg.inv(transposed(fitted) @ fitted)
    share, conditional_share = _explained(endog, excluded), _explained(conditional, excluded)
    on_z = transposed(excluded) @ conditional
    variance = noise(excluded[..., None] * (conditional - excluded @ on_z)[..., None, :])
    return np.stack(
        [
            ratio(share / n_excluded, (1 - share) / df_resid, np.inf),
            ratio(conditional_share / spare, (1 - conditional_share) / df_resid, np.inf),
            share,
            ratio((on_z**2).sum(axis=-2) / spare, variance / n_excluded, np.inf),
        ],
        axis=-1,
    )


def is_weak(statistics: Floats, below: float = WEAK_F) -> Bools:
    """Return whether any F statistic is too low, for each row of FIRST_STAGE."""
    return np.asarray((statistics[..., [0, 1, 3]] < below).any(axis=-1))


def _explained(columns: Floats, basis: Floats) -> Floats:
    return ratio(((transposed(basis) @ columns) ** 2).sum(axis=-2), (columns**2).sum(axis=-2))


def pesaran_cd(residuals: Floats) -> float:
    """Return Pesaran's (2004) CD statistic, with each pair on the periods that it shares."""
    seen = np.isfinite(residuals)
    if (seen == seen[0]).all() and seen[0].sum() > 2:
        # All pairs share their periods, so the correlations add up in one sum of squares.
        scaled = standardise(residuals[..., None], seen)[..., 0]
        units, periods = int(scaled.any(axis=1).sum()), int(seen[0].sum())
        correlations = ((scaled.sum(axis=0) ** 2).sum() / periods - units) / 2
        return float(
            correlations * np.sqrt(ratio(np.array(2.0 * periods), np.array(units * (units - 1))))
        )
    total, pairs, size = 0.0, 0, min(_BLOCK, _BLOCK_PAIRS // len(residuals) + 1)
    for start in range(0, len(residuals), size):
        correlation, shared = pairwise_correlations(
            residuals[start : start + size], residuals[start:]
        )
        # With two periods a correlation is always plus or minus one.
        counted = np.triu(np.isfinite(correlation) & (shared > 2), 1)
        total += float((np.sqrt(shared) * correlation)[counted].sum())
        pairs += int(counted.sum())
    return total / np.sqrt(pairs) if pairs else np.nan
