"""Where the adaptive method changes its way at a size, both ways on the same panels."""

import argparse
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from netpanel.selection import robust, tuning
from netpanel.simulation import recovery
from tests.benchmarks.common import markdown
from tests.confounded import world
from tests.helpers import as_published, model_of
from tests.spatial import pairs_of

# The panel, the constant, and its values below and above the size.
STEPS = {
    "N = 73: thinned candidates": ({"n_units": 73}, tuning, "KEPT", (99, 24)),
    "T = 35: three lines of search": (
        {"n_periods": 35},
        robust,
        "_BEAM_WIDTHS",
        ([(99, 6)], [(99, 3)]),
    ),
    "T = 36: pooled filters": ({"n_periods": 36, "error_ar": 0.2}, tuning, "POOLED_FROM", (99, 0)),
    "T = 45: one line of search": ({"n_periods": 45}, robust, "_BEAM_WIDTHS", ([(99, 3)], [])),
    "N = 301: given links alone": ({"n_units": 301}, tuning, "ALL_PAIRS_UP_TO", (999, 0)),
}


def scores(step, side, name, seed):
    options, module, constant, values = STEPS[step]
    truth = world(name, seed, **options)
    with mock.patch.object(module, constant, values[side]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = model_of(truth.data)
        if constant != "ALL_PAIRS_UP_TO":
            found = recovery(truth, model.select("adaptive"))
            return np.nan_to_num([found["tpr"], found["fdr"]])
        # The true links, and one inside each region. "Found" are those explained as links.
        true = set(pairs_of(truth.adjacency.to_numpy()))
        links = as_published(model, links=true | {(k, k + 1) for k in range(0, 300, 4)}).links
    kept = set(links.query("explanation == 'link'")[["source", "target"]].itertuples(False, None))
    return len(kept & true) / len(true), len(kept - true) / max(len(kept), 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=20)
    reps, rows = parser.parse_args().reps, {}
    for step in STEPS:
        seeds = range(reps // 5 if "301" in step else reps)
        cases = [(name, seed) for name in ("clean", "regional shock") for seed in seeds]
        sides = (Parallel(-1)(delayed(scores)(step, side, *c) for c in cases) for side in (0, 1))
        rows[step] = np.concatenate([np.mean(side, axis=0) for side in sides])
    columns = ["found below", "false below", "found above", "false above"]
    markdown("Either side of a size", pd.DataFrame(rows, columns).T, 2)


if __name__ == "__main__":
    main()
