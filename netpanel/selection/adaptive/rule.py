"""Weigh all pairs, add or drop one link a unit, learn the noise again, and repeat."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from netpanel._parallel import Workers
from netpanel.selection import tuning
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.noise import learn_noise
from netpanel.selection.adaptive.odds import LinkPrior
from netpanel.selection.adaptive.shortcuts import better_sources, shortcuts
from netpanel.selection.adaptive.weighing import Carried, Verdicts, weigh
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.search import (
    CAP,
    LINK,
    NEAR,
    UNCLEAR,
    Decision,
    Explained,
    Finding,
)
from netpanel.selection.tuning import SIGNIFICANT

_NEARER = "a nearer source"


def adaptive_links(
    series: Prepared, criteria: Criteria, findings: list[Finding], workers: Workers
) -> tuple[Prepared, list[Finding]]:
    """Select each target's links at the criteria's false discovery rate, from a first guess."""
    assert criteria.fdr is not None
    fdr, tries = criteria.fdr, Counter[tuple[int, int]]()
    last = Carried(LinkPrior(1 / series.n_units))
    decided: dict[tuple[int, int], float] = {}  # each pair's q-value as it last came or went
    step, guessed, examiner = 0, [found.links for found in findings], None
    while True:
        series, criteria, findings = learn_noise(
            series, criteria, findings, 1 if step else tuning.FIRST_PASSES
        )
        examiner = Examiner(series, tuple(findings), examiner)
        verdicts = weigh(examiner, criteria, guessed, last, workers)
        if not step:
            findings = _first_guesses(findings, verdicts, fdr)
        if verdicts is None:
            return series, [_ended(found, None, "no candidate left") for found in findings]
        sources, q, changes = verdicts.pairs.source.tolist(), verdicts.budget.q, {}
        for target, places in verdicts.by_target().items():
            held, required = verdicts.held[places], criteria.required_of(target)
            failing = [k for k in places[held & (q[places] > fdr)] if sources[k] not in required]
            wanted = places[~held & (q[places] <= fdr)]
            passing = [k for k in wanted if tries[target, sources[k]] < tuning.MOST_TRIES]
            if failing:
                changes[target] = failing[-1]
                tries[target, sources[failing[-1]]] += 1
            elif (
                passing and step < tuning.ROUNDS_THAT_ADD and not _full(findings[target], criteria)
            ):
                changes[target] = passing[0]
        swaps = _swaps(series, criteria, findings, verdicts) if series.chained else {}
        for target, (old, new) in swaps.items():
            if target not in changes and not tries[target, sources[new]]:
                tries[target, sources[new]] += 1
                tries[target, sources[old]] += 1
                drop = _decisions(verdicts, [old], fdr)[0]._replace(reason=_NEARER)
                findings[target], changes[target] = _changed(findings[target], drop), new
        for k in () if step else np.flatnonzero(verdicts.held).tolist():
            decided[verdicts.pair(k)] = min(q[k], fdr)
        for k in changes.values():
            decided[verdicts.pair(k)] = q[k] if verdicts.held[k] else min(q[k], fdr)
        if not changes:
            doubtful = shortcuts(series, findings).doubtful
            return series, _conclude(findings, verdicts, criteria, fdr, decided, doubtful)
        for target, decision in zip(
            changes, _decisions(verdicts, changes.values(), fdr), strict=True
        ):
            if decision.action == "add" and q[changes[target]] > fdr:
                decision = decision._replace(reason=_NEARER)
            findings[target] = _changed(findings[target], decision)
        last, step = Carried(verdicts.prior, verdicts.causes, verdicts.survey), step + 1
        del verdicts  # not to be held twice


def _swaps(
    series: Prepared, criteria: Criteria, findings: Sequence[Finding], verdicts: Verdicts
) -> dict[int, tuple[int, int]]:
    """Map targets to the places of a link that skips a unit, and of the candidate in between."""
    ends = zip(verdicts.pairs.target.tolist(), verdicts.pairs.source.tolist(), strict=True)
    place = {pair: k for k, pair in enumerate(ends)}
    nearer = {
        pair: m for pair, m in shortcuts(series, findings).nearer.items() if (pair[0], m) in place
    }
    better = better_sources(series, criteria, findings, nearer)
    return {i: (place[i, j], place[i, m]) for i, (j, m) in better.items()}


def _full(found: Finding, criteria: Criteria) -> bool:
    return criteria.max_links is not None and len(found.links) >= criteria.max_links


def _decisions(verdicts: Verdicts, places: Iterable[int], fdr: float) -> list[Decision]:
    which, pairs = np.array(list(places), dtype=int), verdicts.pairs
    columns = (pairs.source[which], pairs.score[which], verdicts.budget.critical(which, fdr))
    causes = verdicts.causes
    decisions = []
    for k, source, score, critical in zip(*(c.tolist() for c in (which, *columns)), strict=True):
        words = ("drop", "q-value above fdr") if verdicts.held[k] else ("add", "q-value within fdr")
        if verdicts.held[k] and causes.shared[k] + causes.spill[k] > max(
            causes.link[k], tuning.LINK_IF_BELOW
        ):
            words = "drop", causes.other(k)
        decisions.append(Decision(0, source, score, critical, *words, int(pairs.nobs[k])))
    return decisions


def _first_guesses(
    findings: Sequence[Finding], verdicts: Verdicts | None, fdr: float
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
    verdicts: Verdicts,
    criteria: Criteria,
    fdr: float,
    decided: Mapping[tuple[int, int], float],
    doubtful: set[tuple[int, int]],
) -> list[Finding]:
    """Record each target's best refused candidate, and all that came near."""
    pairs, held, groups = verdicts.pairs, verdicts.held, verdicts.by_target()
    q = np.where(pairs.count > 0, verdicts.budget.q, np.nan)
    # The noise is learnt again given a link, which flatters it. It had to get in first. And a
    # pair that passes only while it is left out failed when it was in.
    for k in np.flatnonzero((held | (q <= fdr)) & (pairs.count > 0)).tolist():
        q[k] = max(q[k], decided.get(verdicts.pair(k), 0))
    best = {i: places[~held[places]][0] for i, places in groups.items() if not held[places].all()}
    refused = dict(zip(best, _decisions(verdicts, best.values(), fdr), strict=True))
    ended, causes, skips = [], verdicts.causes, verdicts.survey.skipped
    # A required link has passed no test, so it needs a score of its own.
    explanations = causes.explanations(
        held & ((pairs.count > 0) | (np.abs(pairs.score) >= SIGNIFICANT))
    )
    for k in np.flatnonzero(held).tolist():
        if verdicts.pair(k) in doubtful and explanations[k] == LINK:
            explanations[k] = UNCLEAR
    shown = held | (q <= NEAR) | ((causes.confounded > 0.5) & (np.abs(pairs.score) > SIGNIFICANT))
    for target, found in enumerate(findings):
        places, skipped = groups.get(target, np.empty(0, dtype=int)), skips[target]
        places = places[shown[places] | (places == best.get(target))]
        near = zip(*(c[places].tolist() for c in (pairs.source, pairs.score, q)), strict=True)
        reason = CAP if skipped.at_cap else "no candidate left"
        if target in best:
            reason = "max_links" if _full(found, criteria) else "would cycle"
            reason = reason if verdicts.budget.q[best[target]] <= fdr else "q-value above fdr"
            if reason == "would cycle":  # no score would admit it
                refused[target] = refused[target]._replace(threshold=np.nan)
        explained = tuple(
            Explained(
                int(pairs.source[k]),
                explanations[k],
                int(causes.suspect[k]),
                float(verdicts.score[k]),
            )
            for k in places.tolist()
        )
        found = replace(found, near=tuple(near), explained=explained, **skipped._asdict())
        ended.append(_ended(found, refused.get(target), reason))
    return ended
