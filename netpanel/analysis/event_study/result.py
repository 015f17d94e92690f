"""Give the event study as a table, and in the form that the plots take."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netpanel._combinations import COHORTS, refuse
from netpanel._messages import listing, show, suggestion
from netpanel._numerics import ratio
from netpanel.analysis.event_study.estimates import LONGEST, Study, event_study
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.variables.covariates import Covariates
from netpanel.estimation.distributions import normal_quantile, two_sided
from netpanel.exceptions import FormulaError, OptionError
from netpanel.inference.estimators.pooled_2sls import PooledTwoStages
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Document, Name, Table
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.panel.policies import (
    columns_of,
    switches_on,
    with_policies,
)

EVENT_STUDY = "event study"


def study_of(fitted: FittedModel, name: Any) -> tuple[str, Study]:
    panel, plan = fitted.panel, replace(fitted.plan, jackknife=False)
    if not (plan.estimator.pooled and panel.time_effects):
        raise OptionError(
            "An event study compares adopters with the units that are untreated in the same "
            "period. Give the model time_effects=True, and use fit(pooled=True)."
        )
    if plan.estimator.name == "gmm":
        plan = replace(plan, estimator=PooledTwoStages())
    known = [policy.name for policy in panel.policies] or switches_on(panel, 1)
    if not known:
        raise OptionError("An event study needs a 0/1 regressor that switches on once. Add one.")
    if (name is None and len(known) > 1) or name not in (None, *known):
        raise OptionError(
            f"policy={show(name)} does not name one policy.{suggestion(name, known)} Use one of "
            f"{listing(known)}."
        )
    name = name or known[0]
    refuse({COHORTS, *fitted.features})
    panel = panel if panel.policies else with_policies(panel, [name])
    policy = next(policy for policy in panel.policies if policy.name == name)
    moved = Covariates(panel, fitted.inputs).parts_of(policy)
    shown = {"", *columns_of(panel, policy)}
    if others := [column.name for column in moved if column.name not in shown]:
        raise FormulaError(
            f"An event study takes {name} and its spatial lags, and cannot split "
            f"{listing(others, quote=False)} by age. Fit the model without that."
        )
    return name, event_study(panel, plan, policy)


def _frames(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimates and their errors, without a spillover that the model lacks."""
    width = 1 + bool(study.estimates[:, 1].any())
    index, columns = pd.Index(study.ages, name="age"), ["own", "spillover"][:width]
    return tuple(pd.DataFrame(v[:, :width], index, columns) for v in study[1:3])  # type: ignore[return-value]


def _notes(fitted: FittedModel, study: Study) -> list[str]:
    found = [
        f"Test that the {kind} effects before adoption are zero: F({top}, {below}) = {stat:.2f}, "
        f"p = {pval:.3f}."
        for kind, (stat, top, below, pval) in zip(("own", "spillover"), study.tests, strict=False)
    ] or ["There are too few periods before adoption to test."]
    if np.isnan(study.errors).any():
        found.append("An effect that rests on one cluster has no error.")
    if fitted.system.lags:
        found.append("The effects are those within the period, given the lagged outcome.")
    if fitted.plan.estimator.name == "gmm":
        found.append("The estimator is 2SLS, since GMM cannot weigh so many terms.")
    if fitted.panel.decaying is not None:
        found.append("The decay is held at its estimate.")
    return found


def table(fitted: FittedModel, options: dict[str, Any]) -> Summary:
    name, study = study_of(fitted, options.pop("policy", None))
    estimates, errors = _frames(study)
    pvalues = pd.DataFrame(two_sided(ratio(estimates.to_numpy(), errors.to_numpy()), study.df))
    labels = [f"{age}+" if age == LONGEST else str(age) for age in study.ages]
    rows = layouts.estimate_rows(estimates.set_axis(labels), errors, pvalues)
    header = (Name("age", "Since adoption"), *(Name(k, k.capitalize()) for k in estimates))
    first = (
        f"Standard errors in parentheses ({fitted.covariance.heading(fitted.panel, fitted.fit)}). "
        "Effects from 0 on are against all untreated rows, and earlier ones against the periods "
        "before them."
        + " A spillover is the sum over the other units, for each adopter."
        * (len(header) > 2)
    )
    document = Document(
        f"Event study of {name}", (Table(header, (rows,)),), (first, *_notes(fitted, study))
    )
    return Summary(document, Style(digits=4).updated(options))


def for_plot(
    fitted: FittedModel, name: Any, alpha: float
) -> tuple[str, pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the policy's name, the estimates, their margins of error, and the notes."""
    name, study = study_of(fitted, name)
    estimates, errors = _frames(study)
    return name, estimates, normal_quantile(alpha, study.df) * errors, _notes(fitted, study)
