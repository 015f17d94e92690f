"""Report one unit's regression as linearmodels results, in the user's names and units."""

from typing import Any

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS

from netpanel._messages import show, warn
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.newey_west import bandwidth_for, hac_covariance
from netpanel.estimation.units import UnitFit
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel

# IV2SLS solves the normal equations, which lose twice these digits.
_ILL_CONDITIONED = 1e5


@np.errstate(invalid="ignore", divide="ignore")
def labelled_results(
    panel: Panel,
    fit: UnitFit,
    period_weights: Floats | None,
    bandwidth: int | None,
    method: str = "IV-2SLS",
) -> Any:
    """Return ``IV2SLS`` results on the unit's own columns, with the HAC errors of ``links``."""
    regression, width = build_regression(panel, fit.equation, period_weights), fit.layout.width
    root = np.ones(len(fit.periods)) if period_weights is None else period_weights[fit.periods]
    # Filtered around their means, with a constant of one, so that the intercept is the fit's.
    values = regression.filtered / root[:, None] + regression.means
    values[:, 0] = 1
    errors = values[:, width] - values[:, :width] @ fit.coefficients
    values[:, width] -= np.average(errors, weights=root**2)
    index = pd.Index(list(panel.periods[fit.periods]), name=panel.periods.name)
    frame = pd.DataFrame(values, index=index, columns=_names(panel, fit))
    regressors, split = frame.iloc[:, :width].loc[:, regression.kept], regression.n_exogenous
    split = width if method == "ML" else split  # nothing is instrumented
    exog, endog = regressors.iloc[:, :split], regressors.iloc[:, split:]
    excluded = frame.iloc[:, width + 1 :].loc[:, regression.kept_excluded]
    data = (frame.iloc[:, width], exog, *((endog, excluded) if endog.size else (None, None)))
    weighted = {} if period_weights is None else {"weights": pd.Series(root**2, index)}
    lags = bandwidth_for(len(fit.periods), bandwidth)
    # linearmodels takes at most T - 1 lags. Any more are allowed for in the covariance below.
    options = {"cov_type": "kernel", "kernel": "bartlett", "bandwidth": min(lags, len(root) - 1)}

    name = show(panel.units[fit.equation.target])
    params = fit.coefficients[regression.kept]
    covariance = hac_covariance(fit, bandwidth)[np.ix_(regression.kept, regression.kept)]
    instruments = np.hstack([exog, excluded]) if endog.size else exog
    condition = max(np.linalg.cond(regressors), np.linalg.cond(instruments))
    if condition > _ILL_CONDITIONED**2:
        warn(
            f"The columns of {name} differ hugely in scale or level. The estimates and errors are "
            "right, but further tests by linearmodels may not be. Use results.diagnostics and "
            "results.first_stage, or rescale the columns."
        )
    try:
        known = _KnownIV2SLS(data, params, covariance, options, **weighted)
        known.name(method)
        results = known.fit(debiased=False, **options)
        if np.array_equal(results.params, params) and np.allclose(results.cov, covariance, atol=0):
            return results
    except (AttributeError, KeyError, TypeError, ValueError):
        pass  # linearmodels has changed inside
    if method == "ML":
        raise DataError(
            "This version of linearmodels cannot hold a fit by likelihood. See unit_params."
        )
    warn(
        f"With this version of linearmodels, the results for {name} are its own. Its errors lack "
        "the factor T / (T - k), and treat the rows around a gap as neighbours. Report those of "
        "results.links."
    )
    try:
        return IV2SLS(*data, **weighted).fit(debiased=False, **options)
    except ValueError as error:
        raise DataError(
            f"linearmodels cannot fit {name} ({error}). Rescale the columns."
        ) from error


def _names(panel: Panel, fit: UnitFit) -> list[str]:
    sources = panel.units[list(fit.equation.links)]
    names = [
        *("Intercept", *panel.exog.names, *panel.factors.names),
        *(f"{name}[{j}]" for j in sources for name in panel.link_terms.names),
        *(f"{panel.sent.names[0]}[{j}]" for j in sources),
        *(*panel.endog.names, *panel.outcome.names, *_own_instruments(panel)),
        *(f"{name}[{j}]" for j in sources for name in panel.link_instruments.names),
    ]
    # Units 1 and "1" print alike.
    return [name + "'" * names[:k].count(name) for k, name in enumerate(names)]


def _own_instruments(panel: Panel) -> list[str]:
    purged = panel.two_stage.n_purged > 0
    return [f"purged {name}" if purged else name for name in panel.own_instruments.names]


class _KnownIV2SLS(IV2SLS):
    """This ``IV2SLS`` reports the fit that was made on well-scaled columns.

    Left alone it would refuse columns of very different scale, and its kernel would treat the
    rows on either side of a gap as neighbours. This takes two private methods, so the caller
    checks the outcome, and does without this class if they no longer work.
    """

    def __init__(
        self,
        data: tuple[Any, ...],
        params: Floats,
        covariance: Floats,
        options: dict[str, Any],
        **weights: Any,
    ) -> None:
        self._known = params, covariance, options
        super().__init__(*data, **weights)

    def name(self, method: str) -> None:
        if method != "IV-2SLS":
            self._method = method

    def _validate_inputs(self) -> None:
        self._has_constant, self._const_loc = True, 0

    def estimate_parameters(self, x: Floats, y: Floats, z: Floats, kappa: float) -> Floats:
        return self._known[0][:, None]

    def _post_estimation(self, params: Floats, cov_estimator: Any, cov_type: str) -> dict[str, Any]:
        _, covariance, options = self._known
        if all(
            {"cov_type": cov_type, **cov_estimator.config}.get(k) == v for k, v in options.items()
        ):
            cov_estimator = _KnownCovariance(cov_estimator, covariance)
        return super()._post_estimation(params, cov_estimator, cov_type)


class _KnownCovariance:
    def __init__(self, estimator: Any, covariance: Floats) -> None:
        self.cov, self.s2 = covariance, estimator.s2
        self.debiased, self.config = estimator.debiased, estimator.config

    def __repr__(self) -> str:
        return "HAC sandwich"
