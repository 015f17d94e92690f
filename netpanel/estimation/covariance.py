"""A unit's HAC covariance."""

from typing import Any

import numpy as np

from netpanel import _options as check
from netpanel._typing import Floats
from netpanel.estimation.units import UnitFit
from netpanel.exceptions import OptionError
from netpanel.panel.arrays import Panel


def checked_covariance(
    cov_type: Any, bandwidth: Any, panel: Panel, pooled: bool
) -> tuple[str, int | None]:
    """The user's two covariance options."""
    # As the bandwidth outgrows the sample, the covariance shrinks to zero.
    lags = None if bandwidth is None else check.whole("bandwidth", bandwidth, 0, len(panel.periods))
    kind = check.choice("cov_type", cov_type, ("mg", "hac", "bootstrap", "clustered"))
    if pooled != (kind == "clustered") or (pooled and lags is not None):
        raise OptionError(
            "A pooled fit has errors clustered by unit, and no other fit has. With pooled=True, "
            "leave out cov_type and bandwidth; without it, use 'mg', 'hac' or 'bootstrap'."
        )
    return kind, lags


def bandwidth_for(fit: UnitFit, bandwidth: int | None) -> int:
    """The given bandwidth, or floor(4 (T / 100)^(2/9)) for the unit's own T."""
    return int(4 * (len(fit.periods) / 100) ** (2 / 9)) if bandwidth is None else bandwidth


def hac_covariance(fit: UnitFit, bandwidth: int | None) -> Floats:
    """Bartlett's sandwich times T / (T - k). Lags are in time, so they do not jump a gap."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # slow to import

    steps = fit.periods - fit.periods[0]
    scores = np.zeros((steps[-1] + 1, fit.influence.shape[1]))
    scores[steps] = fit.influence
    sandwich = S_hac_simple(scores, bandwidth_for(fit, bandwidth))
    return sandwich * len(steps) / (len(steps) - fit.n_regressors)
