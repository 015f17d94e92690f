"""A policy that units adopt at different dates, whose effect grows and may spill over."""

import numpy as np
import pandas as pd

from tests.defaults import lasting, ring
from tests.helpers import model_of
from tests.textbook import long_frame


def world(
    seed, spillover=0.0, *, errors=None, weights=None, size=48, periods=14, rho=0.0, growth=None
):
    """The data, W, and the direct and indirect effect. Neighbours tend to adopt together."""
    rng = np.random.default_rng(seed)
    w = ring(size) if weights is None else weights
    errors = lasting(rng, (size, periods), 0.8) if errors is None else errors
    keen = np.linalg.solve(np.eye(len(w)) - 0.6 * w, rng.normal(size=len(w)))
    dates = np.array([3, 5, 7, 9, 99, 99])[keen.argsort().argsort() * 6 // len(w)]
    age = np.arange(errors.shape[1]) - dates[:, None]
    own = (age >= 0) * (0.5 * (age + 1) if growth is None else growth(age.clip(0)))
    inverse, x = np.linalg.inv(np.eye(len(w)) - rho * w), rng.normal(size=age.shape)
    passed = inverse @ (np.eye(len(w)) + spillover * w)
    direct = passed.diagonal() @ own.sum(axis=1) / (age >= 0).sum()
    truth = direct, (passed @ own).sum() / (age >= 0).sum() - direct
    y = passed @ own + inverse @ errors
    data = long_frame(y=y, policy=1.0 * (age >= 0), age=age, x=x, change=passed @ own)
    return data, pd.DataFrame(w), np.array(truth)


def judged(data, w, truth, formula="y ~ policy + splag(policy)", rho=False, **how):
    """The errors of the direct and the indirect effect, and whether each is covered."""
    model = model_of(data, formula, spatial_weights=w, spatial_lag=rho, time_effects=True)
    effects = model.fit(**how).effects()
    bounds, kinds = effects.conf_int().loc["policy"], ["direct", "indirect"]
    covered = (bounds["lower"][kinds] <= truth) & (truth <= bounds["upper"][kinds])
    return np.r_[effects.table.loc["policy", kinds] - truth, covered]


def false_rho(data, w, **how):
    fit = model_of(data, "y ~ policy", spatial_weights=w, time_effects=True).fit(**how)
    return fit.pvalues["rho_spatial"] < 0.05
