"""Predict each pair's score from its tie, its prior weight and the reverse link.

This decides only where the error budget is spent. The error rate rests on the score being standard
normal where there is no link.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from netpanel._numerics import by_rows, ratio, robust_spread, weighted_quantile
from netpanel._typing import Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.adaptive.pairs import Pairs, reverse_of


@dataclass(frozen=True)
class LinkPrior:
    """The prior says how common links are in this panel, and how large."""

    odds: float  # of a link
    mutual: float = 1.0  # multiplies them if the reverse link exists
    tilt: float = 0.0  # the log odds gained with each unit of log prior weight
    sizes: Floats = field(default_factory=tuning.SIZE_SHARES.copy)  # their shares among the links
    spread: float = np.inf  # of the ties without a link
    # Close pairs share errors, which move their tie. Their share without a link, and with one.
    close: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Expectation:
    """An expectation holds each pair's odds and mean score by size, before its score is seen."""

    odds: Floats  # (pairs, sizes): of a link of that size against none
    shift: Floats  # (pairs, sizes): the score's mean under it

    def take(self, which: Ints) -> Self:
        return type(self)(self.odds[which], self.shift[which])

    def log_odds(self, score: Floats) -> Floats:
        """Return the log odds of a link, once the score is seen."""
        if score.ndim > 1:  # several scores for each pair
            return _log_odds(self.odds, self.shift, score)
        return by_rows(_log_odds, self.odds, self.shift, score)


def _log_odds(odds: Floats, shift: Floats, score: Floats) -> Floats:
    return np.log((odds * _score_ratio(score, shift)).sum(axis=-1) + 1e-300)


def _score_ratio(score: Floats, shift: Floats) -> Floats:
    """Return the score's density under each size of link, over that under no link."""
    variance, z = score_variance(shift), score[..., None]
    return np.exp(np.minimum((z**2 - (z - shift) ** 2 / variance) / 2, 200)) / np.sqrt(variance)


def score_variance(shift: Floats) -> Floats:
    return 1 + tuning.FIRST_STAGE_NOISE * shift**2


def _tie_density(tie: Floats) -> Floats:
    """Return a tie's unscaled density: a normal, with a wider Student's t(8) mixed in."""
    tail = 1 / (1 + (tie / tuning.WILD_SCALE) ** 2 / 8)
    wild = np.square(np.square(tail)) * np.sqrt(tail) / tuning.WILD_SCALE
    return (1 - tuning.WILD_TIES) * np.exp(-(tie**2) / 2) + tuning.WILD_TIES * wild


def _close_density(tie: Floats, usual: float) -> Floats:
    """Return a close pair's unscaled tie density: two normals, at plus and minus ``usual``."""
    above, below = (np.exp(-(((tie + s) / tuning.CLOSE_SCALE) ** 2) / 2) for s in (-usual, usual))
    return (above + below) / (2 * tuning.CLOSE_SCALE)


def _usual_tie(ties: Floats, pairs: Pairs) -> float:
    """Return the median absolute tie of the pairs with a clear tie and no score for a link."""
    clear = (np.abs(ties) > tuning.CLEAR_TIE) & (np.abs(pairs.score) < tuning.FADED)
    if not pairs.count[clear].any():
        return tuning.CLEAR_TIE
    return weighted_quantile(np.abs(ties[clear]), pairs.count[clear], 0.5)


