"""Steps 4 to 8 of docs/adaptive.md, written out slowly for a small panel with plain errors.

It shares only its constants with the package. It has no first guess, and leaves out the guards
against outliers, twins and backgrounds that mimic links.
"""

import itertools

import numpy as np
from scipy import stats

from netpanel.selection import tuning
from tests.spatial import grids

GRID = np.linspace(-8, 8, 1601)


def off(values, columns):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def statistics(y, x, target, source, others, pooled):
    """Step 4: score and tie, each instrument's z-value, and what a link of size one adds."""
    own = np.column_stack([np.ones(y.shape[1]), x[target]])
    old, regressors = np.hstack([own, *x[others]]), np.column_stack([own, *y[others]])
    fitted = regressors - off(regressors, old)
    error = y[target] - regressors @ np.linalg.lstsq(fitted, y[target], rcond=None)[0]
    z, every = off(x[source], fitted), np.hstack([old, x[source]])
    u, v, df = off(error, every), off(y[source], every), len(error) - every.shape[1]
    purged = y[source] - u @ v / (u @ u) * error
    first, noise = np.linalg.lstsq(z, purged, rcond=None)[0], off(v, u[:, None]).var()
    mean, variance = pooled
    index = z @ (mean + (first - mean) * variance / (variance + noise / (z**2).sum(axis=0)))
    fit = np.corrcoef(index, error)[0, 1]
    per_size = np.sqrt(df) / np.linalg.norm(off(y[source], old))
    basis = np.linalg.qr(z)[0]
    basis *= np.sign((basis * z).sum(axis=0))
    return {
        "score": np.sign(fit) * np.sqrt(-(df - 0.5) * np.log1p(-(fit**2))),
        "tie": np.arctanh(np.corrcoef(u, v)[0, 1]) * np.sqrt(df),
        "score gain": np.linalg.norm(index) * per_size,
        "tie gain": np.linalg.norm(v) * per_size,
        "reach": basis.T @ error / error.std(),
        "reach gain": basis.T @ y[source] * per_size,
    }


