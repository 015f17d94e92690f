"""Panels and shortcuts that many tests share."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.panel.channels import mean_moderators
from netpanel.simulation import simulate

KEYS = {"entity": "unit", "time": "period"}
RULES = ["bolmt", "bolmtp", "ocmt", "mocmt"]
METHODS = [*RULES, "robust"]
HOSTILE = [
    *("AT&T", "a_b", "x^2", "50%", "{a}", r"\input", "<script>", "=1+1", "Côte d'Ivoire"),
    *("$5 or $6", "[1]", "*a", "#~|", 'a,"b"', "Δβ"),
]


weak_instruments = pytest.mark.filterwarnings("ignore:The instruments are weak")


def simulated(n_units=10, n_periods=48, seed=0, design="circular", **options):
    network = (
        np.zeros((n_units, n_units)) if isinstance(design, str) and design == "none" else design
    )
    return simulate(network, n_units, n_periods, seed=seed, **options).data


def model_of(data, formula="y ~ x1 + x2", **options):
    return netpanel.DualNetworkPanel.from_formula(formula, data, **KEYS, **options)


def published(model, method=None, **options):
    """The arguments with all that they leave out named, as the changelog's upgrade step has it."""
    given, panel = {k: v for k, v in options.items() if v is not None}, model._panel
    pooled, links = given.get("pooled", False), given.get("links")
    exogenous = panel.weights and not len(panel.endog)
    brought = (
        isinstance(links, netpanel.Selection) and not pooled and given.get("estimator") != "ml"
    )
    return {
        "method": (None if brought else "bolmt") if method is None else method,
        "pooled": pooled,
        "estimator": "gmm" if pooled is True and not exogenous else "2sls",
        "cov_type": "clustered" if pooled is True else "mg",
        "bias_correction": "none",
    } | given


def as_published(model, *args, **options):
    """A fit for the tests of a published estimator, in which nothing is left to the defaults."""
    return model.fit(**published(model, *args, **options))


def at_means(fit):
    """Where version 0.4 took the effects of a spillover that differs by regime."""
    return mean_moderators(fit.model._panel) or None


def quiet_fit(model, *args, **options):
    """The same, for tests that are not about the reliability warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.ReliabilityWarning)
        return as_published(model, *args, **options)


def with_gaps(data, share=0.03, late=20, seed=0):
    """Rows missing at random, and every fifth unit starting late."""
    kept = np.random.default_rng(seed).random(len(data)) >= share
    return data[kept & ~((data["unit"] % 5 == 0) & (data["period"] < late))]


def wide(data, column):
    """Periods by units, with a row for every period."""
    table = data.pivot(index="period", columns="unit", values=column)
    return table.reindex(range(data["period"].max() + 1))


def pairs(results):
    return set(zip(results.links["source"], results.links["target"], strict=True))


def assert_same_fit(left, right, rtol=1e-9):
    np.testing.assert_allclose(left.adjacency, right.adjacency, rtol=rtol, atol=rtol)
    np.testing.assert_allclose(left.params, right.params, rtol=rtol, atol=rtol)
    np.testing.assert_allclose(left.bse, right.bse, rtol=rtol, atol=rtol)


def dynamic_panel(n_units=12, n_periods=150, seed=0, own=0.3, lagged=0.2, durbin=0.7, noise=0.3):
    """Each unit follows the next one's outcome (0.3), its lag and its x1. Returns the links too."""
    rng = np.random.default_rng(seed)
    ring = np.roll(np.eye(n_units), 1, axis=1)
    x = rng.normal(size=(2, n_periods + 30, n_units))
    y = np.zeros(x.shape[1:])
    for t in range(1, len(y)):
        drive = own * y[t - 1] + ring @ (lagged * y[t - 1] + durbin * x[0, t]) + x[0, t] - x[1, t]
        y[t] = np.linalg.solve(
            np.eye(n_units) - 0.3 * ring, drive + noise * rng.normal(size=n_units)
        )
    index = pd.MultiIndex.from_product([range(n_periods), range(n_units)], names=["period", "unit"])
    columns = {"y": y[30:].ravel(), "x1": x[0, 30:].ravel(), "x2": x[1, 30:].ravel()}
    links = {((i + 1) % n_units, i) for i in range(n_units)}
    return pd.DataFrame(columns, index=index).reset_index(), links


def factor_panel(seed, mean=0.0, spread=1.0):
    """The circular network with two factors, and covariates whose own noise is independent."""
    truth, rng = simulate("circular", 40, 100, seed), np.random.default_rng(seed)
    common = rng.normal(mean, spread, (3, 40, 2)) @ rng.normal(size=(2, 100))
    x1, x2, errors = common + rng.normal(size=(3, 40, 100))
    y = np.linalg.solve(np.eye(40) - truth.adjacency, 4 * x1 - 2 * x2 + np.sqrt(0.18) * errors)
    return truth.data.assign(y=y.ravel(), x1=2 * x1.ravel(), x2=2 * x2.ravel()), truth.adjacency


@functools.cache
def hostile_fit():
    """A fit whose units have labels that mean something in LaTeX, HTML or a spreadsheet."""
    data = simulated(len(HOSTILE), 60)
    return quiet_fit(model_of(data.assign(unit=np.array(HOSTILE)[data["unit"]])))


def numbers_of(results):
    """Much of what results can say, as plain lists."""
    parts = {
        "params": results.params,
        "bse": results.bse,
        "other errors": results.with_covariance("hac", 2).bse,
        "adjacency": results.adjacency,
        "links": results.links[["coef", "std_err", "stage"]],
        "paths": results.paths["statistic"],
        "first stage": results.first_stage["sw_f_stat"],
        "diagnostics": results.diagnostics,
        "effects": results.effects("long").std_errors,
        "resid": results.resid,
        "predict": results.predict(),
        "unit": results.unit(results.model.units[1]).params,
    }
    return {name: part.to_numpy(dtype=float).tolist() for name, part in parts.items()}


def assert_numbers(results, expected):
    numbers = numbers_of(results)
    for name, values in expected.items():
        np.testing.assert_allclose(numbers[name], values, rtol=1e-7, atol=1e-10, err_msg=name)
