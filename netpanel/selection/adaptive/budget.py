"""Compute q-values: the share of false links to expect if the cut is set at each pair.

Pairs are ranked by the log odds of a link. Without a link the score is standard normal, so the
chance that a pair passes any cut is known, and the sum over all pairs is the false links to
expect by chance. One normal distribution stands for the score under a link, which gives that chance
a closed form. To the sum is added each passing pair's chance of being confounded.
"""

import numpy as np
from scipy import special

from netpanel._numerics import by_rows, largest_first, slices_of
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.odds import Expectation, score_variance

_LEVELS = np.r_[np.arange(-6.0, 8, 0.5), 8, 9, 10, 12, 14, 17, 21, 27, 35]
_SCORES = np.arange(tuning.LEAST_SCORE, 10, 0.01)
_AT_A_TIME = 150
_NEGLIGIBLE = 50  # a tail so much further out, in squares, adds under 1e-10 of the nearer one


def _moments(odds: Floats, shift: Floats) -> Floats:
    """Return each pair's odds of any link, and the mean and mean square of its score under one."""
    total, squares = odds.sum(axis=1), shift**2 + score_variance(shift)
    return np.column_stack(
        [total, *(np.einsum("ps,ps->p", odds, v) / total for v in (shift, squares))]
    )


class Budget:
    def __init__(
        self, expected: Expectation, score: Floats, count: Floats, confounded: Floats, veto: Floats
    ) -> None:
        """``veto`` is the mixture's odds against each link, where it has a say."""
        self.expected, self.score = expected, score
        confounded = confounded.clip(1e-300, 1 - 1e-15)
        self.against = np.log(confounded / (1 - confounded))
        total, self.mean, second = by_rows(_moments, expected.odds, expected.shift).T
        self.excess = np.maximum(second - self.mean**2 - 1, 1e-3)
        self.offset = np.log(total) - np.log1p(self.excess) / 2

        # As in Storey's estimate, scores that contradict their expectation show how many of
        # the pairs that we bet on have no link. The largest chance is added for safety.
        # Without instruments there is no tie, and so no sign to contradict.
        against = np.where(np.abs(self.mean) < 1e-9, 0.5, score * self.mean < 0)
        counts, (sums, largest) = np.column_stack([count, count * against]), np.zeros((2, 1))
        for some in slices_of(len(score), 10 * len(_LEVELS) * len(score)):
            chance = self._chance(some)
            sums, largest = sums + chance @ counts[some], np.maximum(largest, chance.max(axis=1))
        false = np.minimum(sums[:, 0], 2 * (sums[:, 1] + largest))
        self.log_false = np.log(np.maximum(false, 1e-300))

        self.rank = self._rank(score, np.arange(len(score)))
        order = largest_first(self.rank)
        false = self._false(self.rank[order]) + np.cumsum((count * confounded)[order])
        rate = false / np.maximum(np.cumsum(count[order]), 1)
        self.tail = np.empty(len(order))
        self.tail[order] = np.minimum.accumulate(rate[::-1])[::-1]
        self.n_pairs, self.confounded = count.sum(), confounded
        everyone = np.arange(len(score))
        by_rate = np.minimum(self.tail, self._alone(score, everyone))
        self.q = np.clip(self._by_odds(expected.log_odds(score), everyone), by_rate, 1)
        self.q = np.clip(tuning.VETO_WEIGHT * veto / tuning.ODDS_PER_Q, self.q, 1)
        self.q[np.isinf(self.rank)] = 1

    def _rank(self, score: Floats, which: Ints) -> Floats:
        surprise = (score - self.mean[which]) ** 2 / (1 + self.excess[which])
        log_odds = self.offset[which] + (score**2 - surprise) / 2
        log_odds = -np.logaddexp(-log_odds, self.against[which])
        return np.where(np.abs(score) >= tuning.LEAST_SCORE, log_odds, -np.inf)

    def _alone(self, score: Floats, which: Ints) -> Floats:
        """Whatever was expected of a score, it may pass by Bonferroni's bound, with some slack."""
        return (
            2 * special.ndtr(-np.abs(score)) * self.n_pairs * tuning.BONFERRONI_SLACK
            + self.confounded[which]
        )

    def _by_odds(self, log_odds: Floats, which: Ints) -> Floats:
        against = np.exp(np.minimum(np.maximum(-log_odds, self.against[which]), 50))
        return against * (1 + (against > 1)) / tuning.ODDS_PER_Q

    def _chance(self, some: slice) -> Floats:
        """Return a null score's chance to outrank each level: tails beyond a parabola's roots."""
        mean, excess = np.abs(self.mean[some]), self.excess[some]
        centre = mean / excess
        height = np.maximum(_LEVELS[:, None] + (mean * centre / 2 - self.offset[some]), 0)
        reach = np.sqrt(height * (2 + 2 / excess))
        near = np.maximum(reach - centre, tuning.LEAST_SCORE)
        far = np.maximum(reach + centre, tuning.LEAST_SCORE)
        chance = special.ndtr(-near)
        counts = far**2 < near**2 + _NEGLIGIBLE
        chance[counts] += special.ndtr(-far[counts])
        return chance

    def _false(self, rank: Floats) -> Floats:
        return np.exp(np.interp(rank, _LEVELS, self.log_false) - np.maximum(rank - _LEVELS[-1], 0))

    def critical(self, which: Ints, fdr: float) -> Floats:
        """Return the absolute score that each of some pairs needs, with the others as they are."""
        needed = np.full(len(which), np.nan)
        for start in range(0, len(_SCORES), _AT_A_TIME):  # most pass early
            waiting = np.flatnonzero(np.isnan(needed))
            for some in (
                waiting[k] for k in slices_of(len(waiting), len(waiting) * _AT_A_TIME * 8)
            ):
                passes = self._passes(start, which[some], fdr)
                found = _SCORES[start + passes.argmax(axis=0)]
                needed[some] = np.where(passes.any(axis=0), found, np.nan)
            if not np.isnan(needed).any():
                break
        # A pair that has the score, and fails all the same, is refused on other grounds.
        return np.where(
            (self.q[which] > fdr) & (np.abs(self.score[which]) > needed), np.nan, needed
        )

    def _passes(self, start: int, which: Ints, fdr: float) -> Bools:
        """Tell whether each of some pairs would pass at each of the next scores."""
        passing, signs = self.tail <= fdr, np.where(self.score[which] < 0, -1, 1)
        sizes = _SCORES[start : start + _AT_A_TIME, None]
        rank = self._rank(sizes * signs, which)
        spent = self.confounded[passing].sum() + self.confounded[which]
        passes = rank >= self.rank[passing].min(initial=np.inf)
        passes |= self._false(rank) + spent <= fdr * (passing.sum() + 1)
        passes |= self._alone(sizes, which) <= fdr
        # The odds are slow to compute, and nearly linear between these points.
        knots = _SCORES[start : start + _AT_A_TIME + 1 : 25]
        between = np.array([np.interp(sizes[:, 0], knots, unit) for unit in np.eye(len(knots))])
        log_odds = between.T @ self.expected.take(which).log_odds(knots[:, None] * signs)
        return passes & (self._by_odds(log_odds, which) <= fdr)
