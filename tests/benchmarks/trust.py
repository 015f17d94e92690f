"""Measure false links, power, warnings and coverage, for docs/trust.md."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netpanel
from netpanel.simulation import monte_carlo, recovery, simulate
from tests.benchmarks.common import markdown
from tests.helpers import as_published, model_of

CASES = {
    "independent": {},
    "AR(1)": {"error_ar": 0.7, "covariate_ar": 0.8},
    "random walks": {"error_ar": 1, "covariate_ar": 1},
    "volatility": {"early_volatility": 3},
    "Student t(3)": {"error_df": 3},
    "MA(1)": {"error_ma": 0.8, "covariate_ar": 0.8},
    "AR(2)": {"error_ar": (1.2, -0.4), "covariate_ar": 0.8},
    "seasonal AR": {"error_ar": (0, 0, 0, 0.7), "covariate_ar": 0.8},
    "mild AR(1)": {"error_ar": 0.25, "covariate_ar": 0.8},
}
DESIGNS = ("circular", "block", "random")


def replicate(design, n_periods, seed, delta, options):
    truth = simulate(
        np.zeros((40, 40)) if design == "none" else design, 40, n_periods, seed, **options
    )
    model, row = model_of(truth.data), {}
    for method in ("robust", "bolmt"):
        start = time.process_time()
        selection = model.select(method, delta=delta)
        row[f"{method} time"] = time.process_time() - start
        score = recovery(truth, selection)
        row[f"{method} false"], row[f"{method} found"] = score["false_links"], score["tpr"]
        row[f"{method} wrong"] = score["false_links"] + score["missed_links"]
        row[f"{method} exact"] = score["mad"] == 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", netpanel.ReliabilityWarning)
        as_published(model, links=selection)
    return {**row, "warned": bool(caught)}


def cell(design, n_periods, reps, delta=1, **options):
    # Seeds that played no part in choosing the method's constants.
    runs = (delayed(replicate)(design, n_periods, 1000 + k, delta, options) for k in range(reps))
    mean = pd.DataFrame(Parallel(-1)(runs)).mean()
    for measure in ("wrong", "time"):
        mean[f"{measure} ratio"] = mean[f"robust {measure}"] / mean[f"bolmt {measure}"]
    return mean


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=100)
    reps = parser.parse_args().reps
    for design in ("none", "circular"):
        table = pd.DataFrame(
            {name: cell(design, 100, reps, **case) for name, case in CASES.items()}
        ).T
        columns = ["bolmt false", "robust false", "robust found", "warned", "time ratio"]
        markdown(f"Network: {design}", table[columns])
    table = pd.DataFrame({(d, t): cell(d, t, reps) for d in DESIGNS for t in (25, 50, 100)}).T
    markdown(
        "The paper's designs",
        table[["bolmt wrong", "robust wrong", "wrong ratio", "warned", "time ratio"]],
        2,
    )
    table = pd.DataFrame({design: cell(design, 200, reps, delta=2) for design in DESIGNS}).T
    markdown("delta = 2, T = 200", table[["bolmt exact", "robust exact", "time ratio"]], 2)
    methods = ["bolmt", "robust"]
    table = monte_carlo(
        "circular", 40, 100, 5 * reps, methods=methods, seed=1, n_jobs=-1, **CASES["AR(1)"]
    )
    table = table.set_index(["method", "parameter"])[["bias", "sd", "coverage_mg", "coverage_hac"]]
    markdown("Coverage in the AR(1) case", table.dropna())


if __name__ == "__main__":
    main()
