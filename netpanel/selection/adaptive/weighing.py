"""Run one round of the adaptive method: find each pair's score, other explanations and q-value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._graphs import groups_of
from netpanel._numerics import ranks, weighted_quantile
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.budget import Budget
from netpanel.selection.adaptive.causes import Causes, weigh_causes
from netpanel.selection.adaptive.chains import dominant_links, given_upstream
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.lasting import by_lasting_shock
from netpanel.selection.adaptive.odds import Likelihoods, LinkPrior
from netpanel.selection.adaptive.pairs import Pairs
from netpanel.selection.adaptive.survey import Survey, candidates_of
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.search import Finding


@dataclass(frozen=True)
class Scored:
    """These are some open pairs, then the held links, with what divides each one's statistics."""

    pairs: Pairs
    inflation: Floats
    score: Floats  # divided by it, and never a dominant link's t-value
    held: Bools
    examined: Bools  # whether the inflation allows for outliers
    dominant: Bools

    def causes(self, examiner: Examiner, wanted: Bools, old: Causes | None) -> Causes:
        pairs, learnt = self.pairs.deflated(self.inflation), old.backgrounds if old else None
        found = weigh_causes(examiner, pairs, wanted, learnt)
        found.link[self.dominant] = 1
        found.shared[self.dominant] = found.spill[self.dominant] = 0
        return found


class Carried(NamedTuple):
    """A round hands this to the next."""

    prior: LinkPrior
    causes: Causes | None = None
    survey: Survey | None = None


@dataclass(frozen=True)
class Verdicts:
    """The verdicts hold one round's pairs, the selected ones last, with their q-values."""

    pairs: Pairs
    held: Bools
    score: Floats  # as in ``pairs``, but never a dominant link's t-value
    budget: Budget
    causes: Causes
    prior: LinkPrior
    survey: Survey

    def pair(self, place: int) -> tuple[int, int]:
        return int(self.pairs.target[place]), int(self.pairs.source[place])

    def by_target(self) -> dict[int, Ints]:
        """Return the places of each target's pairs, the strongest first."""
        order = np.lexsort((ranks(-self.budget.rank), ranks(self.budget.q)))
        groups = (order[group] for group in groups_of(self.pairs.target[order]))
        return {int(self.pairs.target[group[0]]): group for group in groups}


def weigh(
    examiner: Examiner,
    criteria: Criteria,
    guessed: Sequence[tuple[int, ...]],
    last: Carried,
    workers: Workers,
) -> Verdicts | None:
    """Return one round's verdicts on all pairs, or None if there is no pair to decide on."""
    series, survey = examiner.series, candidates_of(examiner, criteria, workers, last.survey)
    candidates = survey.pairs
    scale = _null_scale(_without_shared(series, examiner.findings, candidates))
    alike = np.full(len(candidates.score), scale)
    scored = with_held(examiner, criteria, guessed, candidates, alike, scale)
    pairs, inflation = scored.pairs, scored.inflation
    if not pairs.count.any():
        return None
    prior, by_user = last.prior, _log_prior(criteria, pairs)
    model = Likelihoods(pairs.deflated(inflation), series.n_units, by_user, prior.spread)
    hopeful = model.expectation(prior).log_odds(pairs.score / inflation) > tuning.HOPELESS
    hopeful &= np.abs(pairs.score) > tuning.LEAST_SCORE
    if len(near := np.flatnonzero(hopeful & ~scored.examined)):
        again = examiner.pairs(pairs.target[near], pairs.source[near])
        inflation[near] = np.maximum(again[1], scale)
        model.rescore(pairs.score / inflation)
    causes = scored.causes(examiner, hopeful | scored.held, last.causes)
    link = causes.link
    if criteria.prior is not None:  # the mixture knows nothing of it, and misses what it reveals
        link = np.maximum(link, scored.held * (1 - causes.confounded))
    pairs, prior = pairs.deflated(inflation), model.counted(prior, link)
    veto = _veto(series, criteria, causes, scored.held)
    expected = model.expectation(prior)
    del model  # the largest arrays
    budget = Budget(expected, pairs.score, pairs.count, causes.confounded, veto)
    score = np.where(scored.dominant, scored.score, pairs.score)
    return Verdicts(pairs, scored.held, score, budget, causes, prior, survey)


