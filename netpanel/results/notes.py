"""What a reader of the summary needs to know about this particular fit."""

from collections.abc import Iterator

import pandas as pd

from netpanel._messages import count, listing, show
from netpanel.estimation.fit import Fit, unestimable
from netpanel.estimation.inference import HypothesisTest
from netpanel.panel.arrays import Panel

WEAK_F = 10
RHO_NOTE = (
    "Each rho is signed by construction, so its test against zero is no test that a network exists."
)


def reliability_note(fit: Fit) -> str | None:
    """The warning that the paper's threshold does not hold here, if it is due."""
    if fit.reliability is None or not fit.reliability.causes:
        return None
    inflation = max(fit.reliability.serial, 1) * max(fit.reliability.volatility, 1)
    return (
        f"The errors show {' and '.join(fit.reliability.causes)}, so the screening statistic has "
        f"about {inflation:.1f} times the variance that the threshold assumes, and many links may "
        "be false. Use method='robust', and difference any trending series."
    )


def dropped_regressor_notes(panel: Panel, fit: Fit) -> list[str]:
    """Regressors that some units cannot estimate."""
    return [
        f"{name} is constant or collinear within {count(len(units), 'unit')} "
        f"({listing(panel.units[units])}). It is dropped there, and averaged over the other "
        f"{len(panel.units) - len(units)}."
        for name, units in unestimable(panel, fit).items()
    ]


def outlier_notes(slopes: pd.DataFrame) -> Iterator[str]:
    """Units whose estimate alone carries the mean far from the others'."""
    for name, values in slopes.items():
        distance = (values - values.median()).abs()
        # The furthest unit moves the mean by three of the others' standard deviations.
        limit = 3 * 1.48 * distance.median() * max(distance.count(), 10)
        if distance.count() >= 5 and distance.max() > limit > 0:
            yield (
                f"The mean for {name} is driven by {show(distance.idxmax())}, whose estimate is "
                f"{values.iloc[distance.argmax()]:.4g} against a median of "
                f"{values.median():.4g}. Check that it varies there, and is not interpolated."
            )


def selection_notes(panel: Panel, fit: Fit, diagnostics: pd.DataFrame) -> Iterator[str]:
    """What the threshold promises, and where the search was hemmed in."""
    if (criteria := fit.criteria) is None:
        return
    n_units = len(panel.units)
    pairs = (
        n_units * (n_units - 1) if criteria.candidates is None else int(criteria.candidates.sum())
    )
    expected = pairs * criteria.threshold.size(n_units)
    bound = "at most about" if fit.method == "robust" else "about"
    advice = "; delta=2 is stricter" if criteria.threshold.delta < 2 else ""
    amount = f"{expected:.0f}" if expected >= 10 else f"{expected:.2g}"
    yield (
        f"By design the threshold lets through {bound} {amount} false links in the whole "
        f"network{advice}. Standard errors take the selected links as given."
    )
    if len(capped := panel.units[diagnostics["at_cap"].to_numpy()]):
        yield (
            f"{count(len(capped), 'unit')} reached the instrument cap of T - 4 "
            f"({listing(capped)}): the search was cut short there, and the fit is close "
            "to least squares."
        )
    if limited := sum(found.reason == "max_links" for found in fit.findings):
        yield f"max_links={criteria.max_links} ended the search for {count(limited, 'unit')}."
    if short := int(diagnostics["skipped_overlap"].sum()):
        yield f"{count(short, 'candidate link')} skipped for too few shared periods (min_overlap)."
    if sources := sorted({source for found in fit.findings for source in found.collinear}):
        yield (
            f"{count(int(diagnostics['skipped_collinear'].sum()), 'candidate link')} skipped, as "
            f"the source's instruments are constant or collinear ({listing(panel.units[sources])})."
        )


def estimation_notes(
    fit: Fit, diagnostics: pd.DataFrame, first_stage: pd.DataFrame, radius: float
) -> Iterator[str]:
    """Weak instruments, instability, and what the links and the filter cost in periods."""
    if weak := int((first_stage[["f_stat", "sw_f_stat"]] < WEAK_F).any(axis=1).sum()):
        yield (
            f"Weak first stage (F or conditional F below {WEAK_F}) for {weak} of "
            f"{count(len(first_stage), 'link')}: see results.first_stage."
        )
    if radius >= 1:
        yield (
            f"The network is unstable (spectral radius {radius:.3f}). Effects cover only its "
            "stable part."
        )
    if lost := int(diagnostics["dropped_links"].sum()):
        yield f"{count(lost, 'row')} dropped because a linked source is missing in that period."
    if fit.method == "robust":
        filtered = int((diagnostics["ar_order"] > 0).sum())
        yield (
            f"The robust method is netpanel's extension, with simulation evidence but no proof. It "
            f"filters {count(filtered, 'unit')} for serial correlation, which takes "
            f"{count(int(diagnostics['dropped_filter'].sum()), 'row')}, and "
            f"{'does not weight' if fit.weights is None else 'weights'} periods by volatility."
        )


def factor_notes(factors: str | int | None, cd: HypothesisTest) -> Iterator[str]:
    """Dependence that is left in the residuals, and the limit of CCE."""
    if factors == "cce":
        yield (
            "CCE's averages contain each unit's own shocks, which creates false links when "
            "links are selected. Prefer factors='pca'."
        )
    if cd.pval < 0.05:
        remedy = "Try more factors" if factors else "Try factors='pca'"
        yield (
            f"The CD test rejects independence of the residuals across units (CD = {cd.stat:.2f}): "
            f"common shocks can pass for links. {remedy}."
        )
