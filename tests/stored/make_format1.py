"""How format1_objects.pkl.gz was made. It runs only on release 69ace97, from its root."""

import gzip
import pickle
import sys
import warnings

import numpy as np
import pandas as pd

import netpanel
from tests.helpers import KEYS, model_of, numbers_of, simulated, with_gaps

warnings.simplefilter("ignore")
df = with_gaps(simulated(6, 48, error_ar=0.6, early_volatility=3), late=3)
df = df.assign(
    unit=np.array(list("abcdef"))[df["unit"]],
    period=pd.period_range("1990Q1", periods=48, freq="Q")[df["period"]],
    z=df["x2"] + np.cos(np.arange(len(df))),
)
scale = 2.0
formula = "y ~ lag(y) + I(df.x1 / scale) + C(period.dt.quarter) + [x2 ~ z]"
model = netpanel.DualNetworkPanel.from_formula(formula, df, **KEYS)
block = model_of(df, "y ~ lag(y) + x1 + x2", link_lags=1, contextual="x1")
every = [(a, b) for a in "abcde" for b in "abcdef"]
selection = block.select("bolmtp", candidates=every, required=[("b", "a")], max_links=4)
fit, other = block.fit(links=selection), model.fit("robust", cov_type="hac", bandwidth=2)
used = fit.effects("long")
str(used)
objects = {
    "model": model,
    "selection": selection,
    "fit": fit,
    "other": other,
    "effects": other.effects(slopes="mean"),
    "used effects": used,
    "summary": fit.summary(),
    "comparison": netpanel.compare([fit, other], labels={"x1": netpanel.Math("x_1", "one")}),
    "test": fit.wald_test("x1 = 2, x2 = -1"),
    "homophily": fit.homophily(dict(zip("abcdef", range(6), strict=True))),
    "math": netpanel.Math(r"\beta"),
    "simulation": netpanel.simulation.simulate("circular", 5, 6, seed=0),
    "unit": fit.unit("a"),
}
expected = {
    "fit": numbers_of(fit),
    "other": numbers_of(other),
    "paths": selection.paths["statistic"].tolist(),
    "stability": fit.stability(3, seed=0)["frequency"].tolist(),
    "unit": fit.unit("a").std_errors.tolist(),
    **{
        name: [objects[name].table.to_numpy().tolist(), objects[name].std_errors.values.tolist()]
        for name in ("used effects",)
    },
    "effects": [
        frame.to_numpy().tolist()
        for frame in (other.effects(slopes="mean").table, other.effects(slopes="mean").std_errors)
    ],
    **{name: str(objects[name]) for name in ("summary", "comparison", "test", "homophily")},
}
stored = {name: pickle.dumps(value, protocol=4) for name, value in objects.items()}
with gzip.open(sys.argv[1], "xb") as file:
    pickle.dump({"pickles": stored, "expected": expected}, file, protocol=4)
