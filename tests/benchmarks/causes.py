"""Links against shared causes and direct spillovers, for docs/trust.md."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netpanel
from netpanel.simulation import recovery
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, headwaters, transit_lines
from tests.close import close_pairs
from tests.confounded import WORLDS, world
from tests.helpers import as_published, model_of, pairs, with_gaps

METHODS = ("bolmt", "robust", "adaptive")
SEED = 3000
# None of these played a part in choosing the method's constants.
OTHER_SHAPES = {
    "links inside the regions": {"near": True},
    "half as strong": {"confounding_strength": 0.5},
    "half as strong again": {"confounding_strength": 1.5},
    "regions of ten": {"region_size": 10},
    "Student t(3), AR(1)": {"error_df": 3, "error_ar": 0.5},
    "a fifth of the rows missing": {"missing": 0.2},
    "25 units, 50 periods": {"n_units": 25, "n_periods": 50},
    "25 periods": {"n_periods": 25},
    "200 units": {"n_units": 200},
    "and a global shock": {"n_factors": 1},
}


def fitted(model, method):
    """The fit, and whether it warns of its instruments."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = as_published(model, method)
    return results, any("do not look valid" in str(warning.message) for warning in caught)


def scores(name, seed, method, missing=0, **options):
    truth = world(name, seed, **options)
    data = with_gaps(truth.data, missing, 0, seed)
    results, warned = fitted(model_of(data), method)
    links, found = results.links, recovery(truth, results)
    true = truth.adjacency.to_numpy()[links["target"], links["source"]] != 0
    established = (links["direction"] == "established").to_numpy()
    return {
        "found": found["tpr"],
        "false": np.nan_to_num(found["fdr"]),
        "established false": (established & ~true).sum() / max(established.sum(), 1),
        "warned": float(warned),
    }


def means(cells, seeds):
    def mean(name, method, options):
        runs = Parallel(-1)(delayed(scores)(name, seed, method, **options) for seed in seeds)
        return pd.DataFrame(runs).mean()

    return pd.DataFrame({key: mean(*cell) for key, cell in cells.items()}).T


def among_close(seed, **options):
    true, data = close_pairs(seed, **options)
    found = model_of(data).select("adaptive").support.to_numpy()
    share = found[true != 0].mean() if true.any() else np.nan
    return {"found": share, "false links": (found & (true == 0)).sum()}


def rejects(name, seed):
    return model_of(world(name, seed, share=0).data).network_test(19, seed).pval <= 0.05


def counts(model, true, method):
    found = pairs(fitted(model, method)[0])
    return len(true), len(found & true), len(found - true)


def real(cases):
    rows = {}
    for method in METHODS:
        runs = Parallel(-1)(delayed(counts)(*case, method) for case in cases)
        true, found, false = np.sum(runs, axis=0)
        rows[method] = {
            "found": found / max(true, 1),
            "false": false / max(found + false, 1),
            "false links": false / len(runs),
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["worlds", "shapes", "close", "test", "real"])
    parser.add_argument("--folder", help=FOLDER_HELP)
    parser.add_argument("--reps", type=int, default=20)
    options = parser.parse_args()
    seeds = range(SEED, SEED + options.reps)
    warnings.simplefilter("ignore", netpanel.DataWarning)
    if options.part == "worlds":
        cells = {(name, method): (name, method, {}) for name in WORLDS for method in METHODS}
        markdown("Confounded worlds", means(cells, seeds), 2)
    elif options.part == "shapes":
        cells = {k: ("regional shock", "adaptive", shape) for k, shape in OTHER_SHAPES.items()}
        markdown("A regional shock, of other shapes", means(cells, seeds), 2)
    elif options.part == "close":
        cases = {
            "links": {},
            "none": {"share": 0},
            "none, a faint cause": {"share": 0, "moved": 0.1},
        }
        rows = {
            k: pd.DataFrame(among_close(s, **o) for s in seeds).mean() for k, o in cases.items()
        }
        markdown("Regions that share errors", pd.DataFrame(rows).T, 2)
    elif options.part == "test":
        sizes = {w: np.mean(Parallel(-1)(delayed(rejects)(w, s) for s in seeds)) for w in WORLDS}
        markdown("The network test, with no link", pd.Series(sizes).to_frame("rejects"), 2)
    else:
        for city in ("sf", "geneva"):
            markdown(f"Bus lines, {city}", real(transit_lines(options.folder, city)), 2)
        markdown("Headwaters", real([headwaters(options.folder, 0, 0)]), 2)
        planted = [headwaters(options.folder, seed, 0.5) for seed in seeds]
        markdown("Headwaters with planted links", real(planted), 2)


if __name__ == "__main__":
    main()
