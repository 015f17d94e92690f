"""Regions whose units share errors, with the links inside them."""

import numpy as np
from scipy import signal

from tests.confounded import sparse_network
from tests.textbook import long_frame


def close_pairs(seed, share=0.5, moved=0.0, n_units=40, n_periods=120):
    """The true links and the data. A region's shock is half of its errors, and ``moved`` of x1."""
    rng = np.random.default_rng(seed)
    network = sparse_network(n_units, rng, share, near=True)
    x1, x2, shocks = signal.lfilter([0.92], [1, -0.4], rng.normal(size=(3, n_units, n_periods)))
    shocks = shocks[np.arange(n_units) // 4]
    x1 += moved * shocks
    drive = x1 + 0.6 * x2 + shocks + rng.normal(size=x1.shape)
    return network, long_frame(y=np.linalg.solve(np.eye(n_units) - network, drive), x1=x1, x2=x2)
