"""What to expect of each pair's score, from its tie, its prior weight and the reverse link.

This is a working model, fitted to all pairs by EM. It decides only where the error budget is
spent. The error rate rests on the score being standard normal where there is no link.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from netpanel._numerics import weighted_quantile
from netpanel._typing import Floats, Ints
from netpanel.selection.adaptive.survey import Pairs, reverse_of

# A link's size is the standard deviation that it adds, over that of the target's residual.
_SIZES = np.array([0.15, 0.25, 0.35, 0.47, 0.62, 0.85, 1.3, 2.2])
SIZES = np.r_[-_SIZES[::-1], _SIZES]
_START = np.exp(-((SIZES / 0.7) ** 2) / 2) + 0.05
_START /= _START.sum()
# The first stage is an estimate, so the score's shift under a link has this relative variance.
_DOUBT = 0.1
# How many pairs the starting values count for: the sizes, and each share.
_FAITH_IN_SIZES, _FAITH = 3, 10
_WIDE = 0.1
# The share of links whose score the model does not foresee at all, and that score's spread.
_UNFORESEEN, _FAR = 0.003, 8.0


@dataclass(frozen=True)
class Beliefs:
    """The working model's parameters."""

    odds: float  # of a link
    mutual: float = 1.0  # multiplies them if the reverse link exists
    tilt: float = 0.0  # the log odds gained with each unit of log prior weight
    sizes: Floats = field(default_factory=_START.copy)  # their shares among the links
    shared: float = _WIDE  # the share of wide ties among pairs without a link
    upset: float = _WIDE  # and among links

    @classmethod
    def at_first(cls, n_units: int) -> Self:
        return cls(1 / n_units)


@dataclass(frozen=True)
class Expectation:
    """For each pair, before its score is seen."""

    odds: Floats  # (pairs, sizes): of a link of that size against none
    shift: Floats  # (pairs, sizes): the score's mean under it
    unforeseen: Floats  # the odds of a link whose score is large and of either sign

    def take(self, which: Ints) -> Self:
        return type(self)(self.odds[which], self.shift[which], self.unforeseen[which])

    def log_odds(self, score: Floats) -> Floats:
        """Of a link, once the score is seen."""
        foreseen = (self.odds * _score_ratio(score, self.shift)).sum(axis=-1)
        wide = np.exp(np.minimum(score**2 * (1 - _FAR**-2) / 2, 200)) / _FAR
        return np.log(foreseen + self.unforeseen * wide + 1e-300)


def _score_ratio(score: Floats, shift: Floats) -> Floats:
    """The score's density under each size, over that under no link."""
    variance, z = score_variance(shift), score[..., None]
    return np.exp(np.minimum((z**2 - (z - shift) ** 2 / variance) / 2, 200)) / np.sqrt(variance)


def score_variance(shift: Floats) -> Floats:
    return 1 + _DOUBT * shift**2


def _tie_densities(tie: Floats, spread: float) -> Floats:
    """A normal one, and Student's with 8 degrees of freedom and 2.5 times the scale."""
    square = (tie / spread) ** 2
    tail = 1 / (1 + square / 50)
    return np.stack([np.exp(-square / 2), 0.388 * np.square(np.square(tail)) * np.sqrt(tail)])


class WorkingModel:
    """The likelihoods of all pairs, which EM weighs."""

    def __init__(self, pairs: Pairs, n_units: int, prior: Floats | None) -> None:
        self.count, self.n_units, self.prior = pairs.count, n_units, prior
        spread = max(1.0, 1.4826 * weighted_quantile(np.abs(pairs.tie), pairs.count, 0.5))
        self.unlinked = _tie_densities(pairs.tie, spread)
        self.by_tie = _tie_densities(pairs.tie[:, None] - pairs.tie_gain[:, None] * SIZES, spread)
        self.shift = pairs.score_gain[:, None] * SIZES
        self.reverse = reverse_of(pairs, n_units)
        self.rescore(pairs.score)

    def rescore(self, score: Floats) -> None:
        self.by_score = _score_ratio(score, self.shift)
        self.by_both = self.by_tie * self.by_score

    def _terms(self, beliefs: Beliefs) -> tuple[Floats, Floats, Floats, Floats]:
        """Prior odds; the tie's density without a link; the odds by both statistics, in two parts
        for narrow and wide ties; and those of the reverse link."""
        base = np.full(len(self.count), beliefs.odds)
        if self.prior is not None:
            lift = np.exp(beliefs.tilt * self.prior)
            base *= lift * self.count.sum() / (lift @ self.count)
        null = np.array([1 - beliefs.shared, beliefs.shared]) @ self.unlinked
        parts = np.array([[1 - beliefs.upset], [beliefs.upset]]) * (self.by_both @ beliefs.sizes)
        parts *= base / null
        return base, null, parts, np.append(parts.sum(axis=0), 0)[self.reverse]

    def expectation(self, beliefs: Beliefs) -> Expectation:
        """The reverse link would explain the tie, which then says nothing about this one."""
        base, null, _, back = self._terms(beliefs)
        by_tie = (1 - beliefs.upset) * self.by_tie[0] + beliefs.upset * self.by_tie[1]
        ratio = by_tie / null[:, None] + (beliefs.mutual * back)[:, None]
        odds = ratio * beliefs.sizes * (base / (1 + back))[:, None]
        return Expectation(odds, self.shift, _UNFORESEEN * base)

    def learn(self, beliefs: Beliefs, rounds: int) -> Beliefs:
        for _ in range(rounds):
            beliefs = self._step(beliefs)
        return beliefs

    def _step(self, old: Beliefs) -> Beliefs:
        base, null, parts, back = self._terms(old)
        per_score = old.mutual * base * back
        both_ways = per_score * (self.by_score @ old.sizes)
        # Each pair has no link, this one, the reverse, or both.
        none = self.count / (1 + parts.sum(axis=0) + back + both_ways)
        alone, mutual = none * parts.sum(axis=0), none * both_ways

        by_both = (none * base / null) @ self.by_both
        sizes = np.array([1 - old.upset, old.upset]) @ by_both + (none * per_score) @ self.by_score
        sizes = sizes * old.sizes
        sizes = (sizes + sizes[::-1]) / 2 + _FAITH_IN_SIZES * _START
        rate = (alone.sum() + 2) / (self.count.sum() + 2 * self.n_units)
        answered = (mutual.sum() + _FAITH * old.odds) / (none @ (back + both_ways) + _FAITH)
        odds, odds_if_answered = (share / max(1 - share, 0.1) for share in (rate, answered))
        wide = none @ (old.shared * self.unlinked[1] / null)
        new = Beliefs(
            odds,
            odds_if_answered / odds,
            sizes=sizes / sizes.sum(),
            shared=(wide + _FAITH * _WIDE) / (none.sum() + _FAITH),
            upset=(none @ parts[1] + _FAITH * _WIDE) / (alone.sum() + _FAITH),
        )
        return new if self.prior is None else replace(new, tilt=self._tilt(old, alone + mutual))

    def _tilt(self, old: Beliefs, linked: Floats) -> float:
        """One Newton step, under a standard normal prior. A useless prior gets a tilt near zero."""
        assert self.prior is not None
        shares = np.exp(old.tilt * self.prior) * self.count
        centred = self.prior - shares @ self.prior / shares.sum()
        information = linked.sum() * (shares @ centred**2) / shares.sum() + 1
        return old.tilt + float(np.clip((linked @ centred - old.tilt) / information, -0.5, 0.5))
