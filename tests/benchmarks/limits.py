"""Run the default call at each size in docs/limits.md, one size to a process."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import netpanel
from tests.benchmarks.scale import peak_memory
from tests.helpers import model_of


def panel(n_units, n_periods, n_columns=1, missing=0.0):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    names = [f"x{k}" for k in range(n_columns)]
    data = pd.DataFrame(rng.normal(size=(len(index), n_columns)), index, names)
    data["y"] = data["x0"] + rng.normal(size=len(index))
    return data[rng.random(len(index)) >= missing].reset_index(), f"y ~ {' + '.join(names)}"


def model(*sizes, **options):
    return model_of(*panel(*sizes), **options)


def ring(n_units):
    units = np.arange(n_units).repeat(2)
    sources = (units + np.tile([1, -1], n_units)) % n_units
    return {"spatial_weights": pd.DataFrame({"source": sources, "target": units, "weight": 0.5})}


def places(n_units):
    return pd.DataFrame(np.random.default_rng(1).uniform(0, 40, (n_units, 2)), None, ["lat", "lon"])


def decay():
    whole = model(3000, 10, spatial_weights=netpanel.Decay(places(3000)), normalize="row")
    whole.weights_test(reps=3)
    return whole.fit()


def homophily():
    links = [(k, k + 1) for k in range(0, 10_000, 2)]
    return model(10_000, 30).fit(links=links).homophily(places(10_000)["lat"])


def connectedness():
    data = panel(3000, 100)[0]
    return model_of(data, "y ~ lag(y)", link_lags=[1]).fit().connectedness()


JOBS = {
    "pooled": lambda: model(50_000, 10, **ring(50_000)).fit(),
    "homophily": homophily,
    "ties": lambda: model(5000, 100).ties(),
    "random-effects": lambda: model(4000, 10, **ring(4000)).fit(random_effects=True),
    "connectedness": connectedness,
    "decay": decay,
    "likelihood": lambda: model(2000, 50, **ring(2000)).fit(estimator="ml"),
    "holes": lambda: model(1000, 10, 1, 0.1, **ring(1000)).fit(estimator="ml"),
    "periods": lambda: model(5, 100_000).fit(),
    "time-effects": lambda: model(20, 3000, time_effects=True).fit(),
    "columns": lambda: model(1000, 10, 400).fit(),
    "cells": lambda: model(50_000, 20, 48).fit(),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=JOBS)
    size, start = parser.parse_args().size, time.perf_counter()
    warnings.simplefilter("ignore")
    with peak_memory() as peak:
        str(JOBS[size]().summary())
    print(f"{size}: {time.perf_counter() - start:.0f} s, {peak[0] / 1e9:.1f} GB")
