"""The units of y, x, W and distances change no statistic, p-value or interval."""

import functools

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.analysis.notes.influence import without_each_unit
from tests.helpers import published
from tests.textbook import ML, distances_of, nearest, panel_of, with_w

N, T = 14, 30
POINTS = np.random.default_rng(0).random((N, 2))
W, DISTANCES = nearest(POINTS, 3), distances_of(POINTS)
PLACES = pd.DataFrame(POINTS, columns=["lat", "lon"])
UNEVEN = W * np.linspace(0.6, 1.2, N)[:, None]
DATA = panel_of(0.4 * W, T, errors=0.2 * W, sd=0.5)
FALLING = np.where(DISTANCES > 0, DISTANCES, np.inf) ** -1.5
DECAYED = panel_of(0.6 * FALLING / np.abs(np.linalg.eigvals(FALLING)).max(), T, sd=0.2)
POOLED, DYNAMIC = {"pooled": True}, {"formula": "y ~ lag(y) + x1 + x2"}
DURBIN, TIMED = {"formula": "y ~ x1 + x2 + splag(x1)"}, {"time_effects": True}
ERRORS, RANDOM = ML | {"spatial_errors": True}, ML | {"random_effects": True}
BY_UNIT = {"pooled": False, "links": []}
# The factors on y, x1, and W or the distances.
SCALES = [(1e9, 1e-9, 1e-9), (1e-9, 1e9, 1e9), (1e9, 1e4, 1e9), (1e-9, 1e-4, 1e-9)]
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")

# The kind of W, the model's options and the fit's. "published" leaves nothing to the defaults.
CASES = {
    "default": (None, {}, {}),
    "default, dynamic": (None, DYNAMIC, {}),
    "default with W": ("fixed", {}, {}),
    "default with W, dynamic": ("fixed", DYNAMIC | TIMED, {}),
    "published": (None, {}, {}),
    "published by unit": ("fixed", DURBIN, BY_UNIT),
    "published GMM": ("fixed", TIMED, POOLED),
    "published ML": ("fixed", DURBIN, ML | {"cov_type": "unadjusted"}),
    "published ML by unit": ("fixed", {}, {"estimator": "ml", "cov_type": "unadjusted"}),
    "shrinkage": ("fixed", {}, BY_UNIT | {"shrinkage": True}),
    "jackknife": ("fixed", DYNAMIC, POOLED | {"bias_correction": "jackknife"}),
    "the rest": ("fixed", {"global_spillover": True}, POOLED),
    "2SLS": ("fixed", DYNAMIC, POOLED),
    "Driscoll-Kraay": ("fixed", DURBIN, POOLED | {"cov_type": "driscoll-kraay"}),
    "bootstrap": ("fixed", {}, BY_UNIT | {"cov_type": "bootstrap", "reps": 5, "seed": 0}),
    "Conley": ("fixed", {}, POOLED | {"cov_type": "conley", "coordinates": PLACES, "cutoff": 15}),
    "two-stage": ("fixed", {"factors": "two-stage"}, POOLED),
    "CCE": ("fixed", {"factors": "cce"}, {}),
    "ML": ("fixed", DYNAMIC, ML),
    "ML, uneven rows": ("uneven", TIMED, ML),
    "ML, unequal variances": ("uneven", {}, ERRORS | {"bias_correction": "heteroskedasticity"}),
    "ML, two Ws": ("two", {}, ML),
    "ML, holes": ("holes", {}, ML),
    "ML by unit": ("fixed", DYNAMIC, {"pooled": False, "estimator": "ml"}),
    "ML by unit, two Ws": ("two", {}, {"pooled": False, "estimator": "ml"}),
    "errors": ("fixed", {}, ERRORS),
    "random effects": ("fixed", {}, RANDOM),
    "random effects, errors": (
        "fixed",
        {"spatial_lag": False},
        RANDOM | ERRORS | {"cov_type": "unadjusted"},
    ),
    "2SLS, holes": ("holes", {}, POOLED),
    "power": ("power", {}, POOLED),
    "power, ML": ("power", {}, ML),
    "exponential": ("exponential", {"normalize": "row"}, POOLED),
}


def model_at(kind, options, y, x, w):
    data, weights = DATA, None
    if kind in ("power", "exponential"):
        data, weights = DECAYED, netpanel.Decay(pd.DataFrame(w * DISTANCES), kind)
    elif kind == "two":
        weights = {"near": pd.DataFrame(w * W), "far": pd.DataFrame(np.roll(np.eye(N), 5, 1))}
    elif kind:
        weights = w * (UNEVEN if kind == "uneven" else W)
    data = data.drop([40, 200, 333]) if kind == "holes" else data
    return with_w(data.assign(y=y * data["y"], x1=x * data["x1"]), weights, **options)


@functools.cache
def free_of_units(name, y=1.0, x=1.0, w=1.0):
    kind, options, how = CASES[name]
    model = model_at(kind, options, y, x, w)
    fit = model.fit(**(published(model, **how) if "published" in name else how))
    effects, table = fit.effects(), fit.tidy().set_index("term")
    # A raw power's rho is the effect at a distance of one, which is another thing in another unit.
    table = table.drop("rho_spatial") if kind == "power" else table
    numbers = {
        "parameters": table[["estimate", "conf_low", "conf_high"]].div(table["std_error"], axis=0),
        "p-values": table["p_value"],
        "slope": fit.params["x1"] * x / y,
        "links": fit.adjacency,
        "effects": effects.table.loc["x1"] * x / y,
        "their errors": effects.std_errors.loc["x1"] * x / y,
        "multiplier": effects.multiplier,
        "Wald": fit.wald_test("x1 = 0, x2 = 0").stat,
        "CD": fit.cd_test().stat,
    }
    if name in ("default", "published by unit", "2SLS", "ML"):
        numbers["equal slopes"] = fit.slope_test().stat
    if name in ("published GMM", "two-stage", "2SLS"):
        numbers["J"] = fit.j_stat.stat
        numbers["influence"] = without_each_unit(fit._fitted)[0]["x1"] * x / y
    if name in ("default, dynamic", "2SLS"):
        numbers["connectedness"] = fit.connectedness().matrix
    return numbers


def assert_alike(found, expected):
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=2e-4, atol=1e-5, err_msg=key)


def runs(names):
    """Each is quick at one of the scales, and long at the others."""
    return [
        pytest.param(name, scale, id=f"{name}-{k}", marks=[pytest.mark.long] * (k != place % 2))
        for place, name in enumerate(names)
        for k, scale in enumerate(SCALES)
    ]


@pytest.mark.parametrize(("name", "scale"), runs(CASES))
def test_fits(name, scale):
    assert_alike(free_of_units(name, *scale), free_of_units(name))


INQUIRIES = {
    "LM": ("fixed", lambda model: model.lm_tests().select_dtypes("number")),
    "weights": ("fixed", lambda model: model.weights_test(reps=19, seed=0).pval),
    "network": (None, lambda model: model.network_test(reps=19, seed=0).stat),
    "network beside W": ("fixed", lambda model: model.network_test(reps=19, seed=0).stat),
    "ties": (None, lambda model: model.ties().select_dtypes("number")),
    "ties beside W": ("fixed", lambda model: model.ties().select_dtypes("number")),
}


@pytest.mark.parametrize(("name", "scale"), runs(INQUIRIES))
def test_what_needs_no_fit(name, scale):
    kind, ask = INQUIRIES[name]
    assert_alike(*({name: ask(model_at(kind, {}, *own))} for own in (scale, (1, 1, 1))))
