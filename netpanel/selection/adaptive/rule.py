"""Weigh all pairs, add or drop one link a unit, learn the noise again, and repeat."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netpanel._graphs import groups_of
from netpanel._numerics import weighted_quantile
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.adaptive.budget import LEAST_SCORE, Budget
from netpanel.selection.adaptive.noise import learn_noise
from netpanel.selection.adaptive.odds import Beliefs, WorkingModel
from netpanel.selection.adaptive.survey import (
    Pairs,
    candidates_of,
    each_link_first,
    examine,
    first_stages,
)
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.search import CAP, NEAR, Decision, Finding, Skipped, equations_of

# After so many rounds links are only dropped, so the search ends and all that stay have passed.
_ROUNDS_THAT_ADD = 8
_MOST_TRIES = 2
# Pairs with lower log odds cannot be selected, so White's variance is not worth computing.
_HOPELESS = -4.0


@dataclass(frozen=True)
class _Verdicts:
    """One round's pairs, the selected ones last, with their q-values."""

    pairs: Pairs
    held: Bools
    budget: Budget
    skipped: dict[int, Skipped]

    def pair(self, place: int) -> tuple[int, int]:
        return int(self.pairs.target[place]), int(self.pairs.source[place])

    def by_target(self) -> dict[int, Ints]:
        """The places of each target's pairs, the strongest first."""
        order = np.lexsort((-self.budget.rank, self.budget.q))
        groups = (order[group] for group in groups_of(self.pairs.target[order]))
        return {int(self.pairs.target[group[0]]): group for group in groups}


def adaptive_links(
    series: Prepared, criteria: Criteria, findings: list[Finding], workers: Workers
) -> list[Finding]:
    """Each target's links at the false discovery rate of the criteria, from a first guess."""
    assert criteria.fdr is not None
    fdr, beliefs, tries = criteria.fdr, None, Counter[tuple[int, int]]()
    entered: dict[tuple[int, int], float] = {}
    step = 0
    while True:
        series, criteria, findings = learn_noise(series, criteria, findings, 1 if step else 3)
        verdicts, beliefs = _weigh(series, criteria, findings, beliefs, workers)
        if not step:
            findings = _first_guesses(findings, verdicts, fdr)
        if verdicts is None:
            return [_ended(found, None, "no candidate left") for found in findings]
        sources, q, changes = verdicts.pairs.source.tolist(), verdicts.budget.q, {}
        for target, places in verdicts.by_target().items():
            held, required = verdicts.held[places], criteria.required_of(target)
            failing = [k for k in places[held & (q[places] > fdr)] if sources[k] not in required]
            wanted = places[~held & (q[places] <= fdr)]
            passing = [k for k in wanted if tries[target, sources[k]] < _MOST_TRIES]
            if failing:
                changes[target] = failing[-1]
                tries[target, sources[failing[-1]]] += 1
            elif passing and step < _ROUNDS_THAT_ADD and not _full(findings[target], criteria):
                changes[target] = passing[0]
        entering = [k for k in changes.values() if not verdicts.held[k]]
        for k in entering if step else [*np.flatnonzero(verdicts.held), *entering]:
            entered[verdicts.pair(k)] = min(q[k], fdr)
        if not changes:
            return _conclude(findings, verdicts, criteria, fdr, entered)
        for target, decision in zip(
            changes, _decisions(verdicts, changes.values(), fdr), strict=True
        ):
            findings[target] = _changed(findings[target], decision)
        step += 1


def _weigh(
    series: Prepared,
    criteria: Criteria,
    findings: Sequence[Finding],
    beliefs: Beliefs | None,
    workers: Workers,
) -> tuple[_Verdicts | None, Beliefs | None]:
    equations, pooled = equations_of(findings), first_stages(series)
    pairs, skipped = candidates_of(series, criteria, equations, pooled, workers)
    n_open, scale = len(pairs.score), _null_scale(pairs)
    inflation = np.full(n_open, scale)
    if selected := each_link_first(equations):
        more, by_outliers = examine(series, selected, pooled)
        # Required links are no discoveries, and earn no budget.
        tested = [eq.links[0] not in criteria.required_of(eq.target) for eq in selected]
        pairs = Pairs.joined([pairs, replace(more, count=np.array(tested, dtype=float))])
        inflation = np.r_[inflation, np.maximum(by_outliers, scale)]
    if not pairs.count.any():
        return None, beliefs
    plain = pairs.score
    model = WorkingModel(
        replace(pairs, score=plain / inflation), series.n_units, _log_prior(criteria, pairs)
    )
    beliefs = beliefs or model.learn(Beliefs.at_first(series.n_units), 10)
    hopeful = model.expectation(beliefs).log_odds(plain / inflation) > _HOPELESS
    if len(near := np.flatnonzero((hopeful & (np.abs(plain) > LEAST_SCORE))[:n_open])):
        trials = [
            equations[i]._replace(links=(j, *equations[i].links))
            for i, j in zip(pairs.target[near].tolist(), pairs.source[near].tolist(), strict=True)
        ]
        inflation[near] = np.maximum(examine(series, trials, pooled)[1], scale)
        model.rescore(plain / inflation)
    pairs, beliefs = replace(pairs, score=plain / inflation), model.learn(beliefs, 12)
    budget = Budget(model.expectation(beliefs), pairs.score, pairs.count)
    return _Verdicts(pairs, np.arange(len(plain)) >= n_open, budget, skipped), beliefs