def with_held(
    examiner: Examiner,
    criteria: Criteria,
    guessed: Sequence[tuple[int, ...]],
    candidates: Pairs,
    inflation: Floats,
    scale: float = 1.0,
) -> Scored:
    """Score each held link given the others, and look again at the pairs of a chain.

    ``inflation`` is the candidates', and ``scale`` the least that any pair gets.
    """
    series, n_open, (more, by_outliers) = examiner.series, len(candidates.score), examiner.links()
    # Required links are no discoveries, and earn no budget.
    tested = [
        j not in criteria.required_of(i) for i, j in zip(more.target, more.source, strict=True)
    ]
    pairs = Pairs.joined([candidates, replace(more, count=np.array(tested, dtype=float))])
    by_pair = np.r_[inflation, np.maximum(by_outliers, scale)]
    held, variance = np.arange(len(by_pair)) >= n_open, pairs.variance[n_open:]
    places, again, by_outliers = given_upstream(examiner, pairs, guessed)
    pairs, by_pair[places] = pairs.updated(places, again), np.maximum(by_outliers, scale)
    examined, dominant = held.copy(), np.zeros(len(held), dtype=bool)
    examined[places], score = True, pairs.score / by_pair
    places, t_values = dominant_links(series, criteria, examiner.findings, variance)
    dominant[n_open + places] = True
    pairs.score[dominant], by_pair[dominant] = t_values, scale
    # A t-value has no error rate, so it earns other links no budget.
    pairs.count[dominant] *= 1e-3
    return Scored(pairs, by_pair, score, held, examined, dominant)


def _veto(series: Prepared, criteria: Criteria, causes: Causes, held: Bools) -> Floats:
    """Return the mixture's odds against each link, if it sees the panel's links clearly.

    It reads every instrument, and so catches proxies that the score alone admits. It knows no
    prior, and is too strict where instruments are weak.
    """
    clear = held.any() and np.median(causes.link[held]) > tuning.CLEAR_VIEW
    if not clear or criteria.prior is not None or series.block > 1 or series.exogenous_links:
        return np.zeros(len(held))
    return (causes.link < tuning.VETOED) * (1 - causes.link) / np.maximum(causes.link, 1e-9)


def _without_shared(series: Prepared, findings: Sequence[Finding], pairs: Pairs) -> Pairs:
    """Drop the pairs that share a lasting shock, since they say nothing of the others' spread."""
    if not series.weighed_lags or not len(
        loud := np.flatnonzero(np.abs(pairs.score) > tuning.FADED)
    ):
        return pairs
    shared = loud[by_lasting_shock(series, findings, pairs.take(loud))]
    return pairs.take(np.delete(np.arange(len(pairs.score)), shared))


def _null_scale(pairs: Pairs) -> float:
    """Return how much wider than normal the scores are, among those that contradict their tie."""
    contrary = pairs.score * pairs.tie <= 0
    if pairs.count[contrary].sum() < tuning.FEWEST_FOR_SPREAD:
        return 1.0
    share = tuning.NULL_QUANTILE
    spread = weighted_quantile(np.abs(pairs.score[contrary]), pairs.count[contrary], share)
    return max(1.0, spread / float(special.ndtri((1 + share) / 2)))


def _log_prior(criteria: Criteria, pairs: Pairs) -> Floats | None:
    if criteria.prior is None:
        return None
    size = criteria.prior.shape[0]
    weights = np.asarray(criteria.prior[pairs.target, pairs.source]).ravel()
    logs = np.log(weights / (criteria.prior.sum() / size / (size - 1)) + tuning.PRIOR_FLOOR)
    return logs - logs.mean()
