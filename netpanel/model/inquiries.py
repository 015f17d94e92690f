"""Answer the questions that need no fit: ties, tests, power, validation and windows."""

from typing import Any

import numpy as np

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._parallel import Workers
from netpanel._records import fields_of
from netpanel._typing import Seed
from netpanel.analysis.checks import of_model
from netpanel.analysis.checks.of_model import NetworkTest
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.forecasts import held_out, validation
from netpanel.analysis.rolling import windows
from netpanel.analysis.rolling.fits import in_windows
from netpanel.analysis.rolling.result import Rolling, rolling_of
from netpanel.estimation.screening import given_links
from netpanel.exceptions import DataError, OptionError
from netpanel.inference.diagnostics.lagrange import lagrange_tests
from netpanel.inference.estimators.unit_likelihood import net_of_weights
from netpanel.inference.resampling import planting
from netpanel.inference.resampling.network_test import network_test as run_network_test
from netpanel.inference.resampling.weights_test import weights_test as run_weights_test
from netpanel.model.planning import (
    FIT_OPTIONS,
    applies,
    check_links_can_be_tested,
    for_fit,
    plan_of,
    planned,
)
from netpanel.output.report import Report
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_instrumented, check_long_enough
from netpanel.panel.others import lack_of_variation
from netpanel.panel.policies import switches_on, with_policies
from netpanel.panel.spatial import without_spillover
from netpanel.panel.specification import Specification
from netpanel.results.selection import Selection
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import Finding, sorted_links
from netpanel.selection.select import METHODS
from netpanel.selection.ties import MOST_UNITS, Partials, partial_correlations


def ties(spec: Specification, fdr: float) -> Report:
    fdr = 1.0 if np.array_equal(fdr, 1) else check.number("fdr", fdr, below=1)
    panel = spec.panel
    refuse({"ties()", *spec.features})
    check_long_enough(panel)
    check_instrumented(panel)
    if len(panel.units) > MOST_UNITS:
        raise DataError(
            f"ties() inverts an N x N matrix, and is limited to {MOST_UNITS:,} units. The "
            f"panel has {len(panel.units):,}: split it, for instance by region."
        )
    found = _partials(net_of_weights(panel))
    if panel.rhos:
        # Too large a rho, or a W of the wrong shape, would tie neighbours with the other sign.
        joined = sum(abs(state.matrix) for w in panel.rhos for state in w.states)
        found = found.confirmed_by(_partials(without_spillover(panel)), joined)
    return of_model.ties(found.ties(fdr), panel, fdr)


def _partials(panel: Panel) -> Partials:
    series = prepare_series(given_links(panel, [Finding(())] * len(panel.units)))
    return partial_correlations(series, series.outcome_scale if panel.time_effects else None)


def network_test(spec: Specification, reps: int, seed: Seed, workers: Workers) -> NetworkTest:
    refuse(spec.features)
    check_long_enough(spec.panel)
    check_links_can_be_tested(spec)
    seeds = check.replications(reps, seed)
    stat, pval, used = run_network_test(spec.panel, seeds, workers)
    given = ["the known weights"] * bool(spec.panel.weights)
    given += ["the rest"] * spec.panel.global_spillover
    null = "no unit affects another" + (f" beyond {' and '.join(given)}" if given else "")
    return NetworkTest("Test for a network", null, stat, pval, reps=used)


def weights_test(spec: Specification, reps: int, seed: Seed, workers: Workers) -> Report:
    panel, seeds = spec.panel, check.replications(reps, seed)
    refuse({"weights_test()", *spec.features})
    if why := lack_of_variation(panel):
        raise DataError(f"weights_test() sets W beside the rest, which cannot be estimated: {why}.")
    return of_model.weights_test(run_weights_test(panel, seeds, workers), panel, len(seeds))


def lm_tests(spec: Specification) -> Report:
    refuse({"lm_tests()", *spec.features})
    panel = for_fit(spec, pooled=True).panel
    if panel.time_effects and (policies := switches_on(panel)):
        panel = with_policies(panel, policies)
    return of_model.lm_tests(lagrange_tests(panel), panel)


def power(
    spec: Specification,
    method: str,
    reps: int,
    seed: Seed,
    size: Any,
    sources: int,
    options: dict[str, Any],
    workers: Workers,
) -> Report:
    plan, seeds = plan_of(spec, method, options), check.replications(reps, seed)
    sizes = [planting.checked_size(value) for value in check.several("size", size)]
    sources = check.whole("sources", sources, 0, len(spec.panel.units) - 1)
    counts = planting.power(spec.panel, plan, sizes, sources, seeds, workers)
    return of_model.power(counts, sizes, str(plan.method), planting.has_weak_weights(spec.panel))


def cross_validate(
    spec: Specification, methods: Any, folds: int, options: dict[str, Any], workers: Workers
) -> Report:
    panel = spec.panel
    if "method" in options:
        raise OptionError("cross_validate() compares several, so write methods= and not method=.")
    names = [check.choice("methods", name, METHODS) for name in check.several("methods", methods)]
    folds = check.whole("folds", folds, 2, len(panel.used_periods))
    refuse({"cross-validation", *spec.features})
    # An option that no method takes is refused by the first.
    idle = {key for key in options if not any(applies(key, name) for name in names)}
    plans = {
        name: plan_of(
            spec, name, {k: v for k, v in options.items() if applies(k, name) or k in idle}
        )
        for name in names
    }
    bare = [plan.with_links() for plan in plans.values()]
    baselines = list(dict.fromkeys(bare))
    errors, links = validation.cross_validate(panel, [*plans.values(), *baselines], folds, workers)
    against = [len(plans) + baselines.index(baseline) for baseline in bare]
    return held_out.cross_validation(
        errors,
        links,
        list(plans),
        against,
        validation.folds_of(panel, folds),
        validation.blown_up(errors, panel.outcome.values[..., 0]),
        time_effects=panel.time_effects,
    )


def rolling(
    spec: Specification,
    window: int,
    step: int,
    method: str | None,
    reps: int,
    seed: Seed,
    horizon: int,
    options: dict[str, Any],
    workers: Workers,
) -> Rolling:
    how = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    spec, plan = planned(spec, method, options, window=check.whole("window", window, 2), **how)
    panel = spec.panel
    refuse({"rolling()", *spec.features, *plan.features})
    if isinstance(links := how.get("links"), Selection) and plan.selects:  # they are given
        plan = plan.with_links(sorted_links(fields_of(links)["findings"]))
    least = 2 if plan.estimator.pooled else panel.periods_to_test_a_link
    window = check.whole("window", window, least, len(panel.used_periods))
    step, seeds = check.whole("step", step, 1), check.replications(reps, seed, 0)
    horizon = check.whole("horizon", horizon, 1, 10_000)
    spans = windows.windows_of(spec, plan, window, step)
    chance = windows.by_chance(panel, plan, spans, seeds if plan.selects else [], workers)
    found = in_windows(spec, plan, spans, horizon, workers)
    spec = spec.with_panel(plan.settled(panel))
    done = plan.fit(spec.panel, workers=workers)
    whole = FittedModel(*spec, plan.after(done), done)
    return rolling_of(whole, spans, found, chance)