def mixture(found, x):
    """Step 5: for each ordered pair, the chance of a link and that of another cause."""
    k, pairs = x.shape[2], [pair for pair in found if pair[0] < pair[1]]
    size, zero = 3 * k + 1, np.zeros(k)
    beside, both = np.diag(np.arange(size) >= 2 * k), np.vstack([*[np.eye(k)] * 3, zero])
    spills = [np.diag(np.arange(size) // k == way) * tuning.SPILL_VARIANCE for way in (0, 1)]
    shared = tuning.SHARED_VARIANCE * (both @ both.T + beside)
    start = np.array([0 * beside, tuning.CLOSE_VARIANCE * beside, shared, *spills])
    signs, by_way = [], []
    for i, j in pairs:
        there, back = found[i, j], found[j, i]
        alike = [np.corrcoef(x[i, :, c], x[j, :, c])[0, 1] * np.sqrt(x.shape[1]) for c in range(k)]
        signs.append(np.r_[there["reach"], back["reach"], alike, there["tie"]])
        rays = (
            np.r_[there["reach gain"], zero, zero, there["tie gain"]],
            np.r_[zero, back["reach gain"], zero, back["tie gain"]],
        )
        one, other = (tuning.SIZE_VARIANCES[0] * np.outer(ray, ray) for ray in rays)
        by_way.append([0 * one, one, other, one + other])
    signs, n_units, means, spreads = np.array(signs), len(x), np.zeros((5, size)), start
    shares = np.outer(tuning.BACKGROUND_SHARES[[0, 1, 2, 4, 5]], [n_units, 1, 1, 0.1])
    for _ in range(tuning.FIRST_STEPS):
        whole = np.eye(size) + spreads[None, :, None] + np.array(by_way)[:, None]
        gaps = np.broadcast_to((signs[:, None] - means)[:, :, None], whole.shape[:-1])
        solved = np.linalg.solve(whole, gaps[..., None])[..., 0]
        log = np.log(shares) - ((gaps * solved).sum(axis=-1) + np.linalg.slogdet(whole)[1]) / 2
        chances = np.exp(log - log.max(axis=(1, 2), keepdims=True))
        chances /= chances.sum(axis=(1, 2), keepdims=True)
        counts = chances.sum(axis=0)
        grounds = (
            counts.sum(axis=1) + tuning.PRIOR_SHARE * tuning.BACKGROUND_SHARES[[0, 1, 2, 4, 5]]
        )
        ways = counts.sum(axis=0) + np.array([n_units, 0.5, 0.5, 0.05])
        given = counts * [[1], [1], [1], [0], [0]] + tuning.PRIOR_WAYS * ways / ways.sum()
        shares = grounds[:, None] * given / given.sum(axis=1, keepdims=True)
        n = counts.sum(axis=1)[:, None] + tuning.PRIOR_SHAPE
        step = (
            np.einsum("bde,pbw,pbwe->bd", spreads, chances, solved) / n * [[0], [1], [1], [0], [0]]
        )
        squares = solved[..., None] * solved[..., None, :] - np.linalg.inv(whole)
        moved = spreads @ np.einsum("pbw,pbwde->bde", chances, squares) @ spreads
        moved += tuning.PRIOR_SHAPE * (start - spreads)
        means, spreads = (
            means + step,
            spreads + moved / n[..., None] - step[..., None] * step[:, None],
        )
    link, confounded = {}, {}
    for (i, j), chance in zip(pairs, chances, strict=True):
        for pair, way in (((i, j), 1), ((j, i), 2)):
            link[pair], other = (
                chance[:, [way, 3]].sum(),
                chance[[2, 2 + way]][:, [0, 3 - way]].sum(),
            )
            confounded[pair] = other / max(other + link[pair], 0.5)
    return link, confounded


def q_values(found, link, confounded, n_units):
    """Steps 6 and 7."""
    pairs, scale = list(found), tuning.WILD_SCALE
    score, tie, score_gain, tie_gain = (
        np.array([found[pair][key] for pair in pairs])[:, None]
        for key in ("score", "tie", "score gain", "tie gain")
    )
    back, link = [pairs.index(pair[::-1]) for pair in pairs], np.array([link[p] for p in pairs])
    confounded = np.array([confounded[pair] for pair in pairs]).clip(1e-12, 1 - 1e-12)

    def of_tie(t):
        return (1 - tuning.WILD_TIES) * stats.norm.pdf(t) + tuning.WILD_TIES * stats.t.pdf(
            t, 8, 0, scale
        )

    def of_score(z):
        shift = score_gain * tuning.SIZES
        spread = np.sqrt(1 + tuning.FIRST_STAGE_NOISE * shift**2)
        return stats.norm.pdf(z, shift, spread) / stats.norm.pdf(z)

    by_tie = of_tie(tie - tie_gain * tuning.SIZES) / of_tie(tie)
    sizes, rate, mutual, either = tuning.SIZE_SHARES, 1 / n_units, 1, np.maximum(link, link[back])
    for _ in range(tuning.COUNTING_STEPS):
        this = rate * by_tie * of_score(score) * sizes
        reverse = this.sum(axis=1)[back, None]
        both = mutual * rate * reverse * of_score(score) * sizes
        share = either[:, None] / (reverse + (this + both).sum(axis=1, keepdims=True))
        this, reverse, both = this * share, reverse * share, both * share
        sizes = (this + both).sum(axis=0)
        sizes = (sizes + sizes[::-1]) / 2 + tuning.PRIOR_SIZES * tuning.SIZE_SHARES
        answered = (both.sum() + tuning.PRIOR_MUTUAL * rate) / (
            reverse.sum() + both.sum() + tuning.PRIOR_MUTUAL
        )
        sizes, rate = (
            sizes / sizes.sum(),
            max(this.sum() / len(pairs), tuning.LEAST_LINKS / n_units),
        )
        mutual = answered / rate
    reverse = rate * (by_tie * of_score(score) @ sizes)[back, None]
    before = rate * sizes * (by_tie + mutual * reverse) / (1 + reverse)
    odds = (before * of_score(score)).sum(axis=1) * (np.abs(score[:, 0]) >= tuning.LEAST_SCORE)
    odds = 1 / (1 / np.maximum(odds, 1e-99) + confounded / (1 - confounded))
    on_grid = (before * of_score(GRID[:, None, None])).sum(axis=2)
    on_grid *= np.abs(GRID[:, None]) >= tuning.LEAST_SCORE
    chance = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])
    rates = np.array(
        [
            (chance @ (on_grid >= cut).sum(axis=1) + confounded[odds >= cut].sum())
            / (odds >= cut).sum()
            for cut in odds
        ]
    )
    least = np.where(odds < 1, 2, 1) / odds / tuning.ODDS_PER_Q
    q = np.maximum([rates[odds <= cut].min() for cut in odds], least)
    return dict(zip(pairs, q, strict=True))


def select(data, fdr=0.1):
    """Step 8: the links as (source, target), and each pair's statistics at the end."""
    y, *x = (v - v.mean(axis=1, keepdims=True) for v in grids(data, "y", "x1", "x2"))
    y, x = (
        y / y.std(axis=1, keepdims=True),
        np.dstack([v / v.std(axis=1, keepdims=True) for v in x]),
    )
    slopes = np.array([np.linalg.lstsq(x[i], y[i], rcond=None)[0] for i in range(len(y))])
    noise = np.mean([off(y[i], x[i]).var() for i in range(len(y))]) / y.shape[1]
    pooled = (
        slopes.mean(axis=0),
        np.maximum(slopes.var(axis=0) - noise, tuning.LEAST_SPREAD * noise),
    )
    links = [set() for _ in y]
    for _ in range(tuning.ROUNDS_THAT_ADD):
        found = {
            (i, j): statistics(y, x, i, j, sorted(links[i] - {j}), pooled)
            for i, j in itertools.permutations(range(len(y)), 2)
        }
        q, before = q_values(found, *mixture(found, x), len(y)), [set(own) for own in links]
        for i, own in enumerate(links):
            ranked = sorted((value, j) for (target, j), value in q.items() if target == i)
            failing = [j for value, j in ranked if j in own and value > fdr]
            passing = [j for value, j in ranked if j not in own and value <= fdr]
            own ^= set(failing[-1:] or passing[:1])
        if links == before:
            break
    return {(j, i) for i, own in enumerate(links) for j in own}, found
