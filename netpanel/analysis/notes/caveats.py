"""A fit's doubts are collected once, and go with every output that rests on it."""

from collections.abc import Iterator

from netpanel._messages import listing
from netpanel._notes import CAVEAT, WARNING, Note
from netpanel.analysis.fit.fitted_model import FittedModel, once
from netpanel.analysis.notes import causes, delays, policies, strength
from netpanel.estimation.roots import stable_part
from netpanel.inference.decay import UNIDENTIFIED


@once
def of(fitted: FittedModel) -> tuple[Note, ...]:
    """Return the notes that ``fit()`` warns of, and those that only go with the numbers."""
    return tuple(filter(None, (*alarming(fitted), *_others(fitted))))


def printed(fitted: FittedModel) -> tuple[str, ...]:
    """Return the text of each caveat, without its advice."""
    return tuple(note.printed for note in of(fitted))


@once
def alarming(fitted: FittedModel) -> list[Note]:
    """Return the notes that ``fit()`` warns of."""
    return [note for note in _alarming(fitted) if note and note.level == WARNING]


def _alarming(fitted: FittedModel) -> Iterator[Note | None]:
    yield from fitted.method_notes
    if fitted.rest is not None and fitted.rest.rho.bounds()[1] == float("inf"):
        yield Note(
            WARNING,
            "unbounded-rest",
            "rho_global is not identified: the other units' covariates tell too little of their "
            "mean outcome to bound it, or the effects that rest on it",
        )
    yield from on_errors(fitted)
    if strength.is_grave(fitted) and not fitted.plan.shrinkage:
        yield strength.weak_note(fitted, WARNING)
    yield policies.alarm(fitted)
    yield causes.alarm(fitted)
    yield delays.season_note(fitted)
    yield delays.lost_rows_note(fitted)


def on_errors(fitted: FittedModel) -> Iterator[Note]:
    if fitted.panel.decaying is not None and fitted.estimates.decay == UNIDENTIFIED:
        yield Note(
            WARNING,
            "unidentified-decay",
            "The decay is not identified, as no rate shows a spillover beyond chance. W's terms "
            "are at the rate that fits best, and their errors are widened for that choice",
        )
    elif fitted.panel.decaying is not None and fitted.estimates.decay:
        yield Note(
            WARNING,
            "unidentified-decay",
            "The decay is not identified: it lies at the end of its range, where the weights are "
            "nearly equal or nearly all on the nearest unit. The other estimates take those "
            "weights as known",
        )
    yield from (n for n in fitted.covariance_notes if n.level == WARNING)
    for void in (True, False):
        if names := [name for name, empty in fitted.unfounded.items() if empty == void]:
            yield Note(
                WARNING,
                "too-few-periods",
                f"{listing(names, quote=False)} varies in too few periods for "
                f"{fitted.covariance.label} errors, which rest on the periods, so its test cannot "
                "be made" + (" and is left empty" if void else ": its error is too small"),
                "Leave out cov_type, for errors that rest on the units too",
            )


def _others(fitted: FittedModel) -> Iterator[Note | None]:
    yield from policies.notes(fitted)
    if fitted.plan.shrinkage and strength.is_grave(fitted):
        yield strength.weak_note(fitted, CAVEAT)
    yield from strength.distribution_notes(fitted)
    yield delays.unequal_lags_note(fitted)
    if fitted.j_stat.pval < 0.05:
        yield Note(
            CAVEAT,
            "overidentification",
            "The J test rejects: an instrument is invalid, or the slopes differ between units",
        )
    if (pooled := fitted.fit.pooled) and pooled.between and pooled.between.pval < 0.05:
        yield Note(
            CAVEAT,
            "mundlak",
            "Mundlak's test rejects: the units' effects go with the regressors, which biases "
            "random effects",
            "Leave out random_effects=True, or add the units' means of the regressors",
        )
    if not fitted.plan.estimator.instrumented and fitted.cd_test.pval < 0.05:
        yield Note(
            CAVEAT,
            "cross-sectional-dependence",
            "The errors are correlated across units (CD test). Likelihood takes them as "
            f"independent, so common shocks inflate {'rho' if fitted.panel.rhos else 'lambda'}",
        )
    if fitted.system.lags:
        now, later = (stable_part(fitted.system, long=long) for long in (False, True))
        if now.all() and not later.all():
            yield Note(
                CAVEAT,
                "unstable-dynamics",
                f"The dynamics are not stable around {listing(fitted.panel.units[~later])}: a "
                "shock there does not die out, and has no long-run effect",
            )
