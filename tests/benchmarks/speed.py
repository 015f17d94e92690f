"""Measure the ratios of docs/speed.md in one run, on one thread."""

import gc
import timeit
from functools import partial

import numpy as np
import pandas as pd
from linearmodels import IV2SLS
from threadpoolctl import threadpool_limits

from tests.benchmarks.common import markdown
from tests.helpers import model_of, quiet_fit, simulated, wide, with_gaps


def regressions(data, equations):
    """The arrays of each (target, sources), so that only IV2SLS itself is timed."""
    y, x = wide(data, "y").to_numpy(), np.dstack([wide(data, "x1"), wide(data, "x2")])
    return [
        (y[:, i], np.c_[np.ones(len(y)), x[:, i]], y[:, js], x[:, js].reshape(len(y), -1))
        for i, js in equations
    ]


def fit_all(arrays):
    for parts in arrays:
        IV2SLS(*parts).fit(cov_type="unadjusted", debiased=False)


def candidates_of(paths, n_units):
    """Every regression that the literal loop would run along these paths."""
    for target, path in paths.groupby("target"):
        added = path.loc[path["action"] == "add", "source"].tolist()
        for stage in range(len(added) + 1):
            rest = set(range(n_units)) - {target, *added[:stage]}
            yield from ((target, [*added[:stage], j]) for j in rest)


def seconds(**jobs):
    """Each job's shortest time in five rounds. Taking turns evens out the machine's moods."""
    times = [
        [timeit.timeit(job, "gc.enable()", number=1, globals={"gc": gc}) for job in jobs.values()]
        for _ in range(5)
    ]
    return dict(zip(jobs, np.min(times, axis=0), strict=True))


def measure():
    data = simulated(200, 200)
    model = model_of(data)
    selection = model.select("bolmt")
    loop = list(candidates_of(selection.paths, 200))
    sample = [loop[k] for k in np.random.default_rng(0).choice(len(loop), 300)]
    small, medium = simulated(40, 100), simulated(50, 100)
    fitted = quiet_fit(model_of(medium))
    took = seconds(
        sample=partial(fit_all, regressions(data, sample)),
        select=partial(model.select, "bolmt"),
        robust=partial(model.select, "robust"),
        adaptive=partial(model.select, "adaptive"),
        bare=partial(fit_all, regressions(data, equations_of(selection))),
        fit=lambda: str(quiet_fit(model).summary()),
        fifty=partial(fit_all, regressions(medium, equations_of(fitted.model.select("bolmt")))),
        bootstrap=partial(fitted.with_covariance, "bootstrap", reps=199, seed=0),
        balanced=partial(model_of(small).select, "bolmt"),
        gaps=partial(model_of(with_gaps(small)).select, "bolmt"),
    )
    select, literal = took["select"], took["sample"] * len(loop) / len(sample)
    return {
        f"IV2SLS loop ({len(loop):,} fits) / BOLMT": (literal, select),
        "IV2SLS loop / select('robust')": (literal, took["robust"]),
        "IV2SLS loop / select('adaptive')": (literal, took["adaptive"]),
        "199 bootstrap draws / 199 x 50 IV2SLS": (took["bootstrap"], 199 * took["fifty"]),
        "fit() + summary() / (200 IV2SLS + BOLMT)": (took["fit"], took["bare"] + select),
        "BOLMT, gaps / balanced (N = 40, T = 100)": (took["gaps"], took["balanced"]),
    }


def equations_of(selection):
    return [(i, list(np.flatnonzero(row))) for i, row in enumerate(selection.support.to_numpy())]


def main():
    with threadpool_limits(1):
        table = pd.DataFrame(measure(), index=["seconds", "against"]).T
    markdown("Speed", table.assign(ratio=table["seconds"] / table["against"]))


if __name__ == "__main__":
    main()
