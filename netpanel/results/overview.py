"""The summary of a fit."""

from collections.abc import Mapping
from typing import Any

from netpanel._messages import listing
from netpanel.estimation.covariance import bandwidth_for
from netpanel.results import notes
from netpanel.results.fitted import Fitted
from netpanel.tables import layouts
from netpanel.tables.document import Cell, Document, Name, Number
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary

COVARIANCES = {"mg": "mean group", "hac": "HAC"}


def summary(results: Fitted, alpha: float, options: Mapping[str, Any]) -> Summary:
    panel, fit, diagnostics = results.model._panel, results._fit, results.diagnostics
    statistics = results.network_stats
    network: list[Any] = layouts.network_rows([statistics])
    cd = results.cd_test()
    tables = (
        layouts.pairs_table(_settings(results), _sample(results)),
        layouts.coefficient_table(results.tidy(alpha), alpha),
        layouts.pairs_table(
            [*network[:3], *network[7:], ("CD statistic", Number(cd.stat, 3))],
            [*network[3:7], ("", ""), ("CD p-value", Number(cd.pval, 3))],
        ),
    )
    remarks = [
        notes.reliability_note(fit),
        notes.RHO_NOTE
        if statistics["n_links"]
        else "The network has no links, so both rhos are zero.",
        *notes.selection_notes(panel, fit, diagnostics),
        *notes.estimation_notes(
            fit, diagnostics, results.first_stage, statistics["spectral_radius"]
        ),
        *notes.outlier_notes(results.unit_params[list(panel.regressors)]),
        *notes.factor_notes(results.model._options.factors, cd),
        *notes.dropped_regressor_notes(panel, fit),
        *panel.notes,
    ]
    document = Document(
        "Dual network panel: mean-group estimates", tables, tuple(filter(None, remarks))
    )
    return Summary(document, Style(digits=4, stars=False).updated(options))


def _settings(results: Fitted) -> list[tuple[Cell, Cell]]:
    panel, fit = results.model._panel, results._fit
    rows: list[tuple[Cell, Cell]] = [
        ("Outcome", Name(results.model.endog_names)),
        ("Selection", _method(results)),
    ]
    if fit.criteria is not None:
        threshold = fit.criteria.threshold
        rows.append(("p, c, delta", f"{threshold.p:g}, {threshold.c:g}, {threshold.delta:g}"))
    instruments = listing(panel.link_instruments.names, 6, quote=False) or "none"
    rows.append(("Instruments", "none (exogenous links)" if panel.exogenous_links else instruments))
    if len(panel.endog):
        rows.append(("Endogenous", listing(panel.endog.names, 6, quote=False)))
    covariance = COVARIANCES[results.cov_type]
    if results.cov_type == "hac":
        lags = sorted({bandwidth_for(unit, results._bandwidth) for unit in fit.units})
        covariance += f", bandwidth {lags[0]}" + (f" to {lags[-1]}" if len(lags) > 1 else "")
    return [*rows, ("Covariance", covariance)]


def _sample(results: Fitted) -> list[tuple[Cell, Cell]]:
    panel, periods = results.model._panel, [len(unit.periods) for unit in results._fit.units]
    used = panel.used_periods
    first, last = (str(label).removesuffix(" 00:00:00") for label in (used[0], used[-1]))
    lengths: tuple[Cell, Cell] = ("Periods (T)", Number(periods[0], 0))
    if min(periods) < max(periods):
        lengths = (
            "T min, mean, max",
            f"{min(periods)}, {results.nobs / len(periods):.1f}, {max(periods)}",
        )
    return [
        ("Units (N)", Number(len(periods), 0)),
        lengths,
        ("Observations", Number(results.nobs, 0)),
        ("Sample", f"{first} to {last}"),
        ("Factors", factors_text(results)),
    ]


def _method(results: Fitted) -> str:
    if results.method is None:
        return "given" + " (robust fit)" * (results._fit.method == "robust")
    return "robust" if results.method == "robust" else results.method.upper()


def factors_text(results: Fitted) -> str:
    how = results.model._options.factors
    return "none" if not how else "CCE" if how == "cce" else f"{results.model.n_factors} (PCA)"
