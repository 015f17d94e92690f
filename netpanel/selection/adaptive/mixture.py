"""Fit a Gaussian mixture over pairs: a background, times a link either way, both or neither.

A pair's signs are z-values: the source's instruments in the target's equation, the target's in the
source's, how alike the two sets of instruments are, and the tie. A link moves them along a ray that
is known. The backgrounds are traits of the panel, and are learnt from all pairs by EM, as in Bovy,
Hogg and Roweis's (2011) deconvolution. They must not learn to mimic links, so a shared cause has
to be symmetric and no stronger than a common factor can be, and a background that lies on the
links' rays is switched off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from netpanel._numerics import ratio, unit_rows
from netpanel._typing import Floats, Ints
from netpanel.selection import tuning

# The backgrounds. Close pairs have a tie or like covariates, and no more. The wide one has no mean,
# and takes the shared causes that are unlike the rest.
NONE, CLOSE, SHARED, WIDE_SHARED, SPILL, SPILL_BACK = range(6)
# The ways: no link, this way, the other way, both.
_WAYS = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
_BLOCK = 1000  # pairs at a time, which bounds memory and stays in the cache
_OFF = 0.01  # the pairs that a background keeps once it is switched off, so that it can return


@dataclass(frozen=True)
class Signs:
    """The signs have a row for each pair, and count the further pairs that show nothing at all."""

    values: Floats  # (pairs, 3 * width + 1): forward, back, alike, tie
    rays: Floats  # (2, pairs, 3 * width + 1): what a link of size one adds, each way
    n_quiet: float
    n_terms: int  # the first so many of a source's columns are part of its link
    n_units: int
    nobs: float

    @property
    def width(self) -> int:
        return self.values.shape[1] // 3

    @cached_property
    def mirror(self) -> Ints:
        """The order of the signs as the other unit sees them."""
        k = self.width
        return np.r_[k : 2 * k, :k, 2 * k : 3 * k + 1]

    def mirrored(self, matrix: Floats) -> Floats:
        return matrix[self.mirror][:, self.mirror]

    @cached_property
    def first_covariances(self) -> Floats:
        """The starting covariances: close, shared, widely shared, spillover. Zeros stay zeros."""
        k, place = self.width, np.arange(3 * self.width + 1)
        both = np.vstack([np.tile(np.eye(k), (3, 1)), np.zeros(k)])
        beside = np.diag(place >= 2 * k)
        shared = tuning.SHARED_VARIANCE * (both @ both.T + beside)
        spill = tuning.SPILL_VARIANCE * np.diag((place >= self.n_terms) & (place < k))
        close = tuning.CLOSE_VARIANCE * beside
        spill += close * (place < 3 * k)  # it may be between like units
        return np.array([close, shared, 2 * shared + 2 * np.eye(len(place)), spill])

    @cached_property
    def against_links(self) -> Floats:
        """Each pair's squares beyond chance: on the two rays, off them, and off them without the
        tie, which shared errors also move."""
        return np.hstack([some.squares_by_rays() for _, some in self.blocks()])

    @cached_property
    def only_errors_shared(self) -> bool:
        """Whether many pairs have a tie, and no trace of a cause that moves their covariates too.

        Such a cause reaches both ways, so it shows in the weaker direction, where no link does. A
        faint one may leave no trace, so there must also be more clear links than it could make.
        """
        k, tied = self.width, self.values[np.abs(self.values[:, -1]) > tuning.CLEAR_TIE]
        along = (self.values[:, :k] * unit_rows(self.rays[0, :, :k])).sum(axis=1)
        n_clear = np.count_nonzero(np.abs(along) > tuning.CLEAR_SCORE)
        if len(tied) < tuning.TIED_PER_UNIT * self.n_units or n_clear < max(
            tuning.CLEAR_PER_UNIT * self.n_units, tuning.FEWEST_CLEAR
        ):
            return False
        there, back, alike = (tied[:, part * k : (part + 1) * k] for part in range(3))
        traces = np.hstack([back, alike]) * np.sign(tied[:, -1:])
        # Loadings of either sign cancel in those, and not in this product.
        traces = np.column_stack(
            [traces, (there * back * alike).sum(axis=1) * np.sign(tied[:, -1])]
        )
        z = ratio(traces.sum(axis=0), np.linalg.norm(traces, axis=0), 0.0)
        return bool(special.chdtrc(len(z), z @ z) > tuning.TRACE_SIZE)

    def blocks(self) -> Iterator[tuple[slice, Self]]:
        for start in range(0, len(self.values), _BLOCK):
            k = slice(start, start + _BLOCK)
            yield k, replace(self, values=self.values[k], rays=self.rays[:, k])

    def squares_by_rays(self) -> Floats:
        k = self.width
        reach = np.r_[self.n_terms : k, k + self.n_terms : 2 * k]
        parts = []
        for places in (np.r_[reach, -1], reach):
            values, (this, other) = self.values[:, places], self.rays[..., places]
            this = unit_rows(this)
            other = unit_rows(other - this * (this * other).sum(axis=1, keepdims=True))
            on = (values * this).sum(axis=1) ** 2 + (values * other).sum(axis=1) ** 2
            parts += [on - 2, (values**2).sum(axis=1) - on - (len(places) - 2)]
        return np.array([parts[0], parts[1], parts[3]])


@dataclass(frozen=True)
class Backgrounds:
    """These are the mixture's parameters."""

    means: Floats  # of close pairs, and of those with a shared cause
    covariances: Floats  # as in ``Signs.first_covariances``
    shares: Floats  # (backgrounds, ways)
    sizes: Floats

    @classmethod
    def at_first(cls, signs: Signs) -> Self:
        shares = np.outer(
            tuning.BACKGROUND_SHARES, np.array([signs.n_units, 1, 1, 0.1]) / signs.n_units
        )
        return cls(
            np.zeros((2, len(signs.mirror))), signs.first_covariances, shares, tuning.SIZE_VARIANCES
        )


