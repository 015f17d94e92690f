"""Links with a delay, connectedness and forecasts, for the manual."""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV
from statsmodels.stats.multitest import fdrcorrection
from statsmodels.tsa.api import VAR

import netpanel
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.benchmarks.weak import SEED, arrays_of, model_on
from tests.delayed import WORLDS, misleading_panel
from tests.helpers import as_published, model_of
from tests.leading import SHAPES, leading_markets, model_for
from tests.markets import FORECASTS, correlations, forecast_hits, markets, table_of, true_total


def planted(model, seed, strength):
    (x, signal, errors), rng = arrays_of(model, seed), np.random.default_rng(seed)
    y, size = signal + errors, len(x)
    true, units = np.zeros((size, size)), np.arange(size)
    true[units, (units + rng.integers(1, size, size)) % size] = strength * rng.choice([-1, 1], size)
    for period in range(1, y.shape[1]):
        y[:, period] += true @ y[:, period - 1]
    return y, x, true != 0


def net_of_covariates(y, x):
    """The rivals have no place for a unit's own covariates, so those are taken out first."""
    design = np.dstack([np.ones(y.shape), x])
    return y - (design @ np.linalg.pinv(design) @ y[..., None])[..., 0]


def granger(y):
    """With one lag, each Granger test is a coefficient's. They are held to the same rate, 0.1."""
    p_values, others = VAR(y.T).fit(1).pvalues[1:].T, ~np.eye(len(y), dtype=bool)
    support = np.zeros_like(others)
    support[others] = fdrcorrection(p_values[others], 0.1)[0]
    return support


def lasso(y):
    past = y[:, :-1].T / y.std(axis=1)
    fits = (LassoCV(cv=5, alphas=30).fit(past, row[1:]) for row in y)
    return np.array([fit.coef_ != 0 for fit in fits]) & ~np.eye(len(y), dtype=bool)


def draw(name, model, seed):
    warnings.simplefilter("ignore")
    rows = {}
    for strength in (0.3, 0):
        y, x, true = planted(model, seed, strength)
        own = np.dstack([np.c_[np.full(len(y), np.nan), y[:, :-1]], x])
        rest = net_of_covariates(y, x)
        for method, found in {
            "adaptive": model_on(y, own, link_lags=[1]).select("adaptive").support.to_numpy(),
            "VAR": granger(rest),
            "lasso": lasso(rest),
        }.items():
            row, false = rows.setdefault((name, method), {}), (found & ~true).sum()
            if strength:
                row |= {"found": found[true].mean(), "false": false / max(found.sum(), 1)}
            else:
                row["none planted"] = false
        notes = " ".join(as_published(model_on(y, own), links=[]).table("notes").notes)
        rows[name, "adaptive"][f"note at {strength}"] = float("with a delay" in notes)
    return pd.DataFrame(rows).T


def links(folder, reps):
    models, names = real_models(folder), ("OECD growth", "US house prices", "US wages")
    tasks = (delayed(draw)(n, models[n], SEED + k) for n in names for k in range(reps))
    return pd.concat(Parallel(-1)(tasks)).groupby(level=[0, 1]).mean()


def quietly(function, *args):
    warnings.simplefilter("ignore")
    return function(*args)


def over_draws(function, cases, reps):
    tasks = (delayed(quietly)(function, *case, seed) for case in cases for seed in range(reps))
    index = pd.MultiIndex.from_tuples([case for case in cases for _ in range(reps)])
    found = pd.DataFrame(Parallel(-1)(tasks)).set_axis(index)
    return found.groupby(level=list(range(index.nlevels)), sort=False).mean()


def established(world, size, length, seed):
    data = misleading_panel(world, np.zeros((size, size)), length, seed)
    found = as_published(model_of(data, "y ~ lag(y)", link_lags=[1]), "adaptive").links
    return {"links": len(found), "established": (found["direction"] == "established").sum()}


def misleading(folder, reps):
    cases = itertools.product(WORLDS, [(20, 100), (30, 300)])
    return over_draws(established, [(world, *shape) for world, shape in cases], reps)


def led(name, kind, seed):
    shape = dict(SHAPES[name])
    lags, options = shape.pop("link_lags", (1,)), {kind: 0.3 if kind == "lead" else 0.4} | shape
    true, data = leading_markets(SEED + seed, **options)
    found = model_for(data, lags, "slope" in shape).select("adaptive").support.to_numpy()
    false = (found & (true == 0)).sum()
    share = found[true != 0].mean() if true.any() else np.nan
    return {"found": share, "false links": false, "over two": false > 2}


def leaders(folder, reps):
    return over_draws(led, list(itertools.product(SHAPES, ("lead", "late"))), reps)


def total(shape, kind, size, length, seed):
    matrix = correlations(shape, size)
    found = table_of(markets(matrix, length, seed, kind)).total
    return {"true": true_total(matrix), "total": found, "over 5": found > 5}


def totals(folder, reps):
    sizes = [(10, 20), (10, 400), (60, 40), (300, 40), (300, 400), (1000, 20), (1000, 40)]
    cases = [("none", kind, *size) for kind in ("steady", "spell") for size in sizes]
    shapes = itertools.product(("pair", "factor", "blocks", "chain"), (40, 150))
    return over_draws(total, cases + [(shape, "steady", 40, t) for shape, t in shapes], reps)


def forecasts(folder, reps):
    return over_draws(forecast_hits, [(world,) for world in FORECASTS], 10 * reps)


def published(folder, reps):
    """Diebold and Yilmaz's total, and the time of all their windows beside a loop over VAR."""
    table = pd.read_csv(folder / "volatility.csv.gz", index_col="day")
    model = netpanel.DualNetworkPanel.from_formula(
        "y ~ lag(y) + lag(y, 2) + lag(y, 3) + lag(y, 4)", {"y": table}, link_lags=[1, 2, 3, 4]
    )
    start = time.perf_counter()
    ours = model.rolling(200, links="all").table["connectedness"]
    middle = time.perf_counter()
    theirs = [var_total(table.to_numpy()[k : k + 204]) for k in range(len(table) - 203)]
    found = {"seconds": middle - start, "VAR": time.perf_counter() - middle, "windows": len(ours)}
    found |= {"total": as_published(model, links="all").connectedness().total}
    return pd.DataFrame([found | {"gap in 1e-12": 1e12 * (ours - theirs).abs().max()}])


def var_total(values):
    fit = VAR(values).fit(4)
    squares = ((fit.ma_rep(9) @ fit.sigma_u) ** 2).sum(axis=0) / fit.sigma_u.diagonal()
    return 100 - 100 * np.mean(squares.diagonal() / squares.sum(axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {f.__name__: f for f in (links, misleading, leaders, totals, forecasts, published)}
    parser.add_argument("part", choices=parts)
    parser.add_argument("--folder", type=Path, help=f"{FOLDER_HELP}; and volatility.csv.gz")
    parser.add_argument("--reps", type=int, default=20)
    options = parser.parse_args()
    markdown(options.part, parts[options.part](options.folder, options.reps), 2)


if __name__ == "__main__":
    main()
