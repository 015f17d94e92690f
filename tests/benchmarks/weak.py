"""Weak instruments: rhos and links planted in US house prices, for docs/weak.md."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netpanel
from netpanel.simulation import plant
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.helpers import as_published
from tests.spatial import pairs_of

SEED = 5000


def arrays_of(model, seed):
    """What the states' covariates explain of the standardised outcome, and the moved errors."""
    panel, planted = model._panel, plant(model, seed, sources=0).model._panel
    x, scale = panel.exog.values, panel.outcome.values.std(axis=1)
    y = planted.outcome.values[..., 0] / scale
    slopes = as_published(model, links=[]).unit_params.to_numpy()[:, : x.shape[2]] / scale
    signal = np.einsum("ntk,nk->nt", x, slopes)
    return x, signal, y - signal


def model_on(y, x, **options):
    index = pd.MultiIndex.from_product([range(len(y)), range(y.shape[1])])
    covariates = pd.DataFrame(x.reshape(y.size, -1), index).add_prefix("x")
    return netpanel.DualNetworkPanel(pd.Series(y.ravel(), index, name="y"), covariates, **options)


def covers(results, truth):
    lower, upper = results.conf_int().loc["rho_spatial"]
    return float(lower < truth < upper)


def rhos(model, weights, seed, together, draws):
    """Rhos from 0.2 to 0.6 on the borders. Unless ``together``, each unit's errors move apart."""
    warnings.simplefilter("ignore", netpanel.NetPanelWarning)
    (x, signal, errors), rng = arrays_of(model, seed), np.random.default_rng(seed)
    if not together:
        errors = np.array([np.roll(row, rng.integers(len(row))) for row in errors])
    rho, rows = rng.uniform(0.2, 0.6, len(weights)), {}
    y = np.linalg.solve(np.eye(len(rho)) - rho[:, None] * weights, signal + errors)
    planted = model_on(y, x, spatial_weights=pd.DataFrame(weights))
    for method in ("bolmt", "adaptive"):
        links = [] if method == "bolmt" else planted.select(method)
        for shrinkage in (False, True):
            results = as_published(planted, links=links, shrinkage=shrinkage)
            error = results.unit_params["rho_spatial"] - rho
            row = rows[together, method, shrinkage] = {
                "RMSE": (error**2).mean() ** 0.5,
                "bias": error.mean(),
                "mg": covers(results, rho.mean()),
                "driscoll-kraay": covers(results.with_covariance("driscoll-kraay"), rho.mean()),
            }
            if draws and together and method == "adaptive" and not shrinkage:
                again = results.with_covariance("bootstrap", reps=draws, seed=seed)
                row["bootstrap"] = covers(again, rho.mean())
    return pd.DataFrame(rows).T


def links(model, seed, strength):
    """One link of 0.5 into each unit, with the covariates' effects times ``strength``."""
    warnings.simplefilter("ignore", netpanel.NetPanelWarning)
    (x, signal, errors), rng = arrays_of(model, seed), np.random.default_rng(seed)
    size, rows = len(x), {}
    true, units = np.zeros((size, size)), np.arange(size)
    true[units, (units + rng.integers(1, size, size)) % size] = rng.choice([-0.5, 0.5], size)
    planted = model_on(np.linalg.solve(np.eye(size) - true, strength * signal + errors), x)
    for method in ("bolmt", "adaptive"):
        found = as_published(planted, method, links=pairs_of(true)).links
        truth = true[found["target"], found["source"]]
        rows[strength, method] = {
            "lower, upper": ((found["lower"] <= truth) & (truth <= found["upper"])).mean(),
            "two errors": ((found["coef"] - truth).abs() < 1.96 * found["std_err"]).mean(),
            "unbounded": np.isinf(found["upper"]).mean(),
        }
    return pd.DataFrame(rows).T


def means(tasks):
    frame = pd.concat(Parallel(-1)(tasks))
    return frame.groupby(level=list(range(frame.index.nlevels))).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"{FOLDER_HELP}; and us_states_edges.csv")
    parser.add_argument("--reps", type=int, default=40)
    parser.add_argument("--draws", type=int, default=25, help="of the bootstrap; 0 for none")
    options = parser.parse_args()
    model, seeds = real_models(options.folder)["US house prices"], range(SEED, SEED + options.reps)
    edges = pd.read_csv(options.folder / "us_states_edges.csv")
    weights = pd.crosstab(edges["target"], edges["source"], normalize="index")
    weights = weights.loc[model.units, model.units].to_numpy()
    markdown("Links", means(delayed(links)(model, s, k) for s in seeds for k in (1, 0.3, 0.02)))
    tasks = (
        delayed(rhos)(model, weights, s, k, options.draws) for s in seeds for k in (True, False)
    )
    markdown("Rhos, by whether the errors move together, method and shrinkage", means(tasks))


if __name__ == "__main__":
    main()
