"""What a comparison shows of each thing that it is given."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from netpanel._combinations import RANDOM
from netpanel._notes import Note
from netpanel.design.groups import CLUSTERS, WEIGHTS
from netpanel.interop.terms import fixed_effects
from netpanel.report import caveats, overview
from netpanel.report.fitted_model import FittedModel
from netpanel.selection.criteria import Criteria
from netpanel.selection.thresholds import Threshold

EFFECTS = {"direct": "Direct effects", "indirect": "Indirect effects", "total": "Total effects"}


@dataclass(frozen=True)
class Column:
    """Frames of estimate, error and p-value by term, and facts by the key of their row."""

    facts: dict[str, Any]
    terms: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=range(3)))
    effects: dict[str, pd.DataFrame] = field(default_factory=dict)
    fit: FittedModel | None = None
    # Whether the standard errors take the links as given; None for a fit of ours that has none.
    given_links: bool | None = False
    notes: tuple[str | Note, ...] = ()


def column_of_fit(fitted: FittedModel) -> Column:
    panel, plan = fitted.panel, fitted.plan
    network = pd.Series(fitted.network_stats)
    clustered = fitted.covariance.clustered and panel.grouped_by(CLUSTERS)
    facts = {
        **(
            network[(["spectral_radius"] if panel.weights else [])]
            if not network["n_links"]
            else network
        ),
        **({} if plan.estimator.pooled else {"n_links": network["n_links"]}),
        "selection": overview.method_text(fitted),
        "threshold": plan.criteria and _threshold(plan.criteria),
        "n_units": len(panel.units),
        "n_obs": fitted.nobs,
        "outcome": fitted.panel.outcome.names[0],
        "estimator": plan.estimator.label + ", random effects" * (RANDOM in plan.features),
        "fixed_effects": fixed_effects(panel),
        "time_effects": panel.time_effects,
        "spatial_weights": bool(panel.weights),
        "factors": overview.factors_text(fitted),
        "covariance": fitted.covariance.label_in(panel) if clustered else fitted.covariance.name,
        "weights": panel.grouped_by(WEIGHTS),
        "cohorts": bool(panel.policies),
        "bias_correction": overview.correction_text(fitted),
        "shrinkage": plan.shrinkage,
        **fitted.likelihood,
        "j_stat": fitted.j_stat.stat,
        "j_pvalue": fitted.j_stat.pval,
    }
    terms = overview.coefficients(fitted).set_index("term")[["estimate", "std_error", "p_value"]]
    given = fitted.draws is None or not plan.selects
    given_links = given if network["n_links"] else None
    return Column(facts, terms, {}, fitted, given_links, caveats.printed(fitted))


def _threshold(criteria: Criteria) -> str:
    if criteria.fdr is not None:
        return f"fdr {criteria.fdr:g}"
    usual = vars(Threshold())
    own = vars(criteria.threshold).items()
    return (
        ", ".join(f"{name} {value:g}" for name, value in own if value != usual[name]) or "default"
    )
