"""Write the notes on a fit's selection, errors and bias."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show
from netpanel._notes import CAVEAT, DETAIL, WARNING, Note
from netpanel._typing import Bools
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.estimation.mean_group import Estimates
from netpanel.inference.coefficients import Inference
from netpanel.inference.fits import RawFit
from netpanel.inference.plan import Plan
from netpanel.panel.arrays import RHO_NAMES, Panel
from netpanel.selection.criteria import Criteria

_SHORT = 50
_FAR = 3  # standard errors


UNSEEN = Note(
    DETAIL,
    "unseen-links",
    "Spillover through links too weak to be found is not counted, and may be large",
    "See table('spillover')",
)


SPANNED = (
    "The stars and intervals of indirect and total effects allow for links too weak to be found: "
    "they span what the links alone say, and what they say with the rest."
)


def rho_note(tidy: Iterable[pd.DataFrame]) -> Note:
    """Return the note on the signed rhos, printed only if the table shows one that a fit has."""
    present = {term for frame in tidy for term in frame["term"][frame["estimate"].notna()]}
    return Note(
        DETAIL,
        "signed-rhos",
        "The links' rhos are signed by construction, so a test against zero is no test that a "
        "network exists",
        rows=tuple(name for name in RHO_NAMES if name in present),
    )


def reliability(fit: RawFit) -> Note | None:
    """Return the warning that the paper's threshold does not hold here, if it is due."""
    if fit.reliability is None or not fit.reliability.causes:
        return None
    inflation = max(fit.reliability.serial, 1) * max(fit.reliability.volatility, 1)
    return Note(
        WARNING,
        "threshold-invalid",
        f"The errors show {' and '.join(fit.reliability.causes)}, so the screening statistic has "
        f"about {inflation:.1f} times the variance that the threshold assumes, and many links may "
        "be false",
        "Leave out the method, and difference any trending series",
    )


def dropped_regressor_notes(panel: Panel, fit: RawFit) -> Iterator[Note]:
    """Yield a note for each regressor that some units cannot estimate."""
    state = "constant, collinear or nearly so" if fit.guards.culling else "constant or collinear"
    for name, units in fit.unestimable(panel).items():
        yield Note(
            CAVEAT,
            "dropped-regressor",
            f"{name} is {state} within {count(len(units), 'unit')} "
            f"({listing(panel.units[units])}). It is dropped there, and averaged over the "
            f"other {len(panel.units) - len(units)}",
        )


def outlier_notes(slopes: pd.DataFrame) -> Iterator[Note]:
    """Yield a note for each mean that one unit's estimate carries far from the others'."""
    for name, values in slopes.items():
        distance = (values - values.median()).abs()
        # The furthest unit moves the mean by three of the others' standard deviations.
        limit = 3 * 1.48 * distance.median() * max(distance.count(), 10)
        if distance.count() >= 5 and distance.max() > limit > 0:
            yield Note(
                CAVEAT,
                "outlying-unit",
                f"The mean for {name} is driven by {show(distance.idxmax())}, whose estimate is "
                f"{values.iloc[distance.argmax()]:.4g} against a median of "
                f"{values.median():.4g}",
                "Check that it varies there, and is not interpolated",
            )


def _promise(fitted: FittedModel, criteria: Criteria) -> Note:
    fit = fitted.fit
    n_units = len(fit.findings)
    if criteria.fdr is not None:
        guided = ", guided by the prior" if criteria.prior is not None else ""
        return Note(
            DETAIL,
            "error-rate",
            f"Links are selected at a false discovery rate of {criteria.fdr:g}{guided}",
        )
    pairs = n_units * (n_units - 1) if criteria.candidates is None else criteria.candidates.nnz
    expected = pairs * criteria.threshold.size(n_units)
    bound = "at most about" if fitted.plan.filters else "about"
    advice = "delta=2 is stricter" * (criteria.threshold.delta < 2)
    amount = f"{expected:.0f}" if expected >= 10 else f"{expected:.2g}"
    return Note(
        CAVEAT,
        "error-rate",
        f"By design the threshold lets through {bound} {amount} false links in the whole network",
        advice,
    )


def covariance_notes(plan: Plan, n_draws: int) -> Iterator[Note]:
    """Yield the note on what the standard errors allow for."""
    if n_draws:
        again = " select and" if plan.selects else ""
        yield Note(
            DETAIL,
            "bootstrap",
            f"Standard errors come from {n_draws} bootstrap draws that{again} estimate again. "
            "The estimates are corrected for the bias that the draws show",
        )
    elif plan.selects:
        yield Note(DETAIL, "links-as-given", "Standard errors take the selected links as given")


def correction_notes(plain: Estimates, corrected: Inference) -> Iterator[Note]:
    names, before, after = corrected.names, plain.params, corrected.estimates
    errors = np.sqrt((plain.deviations**2).sum(axis=0))
    if plain.rest is not None:
        before, errors = plain.with_rest(before), plain.with_rest(errors, plain.rest.rho.error)
    far = (np.abs(after - before) > _FAR * errors) & [name not in RHO_NAMES for name in names]
    if far.any():
        moves = (f"{names[k]} from {before[k]:.3g} to {after[k]:.3g}" for k in np.flatnonzero(far))
        yield Note(
            CAVEAT,
            "bootstrap-bias",
            f"The bootstrap moves {listing(moves, quote=False)}. That much rests on its "
            "pilot, the adaptive method, which allows for persistent errors and common shocks",
        )


def distribution_notes(df_resid: int | None) -> Iterator[Note]:
    if df_resid is not None:
        yield Note(DETAIL, "student", f"Tests use Student's t with {df_resid} degrees of freedom")


