"""Plant a known network in a panel's own covariates and errors, and see how much is found."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._typing import Floats, Ints
from netpanel.estimation.diagnostics import is_weak, unit_first_stages
from netpanel.estimation.roots import stable_part
from netpanel.exceptions import OptionError
from netpanel.inference.estimators.unit_2sls import set_up, unit_plan
from netpanel.inference.plan import Plan
from netpanel.inference.resampling.process import Process
from netpanel.panel.arrays import Panel
from netpanel.selection.criteria import Criteria
from netpanel.selection.search import Finding

_TRIES = 50
# A planted outcome with this many times the spread of the real one is no longer like it.
_SWOLLEN = 10


def checked_size(size: Any) -> float:
    return 0.0 if np.array_equal(size, 0) else check.number("size", size)


def bare_process(panel: Panel) -> Process:
    """Return the process without links. Any true ones stay in its errors, as shared shocks.

    So does the spillover through W, where weak instruments would make its rhos up.
    """
    return Process(panel, unit_plan("bolmt"), without_weights=has_weak_weights(panel))


def has_weak_weights(panel: Panel) -> bool:
    """Return whether W y is weakly instrumented for most units."""
    if not panel.rhos:
        return False
    seen, equations, _ = set_up(panel, "bolmt", [Finding(())] * len(panel.units))
    stages = [rows[-len(panel.rhos) :] for rows in unit_first_stages(seen, equations, None)]
    return bool(is_weak(np.array(stages)).any(axis=1).mean() > 0.5)


def plant_in(
    process: Process, size: float, n_sources: int, criteria: Criteria, rng: np.random.Generator
) -> tuple[Panel, sparse.csr_matrix]:
    """Return a new panel and its links. ``size`` is in standard deviations of the two outcomes."""
    errors, spread = process.rotated_errors(rng), _spread(process.panel)
    n_units, old = len(spread), process.system
    stable = stable_part(old, long=True)
    for _ in range(_TRIES):
        drawn = [_sources(target, n_units, n_sources, criteria, rng) for target in range(n_units)]
        targets, sources = np.arange(n_units).repeat(list(map(len, drawn))), np.concatenate(drawn)
        values = rng.choice([-size, size], len(targets)) * spread[targets] / spread[sources]
        links = sparse.csr_matrix((values, (targets, sources)), (n_units, n_units))
        links.eliminate_zeros()
        system = old.plus(links, process.panel.sent.outcome_lags[0])
        if (stable_part(system, long=True) >= stable).all():
            return process.panel_with(errors, system), links
    raise OptionError(
        f"With {n_sources} sources of size {size:g} for each unit, the system explodes. Plant "
        "smaller or fewer links."
    )


def _sources(
    target: int, n_units: int, n_sources: int, criteria: Criteria, rng: np.random.Generator
) -> Ints:
    """Draw a target's sources from among those that the selection has to decide on."""
    taken = sorted({target, *criteria.required_of(target)})
    if criteria.candidates is not None:
        pool = np.setdiff1d(np.array(row_of(criteria.candidates, target), dtype=int), taken)
        return rng.permutation(pool)[:n_sources]
    free = n_units - len(taken)
    drawn = rng.choice(free, min(n_sources, free), replace=False)
    for unit in taken:
        drawn += drawn >= unit
    return drawn


def _spread(panel: Panel) -> Floats:
    return np.nanstd(panel.outcome.values[..., 0], axis=1)


def swelling(planted: Panel, real: Panel) -> float:
    """Return the largest factor by which the links have multiplied a unit's standard deviation."""
    return float((_spread(planted) / _spread(real)).max())


def warn_if_swollen(factor: float, size: float) -> None:
    if factor > _SWOLLEN:
        warn(
            f"Links of size {size:g} make some outcomes {factor:,.0f} times as variable as yours, "
            "so the planted panel is unlike it. Lags of the outcome amplify every link: plant a "
            "smaller size, or model the outcome in differences."
        )


def power(
    panel: Panel,
    plan: Plan,
    sizes: Sequence[float],
    n_sources: int,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Floats:
    """Return the numbers of links planted, found and false, by size and draw."""
    job, tasks = (bare_process(panel), plan, n_sources), [(a, b) for a in sizes for b in seeds]
    trials = np.reshape(workers.map(_trial, job, tasks, "Planting"), (len(sizes), len(seeds), 4))
    for size, factors in zip(sizes, trials[..., 3], strict=True):
        warn_if_swollen(float(np.median(factors)), size)
    return trials[..., :3]


def _trial(
    job: tuple[Process, Plan, int], task: tuple[float, np.random.SeedSequence]
) -> tuple[int, int, int, float]:
    (process, plan, n_sources), (size, seed) = job, task
    criteria = plan.criteria or Criteria()
    panel, links = plant_in(process, size, n_sources, criteria, np.random.default_rng(seed))
    true = set(zip(*(ends.tolist() for ends in links.nonzero()), strict=True))
    found = {
        (target, source)
        for target, finding in enumerate(plan.select(panel))
        for source in set(finding.links) - set(criteria.required_of(target))
    }
    return len(true), len(found & true), len(found - true), swelling(panel, process.panel)
