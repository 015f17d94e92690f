"""Check the user's arguments, and make the plan of a fit from them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from netpanel import _options as check
from netpanel._combinations import ALL_LINKS, UNCORRECTED, refusal_of, refuse
from netpanel._graphs import row_of
from netpanel._messages import count, listing, suggestion, warn
from netpanel._records import fields_of
from netpanel.estimation.equation import build_regression
from netpanel.exceptions import DataError, OptionError
from netpanel.inference.choices import method_for, why_pooled, with_correction, with_safeguards
from netpanel.inference.corrections.nickell import is_predetermined
from netpanel.inference.corrections.shrinkage import FEWEST
from netpanel.inference.covariances import checked_covariance
from netpanel.inference.estimators import ESTIMATORS, pooled_likelihood
from netpanel.inference.estimators.pooled_2sls import PooledLeastSquares
from netpanel.inference.plan import Estimator, Plan
from netpanel.inference.safeguards import Choice
from netpanel.inputs.limits import MAX_ADAPTIVE
from netpanel.inputs.networks.reader import read_links, read_weights
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_link_instruments, check_selectable
from netpanel.panel.spatial import unidentified_links
from netpanel.panel.specification import Specification
from netpanel.results.selection import Selection
from netpanel.selection.criteria import (
    Criteria,
    check_room_for_required,
    checked_overlap,
    checked_threshold,
)
from netpanel.selection.prepared import Equation
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS

SELECTION_OPTIONS = (
    *("fdr", "prior", "p", "c", "delta"),
    *("max_links", "candidates", "required", "min_overlap"),
)
_DEFAULTS: dict[str, Any] = {"fdr": 0.1, "p": 0.05, "c": 1, "delta": 1}
FIT_OPTIONS = (
    *("links", "pooled", "estimator", "bias_correction", "shrinkage"),
    *("spatial_errors", "random_effects", "cov_type", "bandwidth", "coordinates", "cutoff"),
)


def for_fit(spec: Specification, pooled: Any) -> Specification:
    """Return the model to fit. Pooling keeps the units too short for regressions of their own."""
    wider = spec.panel.coverage.for_pooling if check.flag("pooled", pooled) else None
    return spec if wider is None else spec._replace(panel=wider)


def planned(
    spec: Specification,
    method: Any,
    options: Mapping[str, Any],
    pooled: Any = None,
    window: int | None = None,
    **how: Any,
) -> tuple[Specification, Plan]:
    """Return the model as the plan takes it, and the plan. Unless ``pooled`` says, slopes are each
    unit's own where the panel and the other arguments allow."""

    def attempt(common: bool, reason: str = "") -> tuple[Specification, Plan]:
        plan = plan_of(own := for_fit(spec, common), method, options, pooled=common, **how)
        choice = (Choice("pooled", common, reason),) * (pooled is None)
        return own, replace(plan, chosen=(*choice, *plan.chosen))

    if how.get("bias_correction") is None and is_predetermined(spec.panel):
        refuse({UNCORRECTED, "from_formula()", *spec.features})
    if pooled is not None or method is not None:
        return attempt(False if pooled is None else pooled)
    short = why_pooled(spec, window)
    if short and (how.get("links") is None or spec.panel.coverage.too_short):
        with suppress(OptionError):
            return attempt(True, short)
    try:
        return attempt(False)
    except OptionError as error:
        with suppress(OptionError):
            return attempt(True, "as the options need")
        raise error from None


def plan_of(
    spec: Specification,
    method: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    links: Any = None,
    pooled: Any = False,
    estimator: Any = None,
    bias_correction: Any = None,
    shrinkage: Any = None,
    spatial_errors: Any = False,
    random_effects: Any = False,
    cov_type: Any = None,
    **for_covariance: Any,
) -> Plan:
    """Check the arguments, and return the plan. ``options`` are those of the selection, and the
    last arguments those of the covariance. None stands for one that was not given."""
    panel, pooled, options = spec.panel, check.flag("pooled", pooled), options or {}
    for name in options.keys() - SELECTION_OPTIONS:
        raise OptionError(
            f"There is no option {name!r}.{suggestion(name, SELECTION_OPTIONS)} Those of "
            f"the selection are {', '.join(SELECTION_OPTIONS)}."
        )
    if bias_correction is not None:
        known = ("none", "jackknife", *pooled_likelihood.CORRECTIONS)
        bias_correction = check.choice("bias_correction", bias_correction, known)
    by_likelihood = pooled_likelihood.PooledLikelihood(
        spatial_errors=check.flag("spatial_errors", spatial_errors),
        random_effects=check.flag("random_effects", random_effects),
        correction=bias_correction if bias_correction in pooled_likelihood.CORRECTIONS else None,
    )
    kind = _estimator(estimator, pooled, panel, likelihood=pooled and bool(by_likelihood.features))
    everyone = isinstance(links, str) and links.lower() == "all"
    chosen = [Choice("estimator", kind.name)] * (estimator is None)
    if cov_type is None:
        chosen.append(Choice("cov_type", cov_type := "mg" if everyone else "two-way"))
    of_covariance = {key: for_covariance.get(key) for key in ("bandwidth", "coordinates", "cutoff")}
    plan = Plan(
        by_likelihood if kind is type(by_likelihood) else kind(),
        checked_covariance(cov_type, panel, **of_covariance),
        jackknife=bias_correction == "jackknife",
        shrinkage=shrinkage is not None and check.flag("shrinkage", shrinkage),
    )
    linking, features = plan.estimator.takes_links, spec.features | plan.features
    if method is not None:
        method = check.choice("method", method, METHODS)
        # A program may spell out the paper's rule for every fit, also for those without links.
        features |= {"method="} if method != "bolmt" else set()
    elif linking and isinstance(links, Selection):
        method = links.method
    elif linking:
        chosen.append(choice := method_for(options, everyone=everyone))
        method = choice.value
    features |= by_likelihood.features | {f"method={method!r}"}
    features |= {ALL_LINKS} if everyone else set()
    if not linking and links is not None and (everyone or read_links(links, panel, "links").nnz):
        features.add("links= with a link")
    refuse(features, {**options, **for_covariance, "links": links})
    plan.covariance.check(panel)
    plan.estimator.check(panel)
    if plan.shrinkage and len(panel.units) < FEWEST:
        raise OptionError(
            f"shrinkage=True learns how units differ, which takes at least {FEWEST} of them. The "
            f"panel has {len(panel.units)}: fit without it."
        )
    plan = replace(plan, method=method if linking else None, chosen=tuple(chosen))
    if bias_correction is None and not everyone:
        plan = with_correction(plan, panel, features)
    if estimator is None:
        plan = with_safeguards(plan, panel, features, may_shrink=shrinkage is None)
    if not linking:
        return plan
    if links is None:
        return replace(plan, criteria=_criteria(spec, method, options))
    made = fields_of(links) if isinstance(links, Selection) else None
    if made and made["method"] == method and made["panel"].same_as(panel):
        return replace(plan, criteria=made["criteria"])
    support = _estimable(spec, _all_pairs(panel) if everyone else links, "links")
    given = tuple(Finding(row_of(support, target)) for target in range(len(panel.units)))
    return replace(plan, given=given)


