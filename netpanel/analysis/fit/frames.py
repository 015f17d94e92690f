"""Put the user's labels on the arrays of a fit."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from netpanel._numerics import ranks, ratio
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.system import structure
from netpanel.estimation.diagnostics import NO_TESTS
from netpanel.estimation.distributions import two_sided
from netpanel.inputs.design.decay import DECAY
from netpanel.noise.autoregression import first_autocorrelation
from netpanel.panel.arrays import Panel
from netpanel.selection.search import UNCLEAR, Decision, Finding


def square(matrix: np.ndarray, units: pd.Index) -> pd.DataFrame:
    """Label a matrix with a row for each target and a column for each source."""
    return pd.DataFrame(matrix, index=units.rename("target"), columns=units.rename("source"))


def paths(findings: Sequence[Finding], units: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(
        [d for found in findings for d in found.decisions], columns=Decision._fields
    )
    frame = frame.astype(
        {"stage": int, "source": int, "statistic": float, "threshold": float, "nobs": int}
    )
    frame.insert(0, "target", units.repeat([len(found.decisions) for found in findings]))
    sources = frame["source"].to_numpy()
    frame["source"] = units[sources]
    if (sources < 0).any():
        # As objects, so that integer labels do not turn into floats.
        frame["source"] = frame["source"].astype(object).where(sources >= 0, None)
    return frame


def skipped(findings: Sequence[Finding], units: pd.Index) -> pd.DataFrame:
    sources = [source for found in findings for source in found.collinear]
    targets = units.repeat([len(found.collinear) for found in findings])
    return pd.DataFrame({"source": units[sources], "target": targets})


def selected(findings: Sequence[Finding], units: pd.Index) -> pd.DataFrame:
    """Return the links, ordered by target and then source, with what the selection says of them."""
    pairs = [(i, j) for i, found in enumerate(findings) for j in sorted(found.links)]
    by_target = list(enumerate(findings))
    stages = {
        (i, d.source): d.stage for i, f in by_target for d in f.decisions if d.action == "add"
    }
    qvalues = {(i, j): q for i, f in by_target for j, _, q in f.near}
    words = {(i, e.source): e.explanation for i, f in by_target for e in f.explained}
    required = {(i, d.source) for i, f in by_target for d in f.decisions if d.reason == "required"}
    imposed = {"imposed": [pair in required for pair in pairs]} if required else {}
    return pd.DataFrame(
        {
            "source": units[[j for _, j in pairs]],
            "target": units[[i for i, _ in pairs]],
            "stage": np.array([stages.get(pair, 0) for pair in pairs], dtype=int),
            "qvalue": np.array([qvalues.get(pair, np.nan) for pair in pairs], dtype=float),
            "explanation": np.array([words.get(pair, UNCLEAR) for pair in pairs], dtype=str),
            **imposed,
        }
    )


def evidence(findings: Sequence[Finding], units: pd.Index) -> pd.DataFrame:
    words = {(i, e.source): e.explanation for i, f in enumerate(findings) for e in f.explained}
    rows = [(*pair, pair[0] in found.links) for found in findings for pair in found.near]
    sources, statistic, qvalue, selected = np.reshape(np.array(rows, dtype=float), (-1, 4)).T
    frame = pd.DataFrame(
        {
            "source": units[sources.astype(int)],
            "target": units.repeat([len(found.near) for found in findings]),
            "statistic": statistic,
            "qvalue": qvalue,
            "selected": selected > 0,
            "explanation": pd.Series(
                [words[target, near[0]] for target, f in enumerate(findings) for near in f.near],
                dtype=str,
            ),
        }
    )
    order = np.lexsort((ranks(-np.abs(statistic)), ranks(qvalue)))
    # Required links were not tested.
    return frame.iloc[order].dropna(subset="qvalue").reset_index(drop=True)


def unit_params(fitted: FittedModel) -> pd.DataFrame:
    panel, values = fitted.panel, fitted.estimates.unit_params
    values = fitted.estimates.with_rest(values) if panel.global_spillover else values.copy()
    frame = pd.DataFrame(values, panel.units.copy(), list(panel.parameters))
    params = pd.Series(fitted.inference.estimates, frame.columns)
    if fitted.uncorrected is not None:  # with what the draws show of links missed or invented
        means = frame.mean()
        frame *= (params / means).where(means != 0, 1).fillna(1)
    return frame.assign(**{DECAY: params[DECAY]}) if fitted.estimates.decay else frame


def unit_errors(fitted: FittedModel) -> pd.DataFrame:
    """Return the standard errors of ``unit_params``. With the rest they hold its error too."""
    estimates, errors = fitted.estimates, fitted.estimates.unit_errors
    if (rest := estimates.rest) is not None:
        moved = np.bincount(estimates.cells, rest.direction, errors.size).reshape(errors.shape)
        errors = estimates.with_rest(np.hypot(errors, moved * rest.rho.error), rest.rho.error)
    frame = pd.DataFrame(errors, fitted.panel.units.copy(), list(fitted.panel.parameters))
    return frame.where(frame > 0).mask(np.tile(fitted.without_error, (len(frame), 1)))


def degrees(fitted: FittedModel) -> pd.DataFrame:
    return pd.DataFrame(
        structure.degrees(fitted.estimates.matrix(signed=True)), fitted.panel.units.copy()
    )


def link_columns(panel: Panel) -> dict[int, str]:
    """Name the coefficients that ``links`` shows beside ``coef``, by their place in the block."""
    first = int(panel.delayed is None)
    return {k: f"W.{name}" for k, name in enumerate(panel.link_block.names) if k >= first}


def links(fitted: FittedModel) -> pd.DataFrame:
    panel, estimates, near = fitted.panel, fitted.estimates, fitted.near
    coef, errors = estimates.sizes, estimates.block_errors
    own = fitted.unshrunk.estimates  # other links' sizes must not make this one significant
    signed = estimates.coefficients.signed
    of_kind = 2 * estimates.targets + (signed > 0)
    chosen = selected(near, panel.units)
    frame = chosen[["source", "target"]].assign(
        coef=coef,
        std_err=estimates.size_errors,
        pvalue=two_sided(ratio(own.sizes, own.size_errors), fitted.df_resid),
        kind=np.where(signed > 0, "reinforcing", "displacement"),
        weight=ratio(np.abs(signed), 1.0 * np.bincount(of_kind, np.abs(signed))[of_kind]),
        stage=chosen["stage"],
    )
    for k, name in link_columns(panel).items():
        frame[name], frame[f"{name}_std_err"] = estimates.blocks[:, k], errors[:, k]
    return frame.assign(
        qvalue=chosen["qvalue"],
        direction=np.where(fitted.established, "established", "undetermined"),
        explanation=chosen["explanation"],
        lower=fitted.intervals[:, 0],
        upper=fitted.intervals[:, 1],
        **dict(chosen.filter(["imposed"]).items()),
    )


def diagnostics(fitted: FittedModel) -> pd.DataFrame:
    panel, fit, given = fitted.panel, fitted.fit, fitted.inputs.rows
    rows = np.bincount(given.unit)[given.units.get_indexer(panel.units)]
    nobs, complete = fit.nobs, panel.as_target.sum(axis=1)
    shared, filters = np.isfinite(fit.residuals).sum(axis=1), [one.ar for one in fit.equations]
    tests = [unit.tests or NO_TESTS for unit in fit.units] or [NO_TESTS] * len(nobs)
    sargan, df = np.array([(own.sargan, own.sargan_df) for own in tests]).T
    columns = {
        "nobs": nobs,
        "n_links": [len(found.links) for found in fit.findings],
        "sargan": sargan,
        "sargan_df": df.astype(int),
        "sargan_pvalue": special.chdtrc(np.maximum(df, 1), sargan),
        "resid_autocorr": first_autocorrelation(fit.innovations),
        "at_cap": [found.at_cap for found in fit.findings],
        "dropped_missing": rows - complete,
        "dropped_links": complete - shared,
        "skipped_overlap": [found.too_short for found in fit.findings],
        "skipped_collinear": [len(found.collinear) for found in fit.findings],
    }
    if fitted.plan.filters:
        columns["dropped_filter"] = shared - nobs
        columns["ar_order"] = list(map(len, filters))
        columns["ar_sum"] = [float(sum(ar)) for ar in filters]
    if fit.controls.shocks is not None:
        columns["common_shocks"] = fit.controls.common_shocks.any(axis=2).sum(axis=0)
    return pd.DataFrame(columns, index=panel.units)


def stability(
    counts: Counter[tuple[int, int]], reps: int, findings: Sequence[Finding], units: pd.Index
) -> pd.DataFrame:
    held = {(target, j) for target, found in enumerate(findings) for j in found.links}
    pairs = sorted(held | set(counts), key=lambda pair: (-counts[pair], pair))
    return pd.DataFrame(
        {
            "source": units[[source for _, source in pairs]],
            "target": units[[target for target, _ in pairs]],
            "frequency": np.array([counts[pair] / reps for pair in pairs], dtype=float),
            "selected": np.array([pair in held for pair in pairs], dtype=bool),
        }
    )
