"""Panels whose links act with a delay."""

import numpy as np
import pandas as pd
from scipy import signal


def delayed_panel(lags, n_periods=150, seed=0, *, ar=0.0, leaders=0, common=0.0):
    """``y = sum_k lags[k] lag(y, k + 1) + x1 + e``. A common shock reaches ``leaders`` first."""
    rng, size, length = np.random.default_rng(seed), len(lags[0]), n_periods + 40
    x, shock = rng.normal(size=(length, size)), rng.normal(size=(length, 1))
    y = 0.5 * x + signal.lfilter([1], [1, -ar], rng.normal(size=x.shape), axis=0)
    y += (
        common
        * rng.uniform(0.5, 1.5, size)
        * np.where(np.arange(size) < leaders, shock, np.roll(shock, 1))
    )
    for t in range(len(lags), length):
        y[t] += sum(matrix @ y[t - k] for k, matrix in enumerate(lags, 1))
    index = pd.MultiIndex.from_product([range(n_periods), range(size)], names=["period", "unit"])
    return pd.DataFrame({"y": y[40:].ravel(), "x1": x[40:].ravel()}, index).reset_index()


def chain(size, strength=0.4):
    """Each unit follows the next, with signs in turn."""
    return strength * np.roll(np.eye(size), 1, axis=1) * (-1.0) ** np.arange(size)[:, None]


WORLDS = ("months", "quarters", "pairs", "unequal pairs", "regions", "market")


def misleading_panel(world, links, n_periods=100, seed=0):
    """``y = links lag(y) + u``, where u holds each unit's season or a persistent shared shock."""
    rng, size = np.random.default_rng(seed), len(links)
    y = rng.normal(size=(n_periods, size))
    if length := {"months": 12, "quarters": 4}.get(world):
        y += 1.5 * rng.normal(size=(length, size))[np.arange(n_periods) % length]
    elif group := {"pairs": 2, "unequal pairs": 2, "regions": 5, "market": size}.get(world):
        shocks = signal.lfilter([1], [1, -0.8], rng.normal(size=y.shape), axis=0)
        loadings = rng.uniform(0.3, 2, size) if world == "unequal pairs" else 1
        y += loadings * shocks[:, np.arange(size) // group]
    for t in range(1, n_periods):
        y[t] += links @ y[t - 1]
    index = pd.MultiIndex.from_product([range(n_periods), range(size)], names=["period", "unit"])
    return pd.DataFrame({"y": y.ravel()}, index).reset_index()
