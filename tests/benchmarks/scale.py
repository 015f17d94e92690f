"""Time and peak memory of fit(), summary() and effects() on a large panel, for docs/speed.md."""

import argparse
import contextlib
import threading
import time

import joblib
import numpy as np
import psutil
from scipy import sparse

from tests.helpers import model_of, simulated


@contextlib.contextmanager
def peak_memory():
    """The most that this process and its workers hold together, sampled twice a second."""
    peak, done, us = [0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.5):
            with contextlib.suppress(psutil.Error):
                held = (process.memory_info().rss for process in (us, *us.children(recursive=True)))
                peak[0] = max(peak[0], sum(held))

    threading.Thread(target=watch, daemon=True).start()
    yield peak
    done.set()


def groups(n_units):
    """Groups of ten, in which each unit follows the next."""
    units = np.arange(n_units)
    sources = units // 10 * 10 + (units + 1) % 10
    return sparse.csr_matrix((np.full(n_units, 0.4), (units, sources)))


def pairs(n_units):
    """Each unit has two sources at random, of which one displaces."""
    units = np.arange(n_units).repeat(2)
    sources = (units + np.random.default_rng(0).integers(1, n_units, len(units))) % n_units
    return sparse.csr_matrix((np.tile([0.3, -0.25], n_units), (units, sources)), (n_units,) * 2)


def run(data, method, delta, n_jobs):
    options = {"n_jobs": n_jobs} | ({} if delta is None else {"delta": delta})
    steps = {
        "fit": lambda _: model_of(data).fit(method, **options),
        "summary": lambda results: (str(results.summary()), results)[1],
        "effects": lambda results: (str(results.effects().summary()), results)[1],
    }
    times, start, value = {}, time.perf_counter(), None
    for name, step in steps.items():
        value = step(value)
        times[name] = round(time.perf_counter() - start - sum(times.values()), 2)
    return times, value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("units", type=int)
    parser.add_argument("--periods", type=int, default=100)
    parser.add_argument("--design", default="pairs", help="one of simulate's, or 'groups'")
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("--delta", type=float)
    parser.add_argument("--dask", action="store_true", help="on a cluster of two local processes")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    n_jobs = -1 if options.dask else options.jobs
    own = {"groups": groups, "pairs": pairs}.get(options.design)
    data = simulated(
        options.units, options.periods, design=own(options.units) if own else options.design
    )
    # Imports and compiling are not timed.
    run(simulated(160, 60), options.method, options.delta, 1)
    with contextlib.ExitStack() as stack:
        if options.dask:
            from distributed import Client

            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            stack.enter_context(Client(n_workers=2, **local))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        with peak_memory() as peak:
            times, results = run(data, options.method, options.delta, n_jobs)
    print(times, f"{sum(times.values()):.1f} s in all, peak {peak[0] / 1e9:.2f} GB")
    print(results.params.round(4).to_dict(), f"{results.network_stats['n_links']:.0f} links")


if __name__ == "__main__":
    main()
