"""The slope test's size and power, and the coverage of transmitters, for the manual."""

import argparse
import warnings

import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks.common import markdown
from tests.referee import SLOPES, slope_fit, transmitter_hits

TRANSMITTERS = {
    "given links: chain": ("chain", {}),
    "given links: hub": ("hub", {}),
    "given links: random": ("random", {}),
    "a fifth missing": ("random", {"holes": 0.2}),
    "25 units, 25 periods": ("random", {"size": 25, "n_periods": 25}),
    "known W, by unit": ("W", {}),
    "known W, pooled": ("W", {"pooled": True}),
    "known W, likelihood": ("W", {"estimator": "ml"}),
    "with the rest": ("hub", {"model": {"global_spillover": True}}),
    "no network, with the rest": ("none", {"model": {"global_spillover": True}}),
    "selected links": (
        "random",
        {
            "method": "adaptive",
        },
    ),
}
BOOTSTRAP = {"method": "adaptive", "cov_type": "bootstrap", "reps": 39}


def slopes(name, seed):
    warnings.simplefilter("ignore")
    tests = {
        s: slope_fit(seed, s, **SLOPES[name]).slope_test() for s in (0, 0.3)[: 1 + (seed < 40)]
    }
    return {"case": name} | {f"spread {s}": float(test.pval < 0.05) for s, test in tests.items()}


def transmitters(name, shape, how, seed):
    warnings.simplefilter("ignore")
    return {"case": name} | transmitter_hits(shape, seed, **how)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["slopes", "transmitters"])
    parser.add_argument("--reps", type=int, default=200)
    options = parser.parse_args()
    if options.part == "slopes":
        tasks = [delayed(slopes)(name, seed) for name in SLOPES for seed in range(options.reps)]
    else:
        cases = [
            (name, *case, k) for name, case in TRANSMITTERS.items() for k in range(options.reps)
        ]
        cases += [("bootstrap", "random", BOOTSTRAP, k) for k in range(options.reps // 4)]
        tasks = [delayed(transmitters)(*case) for case in cases]
    markdown(options.part, pd.DataFrame(Parallel(-1)(tasks)).groupby("case", sort=False).mean(), 2)


if __name__ == "__main__":
    main()
