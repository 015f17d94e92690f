"""Test the hypothesis that no unit affects another."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from netpanel._parallel import Workers
from netpanel.estimation.screening import given_links
from netpanel.exceptions import DataError
from netpanel.inference.estimators.unit_2sls import unit_plan
from netpanel.inference.resampling.process import Process
from netpanel.panel.arrays import Panel
from netpanel.selection.adaptive.causes import weigh_causes
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.noise import learn_noise, with_factors
from netpanel.selection.adaptive.odds import Likelihoods, LinkPrior
from netpanel.selection.adaptive.survey import candidates_of
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import Finding

_CERTAIN, _RISK = 0.1, 1e-4
_FEWEST_BEYOND, _FEWEST_BELOW = 20, 100


def network_test(
    panel: Panel, seeds: list[np.random.SeedSequence], workers: Workers
) -> tuple[float, float, int]:
    """Return the statistic, its p-value among panels redrawn without links, and the draws' count.

    Draws end once p is sure to exceed 0.1, which keeps it valid (Besag and Clifford, 1991), or
    after a quarter, if that puts it below 0.01 and the rest have no prospect of reaching it.
    """
    observed = _statistic(panel, wary=True)
    process = Process(panel, unit_plan("adaptive"))
    quarter, drawn, beyond = (len(seeds) + 1) // 4 - 1, list[float](), list[int]()
    while len(drawn) < len(seeds):
        # Batches grow while few draws reach it, since the end is then far off.
        end = len(drawn) + max(_FEWEST_BEYOND, len(drawn) - 3 * len(beyond))
        end = min(end, quarter) if len(drawn) < quarter >= _FEWEST_BELOW else end
        drawn += workers.map(_largest, (process, observed), seeds[len(drawn) : end], "Testing")
        beyond = [used for used, value in enumerate(drawn, 1) if value >= observed]
        for count, used in enumerate(beyond, 1):
            if _exceeds_for_sure(count, used, len(seeds)):
                return observed, count / used, used
        if len(drawn) == quarter >= _FEWEST_BELOW and _out_of_reach(observed, drawn):
            break
    return observed, (1 + len(beyond)) / (1 + len(drawn)), len(drawn)


def _exceeds_for_sure(count: int, used: int, reps: int) -> bool:
    """Return whether so many draws reach the statistic that p is (all but) sure to exceed 0.1."""
    unlikely = special.bdtrc(count - 1, used, _CERTAIN) < _RISK
    return count >= _FEWEST_BEYOND and (count >= _CERTAIN * (reps + 1) or unlikely)


def _out_of_reach(observed: float, drawn: list[float]) -> bool:
    """Return whether the statistic tops the draws by far: any less would over-reject at 1%."""
    return observed - max(drawn) > max(drawn) - float(np.median(drawn))


def _largest(job: tuple[Process, float], seed: np.random.SeedSequence) -> float:
    """Return the largest of three panels' statistics, so the test holds if any kind of redraw does.

    The first that reaches the observed one settles the draw.
    """
    (process, observed), rng = job, np.random.default_rng(seed)
    if process.panel.delayed is not None:  # blocks and shifts would keep such links in the errors
        return _statistic(process.panel_with(process.wild_errors(rng, 1)))
    # Long blocks keep the persistence that the filter misses; ten still give enough patterns.
    periods, largest = len(process.panel.used_periods), -math.inf
    length = max(round(min(periods**0.5, periods / 10)), 1)
    for errors in (
        process.wild_errors(rng, length),
        process.shifted_errors(rng),
        process.shifted_errors(rng, refill=True),
    ):
        if (largest := max(largest, _statistic(process.panel_with(errors)))) >= observed:
            break
    return largest


def _statistic(panel: Panel, *, wary: bool = False) -> float:
    """Return the log likelihood ratio of all pairs' scores: about one link a unit, against none.

    ``wary`` allows for shared causes and direct spillovers, which the redrawn panels lack.
    """
    empty = [Finding(())] * len(panel.units)
    # Without links, what a hub sends is a common shock like any other.
    series = replace(with_factors(prepare_series(given_links(panel, empty))), hubs=())
    series, criteria, found = learn_noise(series, Criteria(cautious=True), empty, 2)
    examiner = Examiner(series, found)
    pairs = candidates_of(examiner, criteria, Workers()).pairs
    if not len(pairs.score):
        raise DataError(
            "No pair of units can be tested: none shares enough periods, or has an instrument of "
            "its own. Use fewer terms, or a longer panel."
        )
    expected = Likelihoods(pairs, series.n_units).expectation(LinkPrior(1 / series.n_units))
    log_odds = expected.log_odds(pairs.score)
    after, before = np.logaddexp(0, log_odds), np.log1p(expected.odds.sum(axis=1))
    if wary:
        causes = weigh_causes(examiner, pairs, log_odds > 0, None)
        after *= 1 - causes.confounded
    return float((after - before) @ pairs.count)
