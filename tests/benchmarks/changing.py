"""Weights that change or decay, and regimes, for the manual."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse

import netpanel
from netpanel._graphs import Iterated
from tests.benchmarks.common import markdown
from tests.benchmarks.scale import peak_memory
from tests.helpers import as_published, model_of
from tests.textbook import (
    ML,
    accuracy,
    by_rows,
    distances_of,
    drifting,
    long_frame,
    panel_of,
    scattered,
    with_w,
)

FITS = {"GMM": {"pooled": True}, "2SLS": {"pooled": True, "estimator": "2sls"}, "ML": ML}
BY_UNIT = {"by unit": {"links": []}, "ML by unit": {"estimator": "ml"}}


def quietly(function, *args, **options):
    warnings.simplefilter("ignore")
    return function(*args, **options)


def runs(function, reps, *args):
    return Parallel(-1)(delayed(quietly)(function, seed, *args) for seed in range(reps))


def drifted(seed, shape, holes, how):
    weights = drifting(*shape, seed)
    return as_published(
        with_w(panel_of(0.4 * weights, shape[1], seed, holes=holes), weights), **how
    )


def drift(reps):
    rows = {}
    for shape, holes in (((40, 60), 0), ((40, 60), 0.2), ((25, 25), 0.2)):
        for name, how in (FITS | BY_UNIT).items():
            if not (holes and name == "ML by unit"):
                found = accuracy(runs(drifted, reps, shape, holes, how), {"rho_spatial": 0.4})
                rows[shape, holes, name] = found.iloc[0]
    return pd.DataFrame(rows).T


def in_regimes(seed, holes, how):
    weights = scattered(40, seed)
    rhos = np.where(np.arange(60) >= 30, 0.5, 0.2)
    data = panel_of(rhos[:, None, None] * weights, 60, seed, holes=holes)
    fit = as_published(with_w(data, weights, "y ~ x1 + x2 + post + splag(y):post"), **how)
    return [fit.effects(at={"post": post}).multiplier for post in (0, 1)]


def regimes(reps):
    rows = {}
    for holes in (0, 0.2):
        for name, how in (FITS | {"by unit": {"links": []}}).items():
            found = np.array(runs(in_regimes, reps, holes, how))
            for k, truth in enumerate((1.25, 2)):
                estimate, lower, upper = found[:, k].T
                covers = ((lower < truth) & (truth < upper)).mean()
                rows[holes, name, truth] = {"median": np.nanmedian(estimate), "covers": covers}
    return pd.DataFrame(rows).T


def decayed(seed, distances, rho, holes, how):
    weights = by_rows(np.where(distances > 0, distances, np.inf) ** -2.0)
    decay, slx = netpanel.Decay(pd.DataFrame(distances)), how is None
    data = panel_of(rho * weights * (not slx), 30, seed, durbin=rho * weights * slx, holes=holes)
    formula = "y ~ x1 + x2" + " + splag(x1)" * slx
    model = with_w(data, decay, formula, normalize="row", spatial_lag=not slx)
    fit, name = (
        as_published(model, **how or {"pooled": True}),
        "splag(x1)" if slx else "rho_spatial",
    )
    lower, upper = fit.conf_int().loc["decay"]
    covers = fit.conf_int().loc[name, "lower"] < rho < fit.conf_int().loc[name, "upper"]
    return fit.params["decay"], np.isfinite(lower), lower < 2 < upper, covers


def decay(folder, reps):
    places = pd.read_csv(folder / "cigar_xy.csv", index_col=0)
    degrees = pd.DataFrame(distances_of(places.to_numpy()), places.index, places.index)
    for distances in (degrees, places):
        fit = as_published(
            model_of(
                pd.read_csv(folder / "cigar.csv.gz"),
                "logc ~ logp + logy + splag(logp) + splag(logy)",
                spatial_weights=netpanel.Decay(distances),
                normalize="spectral",
                spatial_lag=False,
                time_effects=True,
            ),
            pooled=True,
            cov_type="unadjusted",
        )
        print(fit.tidy().round(4), fit.fit_measures["loglik"], fit.effects().table, sep="\n")
    rows = {}
    for rho, holes in ((0.4, 0), (0.4, 0.2), (0, 0)):
        for name, how in (FITS | {"SLX": None}).items():
            if not (holes and name == "ML"):
                rate, known, covers, by_rho = np.array(
                    runs(decayed, reps, degrees.to_numpy(), rho, holes, how)
                ).T
                rows[rho, holes, name] = {
                    "median": np.nanmedian(rate),
                    "identified": known.mean(),
                    "covers": covers.mean(),
                    "spillover covered": by_rho.mean(),
                }
    return pd.DataFrame(rows).T


def speed(size=500, n_periods=200):
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, size, n_periods))
    targets, y, edges = np.arange(size).repeat(10), np.empty(x.shape), {}
    for t in range(n_periods):
        sources = (targets + 1 + np.argsort(rng.random((size, size - 1)))[:, :10].ravel()) % size
        edges[t] = pd.DataFrame({"source": sources, "target": targets, "weight": 0.1})
        y[:, t] = Iterated(
            sparse.csr_matrix((np.full(len(targets), 0.04), (targets, sources)))
        ).solve((x + e)[:, t])
    data, rows = long_frame(y=y, x=x), {}
    listed = pd.concat(edges, names=["period"]).reset_index(0)
    for how in ({"pooled": True}, {"links": []}):
        for name, weights in (
            ("warming", edges[0]),
            ("fixed", edges[0]),
            ("dict", edges),
            ("edges", listed),
        ):
            with peak_memory() as peak:
                start = time.perf_counter()
                fit = as_published(model_of(data, "y ~ x", spatial_weights=weights), **how)
                fitted = time.perf_counter()
                str(fit.summary())
            rows[str(how), name] = {
                "fit": fitted - start,
                "with summary": time.perf_counter() - start,
                "GB": peak[0] / 1e9,
            }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["drift", "regimes", "decay", "speed"])
    parser.add_argument(
        "--folder", type=Path, help="with cigar.csv.gz and cigar_xy.csv (unit, lat, lon)"
    )
    parser.add_argument("--reps", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments = {"decay": (options.folder, options.reps), "speed": ()}.get(
        options.part, [options.reps]
    )
    markdown(options.part, globals()[options.part](*arguments))


if __name__ == "__main__":
    main()