class _Sums(NamedTuple):
    """These sums over the pairs, weighted by their chances, are what the M step needs."""

    first: Floats  # (backgrounds, signs): the centred signs times their precision
    second: Floats  # (backgrounds, signs, signs): its square, less the precision
    sizes: Floats  # the links' squared sizes, over their variances


def _distributions(signs: Signs, old: Backgrounds) -> tuple[Floats, Floats]:
    """Return each background's mean, and its covariance under each way, without the rays."""
    (close, shared, wide, spill), eye = old.covariances, np.eye(len(signs.mirror))
    grounds = np.array([0 * eye, close, shared, wide, spill, signs.mirrored(spill)])
    # A link's own terms have coefficients of their own.
    terms = (np.arange(len(eye)) < signs.n_terms) * tuning.SIZE_VARIANCES[0] * signs.nobs
    by_way = (_WAYS @ np.array([terms, terms[signs.mirror]]))[:, None] * eye
    means = np.zeros((len(grounds), len(eye)))
    means[[CLOSE, SHARED]] = old.means
    return means, eye + grounds[:, None] + by_way


def _weigh(signs: Signs, old: Backgrounds) -> tuple[Floats, _Sums]:
    """Take the E step: return each pair's chances, and the sums that the M step needs."""
    chances, sums = np.empty((*old.shares.shape, len(signs.values))), []
    for k, some in signs.blocks():
        chances[..., k], own = _weigh_some(some, old)
        sums.append(own)
    return chances, _Sums(*(np.sum(part, axis=0) for part in zip(*sums, strict=True)))


def _weigh_some(signs: Signs, old: Backgrounds) -> tuple[Floats, _Sums]:
    means, covariance = _distributions(signs, old)
    precision, values = np.linalg.inv(covariance), signs.values.T - means[..., None]
    solved = precision @ values[:, None]
    log = -np.einsum("bwdp,bdp->bwp", solved, values) / 2
    log += (np.log(old.shares) - np.linalg.slogdet(covariance)[1] / 2)[..., None]
    # Each ray is an update of rank one. Mutual links take two.
    (this, other), (lone, even, odd) = signs.rays.swapaxes(1, 2), np.sqrt(old.sizes)
    first = np.array([lone * this, lone * other, even * (this + other)])
    updates: list[tuple[slice, Floats, Floats, Floats]] = []
    for ways, ray in ((slice(1, None), first), (slice(3, None), odd * (this - other)[None])):
        turned = precision[:, ways] @ ray
        if updates:
            earlier = updates[0][1][:, 2:]
            turned -= earlier * np.einsum("bwdp,wdp->bwp", earlier, ray)[:, :, None]
        growth = 1 + np.einsum("bwdp,wdp->bwp", turned, ray)
        turned /= np.sqrt(growth)[:, :, None]
        along = np.einsum("bwdp,bdp->bwp", turned, values)
        solved[:, ways] -= turned * along[:, :, None]
        log[:, ways] += (along**2 - np.log(growth)) / 2
        updates.append((ways, turned, ray, growth))
    chances = np.exp(np.maximum(log - log.max(axis=(0, 1)), -60))
    chances /= chances.sum(axis=(0, 1))

    weighted, squares = solved * chances[:, :, None], []
    second = (weighted @ solved.swapaxes(2, 3)).sum(axis=1)
    second -= np.einsum("bw,bwde->bde", chances.sum(axis=2), precision)
    for ways, turned, ray, growth in updates:
        second += ((turned * chances[:, ways, None]) @ turned.swapaxes(2, 3)).sum(axis=1)
        size = np.einsum("bwdp,wdp->bwp", solved[:, ways], ray) ** 2 + 1 / growth
        squares += list((chances[:, ways] * size).sum(axis=(0, 2)))
    sizes = np.array([squares[0] + squares[1], *squares[2:]])
    return chances, _Sums(weighted.sum(axis=(1, 3)), second, sizes)


