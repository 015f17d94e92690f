"""This table lists the options that do not combine. Every refusal of two options comes from it.

So do a page of the manual, and the test of all other pairs. A feature is spelt as users write it.
"""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from netpanel.exceptions import FormulaError, NetPanelError, OptionError

W, SEVERAL_WS, ENDOGENOUS = "spatial_weights=", "several spatial_weights=", "[w ~ z]"
CHANGING, DECAY, NO_RHO = "a W that changes", "Decay", "spatial_lag=False"
REGIME = "splag(y):z"
TIME_EFFECTS, REST = "time_effects=True", "global_spillover=True"
CCE, TWO_STAGE = "factors='cce'", "factors='two-stage'"
EXOGENOUS, DELAYED = "exogenous_links=True", "link_lags= without 0"
POOLED, ML, ADAPTIVE = "pooled=True", "estimator='ml'", "method='adaptive'"
JACKKNIFE, SHRINKAGE = "bias_correction='jackknife'", "shrinkage=True"
BOOTSTRAP, CLUSTERED = "cov_type='bootstrap'", "cov_type='clustered'"
UNADJUSTED, CONLEY = "cov_type='unadjusted'", "cov_type='conley'"
DRISCOLL_KRAAY = "cov_type='driscoll-kraay'"
ERRORS, RANDOM = "spatial_errors=True", "random_effects=True"
LEE_YU, UNEQUAL = "bias_correction='lee-yu'", "bias_correction='heteroskedasticity'"
DYNAMIC, PCA, ALL_LINKS = "lag(y)", "factors='pca'", "links='all'"
WEIGHTED, CHANGING_WEIGHTS = "weights=", "weights= that change over time"
CLUSTERS, REGIONS, COHORTS = "clusters=", "time_effects= with a column", "a staggered policy"
UNCORRECTED = "a lagged outcome as an instrument"

_FDR, _THRESHOLD = ("fdr=", "prior="), ("p=", "c=", "delta=")
_SEARCH = (*_FDR, *_THRESHOLD, "max_links=", "candidates=", "required=", "min_overlap=")
_LINKS = ("method=", "links= with a link", *_SEARCH)


class Refusal(NamedTuple):
    """A refusal needs all of ``given``, any of ``beside`` (if it lists any), and no ``unless``."""

    given: tuple[str, ...]
    beside: tuple[str, ...]
    reason: str  # "{}" stands for the one of ``beside`` that holds
    unless: tuple[str, ...] = ()
    error: type[NetPanelError] = OptionError


def _not_by_likelihood(
    beside: tuple[str, ...], reason: str, unless: tuple[str, ...] = ()
) -> Refusal:
    return Refusal((ML,), beside, f"{ML} {reason}, or leave out {ML}.", unless)