def direction_notes(established: Bools) -> Iterator[Note]:
    if undetermined := int((~established).sum()):
        yield Note(
            CAVEAT,
            "direction",
            f"The direction of {undetermined} of {count(len(established), 'link')} is "
            "undetermined: the data would also fit the reverse link, or a shared cause",
        )


def jackknife_gaps_note(panel: Panel, fit: RawFit) -> Note | None:
    if not (left := fit.corrections.uncorrected):
        return None
    return Note(
        CAVEAT,
        "jackknife-gaps",
        f"The jackknife left {count(len(left), 'unit')} uncorrected "
        f"({listing(panel.units[list(left)])}): half of their periods are too few for "
        "their regressions",
    )


def bias_notes(fitted: FittedModel) -> Iterator[Note | None]:
    """Yield the note on a lagged outcome's Nickell bias, or on units that the jackknife left."""
    panel, fit = fitted.panel, fitted.fit
    periods = fit.nobs.mean()
    predetermined = panel.outcome_lags[: len(panel.exog) + panel.two_stage.n_purged]
    if fitted.plan.jackknife:
        yield jackknife_gaps_note(panel, fit)
    elif any(predetermined) and periods <= _SHORT and not (fitted.draws or fitted.plan.analytic):
        named = not (fitted.plan.choice("bias_correction") or fitted.plan.published)
        yield Note(
            CAVEAT,
            "nickell-bias",
            f"With {periods:.0f} periods, a lagged outcome biases the estimates by order 1 / T",
            "Leave out bias_correction" * named,
        )


def selection_notes(fitted: FittedModel, diagnostics: pd.DataFrame) -> Iterator[Note]:
    """Yield the notes on what the threshold promises, and where the search was hemmed in."""
    panel, fit = fitted.panel, fitted.fit
    if (criteria := fitted.plan.criteria) is None:
        return
    yield _promise(fitted, criteria)
    if len(capped := panel.units[diagnostics["at_cap"].to_numpy()]):
        yield Note(
            CAVEAT,
            "instrument-cap",
            f"{count(len(capped), 'unit')} reached the instrument cap of T - 4 "
            f"({listing(capped)}): the search was cut short there, and the fit is close "
            "to least squares",
        )
    if limited := sum(found.reason == "max_links" for found in fit.findings):
        yield Note(
            CAVEAT,
            "max-links",
            f"max_links={criteria.max_links} ended the search for {count(limited, 'unit')}",
        )
    if short := int(diagnostics["skipped_overlap"].sum()):
        yield Note(
            DETAIL,
            "short-overlap",
            f"{count(short, 'candidate link')} skipped for too few shared periods (min_overlap)",
        )
    if sources := sorted({source for found in fit.findings for source in found.collinear}):
        spanned = ", or W accounts for the link" if panel.weights else ""
        yield Note(
            DETAIL,
            "collinear-source",
            f"{count(int(diagnostics['skipped_collinear'].sum()), 'candidate link')} skipped, "
            f"as the source's instruments are constant or collinear{spanned} "
            f"({listing(panel.units[sources])})",
        )


def estimation_notes(fitted: FittedModel, diagnostics: pd.DataFrame) -> Iterator[Note]:
    """Yield the notes on instability, and on what the links and the filter cost in periods."""
    if (radius := fitted.network_stats["spectral_radius"]) >= 1:
        yield Note(
            CAVEAT,
            "unstable",
            f"The network is unstable (spectral radius {radius:.3f}). Effects that depend on "
            "that are left empty",
        )
    if lost := int(diagnostics["dropped_links"].sum()):
        yield Note(
            DETAIL,
            "missing-source",
            f"{count(lost, 'row')} dropped because a linked source is missing in that period",
        )
    if fitted.plan.filters:
        weights = fitted.fit.controls.period_weights
        n_shocks = len(fitted.fit.controls.common_shocks)
        used = int(diagnostics["dropped_filter"].sum())
        filtered = int((diagnostics["ar_order"] > 0).sum())
        shocks = f". It controls for {count(n_shocks, 'common shock')} to the errors" * bool(
            n_shocks
        )
        yield Note(
            DETAIL,
            "filters",
            f"The {fitted.plan.method} method is netpanel's extension, with simulation "
            f"evidence but no proof. It filters {count(filtered, 'unit')} for serial "
            f"correlation, which takes {count(used, 'row')}, "
            f"and {'does not weight' if weights is None else 'weights'} periods by volatility"
            f"{shocks}",
        )


def factor_notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield the notes on cross-sectional dependence in the residuals, and on the limit of CCE."""
    panel, plan, factors, cd = fitted.panel, fitted.plan, fitted.options.factors, fitted.cd_test
    selected = plan.selects
    if factors == "cce" and selected:
        yield Note(
            CAVEAT,
            "cce",
            "CCE's averages contain each unit's own shocks, which creates false links",
            "Leave out factors=",
        )
    if panel.time_effects:
        yield Note(
            DETAIL,
            "cd-with-time-effects",
            "The CD statistic has no p-value: time effects push it towards -sqrt(T / 2) even "
            "where the errors are independent",
        )
    if not cd.pval < 0.05:
        return
    finding = f"The CD test rejects independence of the residuals across units (CD = {cd.stat:.2f})"
    # What was left to us allows for it. The remedy for the rest is to leave it to us too.
    named = [name for name in ("estimator", "cov_type") if not plan.choice(name)]
    named = [name for name in named if name != "cov_type" or not plan.covariance.common_shocks]
    if plan.method is not None and not plan.adaptive and not plan.choice("method"):
        named.insert(0, "method")
        finding += ": common shocks can pass for links" * selected
    if named:
        yield Note(
            CAVEAT,
            "cross-sectional-dependence",
            finding,
            f"To allow for that, leave out {listing(named, quote=False)}",
        )
