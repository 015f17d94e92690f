"""Worlds in which a counterfactual or a forecast can be compared with the truth."""

import numpy as np
import pandas as pd

from tests.defaults import lasting, ring
from tests.helpers import model_of
from tests.textbook import long_frame


def evolved(now, drive, own=0.0):
    y = np.zeros(drive.shape)
    for t in range(drive.shape[1]):
        y[:, t] = np.linalg.solve(np.eye(len(y)) - now, drive[:, t] + own * y[:, t - 1] * (t > 0))
    return y


def counterfactual_coverage(seed, kind, size=30, periods=60, missing=0.0):
    """Five units raise x from mid-sample. The shares covered of the cells from then on, of those
    that change by over .05, and of the summary's means."""
    rng, w = np.random.default_rng(seed), np.asarray(ring(size))
    x, e = rng.normal(size=(2, size, periods))
    slopes = 1 + 0.3 * rng.normal(size=(size, 1)) * (kind != "pooled")
    now = 0.3 * w
    if kind.endswith("links"):
        now, low = np.zeros((size, size)), 0.1 if kind == "weak links" else 0.3
        for target in range(size):
            source = rng.choice(np.delete(np.arange(size), target), 2 if low < 0.3 else 1, False)
            now[target, source] = rng.uniform(low, low + 0.15, len(source))
    change = (
        np.outer(np.isin(range(size), rng.choice(size, 5, False)), range(periods)) >= periods // 2
    )
    data = long_frame(y=evolved(now, slopes * x + e, 0.4), x=x, change=change)
    data = data[rng.random(len(data)) >= missing]
    known = {} if kind.endswith("links") else {"spatial_weights": pd.DataFrame(w)}
    how = {"pooled": True} if kind == "pooled" else {"links": []} if known else {}
    fit = model_of(data, "y ~ lag(y) + x", **known).fit(**how)
    found = fit.counterfactual(data.assign(x=data["x"] + data["change"]))
    truth = long_frame(y=evolved(now, slopes * change, 0.4), change=change).set_index(
        ["unit", "period"]
    )
    found = found.join(truth).query(f"period >= {periods // 2}")
    inside = (found["lower"] <= found["y"]) & (found["y"] <= found["upper"])
    means = fit.counterfactual(data.assign(x=data["x"] + data["change"]))._means
    true = [*found.groupby("change")["y"].mean()[::-1], found["y"].mean()]
    of_means = (means["lower"] <= true) & (true <= means["upper"])
    return inside.mean(), inside[found["y"] > 0.05].mean(), of_means.mean()


def forecast_coverage(seed, ar, size=40, periods=16, *, own=0.0, effects=None, missing=0.0, **how):
    """At one and five steps, under AR(1) errors. ``effects`` is the AR(1) of time effects."""
    rng, w = np.random.default_rng(seed), np.asarray(ring(size))
    x, e = rng.normal(size=(size, periods + 5)), 0.5 * lasting(rng, (size, periods + 5), ar)
    if effects == 1:
        e = e + 0.5 * rng.normal(size=periods + 5).cumsum()
    elif effects is not None:
        e = e + 0.5 * lasting(rng, (1, periods + 5), effects)
    data = long_frame(y=evolved(0.3 * w, x + e, own), x=x)
    past = data[(data["period"] < periods) & (rng.random(len(data)) >= missing)]
    model = model_of(
        past,
        "y ~ x" + " + lag(y)" * bool(own),
        spatial_weights=pd.DataFrame(w),
        time_effects=effects is not None,
    )
    future = data[data["period"] >= periods]
    bands = model.fit(**how).forecast(future.drop(columns="y"), steps=5)
    y = future.set_index(["unit", future["period"] - periods + 1])["y"].reindex(bands.index)
    inside = ((bands["lower"] <= y) & (y <= bands["upper"])).groupby("step").mean()
    return inside[1], inside[5]
