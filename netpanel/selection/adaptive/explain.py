"""Explain the links that another method selected, and the pairs that came near."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import special

from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.causes import Causes
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.noise import learn_noise, with_common_causes
from netpanel.selection.adaptive.pairs import Pairs
from netpanel.selection.adaptive.shortcuts import shortcuts
from netpanel.selection.adaptive.survey import candidates_of
from netpanel.selection.adaptive.weighing import Scored, with_held
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.search import (
    LINK,
    SHARED_CAUSE,
    UNCLEAR,
    Decision,
    Explained,
    Finding,
)
from netpanel.selection.tuning import SIGNIFICANT

_NOISE = "persistence or a common shock"


def explained(series: Prepared, findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings with an explanation for each link and each pair that came near.

    Each pair is judged given those of the links that hold up, since false ones hide the causes.
    """
    size = series.n_units
    asked = _keys([(*found.links, *(near[0] for near in found.near)) for found in findings])
    if not len(asked):
        return list(findings)
    guessed, criteria = [tuple(sorted(found.links)) for found in findings], Criteria(cautious=True)
    # False links with a delay can take up all of a common shock, so they must earn their place.
    current, causes = [Finding(() if series.n_delays else links) for links in guessed], None
    series = with_common_causes(series, criteria, current)
    given = not any(found.near for found in findings)
    everyone = given and series.n_units <= tuning.ALL_PAIRS_UP_TO
    for step in range(tuning.REVIEWS):
        series, criteria, current = learn_noise(
            series, criteria, current, 1 if step else tuning.FIRST_PASSES
        )
        examiner = Examiner(series, current)
        pairs, inflation = _open_pairs(examiner, criteria, asked, everyone)
        scored = with_held(examiner, criteria, guessed, pairs, inflation)
        del pairs  # large, and copied by now
        keys = scored.pairs.target * size + scored.pairs.source
        wanted = np.isin(keys, asked)
        causes = scored.causes(examiner, wanted, causes)
        holding = set(keys[causes.link > 0.5].tolist())
        kept = [
            tuple(j for j in links if i * size + j in holding) for i, links in enumerate(guessed)
        ]
        # A few links that passed by chance disturb nothing.
        many = sum(map(len, kept)) < tuning.MOST_HOLD * sum(map(len, guessed))
        suspicious = (
            many
            or series.n_delays
            or len(series.factors)
            or (causes.confounded[wanted] > 0.5).any()
        )
        if (
            step + 1 == tuning.REVIEWS
            or not suspicious
            or kept == [found.links for found in current]
        ):
            break
        current = [replace(found, links=links) for found, links in zip(current, kept, strict=True)]

    assert causes is not None
    # A link that the user names was not picked from many, so significance is enough.
    likely = given & (np.abs(scored.score) >= SIGNIFICANT)
    words = np.array(causes.explanations(likely), dtype=object)
    words[_by_factors(series, current, scored, wanted & (words == UNCLEAR), causes)] = SHARED_CAUSE
    linked = [replace(found, links=links) for found, links in zip(current, guessed, strict=True)]
    doubtful = [i * size + j for i, j in shortcuts(series, linked).doubtful]
    words[np.isin(keys, doubtful) & (words == LINK)] = UNCLEAR
    by_target: list[list[Explained]] = [[] for _ in findings]
    for k in np.flatnonzero(wanted).tolist():
        target, source = divmod(int(keys[k]), size)
        entry = Explained(source, words[k], int(causes.suspect[k]), float(scored.score[k]))
        by_target[target].append(entry)
    return [replace(f, explained=tuple(some)) for f, some in zip(findings, by_target, strict=True)]


def _keys(sources: Sequence[Sequence[int]]) -> Ints:
    """Return the sorted keys ``target * N + source`` of each target and each of its sources."""
    targets = np.arange(len(sources)).repeat(list(map(len, sources)))
    return np.unique(targets * len(sources) + np.fromiter(chain(*sources), int))


def without_noise(series: Prepared, criteria: Criteria, findings: list[Finding]) -> list[Finding]:
    """Drop those of a rule's links with a delay that filters and common shocks account for.

    No instrument guards such links. If few of them fade, the rule's own verdicts stand. Otherwise
    each must pass the rule's threshold again, by its score.
    """
    scores = [
        {e.source: e.score for e in found.explained if e.source not in criteria.required_of(target)}
        for target, found in enumerate(
            explained(replace(series, weighed_lags=()), findings)
            if _any_free(criteria, findings)
            else []
        )
    ]
    fading = [abs(score) < tuning.FADED for own in scores for score in own.values()]
    if sum(fading) < max(tuning.FEWEST_FADED, tuning.SHARE_FADED * len(fading)):
        return findings
    critical, kept = -float(special.ndtri(criteria.size(series) / 2)), []
    for found, own in zip(findings, scores, strict=True):
        failed = [j for j in found.links if j in own and abs(own[j]) < critical]
        if not failed:
            kept.append(found)
            continue
        last = found.decisions[-1]
        drops = [
            Decision(last.stage + k, j, own[j], critical, "drop", _NOISE, last.nobs)
            for k, j in enumerate(failed, 1)
        ]
        links = tuple(j for j in found.links if j not in failed)
        kept.append(replace(found, links=links, decisions=(*found.decisions, *drops)))
    return kept


def _any_free(criteria: Criteria, findings: Sequence[Finding]) -> bool:
    return any(len(f.links) > len(criteria.required_of(k)) for k, f in enumerate(findings))


def _open_pairs(
    examiner: Examiner, criteria: Criteria, asked: Ints, everyone: bool
) -> tuple[Pairs, Floats]:
    """Return the pairs that are not held, and how far outliers inflate the ``asked`` scores."""
    size = examiner.series.n_units
    waiting = np.setdiff1d(asked, _keys([one.links for one in examiner.equations]))
    pairs, inflation = examiner.pairs(*np.divmod(waiting, size))
    if not everyone:
        # Together they stand for all pairs, of which the others show nothing.
        return replace(
            pairs, count=pairs.count * size * (size - 1) / max(len(waiting), 1)
        ), inflation
    others = candidates_of(examiner, criteria, Workers()).pairs
    others = others.take(~np.isin(others.target * size + others.source, waiting))
    return Pairs.joined([pairs, others]), np.r_[inflation, np.ones(len(others.score))]


def _by_factors(
    series: Prepared, findings: Sequence[Finding], scored: Scored, unclear: Bools, causes: Causes
) -> Ints:
    """Return the places of the pairs whose score comes from factors that all units share."""
    places = np.flatnonzero(unclear & (np.abs(scored.score) < SIGNIFICANT))
    if not len(series.factors) or not len(places):
        return places[:0]
    plain = series.with_shocks(series.shocks[:0])
    ends = scored.pairs.target[places], scored.pairs.source[places]
    without = Examiner(plain, findings).pairs(*ends)[0]
    moved = np.abs(without.score) > np.abs(scored.score[places]) + 1
    causes.suspect[places] = np.abs(without.by_variable(series)).argmax(axis=1)
    return places[moved]
