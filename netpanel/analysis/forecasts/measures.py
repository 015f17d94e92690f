"""Compute measures of fit, beside those of the same estimator without links."""

import numpy as np
import pandas as pd

from netpanel._numerics import within
from netpanel._typing import Floats
from netpanel.analysis.fit.fitted_model import FittedModel, once
from netpanel.analysis.forecasts.solution import Scenario, solve_scenario
from netpanel.inference.fits import RawFit


@once
def fit_measures(fitted: FittedModel) -> pd.Series:
    panel, plan, fit = fitted.panel, fitted.plan, fitted.fit
    outcome = panel.outcome.values[..., 0]

    def errors_of(some: RawFit) -> tuple[Floats, Floats]:
        """Return the errors given the other units' outcomes, and with the system solved."""
        periods = range(len(panel.periods))
        solved = solve_scenario(panel, some, Scenario.observed(panel), periods)
        return some.residuals, outcome - solved.outcome

    linked = bare = errors_of(fit)
    if any(found.links for found in fit.findings):
        bare = errors_of(plan.with_links().fit(panel))
    measures = {}
    for kind, *pair in zip(("", "_solved"), linked, bare, strict=True):
        used = np.isfinite(linked[0] + pair[0] + pair[1])
        total = (within(outcome[..., None], used) ** 2).sum()
        for name, errors in zip((kind, f"{kind}_no_links"), pair, strict=True):
            squares = (errors[used] ** 2).sum()
            measures[f"r2_within{name}"] = 1 - squares / total if total else np.nan
            measures[f"rmse{name}"] = np.sqrt(squares / used.sum()) if used.any() else np.nan
        measures[f"nobs{kind}"] = used.sum()
    return pd.Series(measures | fitted.likelihood, name="fit")
