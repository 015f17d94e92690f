"""Handle links that explain nearly all of their target, as down a river or a bus line.

There a source's outcome is mostly what it was handed from upstream. That drowns its instruments,
so the score, which is taken without the link, fails just where the link explains most.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import largest_first
from netpanel._typing import Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.examination import Examiner, examine
from netpanel.selection.adaptive.pairs import Pairs, reverse_of
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.residuals import errors_of
from netpanel.selection.search import Finding, retest_all


def is_chained(series: Prepared, findings: Sequence[Finding]) -> bool:
    """Tell whether many units are mostly handed their outcome, as sources' instruments confirm.

    Principal components then hold the chain itself, and must not be controls. A strong common
    factor looks similar, but its components would explain more than the links do.
    """
    guessed = [found.links for found in findings]
    needed = max(3, tuning.CHAINED_SHARE * series.n_units)
    mutual = [i in guessed[j] for i, links in enumerate(guessed) for j in links]
    if series.exogenous_links or len(mutual) < needed or np.mean(mutual) > tuning.MOST_MUTUAL:
        return False
    # The outcome has a variance of one.
    left = np.nanvar(errors_of(series, findings).residuals, axis=1)
    if np.count_nonzero(left < tuning.LEFT_BY_DOMINANT) < needed:
        return False
    rows = series.columns[series.n_own - 1, :-1]
    components = np.linalg.svd(rows, full_matrices=False)[2][: min(2, len(rows) // 8)]
    by_factors = 1 - ((rows @ components.T) ** 2).sum(axis=1) / series.as_target.sum(axis=1)

    examiner = Examiner(replace(series, chained=True), findings)
    pairs = examiner.links()[0]
    handed = (reverse_of(pairs, series.n_units) < 0) & (
        pairs.tie_correlation**2 > 1 - tuning.LEFT_BY_DOMINANT
    )
    if len(np.unique(pairs.target[handed])) < needed:
        return False
    _, again, inflation = given_upstream(examiner, pairs.take(handed), guessed)
    confirmed = np.unique(again.target[np.abs(again.score) > tuning.CONFIRMING_SCORE * inflation])
    return bool(len(confirmed) >= needed and np.median(left) < np.median(by_factors))


def given_upstream(
    examiner: Examiner, pairs: Pairs, guessed: Sequence[tuple[int, ...]]
) -> tuple[Ints, Pairs, Floats]:
    """Examine close pairs given the source's own sources, and return those that then fit better.

    It is used in a chained panel, where they take away half of the noise. A source without links
    has those that were first ``guessed``, or one lost link would undo the chain below it.
    """
    series, equations = examiner.series, examiner.equations
    close = np.flatnonzero(series.chained & (np.abs(pairs.tie_correlation) > tuning.CLOSE_TIE))
    places, trials, counts, tried = [], [], [], Counter[int]()
    for k in close[largest_first(np.abs(pairs.tie[close]))].tolist():
        i, j = int(pairs.target[k]), int(pairs.source[k])
        links = equations[i].links
        tried[i] += j not in links
        upstream = [h for h in equations[j].links or guessed[j] if h != i and h not in links]
        if upstream and (j in links or tried[i] <= tuning.CLOSE_CANDIDATES):
            others = (h for h in links if h != j)
            trials.append(equations[i]._replace(links=(j, *others, *upstream)))
            places.append(k)
            counts.append(len(upstream))
    again, inflation = examine(series, trials, examiner.pooled, counts)
    better = (again.score != 0) & (again.variance < pairs.variance[places] / 2)
    return np.array(places, dtype=int)[better], again.take(better), inflation[better]


def dominant_links(
    series: Prepared, criteria: Criteria, findings: Sequence[Finding], variance: Floats
) -> tuple[Ints, Floats]:
    """Return the places of the held links that are judged by their t-value, and those t-values.

    A source with hardly any instrument has no score, though its link may fit almost exactly. The
    t-value sees that, but so it does a strong shared shock, so it counts only in a chained panel.
    ``variance`` is the residual's without each link.
    """
    if not series.chained or series.block > 1:
        return np.zeros(0, dtype=int), np.zeros(0)
    tests, errors = retest_all(series, criteria, findings), errors_of(series, findings)
    left = np.nansum(errors.innovations**2, axis=1) / errors.nobs
    dominant = (
        np.repeat(left, [len(found.links) for found in findings])
        < tuning.LEFT_BY_DOMINANT * variance
    )
    t_values = np.array([value for test in tests for value in test.statistic])
    dominant &= np.isfinite(t_values)
    return np.flatnonzero(dominant), t_values[dominant]
