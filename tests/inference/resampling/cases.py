"""One small panel under every kind of specification."""

import functools
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

import netpanel
from tests.helpers import as_published, dynamic_panel, model_of, with_gaps

N, T = 6, 60
DATA, LINKS = dynamic_panel(N, T, lagged=0, durbin=0)
DATA["w"] = DATA["x2"] + 0.3 * np.random.default_rng(1).normal(size=len(DATA))
# Each unit's neighbours are two, three and four places on, so none is its source.
W = pd.DataFrame(sum(np.roll(np.eye(N), k, axis=1) for k in (2, 3, 4)) / 3)
STATIC, DYNAMIC = "y ~ x1 + x2", "y ~ lag(y) + x1 + x2"
HOLES = with_gaps(DATA, 0.02, late=10)
# Unit 5 is observed throughout, but its equation never is.
ASIDE = DATA.assign(w=DATA["w"].where(DATA["unit"] != 5))
CASES = {
    "static": (DATA, STATIC, {}),
    "lags": (DATA, "y ~ lag(y) + lag(y, 2) + x1 + lag(x1) + x2", {}),
    "blocks": (DATA, DYNAMIC, {"link_lags": 1, "contextual": "x1"}),
    "holes": (HOLES, DYNAMIC, {"link_lags": 1}),
    "endogenous": (DATA, "y ~ x1 + [w ~ x2]", {}),
    "lagged instruments": (DATA, "y ~ x1 + x2 + [lag(y) ~ lag(y, 2)]", {"instrument_lags": 1}),
    "only lags": (DATA, "y ~ lag(y)", {}),
    "least squares": (DATA, STATIC, {"exogenous_links": True}),
    "pca": (DATA, DYNAMIC, {"factors": 1}),
    "cce": (DATA, STATIC, {"factors": "cce"}),
    "cce with lags": (HOLES, DYNAMIC, {"factors": "cce"}),
    "two-stage": (DATA, STATIC, {"factors": "two-stage"}),
    "time effects": (HOLES, DYNAMIC, {"time_effects": True}),
    "W": (DATA, DYNAMIC + " + splag(lag(y)) + splag(x1)", {"spatial_weights": W}),
    "W with holes": (HOLES, DYNAMIC, {"spatial_weights": W}),
    "W with a unit set aside": (
        ASIDE,
        STATIC + " + w",
        {"spatial_weights": W, "instruments": "x1 + x2"},
    ),
}


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.NetPanelWarning)
        yield


def model_in(case, data=None):
    own, formula, options = CASES[case]
    with quietly():
        return model_of(own if data is None else data, formula, **options)


@functools.cache
def fit_in(case):
    model = model_in(case)
    with quietly():
        return as_published(
            model, links=netpanel.edge_list(LINKS, units=model.units), cov_type="hac"
        )
