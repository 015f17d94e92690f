"""Build the summary of a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from netpanel._messages import listing, period_text
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import delays, policies
from netpanel.analysis.summary import remarks
from netpanel.inputs.design.groups import REGIONS, WEIGHTS
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Cell, Document, Name, Number
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.panel.arrays import RHO_NAMES


def coefficients(fitted: FittedModel, alpha: float = 0.05) -> pd.DataFrame:
    """Return ``tidy()``, empty where the fit has no such link. A pooled fit cannot have any."""
    tidy = fitted.inference.table(alpha).rename_axis("term").reset_index()
    tidy.loc[tidy["term"].isin(fitted.absent), tidy.columns[1:]] = float("nan")
    return tidy if fitted.plan.estimator.takes_links else tidy[~tidy["term"].isin(RHO_NAMES)]


def spatial_names(fitted: FittedModel) -> list[str]:
    return [weights.parameter for weights in fitted.panel.rhos]


def title_of(kind: str) -> str:
    """Return the title of an estimator's table. ``str.capitalize`` would lower an ML in it."""
    return f"{kind[0].upper()}{kind[1:]} estimates"


def summary(fitted: FittedModel, alpha: float, options: Mapping[str, Any]) -> Summary:
    tidy, statistics = coefficients(fitted, alpha), list(_statistics(fitted))
    half = (len(statistics) + 1) // 2
    tables = (
        layouts.pairs_table(_settings(fitted), _sample(fitted)),
        layouts.coefficient_table(tidy, alpha, spatial_names(fitted), fitted.df_resid),
        layouts.pairs_table(statistics[:half], statistics[half:]),
    )
    title = f"Dual network panel: {fitted.plan.estimator.label} estimates"
    document = Document(title, tuple(t for t in tables if t.rows), remarks.for_summary(fitted))
    return Summary(document, Style(digits=4, stars=False).updated(options))


def _statistics(fitted: FittedModel) -> Iterator[Any]:
    """Yield the rows of only those statistics that belong to the model."""
    network, pooled, linked = fitted.network_stats, fitted.fit.pooled, len(fitted.estimates.targets)
    shown = {
        "n_links": linked or fitted.plan.selects,
        **dict.fromkeys(("positive_pct", "max_degree"), linked),
        "spectral_radius": linked or fitted.panel.rhos or fitted.rest,
    }
    yield from (layouts.statistic_row(key, [network[key]]) for key in shown if shown[key])
    if linked:
        yield "Direction established", Number(fitted.established.sum(), 0)
    yield from (layouts.statistic_row(key, [value]) for key, value in fitted.likelihood.items())
    tests = [("CD", "statistic", fitted.cd_test.stat, fitted.cd_test.pval)]
    if (j := fitted.j_stat).df:
        tests.append(("Hansen's J", f"({j.df} df)", j.stat, j.pval))
    if pooled is not None and (between := pooled.between) is not None:
        tests.append(("Mundlak's F", f"({between.df} df)", between.mundlak, between.pval))
    for name, detail, stat, pval in tests:
        if pd.notna(pval):
            yield f"{name} {detail}", Number(stat, 3)
            yield f"{name} p-value", Number(pval, 3)


