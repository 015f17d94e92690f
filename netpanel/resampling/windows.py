"""Select and estimate in moving windows, on the data and on panels whose network never changes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netpanel._messages import listing, warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Floats, Ints
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.exceptions import DataError, FormulaError
from netpanel.panel.arrays import Panel
from netpanel.panel.subsets import estimable_units, of_periods, of_units
from netpanel.resampling.bootstrap import pilot_world
from netpanel.resampling.replication import Procedure
from netpanel.resampling.world import World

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


def for_part(procedure: Procedure, units: Ints, share: float) -> Procedure:
    """For a sample with these units, and this share of the periods. It has no given links."""
    if (criteria := procedure.on_share(share).criteria) is None:
        return replace(procedure, given=procedure.given[: len(units)])
    pairs = {
        name: matrix[units][:, units]
        for name in ("candidates", "required", "prior")
        if (matrix := getattr(criteria, name)) is not None
    }
    return replace(procedure, criteria=replace(criteria, **pairs))


def roll(
    panel: Panel,
    procedure: Procedure,
    windows: Sequence[Window],
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> tuple[list[Coefficients], Floats]:
    """Each window's estimates, and the MEASURES (draws, windows, measures) by chance alone."""
    chance = []
    if seeds:
        try:
            world = pilot_world(panel, procedure, workers)
        except (DataError, FormulaError) as error:
            raise type(error)(f"{error} Or pass reps=0, to do without chance bands.") from error
        chance = workers.map(_by_chance, (world, procedure, windows), seeds, "Windows by chance")
    found = workers.map(_in_window, (panel, procedure), windows, "Windows")
    return found, np.reshape(chance, (len(seeds), len(windows), len(MEASURES)))


def measures(windows: Sequence[Window], found: Sequence[Coefficients]) -> Floats:
    links = [
        set(zip(w.units[c.targets].tolist(), w.units[c.sources].tolist(), strict=True))
        for w, c in zip(windows, found, strict=True)
    ]
    turnover = [np.nan, *(len(a ^ b) / max(len(a | b), 1) for a, b in pairwise(links))]
    rhos = [average(c).params[c.slopes.shape[1] :][:2] for c in found]
    return np.column_stack([list(map(len, links)), rhos, turnover])


def _in_window(job: tuple[Panel, Procedure], window: Window) -> Coefficients:
    panel, procedure = job
    used = np.asarray(panel.as_target.any(axis=0))
    share = used[window.span].sum() / used.sum()
    return for_part(procedure, window.units, share).estimate(window.of(panel))


def _by_chance(
    job: tuple[World, Procedure, Sequence[Window]], seed: np.random.SeedSequence
) -> Floats:
    world, procedure, windows = job
    panel = world.panel_with(world.flipped(np.random.default_rng(seed)))
    return measures(windows, [_in_window((panel, procedure), window) for window in windows])
