"""Links planted at lag 1 in real panels, beside a VAR and a lasso, for docs/delays.md."""

import argparse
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
        notes = " ".join(model_on(y, own).fit(links=[]).summary().notes)
        rows[name, "adaptive"][f"note at {strength}"] = float("with a delay" in notes)
    return pd.DataFrame(rows).T


def published(folder):
    data = pd.read_csv(folder / "volatility.csv.gz").melt("day", var_name="market", value_name="y")
    markets, formula = data["market"].unique(), "y ~ lag(y) + lag(y, 2) + lag(y, 3) + lag(y, 4)"
    model = netpanel.DualNetworkPanel.from_formula(
        formula, data, entity="market", time="day", link_lags=[1, 2, 3, 4]
    )
    return model.fit(links=[(a, b) for a in markets for b in markets if a != b]).connectedness()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"{FOLDER_HELP}; and volatility.csv.gz")
    parser.add_argument("--reps", type=int, default=20)
    options = parser.parse_args()
    print(published(options.folder))
    models, names = real_models(options.folder), ("OECD growth", "US house prices", "US wages")
    tasks = (delayed(draw)(n, models[n], SEED + k) for n in names for k in range(options.reps))
    markdown("Links at lag 1", pd.concat(Parallel(-1)(tasks)).groupby(level=[0, 1]).mean(), 2)


if __name__ == "__main__":
    main()
