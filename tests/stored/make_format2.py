"""How the format2 files were made, by release 0.2.0. Never make them again."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel
from tests.helpers import model_of, numbers_of, simulated, with_gaps
from tests.spatial import ring

warnings.simplefilter("ignore")
NAMES = list("abcdefghijkl")
df = with_gaps(simulated(12, 48, error_ar=0.6, early_volatility=3), late=3)
df = df.assign(
    unit=np.array(NAMES)[df["unit"]],
    period=pd.period_range("1990Q1", periods=48, freq="Q")[df["period"]],
)
W = pd.DataFrame(ring(12, 1), NAMES, NAMES)
block = model_of(df, "y ~ lag(y) + center(x1) + x2", link_lags=1, factors=1)
spatial = model_of(df, "y ~ x1 + splag(x1) + x2", spatial_weights=W, time_effects=True)
two_stage = model_of(df, spatial_weights={"ring": W}, factors="two-stage")
selection = block.select("adaptive", prior=W, required=[("b", "a")], max_links=2)
fits = {
    "adaptive": block.fit(links=selection, cov_type="bootstrap", reps=3, seed=0),
    "spatial": spatial.fit(max_links=2, bias_correction="jackknife"),
    "pooled": two_stage.fit(pooled=True),
}
fit = fits["adaptive"]
shown = {
    "effects": fit.effects("long"),
    "summary": netpanel.compare(fits, labels={"x1": netpanel.Math("x_1", "one")}),
    "j_stat": fits["pooled"].j_stat,
    "homophily": fit.homophily(dict(zip(NAMES, range(12), strict=True))),
    "network test": block.network_test(3, seed=0),
    "response": fit.impulse_response("b", 2),
    "overlap": fit.overlap(W, 9, seed=0),
    "rolling": block.rolling(36, 10, "bolmt", reps=2, seed=0),
    "ties": block.ties(1),
}


def numbers(name):
    if name != "pooled":
        return numbers_of(fits[name])
    return {k: getattr(fits[name], k).to_numpy().tolist() for k in ("params", "bse", "resid")}


folder = Path(__file__).with_name("format2")
folder.mkdir()
for name, value in {**fits, "selection": selection, "model": two_stage}.items():
    value.save(folder / f"{name}.zip")
expected = {name: numbers(name) for name in fits} | {k: str(v) for k, v in shown.items()}
expected["qvalues"] = selection.evidence["qvalue"].tolist()
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
(folder / "objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(shown, protocol=4)))
