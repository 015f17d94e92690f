"""Panels with known slopes and known transmitters."""

import numpy as np

from tests.helpers import as_published, model_of, with_gaps
from tests.spatial import lopsided, pairs_of
from tests.textbook import long_frame, panel_of, with_w


def _persistent(values, ar):
    for period in range(1, values.shape[-1]):
        values[..., period] += ar * values[..., period - 1]
    return values[..., 30:] * np.sqrt(1 - np.square(ar))[..., None]


# How each panel is drawn, and how it is modelled and fitted.
SLOPES = {
    "independent errors": {"ar": 0.0},
    "persistent errors": {},
    "very persistent errors": {"ar": 0.9},
    "a volatile spell": {"spell": 5},
    "a common shock": {"common": 1},
    "time effects": {"common": 1, "model": {"time_effects": True}},
    "a fifth missing": {"holes": 0.2},
    "25 units, 25 periods": {"shape": (25, 25)},
    "100 units, 15 periods": {"shape": (100, 15), "fit": {"pooled": True}},
    "a lagged outcome": {"ar": 0.0, "own": 0.6},
    "a lagged outcome, 60 units, 25 periods": {"ar": 0.0, "own": 0.6, "shape": (60, 25)},
    "a known W": {"rho": 0.4},
    "a known W, pooled": {"rho": 0.4, "fit": {"pooled": True}},
    "weak instruments": {"rho": 0.4, "noise": 4},
    "given links": {"rho": 0.4, "links": True},
}


def slope_fit(seed, spread=0.0, *, ar=0.6, shape=(30, 60), **world):
    """Two persistent covariates have slopes of 1 and -0.5. ``spread`` is their deviation."""
    rng, (size, length) = np.random.default_rng(seed), shape
    x = _persistent(rng.normal(size=(2, size, length + 30)), np.array(0.6))
    errors = _persistent(rng.normal(size=(size, length + 30)), np.array(ar))
    errors *= world.get("noise", 1) * rng.uniform(0.5, 1.5, (size, 1))
    errors[:, length // 2 : length * 3 // 5] *= world.get("spell", 1)
    shocks = _persistent(rng.normal(size=(2, length + 30)), np.array(0.6)) * world.get("common", 0)
    x[0] += rng.uniform(0, 2, (size, 1)) * shocks[0]
    errors += rng.uniform(0, 2, (size, 1)) * shocks[1]
    slopes = np.array([1, -0.5])[:, None, None] + spread * rng.normal(size=(2, size, 1))
    w = lopsided(size, seed, 1 if "links" in world else 3)
    y = np.linalg.solve(np.eye(size) - world.get("rho", 0) * w, (slopes * x).sum(axis=0) + errors)
    for period in range(1, length):
        y[:, period] += world.get("own", 0) * y[:, period - 1]
    data = with_gaps(long_frame(y=y, x1=x[0], x2=x[1]), world.get("holes", 0), 0, seed)
    formula, options = "y ~ x1 + x2" + " + lag(y)" * ("own" in world), world.get("model", {})
    if "rho" in world and "links" not in world:
        return as_published(with_w(data, w, formula, **options), links=[], **world.get("fit", {}))
    links = pairs_of(w) if "links" in world else []
    return as_published(model_of(data, formula, **options), links=links, **world.get("fit", {}))


def network(shape, size=30, seed=0):
    """The hub is unit 0."""
    rng, matrix, units = np.random.default_rng(seed), np.zeros((size, size)), np.arange(size)
    if shape == "chain":
        matrix[units[1:], units[:-1]] = 0.5
    elif shape == "hub":
        matrix[1 : size // 2, 0] = 0.4
        matrix[units[size // 2 :], units[size // 2 :] - 1] = 0.4
    elif shape == "random":
        matrix[units, (units + rng.integers(1, size, size)) % size] = rng.choice([-0.4, 0.4], size)
    elif shape != "none":
        matrix = 0.5 * lopsided(size, seed)
    return matrix


def influence(matrix):
    inverse = np.linalg.inv(np.eye(len(matrix)) - matrix)
    return inverse.sum(axis=0) - inverse.diagonal()


def transmitter_hits(shape, seed, *, size=30, n_periods=100, holes=0.0, model=None, **how):
    """Of the units with an influence, the shares whose intervals hold it and its rank."""
    matrix = network(shape, size, seed)
    how |= {"seed": seed} if "reps" in how else {}
    data = panel_of(matrix, n_periods, seed, holes=holes)
    if shape == "W":
        results = as_published(with_w(data, 2 * matrix, **(model or {})), links=[], **how)
    else:
        given = {} if "method" in how else {"links": pairs_of(matrix)}
        results = as_published(model_of(data, **(model or {})), **given, **how)
    found, true = results.effects().transmitters, influence(matrix).round(9)
    best, worst = 1 + (true > true[:, None]).sum(axis=1), (true >= true[:, None]).sum(axis=1)
    some = (true != 0) | (shape == "none")
    return {
        "influence": ((found["lower"] <= true) & (true <= found["upper"]))[some].mean(),
        "rank": ((found["rank_lower"] <= worst) & (best <= found["rank_upper"]))[some].mean(),
        "bias": (found["estimate"] - true)[some].mean(),
        "strongest first": float(best[found["estimate"].argmax()] == 1),
    }
