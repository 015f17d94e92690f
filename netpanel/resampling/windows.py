"""Select and estimate in moving windows, on the data and on panels whose network never changes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Floats, Ints
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.panel.arrays import Columns, Panel
from netpanel.resampling.bootstrap import pilot_world
from netpanel.resampling.replication import Procedure
from netpanel.resampling.world import World

# Turnover is the share of the links in this or the last window that are not in both.
MEASURES = ("n_links", "rho_reinforcing", "rho_displacement", "turnover")


def roll(
    panel: Panel,
    procedure: Procedure,
    windows: Sequence[Ints],
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> tuple[list[Coefficients], Floats]:
    """Each window's estimates, and the MEASURES (draws, windows, measures) by chance alone."""
    shorter = procedure.on_share(len(windows[0]) / len(panel.used_periods))
    found = workers.map(_in_window, (panel, shorter), windows, "Windows")
    chance = []
    if seeds:
        world = pilot_world(panel, procedure, workers)
        chance = workers.map(_by_chance, (world, shorter, windows), seeds, "Windows by chance")
    return found, np.reshape(chance, (len(seeds), len(windows), len(MEASURES)))


def measures(windows: Sequence[Coefficients]) -> Floats:
    links = [set(zip(w.targets.tolist(), w.sources.tolist(), strict=True)) for w in windows]
    turnover = [np.nan, *(len(a ^ b) / max(len(a | b), 1) for a, b in pairwise(links))]
    rhos = [average(w).params[w.slopes.shape[1] :][:2] for w in windows]
    return np.column_stack([list(map(len, links)), rhos, turnover])


def _in_window(job: tuple[Panel, Procedure], periods: Ints) -> Coefficients:
    panel, procedure = job
    span = slice(periods[0], periods[-1] + 1)
    columns = {
        name: replace(part, values=part.values[:, span])
        for name, part in vars(panel).items()
        if isinstance(part, Columns)
    }
    masks = {"as_target": panel.as_target[:, span], "as_source": panel.as_source[:, span]}
    return procedure.estimate(replace(panel, periods=panel.periods[span], **columns, **masks))  # type: ignore[arg-type]


def _by_chance(
    job: tuple[World, Procedure, Sequence[Ints]], seed: np.random.SeedSequence
) -> Floats:
    world, procedure, windows = job
    panel = world.panel_with(world.flipped(np.random.default_rng(seed)))
    return measures([_in_window((panel, procedure), periods) for periods in windows])