def _all_pairs(panel: Panel) -> tuple[Any, list[Any]]:
    size, periods = len(panel.units), int(panel.as_target.sum(axis=1).max())
    if (needed := (size - 1) * len(panel.link_block)) + panel.own_width >= periods:
        raise DataError(
            f"links='all' gives each unit {needed:,} more coefficients, which {periods:,} periods "
            "cannot carry. Select the links with fit(), or use fewer units or lags."
        )
    return 1 - np.eye(size), list(panel.units)


def _estimator(name: Any, pooled: bool, panel: Panel, *, likelihood: bool) -> type[Estimator]:
    exogenous = pooled and not len(panel.endog) and (bool(panel.weights) or name is None)
    if name is None:
        name = "ml" if likelihood else "gmm" if pooled and panel.two_stage.defactored else "2sls"
    name = check.choice("estimator", name, sorted({name for name, _ in ESTIMATORS}))
    if (name, pooled) not in ESTIMATORS:
        refuse({f"estimator={name!r}"})
    return PooledLeastSquares if exogenous and name == "2sls" else ESTIMATORS[name, pooled]


def _criteria(spec: Specification, method: str, options: Mapping[str, Any]) -> Criteria:
    panel = spec.panel
    if method == "adaptive" and len(panel.units) > MAX_ADAPTIVE:
        raise DataError(
            f"The adaptive method weighs all pairs, and is limited to {MAX_ADAPTIVE:,} units. The "
            f"panel has {len(panel.units):,}: use method='bolmt' with delta=2, or pooled=True."
        )
    given = dict.fromkeys(SELECTION_OPTIONS) | _DEFAULTS
    given |= {name: value for name, value in options.items() if value is not None}
    max_links, candidates, required = (given[k] for k in ("max_links", "candidates", "required"))
    criteria = Criteria(
        checked_threshold(given["p"], given["c"], given["delta"], len(panel.units)),
        None if max_links is None else check.whole("max_links", max_links),
        checked_overlap(given["min_overlap"], int(panel.as_target.sum(axis=1).max())),
        None if candidates is None else read_links(candidates, panel, "candidates"),
        None if required is None else _estimable(spec, required, "required"),
        fdr=check.number("fdr", given["fdr"], below=1) if method == "adaptive" else None,
        prior=None if given["prior"] is None else _prior(panel, given["prior"]),
    )
    check_links_can_be_tested(spec)
    check_room_for_required(criteria, panel.units)
    return criteria


def check_links_can_be_tested(spec: Specification) -> None:
    check_link_instruments(spec.panel, spec.inputs.formula.text)
    check_selectable(spec.panel)


def _prior(panel: Panel, network: Any) -> sparse.csr_matrix:
    weights = read_weights(network, panel, "prior")
    if weights.min() < 0 or not weights.max():
        raise DataError(
            "prior= needs weights of at least zero, and some above it. Give how plausible "
            "each link is, whatever its sign: for instance W.abs()."
        )
    return weights / weights.max()


def _estimable(spec: Specification, network: Any, option: str) -> sparse.csr_matrix:
    """Read a given network, and check it unit by unit before any time is spent on it."""
    panel, support, skipped = spec.panel, read_links(network, spec.panel, option), []
    if support.nnz:
        check_link_instruments(panel, spec.inputs.formula.text)
    weights = panel.rhos if panel.delayed is None else ()  # W y spans no delayed link
    for target in np.flatnonzero(support.getnnz(axis=1)).tolist():
        links = row_of(support, target)
        if spanned := unidentified_links(weights, target, links):
            skipped += [(panel.units[source], panel.units[target]) for source in spanned]
            support[target, spanned] = False
        build_regression(panel, Equation(target, tuple(j for j in links if j not in spanned)))
    support.eliminate_zeros()
    if skipped:
        pairs = (f"{source} -> {target}" for source, target in skipped)
        warn(
            f"{count(len(skipped), 'link')} in {option}= skipped, as W accounts for them "
            f"already ({listing(pairs, quote=False)}). Remove them to silence this."
        )
    return support


def applies(option: str, method: str) -> bool:
    return refusal_of({f"{option}=", f"method={method!r}"}) is None
