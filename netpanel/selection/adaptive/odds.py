"""What to expect of each pair's score, from its tie, its prior weight and the reverse link.

This decides only where the error budget is spent. The error rate rests on the score being standard
normal where there is no link.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from netpanel._numerics import ratio, robust_spread
from netpanel._typing import Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.survey import Pairs, reverse_of


@dataclass(frozen=True)
class LinkPrior:
    """How common links are in this panel, and how large."""

    odds: float  # of a link
    mutual: float = 1.0  # multiplies them if the reverse link exists
    tilt: float = 0.0  # the log odds gained with each unit of log prior weight
    sizes: Floats = field(default_factory=tuning.SIZE_SHARES.copy)  # their shares among the links
    spread: float = np.inf  # of the ties without a link


@dataclass(frozen=True)
class Expectation:
    """For each pair, before its score is seen."""

    odds: Floats  # (pairs, sizes): of a link of that size against none
    shift: Floats  # (pairs, sizes): the score's mean under it

    def take(self, which: Ints) -> Self:
        return type(self)(self.odds[which], self.shift[which])

    def log_odds(self, score: Floats) -> Floats:
        """Of a link, once the score is seen."""
        return np.log((self.odds * _score_ratio(score, self.shift)).sum(axis=-1) + 1e-300)


def _score_ratio(score: Floats, shift: Floats) -> Floats:
    """The score's density under each size, over that under no link."""
    variance, z = score_variance(shift), score[..., None]
    return np.exp(np.minimum((z**2 - (z - shift) ** 2 / variance) / 2, 200)) / np.sqrt(variance)


def score_variance(shift: Floats) -> Floats:
    return 1 + tuning.FIRST_STAGE_NOISE * shift**2


def _tie_density(tie: Floats) -> Floats:
    """A normal one, with a wider Student's of 8 degrees of freedom mixed in."""
    tail = 1 / (1 + (tie / tuning.WILD_SCALE) ** 2 / 8)
    wild = np.square(np.square(tail)) * np.sqrt(tail) / tuning.WILD_SCALE
    return (1 - tuning.WILD_TIES) * np.exp(-(tie**2) / 2) + tuning.WILD_TIES * wild


class Likelihoods:
    """Of every pair's tie and score under each size of link, over those under none."""

    def __init__(
        self, pairs: Pairs, n_units: int, log_weights: Floats | None = None, widest: float = np.inf
    ) -> None:
        self.count, self.n_units, self.log_weights = pairs.count, n_units, log_weights
        # A dropped link widens its target's ties, which must not cost the other links theirs.
        self.spread = spread = min(robust_spread(pairs.tie, pairs.count), widest)
        tie = pairs.tie[:, None]
        moved = tie - pairs.tie_gain[:, None] * tuning.SIZES
        self.by_tie = _tie_density(moved / spread) / _tie_density(tie / spread)
        self.shift = pairs.score_gain[:, None] * tuning.SIZES
        self.reverse = reverse_of(pairs, n_units)
        self.rescore(pairs.score)

    def rescore(self, score: Floats) -> None:
        self.by_score = _score_ratio(score, self.shift)
        self.by_both = self.by_tie * self.by_score

    def _of_reverse(self, values: Floats) -> Floats:
        return np.append(values, 0)[self.reverse]

    def _base(self, prior: LinkPrior) -> Floats:
        """The odds of a link, before its tie is seen."""
        if self.log_weights is None:
            return np.full(len(self.count), prior.odds)
        lift = np.exp(prior.tilt * self.log_weights)
        return prior.odds * lift * self.count.sum() / (lift @ self.count)

    def expectation(self, prior: LinkPrior) -> Expectation:
        """The reverse link would explain the tie, which then says nothing about this one."""
        base = self._base(prior)
        back = self._of_reverse(base * (self.by_both @ prior.sizes))
        by_tie = self.by_tie + (prior.mutual * back)[:, None]
        return Expectation(by_tie * prior.sizes * (base / (1 + back))[:, None], self.shift)

    def counted(self, prior: LinkPrior, link: Floats) -> LinkPrior:
        """The mixture says which pairs have a link, and score and tie which way and how large.

        The mixture itself would take a target's missed links for small ones back to its targets.
        """
        either = np.maximum(link, self._of_reverse(link)) * self.count
        for _ in range(tuning.COUNTING_STEPS):
            base = self._base(prior)
            back = self._of_reverse(this := base * (self.by_both @ prior.sizes))
            answering = prior.mutual * base * back
            both = answering * (self.by_score @ prior.sizes)
            share = ratio(either, this + back + both, 0.0)
            sizes = prior.sizes * (share * base @ self.by_both + share * answering @ self.by_score)
            sizes = (sizes + sizes[::-1]) / 2 + tuning.PRIOR_SIZES * tuning.SIZE_SHARES
            lone = max(share @ this / self.count.sum(), tuning.LEAST_LINKS / self.n_units)
            weight = tuning.PRIOR_MUTUAL
            answered = (share @ both + weight * prior.odds) / (share @ (back + both) + weight)
            odds, if_answered = (float(v / max(1 - v, 0.1)) for v in (lone, answered))
            tilt = self._tilt(prior.tilt, share * (this + both))
            prior = LinkPrior(odds, if_answered / odds, tilt, sizes / sizes.sum(), self.spread)
        return prior

    def _tilt(self, tilt: float, links: Floats) -> float:
        """By Newton's steps, under a standard normal prior. Useless weights get one near zero."""
        for _ in range(0 if self.log_weights is None else 2):
            assert self.log_weights is not None
            shares = np.exp(tilt * self.log_weights) * self.count
            centred = self.log_weights - shares @ self.log_weights / shares.sum()
            information = links.sum() * (shares @ centred**2) / shares.sum() + 1
            tilt += float(np.clip((links @ centred - tilt) / information, -0.5, 0.5))
        return tilt