def learn(signs: Signs, old: Backgrounds, rounds: int) -> tuple[Backgrounds, Floats]:
    """Return the parameters by EM, and each pair's chances (backgrounds, ways, pairs)."""
    chances, sums = _weigh(signs, old)
    for _ in range(rounds):
        before = chances[SHARED:].sum(axis=(0, 1))
        old = Backgrounds(*_shapes(signs, old, chances, sums), *_shares(signs, old, chances, sums))
        del chances  # the largest array, not to be held twice
        chances, sums = _weigh(signs, old)
        after = chances[SHARED:].sum(axis=(0, 1))
        if np.abs(after - before).sum() < tuning.SETTLED * (5 + after.sum()):
            break
    return old, chances


def _shapes(signs: Signs, old: Backgrounds, chances: Floats, sums: _Sums) -> tuple[Floats, Floats]:
    """Take the M step for the means and covariances."""
    gradient = sums.second.copy()
    gradient[SPILL] += signs.mirrored(gradient[SPILL_BACK])
    counts = chances.sum(axis=(1, 2))
    counts[SPILL] += counts[SPILL_BACK]

    learnt, was = [CLOSE, SHARED, WIDE_SHARED, SPILL], old.covariances
    n = counts[learnt][:, None, None] + 1e-9
    new = was + was @ gradient[learnt] @ was / n
    step = np.einsum("bde,be->bd", was[:2], sums.first[learnt[:2]]) / n[:2, 0]
    new[:2] -= step[:, :, None] * step[:, None]
    trust = n / (n + tuning.PRIOR_SHAPE)
    new = trust * new + (1 - trust) * signs.first_covariances
    means = trust[:2, 0] * (old.means + step)
    new[2] = (new[2] + signs.mirrored(new[2])) / 2

    # A shared cause is no stronger than a common factor can be.
    k = signs.width
    for place, mean, room in ((1, means[1], 1), (2, np.zeros(3 * k + 1), 2)):
        squares = (np.diag(new[place]) + mean**2)[:k].sum()
        shrink = np.ones(len(mean))
        shrink[: 2 * k] = np.sqrt(min(room * tuning.STRONGEST**2 * signs.nobs / squares, 1))
        new[place] *= np.outer(shrink, shrink)
        mean *= shrink
    return means, new


def _shares(signs: Signs, old: Backgrounds, chances: Floats, sums: _Sums) -> tuple[Floats, Floats]:
    """Take the M step for the shares and the links' sizes."""
    counts, totals = chances.sum(axis=2), old.sizes * sums.sizes
    n_links = np.array([counts[:, 1:3].sum(), counts[:, 3].sum(), counts[:, 3].sum()])
    sizes = (totals + tuning.PRIOR_SIZE * tuning.SIZE_VARIANCES) / (n_links + tuning.PRIOR_SIZE)

    counts[NONE, 0] += signs.n_quiet
    counts[:, 1:3] = counts[:, 1:3].mean(axis=1, keepdims=True)
    grounds = counts.sum(axis=1)
    grounds[SPILL:] = grounds[SPILL:].mean()
    grounds += tuning.PRIOR_SHARE * tuning.BACKGROUND_SHARES

    on, _, off_but_tie = signs.against_links @ chances[SPILL:, 0].sum(axis=0)
    if off_but_tie < tuning.MIMICS * on:
        grounds[SPILL:] = _OFF
    on, off, _ = signs.against_links @ chances[SHARED, 0]
    strong = on > tuning.WEAK_SQUARE * signs.nobs * counts[SHARED, 0]
    # With link terms and one instrument it can fit a few true links, whose covariates are unlike.
    k = signs.width
    alike = chances[SHARED:SPILL, 0] @ ((signs.values[:, 2 * k : 3 * k] ** 2).sum(axis=1) - k)
    unlike = alike < tuning.SHARED_VARIANCE * counts[SHARED:SPILL, 0]
    # Either can also fit links between units that share errors, whose ties are off the rays.
    grounds[SHARED:SPILL][unlike & signs.only_errors_shared] = _OFF
    if off < tuning.MIMICS * on and (strong or (unlike[0] and 0 < signs.n_terms == k - 1)):
        grounds[SHARED] = _OFF
    on, off, _ = signs.against_links @ chances[WIDE_SHARED, 0]
    if off < tuning.WIDE_MIMICS * on:
        grounds[WIDE_SHARED] = _OFF

    # Links may be commoner among close pairs.
    ways = counts.sum(axis=0) + np.array([signs.n_units, 0.5, 0.5, 0.05])
    counts[SPILL:] = 0
    given = counts + tuning.PRIOR_WAYS * ways / ways.sum()
    return grounds[:, None] / grounds.sum() * given / given.sum(axis=1, keepdims=True), sizes
