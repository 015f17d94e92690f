"""Links found in real panels, priors, direction and ties, for docs/trust.md."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from netpanel.simulation import plant, recovery, simulate
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models, rivers
from tests.benchmarks.trust import CASES, DESIGNS
from tests.helpers import as_published, model_of, pairs, quiet_fit

METHODS = ("bolmt", "robust", "adaptive")
# Seeds that played no part in choosing the method's constants.
SEED = 2000


def planted(models, reps):
    rows = {}
    for name, model in models.items():
        for method in METHODS:
            power = model.power(method, reps, SEED, size=[0.5, 0], n_jobs=-1)
            rows[name, method] = {
                "found": power.loc[0.5, "tpr"],
                "false": power.loc[0.5, "fdr"],
                "links with none planted": power.loc[0, "false_links"],
            }
    return pd.DataFrame(rows).T


def with_priors(model, seed):
    truth, rng = plant(model, seed), np.random.default_rng(seed)
    true = truth.adjacency != 0
    absent = np.flatnonzero(~true.to_numpy() & ~np.eye(len(true), dtype=bool))
    decoys = np.isin(np.arange(true.size), rng.choice(absent, len(true), replace=False))
    decoys = decoys.reshape(true.shape)
    priors = {
        "none": None,
        "good": 1 + 9 * (true | decoys),
        "useless": 1 + 9 * (true & False | decoys),
    }
    scores = {
        k: recovery(truth, truth.model.select("adaptive", prior=w)) for k, w in priors.items()
    }
    return pd.DataFrame(scores).T[["missed_links", "fdr"]].fillna(0)


def directions(results, true):
    kinds = [
        "true" if pair in true else "backwards" if pair[::-1] in true else "other"
        for pair in zip(results.links["source"], results.links["target"], strict=True)
    ]
    return pd.crosstab(np.array(kinds), results.links["direction"].to_numpy()).stack()


def established_share(method, seed):
    truth = simulate("random", 40, 100, seed)
    links = quiet_fit(model_of(truth.data), method).links
    true = truth.adjacency.to_numpy()[links["target"], links["source"]] != 0
    return (links["direction"][true] == "established").mean()


def scores(design, n_periods, case, seed):
    """Wrong decisions: false links and missed ones."""
    network = np.zeros((40, 40)) if design == "none" else design
    truth = simulate(network, 40, n_periods, seed, **CASES[case])
    model = model_of(truth.data)
    selections = {"adaptive": model.select("adaptive", fdr=0.1 if design == "none" else 0.05)}
    if design != "none":
        selections["robust"] = model.select("robust")
    found = {name: recovery(truth, selection) for name, selection in selections.items()}
    return {name: score["false_links"] + score["missed_links"] for name, score in found.items()}


def simulated_panels(seeds):
    cells = [(d, t, "independent") for d in DESIGNS for t in (25, 50, 100)]
    cells += [("none", 100, case) for case in CASES]
    means = {
        c: pd.DataFrame(Parallel(-1)(delayed(scores)(*c, s) for s in seeds)).mean() for c in cells
    }
    markdown("Wrong decisions", pd.DataFrame(means).T, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help=FOLDER_HELP)
    parser.add_argument("--reps", type=int, default=20)
    parser.add_argument("--simulated", action="store_true", help="the paper's designs, and noise")
    options = parser.parse_args()
    models, seeds = real_models(options.folder), range(SEED, SEED + options.reps)
    if options.simulated:
        simulated_panels(seeds)
        return
    markdown("Planted links", planted(models, options.reps), 2)
    runs = Parallel(-1)(delayed(with_priors)(models["World growth"], seed) for seed in seeds)
    markdown("Priors, World growth", sum(runs) / len(runs), 2)
    shares = {m: np.mean([established_share(m, seed) for seed in seeds[:10]]) for m in METHODS}
    markdown("True links established, random design", pd.Series(shares).to_frame("share"))
    found = {name: len(pairs(as_published(model, "adaptive"))) for name, model in models.items()}
    markdown("Links in the panels as they are", pd.Series(found).to_frame("adaptive"))
    if options.folder:
        model, true = rivers(options.folder)
        table = {method: directions(quiet_fit(model, method), true) for method in METHODS}
        markdown("Rivers", pd.DataFrame(table).fillna(0), 0)
        ties = model.ties()
        strongest = zip(ties["first"][: len(true)], ties["second"][: len(true)], strict=True)
        hits = sum(pair in true or pair[::-1] in true for pair in strongest)
        print(f"\n{len(ties)} ties; {hits} of the {len(true)} strongest are true")


if __name__ == "__main__":
    main()
