"""Time the referee's checks after the adaptive method, for docs/speed.md, on one thread."""

import argparse
import time
import warnings
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from netpanel.simulation import plant
from tests.benchmarks.common import markdown
from tests.benchmarks.panels import FOLDER_HELP, real_models
from tests.benchmarks.speed import fit_all, regressions
from tests.helpers import as_published, simulated


def timed(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def measure(model):
    results, linked = as_published(model, "adaptive"), plant(model, seed=0).model
    jobs = {
        "network_test()": partial(model.network_test, seed=0),
        "network_test(), links planted": partial(linked.network_test, seed=0),
        "The bootstrap": partial(results.with_covariance, "bootstrap", seed=0),
        "stability()": partial(results.stability, seed=0),
    }
    bare = partial(fit_all, regressions(simulated(10, 175), [(0, [1])] * 300))
    for name, job in jobs.items():
        before, took, after = timed(bare), timed(job), timed(bare)
        yield name, {"seconds": took, "IV2SLS fits": 600 * took / (before + after)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help=FOLDER_HELP)
    folder = parser.parse_args().folder
    name = "US house prices" if folder else "OECD growth"
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        markdown(name, pd.DataFrame(dict(measure(real_models(folder)[name]))).T, 0)


if __name__ == "__main__":
    main()
