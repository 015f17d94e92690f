"""Instrument strength, overidentification and dependence in the residuals."""

from dataclasses import dataclass

import numpy as np

from netpanel._numerics import pairwise_correlations, ratio, standardise
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.equation import Regression

# Units and pairs compared at a time, which bounds memory.
_BLOCK, _BLOCK_PAIRS = 500, 2_000_000


@record("unit-tests")
@dataclass(frozen=True)
class UnitTests:
    """One unit's diagnostics. Those that do not apply are NaN."""

    first_stage: Floats  # a row for each link: F, conditional F, partial R2
    sargan: float
    sargan_df: int


def unit_tests(regression: Regression, errors: Floats) -> UnitTests:
    """The first-stage statistics of each link, and Sargan's test."""
    layout, excluded = regression.layout, regression.excluded
    n_periods, n_excluded = excluded.shape
    places = np.flatnonzero(regression.kept[layout.n_exogenous :]) + layout.n_exogenous
    first_stage = np.full((len(layout.links), 3), np.nan)
    if layout.links.size and layout.links[0, 0] >= layout.n_exogenous:
        basis = regression.basis[:, regression.n_exogenous :]
        columns = regression.filtered[:, places]
        endog = basis @ (basis.T @ columns)
        endog /= np.linalg.norm(endog, axis=0)
        fitted = excluded.T @ endog
        # Sanderson and Windmeijer (2016): each regressor, less what the others explain of it.
        conditional = endog @ np.linalg.inv(fitted.T @ fitted)
        df_resid = n_periods - regression.n_exogenous - n_excluded
        share, conditional_share = _explained(endog, excluded), _explained(conditional, excluded)
        first_stage = np.column_stack(
            [
                ratio(share / n_excluded, (1 - share) / df_resid, np.inf),
                ratio(
                    conditional_share / (n_excluded - len(places) + 1),
                    (1 - conditional_share) / df_resid,
                    np.inf,
                ),
                share,
            ]
        )[: len(layout.links)]
    df = n_excluded - len(places) if len(places) else 0
    sargan = n_periods * _explained(errors[:, None], excluded)[0] if df else np.nan
    return UnitTests(first_stage, float(sargan), df)


def _explained(columns: Floats, basis: Floats) -> Floats:
    return ratio(((basis.T @ columns) ** 2).sum(axis=0), (columns**2).sum(axis=0))


def first_autocorrelation(residuals: Floats) -> Floats:
    """For each row, over the pairs of periods that follow each other."""
    products = residuals[:, 1:] * residuals[:, :-1]
    pairs, periods = np.isfinite(products).sum(axis=1), np.isfinite(residuals).sum(axis=1)
    covariance = ratio(np.nansum(products, axis=1), pairs) * (periods - 1)
    return ratio(covariance, np.nansum(residuals**2, axis=1))


def pesaran_cd(residuals: Floats) -> float:
    """Pesaran's (2004) CD statistic, with each pair on the periods that it shares."""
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
