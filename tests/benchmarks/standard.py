"""Likelihood and pooled 2SLS: published values, accuracy and speed, for docs/weights.md."""

import argparse
import contextlib
import io
import resource
import timeit
import warnings
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import spreg
from scipy import sparse
from scipy.sparse.linalg import splu

import netpanel
from tests.benchmarks.common import markdown
from tests.benchmarks.truth import measured
from tests.helpers import as_published, model_of
from tests.spatial import ring, spatial_panel

PRODUC = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
CASES = [
    ("produc", PRODUC, "ml"),
    ("produc", PRODUC, "2sls"),
    ("cigar", "logc ~ logp + logy", "ml"),
    ("cigar", "logc ~ logp + logy + lag(logc) + lag(splag(logc))", "ml"),
]


def published(folder):
    rows = {}
    for k, (name, formula, estimator) in enumerate(CASES):
        weights = pd.read_csv(folder / f"{name}_w.csv", index_col=0)
        data = pd.read_csv(folder / f"{name}.csv.gz")
        model = model_of(data, formula, spatial_weights=weights, normalize="row", weight_powers=2)
        fit = as_published(model, pooled=True, estimator=estimator, cov_type="unadjusted")
        rows[k, name, estimator] = {
            "rho": fit.params["rho_spatial"],
            "error": fit.bse["rho_spatial"],
        }
    return pd.DataFrame(rows).T


def by_unit(seed, weights):
    """The covariates' slopes are a fifth of the errors' spread."""
    rho = np.random.default_rng(seed).uniform(0.1, 0.7, 30)
    data = spatial_panel(rho[:, None] * weights, 150, seed, noise=5)
    fit = as_published(model_of(data, spatial_weights=pd.DataFrame(weights)), estimator="ml")
    errors = fit.unit_params["rho_spatial"] - rho
    return (errors**2).mean() ** 0.5, (
        errors.abs() < 1.96 * fit._fitted.estimates.errors[2::3]
    ).mean()


def timings(rows, columns):
    lattice, size = libpysal.weights.lat2W(rows, columns), rows * columns
    lattice.transform = "r"
    x, e = np.random.default_rng(0).normal(size=(2, size, 10))
    y = splu(sparse.csc_matrix(sparse.identity(size) - 0.4 * lattice.sparse)).solve(x + e)
    index = pd.MultiIndex.from_product([range(size), range(10)], names=["unit", "period"])
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index).reset_index()
    model = model_of(data, "y ~ x", spatial_weights=lattice)
    jobs = {
        "model": lambda: model_of(data, "y ~ x", spatial_weights=lattice),
        "fit": lambda: as_published(model, pooled=True, estimator="ml").bse,
    }
    if size <= 3000:
        jobs["spreg"] = lambda: spreg.ML_LagFE(y, x, lattice)
    with contextlib.redirect_stdout(io.StringIO()):
        repeat = 9 if size < 100 else 1
        row = {name: min(timeit.repeat(job, number=1, repeat=repeat)) for name, job in jobs.items()}
    return row | {"GB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="with produc.csv.gz, cigar.csv.gz and their _w.csv"
    )
    warnings.simplefilter("ignore", netpanel.NetPanelWarning)
    markdown("Published values", published(parser.parse_args().folder), 6)
    shapes = (100, 200), (5, 10), (50, 60)
    markdown("Seconds", pd.DataFrame({a * b: timings(a, b) for a, b in shapes}).T)
    rings = {k: np.mean([by_unit(s, ring(30, k)) for s in range(20)], axis=0) for k in (1, 2)}
    markdown("By unit, by neighbours on each side", pd.DataFrame(rings, ["RMSE", "covers"]).T)
    cases = [
        (True, False, "ml"),
        (True, True, "ml"),
        (False, False, "ml"),
        (True, False, "2sls"),
        (True, True, "2sls"),
    ]
    rows = {c: measured(range(100), 25, 25, 0, *c[:2], estimator=c[2]) for c in cases}
    rows[True, False, "2sls, holes"] = measured(
        range(100), 25, 25, 0.2, True, False, estimator="2sls"
    )
    markdown("25 units and periods: pooled, time effects, estimator", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
