"""The multiplier, hubs and the weights test, for docs/trust.md."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netpanel
from netpanel.simulation import plant
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.confounded import WORLDS, world
from tests.dense import SHAPES, all_pairs, bracket, dense_panel, multiplier, shape
from tests.helpers import as_published, model_of, pairs, with_gaps
from tests.spatial import pairs_of, ring

SEED = 4000
REAL = ("OECD growth", "US wages", "US house prices")
# Each has rho_global = 0.4, unless it says otherwise.
DOSES = {
    "as it is": {},
    "no spillover": {"rho": 0.0},
    "displacing": {"rho": -0.5},
    "25 units": {"n_units": 25},
    "25 periods": {"n_periods": 25},
    "a fifth of the rows missing": {"missing": 0.2},
    "slopes of either sign": {"slopes": np.resize([1.0, -1.0], 48)},
    "a common shock in the errors": {"shock": 1.0},
    "weak instruments": {"slopes": 0.1, "shock": 1.0},
    "no instrument at all": {"slopes": 0.0, "shock": 1.0, "shared_x": 1.0},
    "pooled": {"pooled": True},
    "pooled, 25 periods, a fifth missing": {"pooled": True, "n_periods": 25, "missing": 0.2},
    "beside a W": {"known": 0.3},
    "beside a W, pooled": {"known": 0.3, "pooled": True},
    "beside a W, 25 periods": {"known": 0.3, "n_periods": 25},
    "beside a W, a fifth missing": {"known": 0.3, "missing": 0.2},
}


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.NetPanelWarning)
        return function(*args, **options)


def runs(function, seeds, *args, **options):
    calls = (delayed(quietly)(function, *args, seed=seed, **options) for seed in seeds)
    return pd.DataFrame(Parallel(-1)(calls)).astype(float)


def judged(model, network):
    results, truth = as_published(model, "adaptive"), multiplier(network)
    (alone, *_), (whole, lower, upper) = bracket(results).to_numpy()
    units = list(model.units)
    found = {(units.index(j), units.index(i)) for j, i in pairs(results)}
    true = set(pairs_of(network))
    return {
        "truth": truth,
        "links alone": alone,
        "with the rest": whole,
        "covered": lower <= truth <= upper,
        "found": len(found & true) / max(len(true), 1),
        "false": len(found - true) / max(len(found), 1),
    }


def simulated(name, seed, sign=1):
    network = sign * shape(name, 48, seed)
    return judged(model_of(dense_panel(network, seed=seed)), network)


def planted(model, name, seed):
    """The panel's own covariates and errors, cut loose from each other, through the network."""
    network, outcome = shape(name, len(model.units), seed), model.endog_names
    data = plant(model, seed, sources=0).data
    data = data.set_index(list(data.columns[:2]))
    bare = data[outcome].unstack()
    solved = np.linalg.solve(np.eye(len(network)) - network, bare)
    spread = pd.DataFrame(solved, bare.index, bare.columns).stack().rename(outcome)
    return judged(netpanel.DualNetworkPanel(spread, data.drop(columns=outcome)), network)


def summary(frame):
    return {**frame.median(), **frame[["covered", "found", "false"]].mean()}


def dosed(seed, rho=0.4, n_units=48, missing=0, known=0, pooled=False, **options):
    network = all_pairs(n_units, rho) + known * ring(n_units)
    data = with_gaps(dense_panel(network, seed=seed, **options), missing, 0, seed)
    weights = {"spatial_weights": pd.DataFrame(ring(n_units))} if known else {}
    model = model_of(data, global_spillover=True, **weights)
    results = as_published(model, pooled=True) if pooled else as_published(model, links=[])
    (lower, upper), spread = results.conf_int().loc["rho_global"], results.effects().multiplier
    return {
        "bias": results.params["rho_global"] - rho,
        "covered": lower <= rho <= upper,
        "multiplier covered": spread["lower"] <= multiplier(network) <= spread["upper"],
    }


def bracketed(name, seed, share):
    truth = world(name, seed, share=share)
    rows, value = (
        bracket(as_published(model_of(truth.data), "adaptive")),
        multiplier(truth.adjacency),
    )
    return {"holds": rows["lower"].iloc[0] - 1e-9 <= value <= rows["upper"].iloc[1] + 1e-9}


def under_a_shock(seed):
    data = dense_panel(shape("none", 48), seed=seed, common=1.0)
    return {"links": len(model_of(data).select("adaptive").links)}


def tested(name, seed):
    network = 0.4 * ring(48) if name == "this W" else shape(name, 48, seed)
    order = np.arange(48) if name == "this W" else np.random.default_rng(seed).permutation(48)
    weights = pd.DataFrame(ring(48)[order][:, order])
    model = model_of(dense_panel(network, seed=seed), spatial_weights=weights)
    return {"rejects": model.weights_test(99, seed)["pval"].iloc[0] <= 0.05}


def cost(global_spillover):
    data = dense_panel(shape("none", 2000), 100)

    def fit():
        return quietly(model_of(data, global_spillover=global_spillover).fit, links=[])

    start = time.perf_counter()
    fit()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "MB": peak / 1e6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["shapes", "real", "doses", "worlds", "weights", "cost"])
    parser.add_argument("--folder", help=FOLDER_HELP)
    parser.add_argument("--reps", type=int, default=20)
    options = parser.parse_args()
    seeds, names = range(SEED, SEED + options.reps), ("none", *SHAPES)
    if options.part == "shapes":
        rows = {name: summary(runs(simulated, seeds, name)) for name in names}
        rows |= {f"{k}, negated": summary(runs(simulated, seeds, k, sign=-1)) for k in SHAPES}
        print("Under a shock that moves the covariates:", runs(under_a_shock, seeds).mean())
    elif options.part == "real":
        models = {k: m for k, m in real_models(options.folder).items() if k in REAL}
        rows = {
            (panel, name): summary(runs(planted, seeds, model, name))
            for panel, model in models.items()
            for name in names
        }
    elif options.part == "doses":
        found = {name: runs(dosed, seeds, **dose) for name, dose in DOSES.items()}
        rows = {k: {**frame.mean(), "bias": frame["bias"].median()} for k, frame in found.items()}
    elif options.part == "worlds":
        cells = [(name, share) for name in WORLDS for share in (0, 0.5)]
        rows = {cell: runs(bracketed, seeds, cell[0], share=cell[1]).mean() for cell in cells}
    elif options.part == "weights":
        rows = {name: runs(tested, seeds, name).mean() for name in (*names, "this W")}
    else:
        rows = {"without the rest": cost(False), "with it": cost(True)}
    markdown(options.part.capitalize(), pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
