"""Bias and coverage against a known truth, at the doses that users bring, for docs/weights.md."""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks.common import markdown
from tests.helpers import as_published, model_of, with_gaps
from tests.spatial import ring, spatial_panel

RHO = 0.4


def draw(seed, n_units, n_periods, holes, pooled, time_effects, past=0.0, **options):
    """Estimates and coverage of the slope of x1, of rho, and of x1's long-run total effect."""
    weights = ring(n_units)
    own = past * (1 - RHO)
    data = spatial_panel(
        RHO * weights, n_periods, seed, past=own * np.eye(n_units), common=3 * time_effects
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = as_published(
            model_of(
                with_gaps(data, holes, 0, seed),
                "y ~ lag(y) + x1 + x2" if past else "y ~ x1 + x2",
                spatial_weights=pd.DataFrame(weights),
                time_effects=time_effects,
                instrument_lags=options.pop("instrument_lags", 0),
            ),
            links=[],
            pooled=pooled,
            **options,
        )
        effects = results.effects("long")
    truth = np.array([1, RHO, 1 / (1 - RHO - own)])
    total = effects.conf_int().loc["x1", (slice(None), "total")].to_numpy()
    lower, upper = np.vstack([results.conf_int().loc[["x1", "rho_spatial"]], total]).T
    return np.r_[
        (lower + upper) / 2 - truth,
        np.where(np.isnan(lower), np.nan, (lower < truth) & (truth < upper)),
    ]


def measured(seeds, *args, n_jobs=1, **options):
    runs = Parallel(n_jobs)(delayed(draw)(seed, *args, **options) for seed in seeds)
    names = itertools.product(["bias", "covers"], ["x1", "rho", "total"])
    return pd.Series(np.nanmean(runs, axis=0), [" ".join(name) for name in names])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=200)
    seeds, rows = range(parser.parse_args().reps), {}
    for pooled, holes, effects in itertools.product([True, False], [0, 0.2], [False, True]):
        rows[pooled, holes, effects, "static"] = measured(
            seeds, 25, 25, holes, pooled, effects, n_jobs=-1
        )
    for pooled, how in itertools.product([True, False], [None, "jackknife"]):
        rows[pooled, 0, False, f"dynamic, {how}"] = measured(
            seeds, 25, 25, 0, pooled, False, 0.6, bias_correction=how, n_jobs=-1
        )
    for how in (None, "jackknife"):
        rows[False, 0, False, f"dynamic, {how}, shrunk"] = measured(
            seeds, 25, 25, 0, False, False, 0.6, bias_correction=how, shrinkage=True, n_jobs=-1
        )
    for holes in (0, 0.2):
        rows[False, holes, False, "shrunk"] = measured(
            seeds, 25, 25, holes, False, False, shrinkage=True, n_jobs=-1
        )
        for pooled in (False, True):
            rows[pooled, holes, False, "Driscoll-Kraay"] = measured(
                seeds, 25, 25, holes, pooled, False, cov_type="driscoll-kraay", n_jobs=-1
            )
    rows[True, 0, False, "12 instruments"] = measured(
        seeds, 25, 25, 0, True, False, instrument_lags=2, n_jobs=-1
    )
    frame = pd.DataFrame(rows).T.rename_axis(["pooled", "holes", "time effects", "model"])
    markdown("25 units and 25 periods", frame)


if __name__ == "__main__":
    main()
