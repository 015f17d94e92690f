"""Select and estimate in moving windows, on the data and on panels whose network never changes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netpanel._messages import listing, warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Floats, Ints
from netpanel.estimation.mean_group import Coefficients, average, collect
from netpanel.estimation.plan import Plan
from netpanel.exceptions import DataError, FormulaError
from netpanel.network.connectedness import MOST_UNITS, holds_outcomes, variance_shares
from netpanel.network.fragility import without_equilibrium
from netpanel.network.system import System, feedback_lags
from netpanel.panel.arrays import Panel
from netpanel.panel.subsets import estimable_units, of_periods, of_units
from netpanel.resampling.bootstrap import pilot_process
from netpanel.resampling.process import Process

# Turnover is the share of the links in this or the last window that are not in both.
MEASURES = ("n_links", "rho_reinforcing", "rho_displacement", "turnover")


class Window(NamedTuple):
    span: slice
    units: Ints  # those that can be estimated in it

    def of(self, panel: Panel) -> Panel:
        return of_units(of_periods(panel, self.span), self.units)


def windows_of(panel: Panel, length: int, step: int) -> list[Window]:
    used, windows = np.flatnonzero(panel.as_target.any(axis=0)), []
    for first, last in zip(used[::step], used[length - 1 :: step], strict=False):
        span = slice(first, last + 1)
        try:
            with one_blas_thread():
                windows.append(Window(span, estimable_units(of_periods(panel, span))))
        except DataError as error:
            raise DataError(
                f"The window from {panel.periods[first]} to {panel.periods[last]} cannot be "
                f"estimated. {error} Or use a longer window."
            ) from error
    counts = np.bincount(np.concatenate([w.units for w in windows]), minlength=len(panel.units))
    if (counts < len(windows)).any():
        warn(
            f"{listing(panel.units[counts < len(windows)])} cannot be estimated in some windows, "
            "and are left out of those: see the column n_units. A longer window keeps more."
        )
    return windows


def roll(
    panel: Panel,
    plan: Plan,
    windows: Sequence[Window],
    seeds: list[np.random.SeedSequence],
    horizon: int,
    workers: Workers,
) -> tuple[list[Coefficients], list[float], Floats]:
    """Each window's estimates and connectedness, and by chance (draws, windows, MEASURES)."""
    chance = []
    if seeds:
        try:
            process = pilot_process(panel, plan, workers)
        except (DataError, FormulaError) as error:
            raise type(error)(f"{error} Or pass reps=0, to do without chance bands.") from error
        chance = workers.map(_by_chance, (process, plan, windows), seeds, "Windows by chance")
    done = workers.map(_with_total, (panel, plan, horizon), windows, "Windows")
    found, totals = map(list, zip(*done, strict=True))
    return found, totals, np.reshape(chance, (len(seeds), len(windows), len(MEASURES)))


def measures(windows: Sequence[Window], found: Sequence[Coefficients]) -> Floats:
    links = [
        set(zip(w.units[c.targets].tolist(), w.units[c.sources].tolist(), strict=True))
        for w, c in zip(windows, found, strict=True)
    ]
    turnover = [np.nan, *(len(a ^ b) / max(len(a | b), 1) for a, b in pairwise(links))]
    rhos = [average(c).params[c.slopes.shape[1] :][:2] for c in found]
    return np.column_stack([list(map(len, links)), rhos, turnover])


def _for_window(panel: Panel, plan: Plan, window: Window) -> Plan:
    used = np.asarray(panel.as_target.any(axis=0))
    return plan.on_part(used[window.span].sum() / used.sum(), window.units)


def has_connectedness(panel: Panel) -> bool:
    lags = panel.outcome_lags + panel.link_block.outcome_lags
    dynamic = max(np.concatenate(feedback_lags(panel))) > 0 and min(lags) >= 0
    return bool(dynamic) and len(panel.units) <= MOST_UNITS and not holds_outcomes(panel)


@np.errstate(over="ignore", invalid="ignore")
def _with_total(job: tuple[Panel, Plan, int], window: Window) -> tuple[Coefficients, float]:
    panel, plan, horizon = job
    plan, part = _for_window(panel, plan, window), window.of(panel)
    if not has_connectedness(panel):
        return plan.coefficients(part), np.nan
    fit = plan.fit(part)
    found = collect(fit.units, fit.controls.rho_global)
    if without_equilibrium(part, plan.estimates(part, fit)).any():
        return found, np.nan
    system = System.of(part, found)
    return found, variance_shares(
        system, fit.units, fit.controls.period_weights, horizon, demeaned=panel.time_effects
    ).total


def _by_chance(job: tuple[Process, Plan, Sequence[Window]], seed: np.random.SeedSequence) -> Floats:
    process, plan, windows = job
    panel = process.panel_with(process.wild_errors(np.random.default_rng(seed)))
    return measures(
        windows, [_for_window(panel, plan, w).coefficients(w.of(panel)) for w in windows]
    )
