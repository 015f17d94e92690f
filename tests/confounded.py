"""Sparse networks in panels whose instruments are not valid."""

import numpy as np

from netpanel.simulation import simulate

WORLDS = {
    "clean": {},
    "regional shock": {"confounding": "regional"},
    "global shock": {"n_factors": 2},
    "noisy covariate": {"confounding": "measurement"},
    "endogenous covariate": {"confounding": "endogenous"},
    "direct spillover": {"confounding": "spillover"},
}


def sparse_network(n_units, rng, share=0.5, near=False, size=4):
    """A share of the units has one source: in its own region if ``near``, else in another."""
    network, region = np.zeros((n_units, n_units)), np.arange(n_units) // size
    for target in rng.permutation(n_units)[: int(share * n_units)]:
        free = ((region == region[target]) == near) & (network[:, target] == 0)
        free[target] = False
        if free.any():
            network[target, rng.choice(np.flatnonzero(free))] = rng.choice([-0.45, 0.45])
    return network


def world(name, seed, n_units=40, n_periods=120, share=0.5, near=False, **options):
    network = sparse_network(n_units, np.random.default_rng(seed), share, near)
    options = {"error_sd": 3.0, "slope_sd": 0.2, **WORLDS[name], **options}
    return simulate(network, n_periods=n_periods, seed=seed, **options)


def bus_line(seed, n_stops=24, n_trips=160):
    """The load is the last stop's, plus boardings, less unseen alightings."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.5, 5, (n_stops, 1)) * rng.gamma(5, 1 / 5, n_trips)
    rates[0] *= 8
    boardings, load = rng.poisson(rates), np.zeros((n_stops, n_trips), dtype=int)
    for stop in range(n_stops):
        before = load[stop - 1] if stop else rng.poisson(3, n_trips)
        load[stop] = before + boardings[stop] - rng.binomial(before, 0.05)
    data = simulate(np.zeros((n_stops, n_stops)), n_periods=n_trips, seed=0).data
    return data.assign(y=load.ravel(), x1=boardings.ravel()), np.eye(n_stops, k=-1)
