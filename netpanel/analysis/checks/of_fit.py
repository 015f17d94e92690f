"""Check a fit: the stability of its links, equal slopes, and one unit's regression."""

import math
from collections.abc import Hashable
from typing import Any

from scipy import special

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.fit.hypotheses import HypothesisTest
from netpanel.analysis.summary.overview import method_text
from netpanel.estimation.units import fit_units
from netpanel.exceptions import DataError
from netpanel.inference.diagnostics.slopes import equal_slopes
from netpanel.inference.resampling.stability import KEPT_SHARE, selection_counts
from netpanel.output.report import Report, report_of


def stability(
    fitted: FittedModel, reps: int, seed: Seed, block_length: int | None, workers: Workers
) -> Report:
    refuse({"stability()", *fitted.features})
    panel = fitted.panel
    periods = len(panel.used_periods)
    if (kept := round(KEPT_SHARE * periods)) < panel.periods_to_test_a_link:
        raise DataError(
            f"A subsample keeps {kept} of the {periods} periods, and testing a link takes "
            f"{panel.periods_to_test_a_link}. Use fewer terms, or a longer panel."
        )
    length = (
        math.isqrt(periods)
        if block_length is None
        else check.whole("block_length", block_length, 1, periods)
    )
    counts = selection_counts(panel, fitted.plan, length, check.replications(reps, seed), workers)
    note = (
        f"The share of {reps:,} subsamples in which the {method_text(fitted)} method selects each "
        f"link. Each leaves out a quarter of the periods, in blocks of {length}."
    )
    frame = frames.stability(counts, reps, fitted.fit.findings, panel.units)
    return report_of(frame, "Stability of the links", [note], ["source", "target"])


def slope_test(fitted: FittedModel) -> HypothesisTest:
    stat = equal_slopes(fitted.panel, fitted.fit)
    name, null = "Score test of equal slopes", "all units have the same slopes"
    return HypothesisTest(name, null, stat, float(special.ndtr(-stat)))


def unit(fitted: FittedModel, label: Hashable) -> Any:
    from netpanel.estimation.labelled import labelled_results  # loads linearmodels

    refuse({"unit()", *fitted.features})
    plan, fit, weights = fitted.plan, fitted.fit, fitted.fit.controls.period_weights
    unit = fit.units[fitted.panel.position(label)]
    panel, name = plan.estimator.regression(fitted.panel, fit)
    if plan.published and (plan.jackknife or plan.shrinkage):
        step = "shrinkage" if plan.shrinkage else "the jackknife"
        warn(f"unit() shows the regression before {step}. unit_params is corrected.")
        unit = fit_units(panel, [unit.equation], weights, Workers())[0]
    return labelled_results(panel, unit, weights, fitted.covariance.bandwidth, name)
