"""Errors, random effects, corrections, tests and Conley's errors, for docs/models.md."""

import argparse
import contextlib
import io
import json
import time
import warnings
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import spreg
from joblib import Parallel, delayed
from linearmodels.datasets import munnell
from scipy import sparse

from netpanel._graphs import Iterated
from netpanel.estimation.likelihood import jacobian
from tests.benchmarks.common import markdown
from tests.benchmarks.scale import peak_memory
from tests.helpers import as_published, model_of
from tests.spatial import grids
from tests.textbook import (
    ML,
    accuracy,
    by_rows,
    distances_of,
    long_frame,
    panel_of,
    scattered,
    with_w,
)

ERRORS, RANDOM, LEE_YU = (
    {"spatial_errors": True},
    {"random_effects": True},
    {"bias_correction": "lee-yu"},
)
NO_LAG, TIMED = {"spatial_lag": False}, {"time_effects": True}
THEIRS = {"lambda": "rho_spatial", "rho": "lambda_spatial", "(Intercept)": "Intercept"}
# The options of the model and of the fit, and whether the literal version is the one to match.
PUBLISHED = {
    "fe_lag": ({}, {}, False),
    "fe_error": (NO_LAG, ERRORS, False),
    "fe_sarar": ({}, ERRORS, False),
    "fe_lag_lee_yu": ({}, LEE_YU, False),
    "fe_error_lee_yu": (NO_LAG, ERRORS | LEE_YU, False),
    "fe_sarar_lee_yu": ({}, ERRORS | LEE_YU, False),
    "fe_lag_twoways_lee_yu": (TIMED, LEE_YU, True),
    "re_lag": ({}, RANDOM, True),
    "re_error_baltagi": (NO_LAG, ERRORS | RANDOM, False),
}


def published(folder, name):
    """The largest gaps from the values in spatial_reference.json."""
    reference, rows = json.loads((folder / "spatial_reference.json").read_text())[name], {}
    data, weights = (
        pd.read_csv(folder / f"{name}.csv.gz"),
        pd.read_csv(folder / f"{name}_w.csv", index_col=0),
    )

    def model(**options):
        return model_of(
            data, reference["formula"], spatial_weights=weights, normalize="row", **options
        )

    for key, (options, how, literal) in PUBLISHED.items():
        fit = as_published(model(**options), **ML, **how, cov_type="unadjusted")
        theirs = reference[key]["numpy"] if literal else reference[key]
        coef, errors = (
            pd.Series(theirs[k]).drop("phi", errors="ignore").rename(THEIRS) for k in ("coef", "se")
        )
        rows[key] = {
            "estimates": (fit.params - coef).abs().max(),
            "errors, relative": (fit.bse / errors - 1).abs().max(),
            "log-likelihood": abs(fit.fit_measures["loglik"] - reference[key]["numpy"]["loglik"]),
        }
    for key, options in (("lm", {}), ("lm_twoways", TIMED)):
        theirs = [
            reference[f"{key}_{test}"]["statistic"] for test in ("lml", "lme", "rlml", "rlme")
        ]
        rows[key] = {"estimates": (model(**options).lm_tests()["stat"] - theirs).abs().max()}
    if name == "produc":
        codes = munnell.load().drop_duplicates("STATE")["ST_ABB"].to_numpy()
        places = (
            pd.read_csv(folder / "us_states_meta.csv", index_col=0)
            .loc[codes]
            .set_axis(weights.index)
        )
        fit = as_published(
            model_of(data, reference["formula"]),
            pooled=True,
            cov_type="conley",
            coordinates=places,
            cutoff=500,
        )
        errors = pd.Series(reference["conley_500km"]["numpy"]["se"])
        rows["conley"] = {"errors, relative": (fit.bse / errors - 1).abs().max()}
    return pd.DataFrame(rows).T


