"""Size and power of network_test, and coverage of the bootstrap, for docs/trust.md."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from netpanel.simulation import plant, simulate
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.benchmarks.trust import CASES
from tests.helpers import model_of, quiet_fit, simulated

SEED = 3000


def rejects(case, seed, draws):
    """With 19 or 39 draws, a p-value of 0.05 is exact."""
    if isinstance(case, dict):
        model = model_of(simulated(40, 100, seed, "none", **case))
    else:
        model = plant(case[0], seed, sources=case[1]).model
    return model.network_test(draws, seed + 10**6).pval <= 0.05


def rejections(cases, panels, draws):
    shares = {
        name: np.mean(Parallel(-1)(delayed(rejects)(case, SEED + k, draws) for k in range(panels)))
        for name, case in cases.items()
    }
    return 100 * pd.Series(shares).to_frame("rejected, %")


def errors_and_widths(design, n_periods, case, method, seed, draws):
    truth = simulate(design, 40, n_periods, seed, **CASES[case])
    results = quiet_fit(
        model_of(truth.data), method, cov_type="bootstrap", reps=draws, seed=seed + 10**6
    )
    effects, total = results.effects(), 2 * np.linalg.inv(np.eye(40) - truth.adjacency).sum() / 40
    estimates = np.r_[results.params, effects.table.loc["x1", "total"]]
    return estimates - [2, -1, 0.5, -0.4, total], np.r_[
        results.bse, effects.std_errors.loc["x1", "total"]
    ]


def coverage(cell, panels, draws):
    runs = Parallel(-1)(delayed(errors_and_widths)(*cell, SEED + k, draws) for k in range(panels))
    errors, spreads = np.abs(runs).transpose(1, 0, 2)
    # The width needed is that of these intervals, shrunk or stretched until they cover 95%.
    needed = np.quantile(errors / spreads, 0.95, axis=0)
    covered = 100 * (errors <= 1.96 * spreads).mean(axis=0)
    row = dict(zip(("x1", "x2", "rho1", "rho2", "total"), covered, strict=True))
    return row | {"widest": (1.96 / needed).max()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["test", "bootstrap"])
    parser.add_argument("--folder", help=FOLDER_HELP)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument(
        "--draws", type=int, help="by default 19 for the test, 25 for the bootstrap"
    )
    parser.add_argument("--cases", nargs="+", help="of the test; by default all")
    parser.add_argument("--method", default="bolmt")
    parser.add_argument("--periods", type=int, nargs="+", default=[50, 100])
    options = parser.parse_args()
    if options.part == "test":
        models = real_models(options.folder)
        cases = {**CASES, **{name: (model, 0) for name, model in models.items()}}
        cases["OECD growth, one link a unit"] = models["OECD growth"], 1
        cases = {name: cases[name] for name in options.cases or cases}
        markdown("Network test", rejections(cases, options.panels, options.draws or 19), 1)
        return
    cells = [
        (design, n_periods, case, options.method)
        for design in ("circular", "random")
        for n_periods in options.periods
        for case in ("independent", "AR(1)")
    ]
    rows = {cell[:3]: coverage(cell, options.panels, options.draws or 25) for cell in cells}
    markdown("Coverage of the bootstrap", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