def _settings(fitted: FittedModel) -> list[tuple[Cell, Cell]]:
    panel, plan, fit = fitted.panel, fitted.plan, fitted.fit
    rows: list[tuple[Cell, Cell]] = [
        ("Outcome", Name(fitted.panel.outcome.names[0])),
        ("Selection", method_text(fitted)),
    ]
    if plan.criteria is not None and plan.criteria.fdr is not None:
        rows.append(("False discovery rate", f"{plan.criteria.fdr:g}"))
    elif plan.criteria is not None:
        threshold = plan.criteria.threshold
        rows.append(("p, c, delta", f"{threshold.p:g}, {threshold.c:g}, {threshold.delta:g}"))
    instruments = listing(panel.link_instruments.names, 6, quote=False) or "none"
    if fit.pooled is not None:
        instruments = str(fit.pooled.j_df + len(fit.pooled.slopes))
    exogenous = panel.exogenous_links and fit.pooled is None
    if fitted.options.lags != (0,) and fit.pooled is None:
        rows.append(("Links at", delays.lags_text(fitted.options.lags)))
    instrumented = plan.estimator.instrumented and fit.log_likelihood is None
    needed = len(panel.endog) if fit.pooled is not None else panel.delayed is None
    if instrumented and needed:
        rows.append(("Instruments", "none (exogenous links)" if exogenous else instruments))
    if instrumented and (endogenous := panel.bracketed):
        rows.append(("Endogenous", listing(endogenous, 6, quote=False)))
    if panel.time_effects:
        rows.append(
            ("Time effects", f"by {name}" if (name := panel.grouped_by(REGIONS)) else "yes")
        )
    if panel.n_own_slopes:
        rows.append(("Own slopes", listing(panel.factors.names[: panel.n_own_slopes], quote=False)))
    if name := panel.grouped_by(WEIGHTS):
        rows.append(("Weights", name))
    rows += policies.heading(fitted)
    rows.append(("Covariance", plan.covariance.heading(panel, fit)))
    return [*rows, *_choices(fitted)]


def correction_text(fitted: FittedModel) -> str:
    corrections = [fitted.plan.correction, *["bootstrap"] * (fitted.draws is not None)]
    if fitted.fit.pooled is not None and fitted.fit.guards.serial:  # other instruments need none
        corrections[0] = "none"
    return ", ".join(name for name in corrections if name != "none") or "none"


def _choices(fitted: FittedModel) -> Iterator[tuple[Cell, Cell]]:
    """Yield the rows that say what was done about this model and these data, beyond the usual."""
    fit, guards, pooled = fitted.fit, fitted.fit.guards, fitted.plan.choice("pooled")
    if pooled and pooled.value:
        yield "Slopes", f"common, {pooled.reason}"
    if guards.apart:
        yield "Common shocks", "period means held fixed"
    if guards.borrowing:
        yield "Slopes on W y", "partly pooled"
    if guards.serial and fit.pooled is not None:
        yield "Persistent errors", "lags instrumented"
    elif lags := fit.corrections.error_lags:
        yield "Persistent errors", f"common AR({len(lags)}), sum {sum(lags):.2f}"
    if (correction := correction_text(fitted)) != "none":
        yield "Bias correction", correction
    if fitted.plan.shrinkage:
        yield "Shrinkage", "empirical Bayes"


def _sample(fitted: FittedModel) -> list[tuple[Cell, Cell]]:
    panel, periods = fitted.panel, fitted.fit.nobs.tolist()
    used = panel.used_periods
    first, last = (period_text(label) for label in (used[0], used[-1]))
    lengths: tuple[Cell, Cell] = ("Periods (T)", Number(periods[0], 0))
    if min(periods) < max(periods):
        lengths = (
            "T min, mean, max",
            f"{min(periods)}, {fitted.nobs / len(periods):.1f}, {max(periods)}",
        )
    return [
        ("Units (N)", Number(len(periods), 0)),
        lengths,
        ("Observations", Number(fitted.nobs, 0)),
        ("Sample", f"{first} to {last}"),
        *[("Factors", factors_text(fitted))] * bool(fitted.options.factors),
    ]


def method_text(fitted: FittedModel) -> str:
    plan = fitted.plan
    if plan.method is None:
        return "no links sought" if plan.choice("pooled") else "none"
    if not plan.selects:
        return "given" + f" ({plan.method} fit)" * plan.filters
    return plan.method if plan.filters else plan.method.upper()


def factors_text(fitted: FittedModel) -> str:
    how, pooled = fitted.options.factors, fitted.fit.pooled
    if how == "two-stage":
        counts = [
            *fitted.panel.two_stage.defactored,
            *([pooled.error_factors] if pooled and pooled.error_factors else []),
        ]
        return f"{', '.join(map(str, counts))} (two-stage)"
    return "none" if not how else "CCE" if how == "cce" else f"{fitted.panel.n_factors} (PCA)"
