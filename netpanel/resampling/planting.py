"""Plant a known network in a panel's own covariates and errors, and see how much is found."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netpanel import _options as check
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Floats
from netpanel.exceptions import OptionError
from netpanel.network.roots import stable_units
from netpanel.network.system import System
from netpanel.panel.arrays import Panel
from netpanel.resampling.replication import Procedure
from netpanel.resampling.world import World
from netpanel.selection.search import Finding

_TRIES = 50


def checked_size(size: Any) -> float:
    return 0.0 if np.array_equal(size, 0) else check.number("size", size)


def bare_world(panel: Panel) -> World:
    """The model without links. Any true ones stay in its errors, as shared shocks."""
    with one_blas_thread():
        world = World(panel, "bolmt", [Finding(())] * len(panel.units))
        world.check_stable()
    return world


def plant_in(
    world: World, size: float, n_sources: int, rng: np.random.Generator
) -> tuple[Panel, sparse.csr_matrix]:
    """A new panel and its links. ``size`` is in standard deviations of the two outcomes."""
    errors, spread = world.rolled(rng), np.nanstd(world.panel.outcome.values[..., 0], axis=1)
    n_units, old = len(spread), world.system
    targets, stable = np.arange(n_units).repeat(n_sources), stable_units(old.current, old.lags)
    for _ in range(_TRIES):
        drawn = np.concatenate([rng.choice(n_units - 1, n_sources, replace=False) for _ in spread])
        sources = drawn + (drawn >= targets)
        values = rng.choice([-size, size], len(targets)) * spread[targets] / spread[sources]
        links = sparse.csr_matrix((values, (targets, sources)), (n_units, n_units))
        links.eliminate_zeros()
        system = System(old.current + links, old.lags)
        if (stable_units(system.current, system.lags) >= stable).all():
            return world.panel_with(errors, system), links
    raise OptionError(
        f"With {n_sources} sources of size {size:g} for each unit, the system explodes. Plant "
        "smaller or fewer links."
    )


def power(
    panel: Panel,
    procedure: Procedure,
    sizes: Sequence[float],
    n_sources: int,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Floats:
    """By size and draw, the numbers of links planted, found and false."""
    job, tasks = (bare_world(panel), procedure, n_sources), [(a, b) for a in sizes for b in seeds]
    return np.reshape(workers.map(_trial, job, tasks, "Planting"), (len(sizes), len(seeds), 3))


def _trial(
    job: tuple[World, Procedure, int], task: tuple[float, np.random.SeedSequence]
) -> tuple[int, int, int]:
    (world, procedure, n_sources), (size, seed) = job, task
    panel, links = plant_in(world, size, n_sources, np.random.default_rng(seed))
    true = set(zip(*(ends.tolist() for ends in links.nonzero()), strict=True))
    found = {(i, j) for i, finding in enumerate(procedure.select(panel)) for j in finding.links}
    return len(true), len(found & true), len(found - true)
