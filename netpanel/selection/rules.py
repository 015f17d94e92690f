"""Apply the paper's four selection rules, each to one target."""

import numpy as np

from netpanel._numerics import largest_first
from netpanel.selection.scoring import Retest, Scores
from netpanel.selection.search import Finding, Search, Steps


def bolmt(search: Search) -> Steps[Finding]:
    """Add the one best candidate while it is over the threshold (the paper's Algorithm 1)."""
    while True:
        scores = yield from search.screen()
        if not search.passes(scores.best, scores):
            return search.stop(scores)
        search.add(scores.best, scores)


def bolmtp(search: Search) -> Steps[Finding]:
    """Run BOLMT, and test the selected links again after each addition."""
    visited = {frozenset(search.links)}
    while True:
        scores = yield from search.screen()
        if not search.passes(scores.best, scores):
            return search.stop(scores)
        trial = search.branch()
        trial.add(scores.best, scores)
        yield from prune(trial)
        if frozenset(trial.links) in visited:
            undone = trial.links == search.links
            return search.stop(scores, "failed the re-test" if undone else "would cycle")
        visited.add(frozenset(trial.links))
        search = trial


def ocmt(search: Search) -> Steps[Finding]:
    """Add every candidate that is over the threshold, once."""
    scores = yield from search.screen()
    obstacle, refused = yield from _add_all(search, scores)
    return search.stop(scores, obstacle, refused)


def mocmt(search: Search) -> Steps[Finding]:
    """Repeat OCMT until a stage adds nothing."""
    while True:
        before = len(search.links)
        scores = yield from search.screen()
        obstacle, refused = yield from _add_all(search, scores)
        if len(search.links) == before:
            return search.stop(scores, obstacle, refused)


def prune(search: Search) -> Steps[Retest]:
    """Drop the weakest link while it fails."""
    while True:
        tests = yield from search.retest()
        weakest = search.weakest(tests)
        if weakest is None or tests.strength[weakest] > 1:
            return tests
        search.drop(weakest, tests)


def _add_all(search: Search, scores: Scores) -> Steps[tuple[str | None, int | None]]:
    """Add the passing candidates, largest first. Return the first obstacle and its candidate."""
    passing = np.flatnonzero(scores.strength > 1)
    if not passing.size:
        return None, None
    # Each passed alone. Together they may break the cap, or lack instruments of their own.
    before = search.branch()
    n_instruments = current = (yield from search.retest()).n_instruments
    turned_away = []
    for source in passing[largest_first(scores.strength[passing])].tolist():
        brought = int(scores.n_instruments[source]) - current
        obstacle = search.obstacle(source, n_instruments + brought)
        if obstacle is None:
            search.add(source, scores)
            n_instruments += brought
        else:
            turned_away.append((obstacle, source))
    while len(search.links) > len(before.links) + 1:
        tests = yield from search.retest()
        if min(tests.strength) >= 0:
            break
        search.drop(
            max(tests.strength.index(-1.0), len(before.links)), tests, "no instrument of its own"
        )
    return turned_away[0] if turned_away else (None, None)
