"""A test that no unit affects another."""

import math

import numpy as np

from netpanel._parallel import Workers, one_blas_thread
from netpanel.estimation.period_effects import given_links
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.resampling.world import World
from netpanel.selection.adaptive.causes import weigh_causes
from netpanel.selection.adaptive.noise import learn_noise, with_factors
from netpanel.selection.adaptive.odds import Beliefs, WorkingModel
from netpanel.selection.adaptive.survey import candidates_of, first_stages
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import Finding, equations_of

_CERTAIN, _FEWEST_BEYOND = 0.1, 50


def network_test(
    panel: Panel, seeds: list[np.random.SeedSequence], workers: Workers
) -> tuple[float, float, int]:
    """The statistic, its p-value among panels redrawn from the model without links, and the draws.

    They end once it is sure to exceed 0.1, which keeps it valid (Besag and Clifford, 1991).
    """
    with one_blas_thread():
        observed = _statistic(panel, wary=True)
        world = World(panel, "adaptive", [Finding(())] * len(panel.units))
        world.stabilise()
    enough, beyond = max(_FEWEST_BEYOND, math.ceil(_CERTAIN * (len(seeds) + 1))), list[bool]()
    while len(beyond) < len(seeds):
        batch = seeds[len(beyond) :][: max(enough - sum(beyond), _FEWEST_BEYOND)]
        beyond += workers.map(_reaches, (world, observed), batch, "Testing")
        if sum(beyond) >= enough:
            used = int(np.flatnonzero(beyond)[enough - 1]) + 1
            return observed, enough / used, used
    return observed, (1 + sum(beyond)) / (1 + len(seeds)), len(seeds)


def _reaches(job: tuple[World, float], seed: np.random.SeedSequence) -> bool:
    """Whether any of three panels does, so that the test holds if any kind of redraw does."""
    (world, observed), rng = job, np.random.default_rng(seed)
    if world.panel.delayed is not None:  # blocks and shifts would keep such links in the errors
        return _statistic(world.panel_with(world.flipped(rng, 1))) >= observed
    # Long blocks keep the persistence that the filter misses; ten still give enough patterns.
    periods = len(world.panel.used_periods)
    length = max(round(min(periods**0.5, periods / 10)), 1)
    redrawn = world.flipped(rng, length), world.shifted(rng), world.shifted(rng, refill=True)
    return any(_statistic(world.panel_with(errors)) >= observed for errors in redrawn)


def _statistic(panel: Panel, *, wary: bool = False) -> float:
    """The log likelihood ratio of all pairs' scores: about one link a unit, against none.

    ``wary`` allows for shared causes and direct spillovers, which the redrawn panels lack.
    """
    empty = [Finding(())] * len(panel.units)
    series = with_factors(prepare_series(given_links(panel, empty)))
    series, criteria, found = learn_noise(series, Criteria(cautious=True), empty, 2)
    equations, pooled = equations_of(found), first_stages(series)
    pairs, _ = candidates_of(series, criteria, equations, pooled, Workers())
    if not len(pairs.score):
        raise DataError(
            "No pair of units can be tested: none shares enough periods, or has an instrument of "
            "its own. Use fewer terms, or a longer panel."
        )
    expected = WorkingModel(pairs, series.n_units, None).expectation(
        Beliefs.at_first(series.n_units)
    )
    log_odds = expected.log_odds(pairs.score)
    after, before = np.logaddexp(0, log_odds), np.log1p(expected.odds.sum(axis=1))
    if wary:
        causes = weigh_causes(series, equations, pairs, log_odds > 0, pooled, None)
        after *= 1 - causes.doubt
    return float((after - before) @ pairs.count)