REFUSALS = (
    # The model
    Refusal(
        (TIME_EFFECTS,),
        (EXOGENOUS,),
        "Estimated time effects hold every unit's error, so without instruments they would pass "
        "for links. Leave out exogenous_links=True, or the time effects.",
        (DELAYED,),
        FormulaError,
    ),
    Refusal(
        ("instruments=",),
        (DELAYED, EXOGENOUS),
        "With {} no link is instrumented, so instruments= would be ignored. Remove one of the two.",
        (W,),
        FormulaError,
    ),
    Refusal(
        ("weight_powers=",),
        (),
        "weight_powers= takes powers of spatial_weights=, and none was given.",
        (W,),
    ),
    Refusal(
        (REST,),
        (TIME_EFFECTS, CCE, TWO_STAGE),
        "Time effects, CCE's averages and the two-stage estimator's factors absorb the others' "
        "mean outcome, so rho_global is not identified. Leave out global_spillover=True, or {}.",
    ),
    Refusal(
        (DECAY,),
        (REST, CCE, TWO_STAGE),
        "A Decay is not estimated beside {}, which it would mimic at a low rate, or which would "
        "have to follow it. Use time_effects=True against common shocks, or give a fixed W.",
    ),
    Refusal(
        (WEIGHTED,),
        (REST, TWO_STAGE),
        "{} weighs all units alike, and takes no regression weights. Leave out one of the two.",
    ),
    Refusal(
        (REGIONS,),
        (TWO_STAGE,),
        "The two-stage estimator takes factors out in the place of regional time effects. Leave "
        "out one of the two.",
    ),
    # The estimator
    Refusal(
        (REGIONS,),
        (),
        "Time effects by group need common slopes, and no links. Use fit(pooled=True), or "
        "time_effects=True.",
        (POOLED, "from_formula()", "lm_tests()", "weights_test()"),
    ),
    Refusal(
        (CHANGING_WEIGHTS,),
        (),
        "By unit, weights only weigh the mean group, so each unit must have one weight for all "
        "periods. Give its mean, or use fit(pooled=True).",
        (POOLED, "from_formula()", "lm_tests()", "weights_test()"),
    ),
    Refusal(
        (WEIGHTED,),
        (BOOTSTRAP,),
        "The bootstrap's corrections are those of the unweighted mean. Leave out cov_type.",
    ),
    _not_by_likelihood(
        (WEIGHTED,),
        "takes no regression weights: each error enters its neighbours' outcomes, so the "
        "likelihood has no term for one row to weigh. Remove weights=",
    ),
    _not_by_likelihood(
        (REGIONS,),
        "has no correction for time effects by group, which bias its rho. Use time_effects=True",
    ),
    Refusal(
        (COHORTS,),
        (DRISCOLL_KRAAY, RANDOM, PCA, CCE, TWO_STAGE),
        "A policy that is adopted at different dates gets an effect for each cohort and period, "
        "which {} cannot take. Leave that out, or give bias_correction='none' for the textbook's "
        "two-way estimate.",
    ),
    Refusal(
        (DECAY,),
        (),
        "A Decay is estimated with common slopes, and without links. Use fit(pooled=True); for "
        "anything else, give W at the decay that this finds.",
        (POOLED, "weights_test()", "from_formula()"),
    ),
    Refusal(
        (DECAY,),
        (JACKKNIFE, ERRORS),
        "A Decay is not estimated with {}. Fit without that first, and then give W at its decay.",
    ),
    Refusal(
        ("estimator='gmm'",),
        (),
        "estimator='gmm' has common slopes. Add pooled=True, or leave it out.",
        (POOLED,),
    ),
    Refusal(
        (POOLED,),
        (SHRINKAGE,),
        "In a pooled fit all units share their slopes, so there is nothing to shrink. Use "
        "shrinkage=True or pooled=True, not both.",
    ),
    _not_by_likelihood((), "is for a known W. Give the model spatial_weights=", (W,)),
    _not_by_likelihood((ENDOGENOUS,), "takes no endogenous regressor. Remove the brackets"),
    _not_by_likelihood(
        (CCE, TWO_STAGE),
        "cannot use {}: CCE's averages hold the current outcomes, which the likelihood would take "
        "as given, and the two-stage estimator rests on instruments. Use factors='pca'",
    ),
    _not_by_likelihood(
        (REST,),
        f"has no instruments, which alone tell rho_global from a common shock. Remove {REST}",
    ),
    _not_by_likelihood(
        (TIME_EFFECTS,),
        "has time effects only with common slopes: by unit, each unit's errors have their own "
        "variance, so one unit could fit the effects exactly, and the likelihood has no maximum. "
        "Add pooled=True",
        (POOLED,),
    ),
    _not_by_likelihood(
        (NO_RHO, REGIME),
        "by unit has one rho for each unit and W. With {}, add pooled=True",
        (POOLED,),
    ),
    _not_by_likelihood(
        (SHRINKAGE, JACKKNIFE),
        "by unit takes neither shrinkage nor the jackknife. Remove that",
        (POOLED,),
    ),
    *(
        Refusal(
            (),
            (ERRORS, RANDOM, LEE_YU, UNEQUAL),
            "{} belongs to the pooled likelihood. Give pooled=True and estimator='ml' too.",
            (needed,),
        )
        for needed in (POOLED, ML)
    ),
    Refusal(
        (ERRORS,),
        (SEVERAL_WS, CHANGING, REGIME),
        "spatial_errors=True puts the errors on the model's one fixed W, and does not take {}. For "
        "errors that allow for neighbours, use cov_type='conley'.",
    ),
    Refusal(
        (RANDOM,),
        (DYNAMIC,),
        "A lagged outcome holds its unit's effect, so the effects cannot be unrelated to the "
        "regressors. Leave out random_effects=True.",
    ),
    Refusal(
        (RANDOM,),
        (CHANGING, REGIME, PCA, DRISCOLL_KRAAY),
        "random_effects=True rests in part on the units' means over all periods, and {} goes "
        "period by period. Leave out one of the two.",
    ),
    Refusal(
        (RANDOM,),
        (JACKKNIFE, LEE_YU, UNEQUAL),
        "{} corrects a fit with fixed effects. Leave it out, or random_effects=True.",
    ),
    Refusal(
        (POOLED,),
        ("instrument_lags=",),
        "This pooled fit has no endogenous regressor and no W, so instrument_lags= would be "
        "ignored. Remove it.",
        (W, ENDOGENOUS),
    ),
    Refusal(
        (TWO_STAGE,),
        (UNCORRECTED,),
        "The two-stage estimator takes its factors from the instruments, so with a lagged outcome "
        "among those it has a bias that nothing corrects. Instrument the lag, as in "
        "[lag(y) ~ lag(x)], or accept that with bias_correction='none'.",
        ("bias_correction=",),
    ),
    # The links
    Refusal(
        (POOLED,),
        _LINKS,
        "pooled=True has common slopes, so it neither selects nor estimates links. Write "
        "fit(links=[], pooled=True), and give a network as the model's spatial_weights=.",
    ),
    Refusal(
        (ML,),
        _LINKS,
        f"{ML} is for a known W, so it neither selects nor estimates links. Write "
        f"fit(links=[], {ML}), and give a network as the model's spatial_weights=.",
    ),
    Refusal(
        (ALL_LINKS,),
        (TIME_EFFECTS, CCE),
        "With links='all' each equation holds every unit's outcome, and so their mean, which {} "
        "takes out. Leave out one of the two.",
    ),
    Refusal(
        ("links=",),
        _SEARCH,
        "links= skips selection, so the options of select() would be ignored. Remove them, or use "
        "required= to keep some links and search for more.",
    ),
    Refusal(
        (),
        _FDR,
        "{} has no effect on this method. Only method='adaptive' takes fdr and prior.",
        (ADAPTIVE,),
    ),
    Refusal(
        (ADAPTIVE,),
        _THRESHOLD,
        "{} has no effect on method='adaptive'. Only the other methods take p, c and delta.",
    ),
    # The covariance
    *(
        Refusal(
            (UNADJUSTED,),
            beside,
            "cov_type='unadjusted' gives the textbook errors of estimator='ml', and of "
            "estimator='2sls' with pooled=True. It has no bandwidth.",
            unless,
        )
        for beside, unless in ((("bandwidth=", "estimator='gmm'"), ()), ((), (ML, POOLED)))
    ),
    Refusal(
        (UNADJUSTED,),
        (UNEQUAL,),
        "cov_type='unadjusted' takes all errors as equally volatile, and {} does not. Leave out "
        "cov_type.",
    ),
    Refusal(
        (ML,),
        (BOOTSTRAP,),
        f"The bootstrap does not repeat {ML}: it keeps the errors' dependence across "
        f"units, under which likelihood is biased. Leave out cov_type.",
    ),
    Refusal(
        (),
        ("coordinates=", "cutoff="),
        "coordinates= and cutoff= have no effect without cov_type='conley'.",
        (CONLEY,),
    ),
    Refusal(
        (CONLEY,),
        (SHRINKAGE,),
        "Conley's errors rest on the spread of the units' own estimates, which shrinkage takes "
        "away. Leave out one of the two.",
    ),
    Refusal(
        (CONLEY, POOLED),
        ("bandwidth=",),
        "Conley's errors sum each unit's scores over all periods, and have no bandwidth.",
    ),
    Refusal(
        (POOLED,),
        ("cov_type='mg'", "cov_type='hac'", BOOTSTRAP),
        "That covariance rests on each unit's own estimates, which a pooled fit lacks. Leave out "
        "cov_type, or use 'clustered' or 'driscoll-kraay'.",
    ),
    Refusal(
        (CLUSTERED,),
        (),
        "Only a pooled fit has errors clustered by unit. Leave out cov_type, or use 'mg'.",
        (POOLED, CLUSTERS),
    ),
    Refusal(
        (CLUSTERED,),
        ("bandwidth=",),
        "Errors clustered by unit have no bandwidth. Leave it out, or use 'driscoll-kraay'.",
    ),
    Refusal(
        (),
        ("reps=", "seed="),
        "reps= and seed= have no effect without cov_type='bootstrap'.",
        (BOOTSTRAP,),
    ),
    Refusal(
        (BOOTSTRAP,),
        (JACKKNIFE,),
        "The bootstrap corrects the bias of a lagged outcome too, so with the jackknife it would "
        "be removed twice. Use one of the two.",
    ),
    # What is asked of a model or a fit
    Refusal(
        ("ties()",),
        (CCE,),
        "CCE's averages hold each unit's own errors, which would tie units that have nothing in "
        "common. Use factors='pca' or time_effects=True.",
    ),
    Refusal(
        ("cross-validation",),
        (CCE,),
        "CCE's averages hold the outcomes that are to be predicted, so they would leak into the "
        "prediction. Cross-validate with factors='pca'.",
    ),
    Refusal(
        (),
        ("weights_test()", "lm_tests()"),
        "{} judges a known W. Give the model spatial_weights=.",
        (W,),
    ),
    Refusal(
        ("lm_tests()",),
        (SEVERAL_WS, ENDOGENOUS, REGIME, REST, CCE, TWO_STAGE, WEIGHTED, REGIONS),
        "lm_tests() starts from least squares and one W, and does not take {}. Test the model "
        "without it.",
    ),
    Refusal(
        ("weights_test()",),
        (WEIGHTED, REGIONS),
        "weights_test() shuffles units that are alike, and does not take {}. Test the model "
        "without it.",
    ),
    Refusal(
        ("rolling()",),
        (BOOTSTRAP,),
        "A bootstrap in every window would take too long. Leave out cov_type.",
    ),
    Refusal(
        ("stability()",),
        (POOLED, ML),
        "This fit has no links. Select some first, as by fit('adaptive').",
    ),
    Refusal(
        ("stability()",),
        (),
        "This fit was given its links, so no selection can be repeated. Fit without links=.",
        ("selected links",),
    ),
    Refusal(
        (POOLED,),
        ("unit()", "plot_unit_params()"),
        "A pooled fit has no regression for each unit: all share their slopes. Fit with "
        "pooled=False.",
    ),
)


def refusal_of(features: Set[str]) -> NetPanelError | None:
    """Return the error of the first refusal that holds for these features, or None."""
    for given, beside, reason, unless, error in REFUSALS:
        held = [feature for feature in beside if feature in features]
        if features >= set(given) and (held or not beside) and features.isdisjoint(unless):
            return error(reason.format(*held))
    return None


def refuse(features: Set[str], options: Mapping[str, Any] | None = None) -> None:
    """Raise the first refusal that holds. An option that is None counts as not given."""
    given = {f"{name}=" for name, value in (options or {}).items() if value is not None}
    if error := refusal_of(features | given):
        raise error
