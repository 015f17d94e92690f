"""Markets whose errors are correlated in known ways, and their true connectedness."""

import numpy as np

from tests.delayed import chain, delayed_panel
from tests.helpers import as_published, model_of, wide
from tests.textbook import long_frame


def volatility(kind, n_units, n_periods, rng):
    scale, spell = np.ones((n_units, n_periods)), slice(n_periods // 2, n_periods * 11 // 20 + 1)
    if kind == "spell":
        scale[:, spell] = 8
    elif kind == "spell in half":
        scale[::2, spell] = 8
    elif kind == "long spell":
        scale[:, n_periods // 3 : n_periods // 2] = 4
    elif kind == "one day":
        scale[:, n_periods // 2] = 30
    elif kind == "heavy tails":
        scale = np.sqrt(3 / rng.chisquare(3, scale.shape))
    return scale


def correlations(shape, size):
    matrix, units = np.zeros((size, size)), np.arange(size)
    if shape == "pair":
        matrix[0, 1] = 0.95
    elif shape == "factor":
        matrix[:] = 0.3
    elif shape == "blocks":
        matrix[: size // 2, : size // 2] = 0.5
    elif shape == "chain":
        matrix[units[:-1], units[1:]] = 0.4
    return np.triu(matrix, 1) + np.triu(matrix, 1).T + np.eye(size)


def true_total(matrix):
    return 100 - 100 * np.mean(1 / (matrix**2).sum(axis=1))


def markets(matrix, n_periods, seed=0, kind="steady"):
    """Each follows its own past, and nothing else."""
    rng = np.random.default_rng(seed)
    y = np.linalg.cholesky(matrix) @ rng.normal(size=(len(matrix), n_periods))
    y *= volatility(kind, *y.shape, rng)
    for period in range(1, n_periods):
        y[:, period] += 0.4 * y[:, period - 1]
    return long_frame(y=y)


def table_of(data, **options):
    return as_published(
        model_of(data, "y ~ lag(y)", link_lags=[1], **options), links=[]
    ).connectedness()


# Each has the units' own lag, the periods, how the panel is drawn, and how it is fitted.
FORECASTS = {
    "unrestricted": (0.3, 120, {}, {"links": "all"}),
    "short": (0.3, 30, {}, {"links": "all"}),
    "persistent": (0.85, 60, {}, {"links": "all"}),
    "common shock": (0.3, 120, {"common": 1}, {"method": "adaptive"}),
    "serial errors": (0.1, 120, {"ar": 0.6}, {"method": "adaptive"}),
}


def forecast_hits(world, seed, size=8):
    """The share of units whose interval covers, at one step and at five."""
    own, n_periods, drawn, how = FORECASTS[world]
    links = own * np.eye(size) + chain(size, (1 - own) / 2)
    data = delayed_panel([links], n_periods + 5, seed, **drawn)
    model = model_of(data[data["period"] < n_periods], "y ~ lag(y)", link_lags=[1])
    found, actual = (
        as_published(model, **how).forecast(steps=5),
        wide(data, "y")[-5:].to_numpy().T.ravel(),
    )
    return ((found["lower"] < actual) & (actual < found["upper"])).groupby("step").mean()[[1, 5]]
