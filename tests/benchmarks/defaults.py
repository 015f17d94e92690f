"""What fit() gives with nothing named, where the truth is known."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel
from tests import defaults as worlds
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.helpers import as_published

SLOPE_SPREAD = 0.15


def weights_for(panel, folder):
    """The states' borders, or else the ring."""
    if len(panel.units) != 49:
        return worlds.ring(len(panel.units))
    edges = pd.read_csv(Path(folder, "us_states_edges.csv"))
    borders = pd.crosstab(edges["target"], edges["source"], normalize="index")
    return borders.loc[panel.units, panel.units].to_numpy()


def planted(panel, weights, seed, periods=None):
    """The real covariates, and the real errors moved in time. Odd seeds have unequal slopes."""
    rng, columns = np.random.default_rng(seed), (panel.outcome + panel.exog).values
    y, *x = np.moveaxis((columns - columns.mean(1)[:, None]) / columns.std(1)[:, None], 2, 0)
    x, length = np.array(x), y.shape[1]
    own = np.array([np.linalg.lstsq(x[:, k].T, y[k], rcond=None)[0] for k in range(len(y))]).T
    errors = y - np.einsum("kn,knt->nt", own, x)
    errors = rng.choice([-1, 1]) * np.roll(errors, rng.integers(length // 4, 3 * length // 4), 1)
    slopes = own.mean(axis=1, keepdims=True) + SLOPE_SPREAD * (seed % 2) * rng.normal(
        size=own.shape
    )
    drive = np.einsum("kn,knt->nt", slopes, x) + errors
    y = np.linalg.solve(np.eye(len(y)) - worlds.RHO * weights, drive)
    kept = slice(
        start := rng.integers(length - (periods or length) + 1), start + (periods or length)
    )
    truth = {"rho_spatial": worlds.RHO} | {f"x{k}": v for k, v in enumerate(own.mean(axis=1), 1)}
    return worlds.model_on(y[:, kept], x[..., kept], weights), truth


def known_weights(panels, draws, lengths):
    rows = {}
    for name, (panel, weights) in panels.items():
        for periods, pooled in lengths:
            made = [planted(panel, weights, seed, periods) for seed in range(draws)]
            fits = [model.fit(links=[], pooled=pooled) for model, _ in made]
            found = worlds.judged(fits, made[0][1])
            rows[name, periods or "all", "pooled" if pooled else "by unit"] = {
                "median bias": np.median([fit.params["rho_spatial"] for fit in fits]) - worlds.RHO,
                "rho covered": found["covered"].iloc[0],
                "width": found["width"].iloc[0],
                "least slope covered": found["covered"].iloc[1:].min(),
            }
    return pd.DataFrame(rows).T


def shuffled(panels, draws):
    rows = {}
    for name, (panel, weights) in panels.items():
        y, x = panel.outcome.values[..., 0], np.moveaxis(panel.exog.values, 2, 0)
        orders = [
            np.arange(len(y)),
            *(np.random.default_rng(k).permutation(len(y)) for k in range(draws)),
        ]
        for pooled in (False, True):
            models = (worlds.model_on(y, x, weights[order][:, order]) for order in orders)
            real, *fits = (model.fit(links=[], pooled=pooled) for model in models)
            rows[name, "pooled" if pooled else "by unit"] = {
                "rho": real.params["rho_spatial"],
                **real.conf_int().loc["rho_spatial"],
                "shuffles significant": np.mean([f.pvalues["rho_spatial"] < 0.05 for f in fits]),
            }
    return pd.DataFrame(rows).T


def corrections(draws):
    cases = {
        (size, periods, persistence, pooled, estimator): {"lag(y)": worlds.LAG}
        for size, periods, persistence, pooled in [
            *[(200, 7, 0, True), (48, 15, 0, True), (48, 30, 0, False), (48, 60, 0, False)],
            *[(200, 10, 0.4, True), (48, 60, 0.4, False)],
        ]
        for estimator in (None, "ml")[: 1 + (not persistence)]
    }
    rows = {}
    for (size, periods, persistence, pooled, estimator), truth in cases.items():
        models = [worlds.dynamic(k, size, periods, persistence=persistence) for k in range(draws)]
        how = {"links": [], "pooled": pooled, "estimator": estimator}
        key = f"N = {size}, T = {periods}, AR {persistence}", "pooled" * pooled, estimator or "IV"
        rows[key] = _beside_published(models, truth, how)
    for missing in (0, 0.1):
        models = [worlds.unequal(seed, missing=missing) for seed in range(draws)]
        how = {"pooled": True, "estimator": "ml"}
        key = f"Unequal variances, {missing:.0%} missing", "pooled", "ml"
        rows[key] = _beside_published(models, {"rho_spatial": worlds.RHO}, how)
    return pd.DataFrame(rows).T


def _beside_published(models, truth, how):
    ours = worlds.judged((model.fit(**how) for model in models), truth).iloc[0]
    plain = worlds.judged((as_published(model, **how) for model in models), truth).iloc[0]
    return pd.concat([plain.add_prefix("plain "), ours]).drop(["width", "plain width"])


def unseen(draws):
    rows = {}
    for sources, strength in ((1, 0.35), (4, 0.12)):
        for periods in (40, 100):
            made = (worlds.unseen(k, sources, strength, periods=periods) for k in range(draws))
            found = pd.DataFrame([worlds.unseen_coverage(*one) for one in made]).astype(float)
            rows[sources, periods] = pd.concat(
                [found.iloc[:, :3].mean(), found.iloc[:, 3:].median()]
            )
    return pd.DataFrame(rows).T


def clean(draws):
    """The intervals' width over the textbook's: mean-group errors, or unadjusted if pooled."""
    rows, truth = {}, {"rho_spatial": worlds.RHO, "x1": worlds.SLOPES[0], "x2": worlds.SLOPES[1]}
    for size, periods, missing in (
        (100, 5, 0),
        (25, 8, 0),
        (25, 25, 0),
        (25, 40, 0.2),
        (40, 100, 0),
    ):
        made = (worlds.spatial(seed, size, periods) for seed in range(draws))
        models = [worlds.model_on(*one, worlds.ring(size), missing=missing) for one in made]
        for pooled in (True, False)[: 1 + (periods >= 25)]:
            how = {"estimator": "2sls", "cov_type": "unadjusted"} if pooled else {}
            ours = worlds.judged((m.fit(links=[], pooled=pooled) for m in models), truth)
            plain = worlds.judged(
                (as_published(m, links=[], pooled=pooled, **how) for m in models), truth
            )
            rows[size, periods, missing, "pooled" if pooled else "by unit"] = {
                "bias of rho": ours["bias"].iloc[0],
                "least covered": ours["covered"].min(),
                "widest": (ours["width"] / plain["width"]).max(),
            }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help=FOLDER_HELP + ", and us_states_edges.csv")
    parser.add_argument("--draws", type=int, default=60)
    parts = ["weights", "short", "line", "shuffled", "corrections", "unseen", "clean"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", netpanel.NetPanelWarning)
    real = {name: model._panel for name, model in real_models(options.data).items()}
    panels = {name: (panel, weights_for(panel, options.data)) for name, panel in real.items()}
    three = {k: panels[k] for k in ("OECD growth", "US house prices", "US wages") if k in panels}
    draws = options.draws
    tables = {
        "weights": lambda: known_weights(panels, draws, [(None, False), (None, True)]),
        "short": lambda: known_weights(three, draws, [(8, True), (17, True)]),
        "line": lambda: known_weights(three, draws, [(17, False), (24, False), (24, True)]),
        "shuffled": lambda: shuffled({k: v for k, v in three.items() if "US" in k}, draws),
        "corrections": lambda: corrections(draws),
        "unseen": lambda: unseen(draws),
        "clean": lambda: clean(draws),
    }
    for part in options.parts:
        markdown(part, tables[part]())


if __name__ == "__main__":
    main()
