"""Coverage of counterfactuals and forecasts, and the cost of effects at 2,000 units."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

from netpanel.simulation import simulate
from tests.benchmarks.common import markdown
from tests.helpers import model_of
from tests.what_if import counterfactual_coverage, forecast_coverage

FORECASTS = {
    "pooled, T = 16": {},
    "by unit, T = 60": {"periods": 60, "size": 25, "links": []},
    "a fifth missing, T = 25": {"periods": 25, "size": 25, "missing": 0.2, "pooled": True},
    "lag(y), T = 60": {"periods": 60, "size": 25, "own": 0.4, "links": []},
    "lag(y), a fifth missing": {"periods": 25, "size": 25, "own": 0.4, "missing": 0.2},
    "independent time effects": {"effects": 0.0},
    "time effects that walk": {"effects": 1},
}


def counterfactuals(draws):
    cases = [(kind, 0.0) for kind in ("by unit", "pooled", "links", "weak links")]
    rows = {
        f"{kind}, {missing:.0%} missing": np.nanmean(
            [counterfactual_coverage(seed, kind, missing=missing) for seed in range(draws)], axis=0
        )
        for kind, missing in (*cases, ("by unit", 0.2), ("pooled", 0.2))
    }
    return pd.DataFrame(rows, ["all cells", "cells that change", "means"]).T


def forecasts(draws):
    rows = {
        name: np.ravel(
            [
                np.mean([forecast_coverage(seed, ar, **how) for seed in range(draws)], axis=0)
                for ar in (0, 0.6, 0.95)
            ]
        )
        for name, how in FORECASTS.items()
    }
    return pd.DataFrame(rows, [f"AR {ar}, step {k}" for ar in (0, 0.6, 0.95) for k in (1, 5)]).T


def cost(_):
    simulated = simulate("circular", 2000, 100, seed=0)
    rows, data = {}, simulated.data
    for formula in ("y ~ x1 + x2", "y ~ x1 * x2 + I(x1**2)"):
        fit = model_of(data, formula).fit("bolmt", links=simulated.adjacency != 0, cov_type="mg")
        fit.summary()
        tracemalloc.start()
        start = time.perf_counter()
        fit.effects().conf_int()
        rows[formula] = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return pd.DataFrame(rows, ["seconds", "MB"]).T


if __name__ == "__main__":
    parts = {part.__name__: part for part in (counterfactuals, forecasts, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts:
        markdown(name, parts[name](options.draws))
