"""What does not combine with what. Every refusal of two options comes from this table.

So do a page of the manual, and the test of all other pairs. A feature is spelt as users write it.
"""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from netpanel._messages import warn
from netpanel.exceptions import FormulaError, NetPanelError, NetPanelWarning, OptionError

W, SEVERAL_WS, ENDOGENOUS = "spatial_weights=", "several spatial_weights=", "[w ~ z]"
TIME_EFFECTS, REST = "time_effects=True", "global_spillover=True"
CCE, TWO_STAGE = "factors='cce'", "factors='two-stage'"
EXOGENOUS, DELAYED = "exogenous_links=True", "link_lags= without 0"
POOLED, ML, ADAPTIVE = "pooled=True", "estimator='ml'", "method='adaptive'"
JACKKNIFE, SHRINKAGE = "bias_correction='jackknife'", "shrinkage=True"
BOOTSTRAP, CLUSTERED = "cov_type='bootstrap'", "cov_type='clustered'"
UNADJUSTED = "cov_type='unadjusted'"
# What these options are if they are not given.
USUAL: dict[str, Any] = {"fdr": 0.1, "p": 0.05, "c": 1, "delta": 1, "reps": 199}
_FDR, _THRESHOLD = ("fdr=", "prior="), ("p=", "c=", "delta=")
_SEARCH = (*_FDR, *_THRESHOLD, "max_links=", "candidates=", "required=", "min_overlap=")
_LINKS = ("method=", "links= with a link", *_SEARCH)


class Refusal(NamedTuple):
    """It holds if all of ``given`` do, any of ``beside`` (if it lists any), and no ``unless``."""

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
    # The estimator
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
        "cannot use {}, which rests on instruments or holds the outcome. Use factors='pca'",
    ),
    _not_by_likelihood(
        (REST,),
        f"has no instruments, which alone tell rho_global from a common shock. Remove {REST}",
    ),
    Refusal(
        (ML, POOLED),
        (SEVERAL_WS,),
        f"{ML} with pooled=True has one rho. Give one W, or leave out {ML}.",
    ),
    _not_by_likelihood(
        (TIME_EFFECTS,), "has time effects only with common slopes. Add pooled=True", (POOLED,)
    ),
    _not_by_likelihood(
        (SHRINKAGE, JACKKNIFE),
        "by unit takes neither shrinkage nor the jackknife. Remove that",
        (POOLED,),
    ),
    Refusal(
        (POOLED,),
        ("instrument_lags=",),
        "This pooled fit has no endogenous regressor and no W, so instrument_lags= would be "
        "ignored. Remove it.",
        (W, ENDOGENOUS),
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
    Refusal((ML,), (BOOTSTRAP,), f"The bootstrap does not repeat {ML}. Use 'driscoll-kraay'."),
    Refusal(
        (POOLED,),
        ("cov_type='mg'", "cov_type='hac'", BOOTSTRAP),
        "A pooled fit has errors clustered by unit. Leave out cov_type, or use 'driscoll-kraay'.",
    ),
    Refusal(
        (CLUSTERED,),
        (),
        "Only a pooled fit has errors clustered by unit. Use 'mg', 'hac', 'driscoll-kraay' or "
        "'bootstrap'.",
        (POOLED,),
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
        ("weights_test()",),
        (),
        "weights_test() judges a known W. Give the model spatial_weights=.",
        (W,),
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
    """The first refusal that holds for these features, if any does."""
    for given, beside, reason, unless, error in REFUSALS:
        held = [feature for feature in beside if feature in features]
        if features >= set(given) and (held or not beside) and features.isdisjoint(unless):
            return error(reason.format(*held))
    return None


def refuse(features: Set[str], options: Mapping[str, Any] | None = None) -> None:
    """An option that is None was not given. One at its usual value is let off with a warning."""
    given = {f"{name}=": value for name, value in (options or {}).items() if value is not None}
    usual = {f"{k}=" for k, value in USUAL.items() if np.array_equal(given.get(f"{k}=", ()), value)}
    if error := refusal_of(features | (given.keys() - usual)):
        raise error
    if error := refusal_of(features | given.keys()):
        warn(str(error), NetPanelWarning)
