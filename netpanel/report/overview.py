"""The summary of a fit."""

from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import Any

import pandas as pd

from netpanel._messages import listing
from netpanel.design.groups import REGIONS, WEIGHTS
from netpanel.panel.arrays import RHO_NAMES
from netpanel.report import (
    causes,
    caveats,
    delays,
    frames,
    influence,
    notes,
    policies,
    spillover,
    strength,
)
from netpanel.report.fitted import Fitted
from netpanel.report.values import one_system_notes
from netpanel.tables import layouts
from netpanel.tables.document import Cell, Document, Name, Number
from netpanel.tables.headings import NETWORK
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary


def coefficients(fitted: Fitted, alpha: float = 0.05) -> pd.DataFrame:
    """``tidy()``, empty where the fit has no such link. A pooled fit cannot have any."""
    tidy = fitted.inference.table(alpha).rename_axis("term").reset_index()
    tidy.loc[tidy["term"].isin(fitted.absent), tidy.columns[1:]] = float("nan")
    return tidy if fitted.plan.estimator.takes_links else tidy[~tidy["term"].isin(RHO_NAMES)]


def spatial_names(fitted: Fitted) -> list[str]:
    return [weights.parameter for weights in fitted.panel.rhos]


def title_of(kind: str) -> str:
    """For an estimator's table. ``str.capitalize`` would lower the ML in its name."""
    return f"{kind[0].upper()}{kind[1:]} estimates"


def n_draws(fitted: Fitted) -> int:
    return 0 if fitted.draws is None else len(fitted.draws.estimates)


def summary(fitted: Fitted, alpha: float, options: Mapping[str, Any]) -> Summary:
    panel, fit, diagnostics = fitted.panel, fitted.fit, frames.diagnostics(fitted)
    plan, statistics = fitted.plan, fitted.network_stats
    network: list[Any] = [layouts.statistic_row(key, [statistics[key]]) for key in NETWORK]
    tidy = coefficients(fitted, alpha)
    cd = fitted.cd_test
    left = [*network[:3], *network[7:], ("CD statistic", Number(cd.stat, 3))]
    established = ("Direction established", Number(fitted.established.sum(), 0))
    right = [*network[3:7], established, ("CD p-value", Number(cd.pval, 3))]
    if fitted.likelihood:
        rows: list[Any] = [layouts.statistic_row(k, [v]) for k, v in fitted.likelihood.items()]
        left, right = [rows[0], left[-1], network[2]], [*rows[1:], right[-1]]
    elif fit.pooled is not None and not plan.estimator.instrumented:
        left, right = [left[-1], network[2]], [right[-1]]
    elif fit.pooled is not None:
        j = fitted.j_stat
        left = [(f"Hansen's J ({j.df} df)", Number(j.stat, 3)), left[-1], network[2]]
        right = [("J p-value", Number(j.pval, 3)), right[-1]]
    if fit.pooled is not None and (between := fit.pooled.between) is not None:
        left.append((f"Mundlak's F ({between.df} df)", Number(between.mundlak, 3)))
        right.append(("Mundlak p-value", Number(between.pval, 3)))
    tables = (
        layouts.pairs_table(_settings(fitted), _sample(fitted)),
        layouts.coefficient_table(tidy, alpha, spatial_names(fitted), fitted.df_resid),
        layouts.pairs_table(*([pair for pair in side if pair[1] != ""] for side in (left, right))),
    )
    draws = n_draws(fitted)
    unlinked = None
    if not panel.weights and not fit.pooled:
        unlinked = (
            "The fit has no links, so it has neither rho_reinforcing nor rho_displacement. That "
            "does not show that there is no spillover."
        )
    remarks = [
        *caveats.of(fitted),
        spillover.bracket_note(fitted),
        *spillover.global_notes(fitted),
        *spillover.channel_notes(fitted),
        None if strength.is_grave(fitted) else strength.weak_note(fitted),
        *influence.influence_notes(fitted),
        *strength.shrinkage_notes(fitted),
        notes.rho_note([tidy]) if statistics["n_links"] else unlinked,
        *delays.delay_notes(fitted),
        *notes.selection_notes(fitted, diagnostics),
        *causes.explanation_notes(fitted),
        *notes.direction_notes(fitted.established),
        *strength.interval_notes(fitted.unbounded),
        *notes.covariance_notes(plan, draws),
        *starmap(notes.advised, plan.estimator.notes(panel, fit, plan.covariance)),
        *(notes.correction_notes(fitted.as_estimated.estimates, fitted.inference) if draws else ()),
        *starmap(notes.advised, plan.covariance.notes(panel, fit)),
        *notes.law_notes(fitted.df_resid),
        *notes.bias_notes(fitted),
        *notes.estimation_notes(fitted, diagnostics),
        *notes.outlier_notes(frames.unit_params(fitted)[list(panel.regressors)]),
        *notes.factor_notes(fitted),
        *notes.dropped_regressor_notes(panel, fit),
        *(f"For the spectral radius: {text}" for text in one_system_notes(panel)),
        *notes.data_notes(panel),
    ]
    title = f"Dual network panel: {plan.estimator.label} estimates"
    document = Document(title, tables, tuple(filter(None, remarks)))
    return Summary(document, Style(digits=4, stars=False).updated(options))


def _settings(fitted: Fitted) -> list[tuple[Cell, Cell]]:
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
    if instrumented and (panel.delayed is None or fit.pooled is not None):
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


def correction_text(fitted: Fitted) -> str:
    corrections = [fitted.plan.correction, *["bootstrap"] * (fitted.draws is not None)]
    if fitted.fit.pooled is not None and fitted.fit.guards.serial:  # other instruments need none
        corrections[0] = "none"
    return ", ".join(name for name in corrections if name != "none") or "none"


def _choices(fitted: Fitted) -> Iterator[tuple[Cell, Cell]]:
    """What was done about this model and these data, beyond the usual."""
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


def _sample(fitted: Fitted) -> list[tuple[Cell, Cell]]:
    panel, periods = fitted.panel, [len(unit.periods) for unit in fitted.fit.units]
    used = panel.used_periods
    first, last = (str(label).removesuffix(" 00:00:00") for label in (used[0], used[-1]))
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
        ("Factors", factors_text(fitted)),
    ]


def method_text(fitted: Fitted) -> str:
    plan = fitted.plan
    if plan.method is None:
        return "no links sought" if plan.choice("pooled") else "none"
    if not plan.selects:
        return "given" + f" ({plan.method} fit)" * plan.filters
    return plan.method if plan.filters else plan.method.upper()


def factors_text(fitted: Fitted) -> str:
    how, pooled = fitted.options.factors, fitted.fit.pooled
    if how == "two-stage":
        counts = [
            *fitted.panel.two_stage.defactored,
            *([pooled.error_factors] if pooled and pooled.error_factors else []),
        ]
        return f"{', '.join(map(str, counts))} (two-stage)"
    return "none" if not how else "CCE" if how == "cce" else f"{fitted.panel.n_factors} (PCA)"