def _null_scale(pairs: Pairs) -> float:
    """How much wider than normal the scores are, among those that contradict their tie."""
    contrary = pairs.score * pairs.tie <= 0
    if pairs.count[contrary].sum() < 20:
        return 1.0
    spread = weighted_quantile(np.abs(pairs.score[contrary]), pairs.count[contrary], 0.8)
    return max(1.0, spread / float(special.ndtri(0.9)))


def _log_prior(criteria: Criteria, pairs: Pairs) -> Floats | None:
    """A weight of zero is no veto: each weight is raised by a tenth of the mean."""
    if criteria.prior is None:
        return None
    size = criteria.prior.shape[0]
    weights = np.asarray(criteria.prior[pairs.target, pairs.source]).ravel()
    logs = np.log(weights / (criteria.prior.sum() / size / (size - 1)) + 0.1)
    return logs - logs.mean()


def _full(found: Finding, criteria: Criteria) -> bool:
    return criteria.max_links is not None and len(found.links) >= criteria.max_links


def _decisions(verdicts: _Verdicts, places: Iterable[int], fdr: float) -> list[Decision]:
    which, pairs = np.array(list(places), dtype=int), verdicts.pairs
    columns = (pairs.source[which], pairs.score[which], verdicts.budget.critical(which, fdr))
    return [
        Decision(0, source, score, critical, *words, int(nobs))
        for source, score, critical, nobs, held in zip(
            *(c.tolist() for c in columns), pairs.nobs[which], verdicts.held[which], strict=True
        )
        for words in [("drop", "q-value above fdr") if held else ("add", "q-value within fdr")]
    ]


def _first_guesses(
    findings: Sequence[Finding], verdicts: _Verdicts | None, fdr: float
) -> list[Finding]:
    """The paths start anew from the guessed links, so that all their rows hold scores."""
    fresh = [replace(f, decisions=tuple(d for d in f.decisions if not d.stage)) for f in findings]
    if verdicts is not None:
        places = np.flatnonzero(verdicts.held & (verdicts.pairs.count > 0)).tolist()
        for k, decision in zip(places, _decisions(verdicts, places, fdr), strict=True):
            target = verdicts.pairs.target[k]
            guess = decision._replace(action="add", reason="first guess")
            fresh[target] = _recorded(fresh[target], guess)
    return fresh


def _changed(found: Finding, decision: Decision) -> Finding:
    links = tuple(source for source in found.links if source != decision.source)
    if decision.action == "add":
        links += (decision.source,)
    return _recorded(replace(found, links=links), decision)


def _recorded(found: Finding, decision: Decision) -> Finding:
    stage = max((earlier.stage for earlier in found.decisions), default=0) + 1
    return replace(found, decisions=(*found.decisions, decision._replace(stage=stage)))


def _ended(found: Finding, refused: Decision | None, reason: str) -> Finding:
    refused = refused or Decision(0, -1, np.nan, np.nan, "", "", 0)
    return _recorded(found, refused._replace(action="stop", reason=reason))


def _conclude(
    findings: Sequence[Finding],
    verdicts: _Verdicts,
    criteria: Criteria,
    fdr: float,
    entered: Mapping[tuple[int, int], float],
) -> list[Finding]:
    """Record each target's best refused candidate, and all that came near."""
    pairs, held, groups = verdicts.pairs, verdicts.held, verdicts.by_target()
    q = np.where(pairs.count > 0, verdicts.budget.q, np.nan)
    # The noise is learnt again given a link, which flatters it. It had to get in first.
    for k in np.flatnonzero(held & (pairs.count > 0)).tolist():
        q[k] = max(q[k], entered.get(verdicts.pair(k), 0))
    best = {i: places[~held[places]][0] for i, places in groups.items() if not held[places].all()}
    refused = dict(zip(best, _decisions(verdicts, best.values(), fdr), strict=True))
    ended = []
    for target, found in enumerate(findings):
        places, skipped = groups.get(target, np.empty(0, dtype=int)), verdicts.skipped[target]
        places = places[held[places] | (q[places] <= NEAR) | (places == best.get(target))]
        near = zip(*(c[places].tolist() for c in (pairs.source, pairs.score, q)), strict=True)
        reason = CAP if skipped.at_cap else "no candidate left"
        if target in best:
            reason = "max_links" if _full(found, criteria) else "would cycle"
            reason = reason if q[best[target]] <= fdr else "q-value above fdr"
        found = replace(found, near=tuple(near), **skipped._asdict())
        ended.append(_ended(found, refused.get(target), reason))
    return ended
