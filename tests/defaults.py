"""Panels on which the textbook's estimators go wrong, each with its truth."""

import numpy as np
import pandas as pd

import netpanel

RHO, LAG, SLOPES = 0.4, 0.5, (1.0, 0.5)


def ring(size):
    """Two neighbours on each side."""
    steps = np.subtract.outer(range(size), range(size)) % size
    return np.isin(steps, (1, 2, size - 2, size - 1)) / 4


def lasting(rng, shape, persistence):
    """An autoregression of variance one along the last axis."""
    values = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        values[..., t] *= np.sqrt(1 - persistence**2)
        values[..., t] += persistence * values[..., t - 1]
    return values


def model_on(y, x, weights=None, terms="", missing=0.0, **options):
    """From y (units, periods) and x (covariates, units, periods)."""
    columns = {"y": y, **{f"x{k}": values for k, values in enumerate(x, 1)}}
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["unit", "period"])
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    data = data[np.random.default_rng(0).random(len(data)) >= missing]
    options |= {} if weights is None else {"spatial_weights": pd.DataFrame(weights)}
    formula = f"y ~ {' + '.join(list(columns)[1:])}{terms}"
    return netpanel.DualNetworkPanel.from_formula(formula, data, **options)


def spatial(seed, size=30, periods=50, *, shock=0.0, rho=RHO, signal=1.0, spread=0.0, noise=1.0):
    """y and x on the ring. The ``shock`` lasts, and moves the covariates and the errors alike."""
    rng = np.random.default_rng(seed)
    common = shock * rng.uniform(0.5, 1.5, (3, size, 1)) * lasting(rng, (periods,), 0.5)
    x = lasting(rng, (2, size, periods), 0.5) + common[:2]
    slopes = signal * np.array(SLOPES)[:, None] + spread * rng.normal(size=(2, size))
    errors = np.reshape(noise, (-1, 1)) * rng.normal(size=(size, periods)) + common[2]
    drive = np.einsum("kn,knt->nt", slopes, x) + errors
    return np.linalg.solve(np.eye(size) - np.reshape(rho, (-1, 1)) * ring(size), drive), x


def dynamic(seed, size, periods, *, persistence=0.0, rho=0.3, **options):
    """The model with a lagged outcome, on the ring unless ``rho`` is None."""
    rng, length = np.random.default_rng(seed), periods + 40
    x = lasting(rng, (1, size, length), 0.5)
    drive = x[0] + lasting(rng, (size, length), persistence) + rng.normal(size=(size, 1))
    y, inverse = np.zeros(drive.shape), np.linalg.inv(np.eye(size) - (rho or 0) * ring(size))
    for t in range(1, length):
        y[:, t] = inverse @ (LAG * y[:, t - 1] + drive[:, t])
    weights = None if rho is None else ring(size)
    return model_on(y[:, 40:], x[..., 40:], weights, options.pop("terms", " + lag(y)"), **options)


def unequal(seed, size=50, periods=10, **options):
    """Small groups are volatile and large ones calm, which biases the plain likelihood."""
    rng = np.random.default_rng(seed)
    group = np.r_[np.arange(size // 2) // 2, size + np.arange(size - size // 2) // 12]
    weights = (group[:, None] == group) - np.eye(size)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
    x, errors = rng.normal(size=(2, 1, size, periods))
    drive = x[0] + np.where(group < size, 0.5, 3)[:, None] * errors[0]
    return model_on(np.linalg.solve(np.eye(size) - RHO * weights, drive), x, weights, **options)


def unseen(seed, sources, strength, size=30, periods=40):
    """The model and its network, whose links are mostly too weak to be found."""
    rng, network = np.random.default_rng(seed), np.zeros((size, size))
    for target, row in enumerate(network):
        row[(target + rng.choice(range(1, size), sources, replace=False)) % size] = strength
    x = lasting(rng, (2, size, periods), 0.5)
    drive = np.tensordot(SLOPES, x, 1) + rng.normal(size=(size, periods))
    return model_on(np.linalg.solve(np.eye(size) - network, drive), x), network


def judged(fits, truth):
    """By parameter: the bias, the root mean squared error, the coverage and the median width."""
    rows = [
        fit.tidy().set_index("term").loc[list(truth)].assign(truth=truth.values()) for fit in fits
    ]
    draws = pd.concat(rows).eval("error = estimate - truth").eval("width = conf_high - conf_low")
    draws = draws.eval("covered = conf_low <= truth <= conf_high").groupby("term", sort=False)
    return pd.DataFrame(
        {
            "bias": draws["error"].mean(),
            "rmse": draws["error"].agg(lambda errors: np.sqrt((errors**2).mean())),
            "covered": draws["covered"].mean(),
            "width": draws["width"].median(),
        }
    )


def unseen_coverage(model, network):
    """Whether the multiplier and the total effect are covered, the transmitters' share that is,
    and the widths for the first and the last."""
    effects, inverse = model.fit().effects(), np.linalg.inv(np.eye(len(network)) - network)
    whole, own = effects.multiplier, effects.transmitters
    multiplier, sent = inverse.sum(axis=1).mean(), inverse.sum(axis=0) - inverse.diagonal()
    total = effects.conf_int().loc["x1"].xs("total", level=1)
    return {
        "multiplier": whole["lower"] <= multiplier <= whole["upper"],
        "total": total["lower"] <= SLOPES[0] * multiplier <= total["upper"],
        "transmitters": ((own["lower"] <= sent) & (sent <= own["upper"]))[sent != 0].mean(),
        "width of multiplier": whole["upper"] - whole["lower"],
        "width of transmitters": (own["upper"] - own["lower"]).median(),
    }