class Likelihoods:
    """These are each pair's likelihood ratios of tie and score, by size of link against none."""

    def __init__(
        self, pairs: Pairs, n_units: int, log_weights: Floats | None = None, widest: float = np.inf
    ) -> None:
        self.count, self.n_units, self.log_weights = pairs.count, n_units, log_weights
        # A dropped link widens its target's ties, which must not cost the other links theirs.
        self.spread = spread = min(robust_spread(pairs.tie, pairs.count), widest)
        tie = pairs.tie / spread
        moved = tie[:, None] - np.outer(pairs.tie_gain / spread, tuning.SIZES)
        usual = _usual_tie(tie, pairs)
        # Each for a pair that is not close, and for one that is.
        self.unlinked = _tie_density(tie), _close_density(tie, usual)
        self.linked = (
            by_rows(_tie_density, moved),
            by_rows(partial(_close_density, usual=usual), moved),
        )
        self.shift = pairs.score_gain[:, None] * tuning.SIZES
        self.reverse = reverse_of(pairs, n_units)
        self.rescore(pairs.score)

    def rescore(self, score: Floats) -> None:
        self.by_score = by_rows(_score_ratio, score, self.shift)

    def _by_tie(self, prior: LinkPrior) -> Floats:
        without, within = prior.close
        none = (1 - without) * self.unlinked[0] + without * self.unlinked[1]
        ratios = self.linked[0] * ((1 - within) / none[:, None])
        ratios += self.linked[1] * (within / none[:, None]) if within else 0
        return ratios

    def _of_reverse(self, values: Floats) -> Floats:
        return np.append(values, 0)[self.reverse]

    def _base(self, prior: LinkPrior) -> Floats:
        """Return the odds of a link, before its tie is seen."""
        if self.log_weights is None:
            return np.full(len(self.count), prior.odds)
        lift = np.exp(prior.tilt * self.log_weights)
        return prior.odds * lift * self.count.sum() / (lift @ self.count)

    def expectation(self, prior: LinkPrior) -> Expectation:
        """Return the odds given the tie, which says nothing if the reverse link explains it."""
        base, by_tie = self._base(prior), self._by_tie(prior)
        back = self._of_reverse(base * self._over_sizes(by_tie, prior))
        by_tie += (prior.mutual * back)[:, None]
        by_tie *= prior.sizes
        by_tie *= (base / (1 + back))[:, None]
        return Expectation(by_tie, self.shift)

    def _over_sizes(self, by_tie: Floats, prior: LinkPrior) -> Floats:
        return by_rows(lambda tie, score: (tie * score) @ prior.sizes, by_tie, self.by_score)

    def counted(self, prior: LinkPrior, link: Floats) -> LinkPrior:
        """The mixture says which pairs have a link, and score and tie which way and how large.

        The mixture itself would take a target's missed links for small ones back to its targets.
        """
        either = np.maximum(link, self._of_reverse(link)) * self.count
        prior = replace(prior, close=self._close(prior, either))
        by_both = self._by_tie(prior) * self.by_score
        for _ in range(tuning.COUNTING_STEPS):
            base = self._base(prior)
            back = self._of_reverse(this := base * (by_both @ prior.sizes))
            answering = prior.mutual * base * back
            both = answering * (self.by_score @ prior.sizes)
            share = ratio(either, this + back + both, 0.0)
            sizes = prior.sizes * (share * base @ by_both + share * answering @ self.by_score)
            sizes = (sizes + sizes[::-1]) / 2 + tuning.PRIOR_SIZES * tuning.SIZE_SHARES
            lone = max(share @ this / self.count.sum(), tuning.LEAST_LINKS / self.n_units)
            weight = tuning.PRIOR_MUTUAL
            answered = (share @ both + weight * prior.odds) / (share @ (back + both) + weight)
            odds, if_answered = (float(v / max(1 - v, 0.1)) for v in (lone, answered))
            tilt = self._tilt(prior.tilt, share * (this + both))
            prior = LinkPrior(
                odds, if_answered / odds, tilt, sizes / sizes.sum(), self.spread, prior.close
            )
        return prior

    def _close(self, prior: LinkPrior, either: Floats) -> tuple[float, float]:
        """Estimate ``LinkPrior.close`` by EM, or return zeros unless links favour close pairs.

        Otherwise it would only cost: with weak instruments a missed link looks like a close pair.
        """
        linked = [self._over_sizes(ties, prior) for ties in self.linked]
        unlinked = self.count - either
        without = within = tuning.FIRST_CLOSE
        for _ in range(tuning.COUNTING_STEPS):
            none = (1 - without) * self.unlinked[0] + without * self.unlinked[1]
            far, close = (1 - within) * linked[0] / none, within * linked[1] / none
            share = ratio(either, far + close + self._of_reverse(far + close), 0.0)
            without = float(unlinked @ (without * self.unlinked[1] / none) / (unlinked.sum() + 1))
            n_close, n_links = share @ close, share @ (far + close)
            within = float(
                (n_close + tuning.PRIOR_CLOSE * without) / (n_links + tuning.PRIOR_CLOSE)
            )
        return (without, within) if within > without + tuning.FAVOURED else (0.0, 0.0)

    def _tilt(self, tilt: float, links: Floats) -> float:
        """Update the tilt by Newton steps. A N(0, 1) prior keeps useless weights' near zero."""
        for _ in range(0 if self.log_weights is None else 2):
            assert self.log_weights is not None
            shares = np.exp(tilt * self.log_weights) * self.count
            centred = self.log_weights - shares @ self.log_weights / shares.sum()
            information = links.sum() * (shares @ centred**2) / shares.sum() + 1
            tilt += float(np.clip((links @ centred - tilt) / information, -0.5, 0.5))
        return tilt