def fitted(seed, n_units, n_periods, rho, lam, world, options, how):
    warnings.simplefilter("ignore")
    weights, world = scattered(n_units, seed), dict(world)
    if world.pop("unequal", False):  # pairs are calm, and groups of ten volatile
        sizes = [2] * (n_units // 5) + [10] * (3 * n_units // 50)
        weights = sparse.block_diag([(1 - np.eye(k)) / (k - 1) for k in sizes]).toarray()
        world["sd"] = np.repeat([0.7 if k == 2 else 2 for k in sizes], sizes)
    data = panel_of(rho * weights, n_periods, seed, errors=lam * weights, **world)
    if data["unit"].value_counts().min() < 2:  # refused, as one panel of 300 with holes is
        return None
    return as_published(with_w(data, weights, **options), **ML, **how)


def simulated(reps):
    unequal = {"bias_correction": "heteroskedasticity"}
    cases = {
        "errors": (0, 0.4, {}, NO_LAG, ERRORS),
        "lag and errors": (0.4, 0.4, {}, {}, ERRORS),
        "errors that are zero": (0.4, 0, {}, {}, ERRORS),
        "random effects, lag": (0.4, 0, {}, {}, RANDOM),
        "random effects, errors": (0, 0.4, {}, NO_LAG, RANDOM | ERRORS),
        "time effects": (0.4, 0, {"timed": 1}, TIMED, {}),
        "time effects, Lee-Yu": (0.4, 0, {"timed": 1}, TIMED, LEE_YU),
        "time effects, errors, Lee-Yu": (0.4, 0.4, {"timed": 1}, TIMED, LEE_YU | ERRORS),
        "unequal variances": (0.4, 0, {"unequal": True}, {}, {}),
        "unequal variances, corrected": (0.4, 0, {"unequal": True}, {}, unequal),
        "a fifth missing": (0.4, 0, {"holes": 0.2}, {}, {}),
        "a fifth missing, time effects": (0.4, 0, {"holes": 0.2, "timed": 1}, TIMED, {}),
    }
    rows = {}
    for name, (rho, lam, *rest) in cases.items():
        for size in ((50, 10), (25, 25))[: 1 + ("unequal" not in name)]:
            fits = Parallel(-1)(
                delayed(fitted)(seed, *size, rho, lam, *rest) for seed in range(reps)
            )
            fits = [fit for fit in fits if fit is not None]
            truth = {"x1": 1, "rho_spatial": rho, "lambda_spatial": lam}
            found = accuracy(fits, {k: v for k, v in truth.items() if k in fits[0].params})
            rows[name, size] = {
                "bias": max(found["bias"], key=abs),
                "covers": found["covers"].min(),
            }
    return pd.DataFrame(rows).T


def large(size, kind):
    rng = np.random.default_rng(0)
    if kind == "lattice":
        weights = libpysal.weights.lat2W(size // 50, 50)
    else:
        others = ((k + 1 + rng.choice(size - 1, 6, replace=False)) % size for k in range(size))
        weights = libpysal.weights.W(dict(enumerate(map(list, others))), silence_warnings=True)
    weights.transform = "r"
    x, e = rng.normal(size=(2, size, 10))
    y = Iterated(0.4 * weights.sparse).solve(x + e)
    return model_of(long_frame(y=y, x=x), "y ~ x", spatial_weights=weights), (y, x, weights)


def timed(job, *args, **options):
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        value = job(*args, **options)
    return time.perf_counter() - start, value


def speed():
    rows = {}
    for size, kind in ((500, "lattice"), (500, "random"), (3000, "lattice"), (3000, "random")):
        model, arrays = large(size, kind)
        seconds, fit = timed(model.fit, **ML)
        rows[size, kind] = {"seconds": seconds, "spreg": timed(spreg.ML_LagFE, *arrays)[0]}
    jacobian.Jacobian._fills_in = False
    seconds, exact = timed(model.fit, **ML)
    print(
        f"Exactly: {seconds:.1f} s.",
        (fit.params - exact.params).abs().max(),
        (fit.bse / exact.bse - 1).abs().max(),
    )
    model, rng = large(10_000, "lattice")[0], np.random.default_rng(0)
    places = pd.DataFrame(
        {"lat": rng.uniform(25, 49, 10_000), "lon": rng.uniform(-125, -67, 10_000)}
    )
    fit = as_published(model, pooled=True)
    with peak_memory() as peak:
        seconds, _ = timed(
            lambda: fit.with_covariance("conley", coordinates=places, cutoff=500).bse
        )
    print(f"Conley at N = 10,000: {seconds:.1f} s, {peak[0] / 1e9:.2f} GB")
    return pd.DataFrame(rows).T


def error_of_lambda(reps):
    """Ours and spreg's, beside the spread of the estimates."""
    # spreg needs a W whose roots are real and apart.
    apart = distances_of(np.random.default_rng(0).random((49, 2)))
    weights, rows = by_rows(1.0 * (apart > 0) * (apart < 0.25)), {}
    for lam in (0.1, 0.4, 0.7):
        found = []
        for seed in range(reps):
            data = panel_of(0 * weights, 10, seed, errors=lam * weights)
            model = with_w(data, weights, **NO_LAG)
            ours = as_published(model, **ML, **RANDOM, **ERRORS, cov_type="unadjusted")
            y, *x = (v.T.reshape(-1, 1) for v in grids(data, "y", "x1", "x2"))
            theirs = timed(spreg.ML_ErrorRE, y, np.hstack(x), libpysal.weights.full2W(weights))[1]
            name = "lambda_spatial"
            found.append((ours.params[name], theirs.betas[3, 0], ours.bse[name], theirs.std_err[3]))
        estimates, errors = np.hsplit(np.array(found), 2)
        covers = (np.abs(estimates - lam) < 1.96 * errors).mean(axis=0)
        rows[lam] = [estimates[:, 0].std(ddof=1), *errors.mean(axis=0), *covers]
    return pd.DataFrame(rows, ["spread", "our error", "spreg's", "we cover", "spreg covers"]).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["published", "simulated", "speed", "lambda"])
    parser.add_argument(
        "--folder",
        type=Path,
        help="with produc.csv.gz, cigar.csv.gz, their _w.csv, us_states_meta.csv (state, lat, lon) "
        "and spatial_reference.json",
    )
    parser.add_argument("--reps", type=int, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.part == "published":
        for name in ("produc", "cigar"):
            markdown(name, published(options.folder, name), 6)
    elif options.part == "lambda":
        markdown("The error of lambda under random effects", error_of_lambda(options.reps))
    else:
        markdown(options.part, speed() if options.part == "speed" else simulated(options.reps))


if __name__ == "__main__":
    main()
