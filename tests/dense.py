"""Panels with hubs or many weak links, and what their multiplier is."""

import numpy as np

from netpanel.simulation import simulate
from tests.spatial import spatial_panel

SHAPES = ("hub", "two-hubs", "groups", "weak")


def shape(name, n_units, seed=0):
    if name == "none":
        return np.zeros((n_units, n_units))
    return simulate(name, n_units, 5, seed).adjacency.to_numpy()


def all_pairs(n_units, rho=1.0):
    return rho * (1 - np.eye(n_units)) / (n_units - 1)


def multiplier(network):
    return np.linalg.inv(np.eye(len(network)) - network).sum(axis=1).mean()


def dense_panel(network, n_periods=120, seed=0, *, slopes=1.0, shock=0.0, shared_x=0.0, **options):
    """``spatial_panel``, with its slopes times ``slopes`` (by unit, if several), a common
    ``shock`` in the errors alone, and a common factor in the covariates alone."""
    size, rng = len(network), np.random.default_rng([seed, 1])
    data = spatial_panel(0 * network, n_periods, seed, **options)
    y, x1, x2 = (data[name].to_numpy().reshape(size, -1) for name in ("y", "x1", "x2"))
    errors = y - x1 + x2 + shock * np.outer(rng.uniform(0.5, 1.5, size), rng.normal(size=n_periods))
    x1 = x1 + shared_x * rng.normal(size=n_periods)
    y = np.linalg.solve(np.eye(size) - network, np.reshape(slopes, (-1, 1)) * (x1 - x2) + errors)
    return data.assign(y=y.ravel(), x1=x1.ravel())


def bracket(results, **options):
    """The rows of ``table("spillover")`` as numbers."""
    cells = results.table("spillover", **options).as_frame(digits=8)
    return cells.map(lambda cell: float(cell.strip() or "nan"))
