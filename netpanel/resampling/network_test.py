"""A test that no unit affects another."""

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


def network_test(
    panel: Panel, seeds: list[np.random.SeedSequence], workers: Workers
) -> tuple[float, float]:
    """The statistic, and its p-value among panels that are redrawn from the model without links."""
    with one_blas_thread():
        observed = _statistic(panel, wary=True)
        world = World(panel, "adaptive", [Finding(())] * len(panel.units))
        world.stabilise()
    draws = np.array(workers.map(_draw, world, seeds, "Testing"))
    return observed, float(1 + (draws >= observed).sum()) / (1 + len(draws))


def _draw(world: World, seed: np.random.SeedSequence) -> float:
    """The largest statistic of three panels, so that the test holds if any kind of redraw does."""
    rng = np.random.default_rng(seed)
    if world.panel.delayed is not None:  # blocks and shifts would keep such links in the errors
        return _statistic(world.panel_with(world.flipped(rng, 1)))
    # Long blocks keep the persistence that the filter misses; ten still give enough patterns.
    periods = len(world.panel.used_periods)
    length = max(round(min(periods**0.5, periods / 10)), 1)
    redrawn = world.flipped(rng, length), world.shifted(rng), world.shifted(rng, refill=True)
    return max(_statistic(world.panel_with(errors)) for errors in redrawn)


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
