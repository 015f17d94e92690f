"""A staggered policy: bias and coverage in real errors, placebo laws, and time beside did2s."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel
from tests.benchmarks.common import markdown
from tests.helpers import model_of
from tests.policy import false_rho, judged, world

FOLDER_HELP = (
    "a folder with us_states_housing_quarterly.csv (state, quarter, wages, cpi), "
    "us_states_edges.csv (source, target), minimum_wage.csv.gz (county, state, year, lemp, raised) "
    "and castle.csv.gz (state, year, l_homicide, post, popwt)"
)


def real_worlds(folder, draws, **options):
    """The errors are 14 years of the states' real log wages."""
    us = pd.read_csv(Path(folder, "us_states_housing_quarterly.csv")).query("quarter < '2020'")
    levels = np.log(us["wages"] / us["cpi"]).set_axis(
        pd.MultiIndex.from_frame(us[["state", "quarter"]])
    )
    levels = levels.unstack().dropna().iloc[:, ::4]
    edges = pd.read_csv(Path(folder, "us_states_edges.csv"))
    w = pd.crosstab(edges["target"], edges["source"]).reindex(
        levels.index, columns=levels.index, fill_value=0
    )
    w = 1.0 * ((w + w.T).to_numpy() > 0)
    for seed in range(draws):
        errors = levels.to_numpy()[:, (start := seed % (levels.shape[1] - 13)) : start + 14]
        errors = errors - errors.mean(axis=0) - errors.mean(axis=1, keepdims=True) + errors.mean()
        yield world(
            seed, errors=errors / errors.std(), weights=w / w.sum(axis=1)[:, None], **options
        )


def effects(folder, draws):
    rows = {
        "real errors": [judged(*one) for one in real_worlds(folder, draws, spillover=0.4)],
        "two-way": [
            judged(*one, bias_correction="none")
            for one in real_worlds(folder, draws, spillover=0.4)
        ],
        "simulated, 25 units": [judged(*world(seed, 0.4, size=25)) for seed in range(draws)],
        "a fifth missing": [
            judged(data.sample(frac=0.8, random_state=seed), w, truth)
            for seed in range(draws)
            for data, w, truth in [world(seed, 0.4)]
        ],
    }
    columns = ["direct: bias", "indirect: bias", "direct: covered", "indirect: covered"]
    return pd.DataFrame({name: np.mean(found, axis=0) for name, found in rows.items()}, columns).T


def rhos(folder, draws):
    worlds = {
        "real errors": [*real_worlds(folder, draws)],
        "simulated": [*map(world, range(draws))],
    }
    return pd.DataFrame(
        {
            estimator or "default": {
                name: np.mean([false_rho(data, w, estimator=estimator) for data, w, _ in some])
                for name, some in worlds.items()
            }
            for estimator in (None, "ml")
        }
    )


def placebos(folder, draws):
    rows = {}
    for file, y, law, unit, options in (
        ("minimum_wage", "lemp", "raised", "county", {"clusters": "state"}),
        ("castle", "l_homicide", "post", "state", {"weights": "popwt"}),
    ):
        data, found = pd.read_csv(Path(folder, f"{file}.csv.gz")), []
        dates = data["year"].where(data[law] == 1).groupby(data["state"]).min()
        for seed in range(2 * draws):
            shuffled = pd.Series(np.random.default_rng(seed).permutation(dates), dates.index)
            fit = netpanel.DualNetworkPanel.from_formula(
                f"{y} ~ law",
                data.assign(law=data["year"] >= data["state"].map(shuffled)),
                entity=unit,
                time="year",
                time_effects=True,
                **options,
            ).fit()
            found.append([f.pvalues["law"] < 0.05 for f in (fit, fit.with_covariance("clustered"))])
        rows[file] = np.mean(found, axis=0)
    return pd.DataFrame(rows, ["default", "clustered"]).T


def speed(*_):
    import pyfixest

    rng = np.random.default_rng(0)
    age = np.arange(20) - rng.choice([*range(5, 15), 99, 99], (3000, 1))
    index = pd.MultiIndex.from_product([range(3000), range(20)], names=["unit", "period"])
    data = pd.DataFrame({"y": rng.normal(size=age.size), "law": 1.0 * (age >= 0).ravel()}, index)
    data = data.reset_index().assign(state=np.arange(age.size) // 1200)
    jobs = {
        "netpanel": lambda: (
            model_of(data, "y ~ law", time_effects=True, clusters="state").fit().summary()
        ),
        "did2s": lambda: pyfixest.did2s(data, "y", "~ 0 | unit + period", "~ law", "law", "state"),
    }
    seconds = {}
    for name, job in [*jobs.items()] * 2:  # the first run compiles
        start = time.perf_counter()
        job()
        seconds[name] = time.perf_counter() - start
    return pd.Series(seconds).to_frame("seconds")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (effects, rhos, placebos, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help=FOLDER_HELP)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts:
        markdown(name, parts[name](options.data, options.draws))
