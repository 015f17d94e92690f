"""Fit the model in each window, and keep what the result needs."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.analysis.connectedness.shares import MOST_UNITS, holds_outcomes, variance_shares
from netpanel.analysis.effects.unseen import multiplier_of
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.rolling.unrestricted import Autoregressions, is_unrestricted
from netpanel.analysis.rolling.windows import Window, naming
from netpanel.analysis.system.mean_response import UNKNOWN
from netpanel.analysis.system.structure import network_statistics
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.mean_group import Coefficients
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import feedback_lags, tangled_past
from netpanel.exceptions import DataError
from netpanel.inference.plan import Plan
from netpanel.inputs.design.inputs import Inputs
from netpanel.panel.arrays import RHO_GLOBAL, RHO_NAMES, Panel
from netpanel.panel.build import ModelOptions
from netpanel.panel.specification import Specification

MULTIPLIER = "multiplier"
_NORMAL = normal_quantile(0.05)


class InWindow(NamedTuple):
    coefficients: Coefficients
    statistics: dict[str, float]  # of its network
    estimates: dict[str, Sequence[float]]  # each with the bounds of its interval
    shares: Floats | None  # by unit, what it gives and takes; None if it has no connectedness


def has_connectedness(panel: Panel) -> bool:
    dynamic = max(np.concatenate(feedback_lags(panel))) > 0 and not tangled_past(panel)
    return bool(dynamic) and len(panel.units) <= MOST_UNITS and not holds_outcomes(panel)


def spillovers(panel: Panel) -> list[str]:
    """List the spillover parameters that are followed through the windows."""
    slopes = [one.regressor for one in panel.regimes if one.has_w_y]
    slopes += [panel.regressors[term.regressor] for term in panel.spatial_terms if not panel.rhos]
    extras = [name for name in panel.extras if name != "Intercept"]
    rest = [RHO_GLOBAL] * panel.global_spillover
    return [*(w.parameter for w in panel.rhos), *slopes, *extras, *rest]


def in_windows(
    spec: Specification, plan: Plan, windows: Sequence[Window], horizon: int, workers: Workers
) -> list[InWindow]:
    sliced = windows[0].own is None and is_unrestricted(spec.panel, plan)
    quick = _unrestricted(spec.panel, windows, horizon) if sliced else {}
    others = [window for k, window in enumerate(windows) if k not in quick]
    # The user's frame and names stay here: no window needs them.
    slow = iter(workers.map(_fit, (spec.panel, spec.options, plan, horizon), others, "Windows"))
    return [quick.get(k) or next(slow) for k in range(len(windows))]


@np.errstate(over="ignore", invalid="ignore")
def _unrestricted(panel: Panel, windows: Sequence[Window], horizon: int) -> dict[int, InWindow]:
    """Fit the VAR in the windows that have all units and well-conditioned regressors, by place."""
    used, size, found = np.asarray(panel.as_target.any(axis=0)), len(panel.units), {}
    firsts = (used.cumsum() - 1)[[window.span.start for window in windows]]
    fits = Autoregressions(panel, firsts, int(used[windows[0].span].sum()), horizon)
    for k in (k for k, w in enumerate(windows) if fits.sound[k] and len(w.units) == size):
        coefficients = fits.coefficients(k)
        sizes, targets = coefficients.sizes, coefficients.targets
        estimates: dict[str, Sequence[float]] = {}
        for name, part in zip(RHO_NAMES, (np.maximum, np.minimum), strict=True):
            rhos = np.bincount(targets, part(sizes, 0))
            mean, margin = rhos.mean(), _NORMAL * rhos.std(ddof=1) / np.sqrt(size)
            estimates[name] = mean, mean - margin, mean + margin
        estimates[MULTIPLIER] = 1.0, 1.0, 1.0  # nothing acts within the period
        statistics = network_statistics(targets, sizes, size, fits.radius[k])
        shares = fits.margins[k] if fits.stable[k] else None
        found[k] = InWindow(coefficients, statistics, estimates, shares)
    return found


@np.errstate(over="ignore", invalid="ignore")
def _fit(job: tuple[Panel, ModelOptions, Plan, int], window: Window) -> InWindow:
    panel, options, plan, horizon = job
    plan = window.plan(panel, plan)
    with naming(panel, window.span):
        plan.covariance.check(part := window.of(panel))
        if not plan.estimator.instrumented:
            plan.estimator.check(part)
        part = plan.settled(part)
        done = plan.fit(part)
        fitted = FittedModel(part, cast(Inputs, None), options, plan.after(done), done)
    table = fitted.inference.table()[["estimate", "conf_low", "conf_high"]]
    estimates = {name: table.loc[name].tolist() for name in (*spillovers(part), *RHO_NAMES)}
    try:
        estimates[MULTIPLIER] = list(multiplier_of(fitted))
    except DataError:  # no part of it is stable
        estimates[MULTIPLIER] = list(UNKNOWN)
    settles = has_connectedness(part) and stable_part(fitted.system, long=True).all()
    sound = settles and not fitted.without_equilibrium.any()
    shares = (
        variance_shares(fitted.panel, fitted.system, fitted.fit, horizon).margins if sound else None
    )
    return InWindow(fitted.estimates.coefficients, fitted.network_stats, estimates, shares)
