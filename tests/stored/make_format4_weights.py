"""How the format4 files of further models were made, by release 0.4.0. Never make them again."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel
from tests.helpers import wide
from tests.textbook import ML, distances_of, drifting, panel_of, scattered, with_w

warnings.simplefilter("ignore")
moving, fixed = drifting(12, 20), scattered(12)
drifted, data = panel_of(0.4 * moving, 20, holes=0.1), panel_of(0.4 * fixed, 20)
points = np.random.default_rng(0).uniform(0, 40, (12, 2))
places, decay = pd.DataFrame(points, columns=["lat", "lon"]), pd.DataFrame(distances_of(points))
plain, durbin = with_w(data, fixed), "y ~ x1 + x2 + splag(x1)"
markets = netpanel.DualNetworkPanel.from_formula(
    "y ~ lag(y)",
    {"y": wide(panel_of(np.zeros((3, 3)), 60), "y").set_axis(pd.bdate_range("2020", periods=60))},
    link_lags=[1],
)
fits = {
    "changing": with_w(drifted, moving).fit(pooled=True),
    "decay": with_w(data, netpanel.Decay(decay), normalize="row").fit(pooled=True),
    "slx": with_w(data, fixed, durbin, spatial_lag=False).fit(pooled=True),
    "regime": with_w(data, fixed, "y ~ x1 + x2 + splag(y):post").fit(**ML),
    "errors": plain.fit(**ML, spatial_errors=True, bias_correction="heteroskedasticity"),
    "random": plain.fit(**ML, random_effects=True),
    "conley": plain.fit(pooled=True, cov_type="conley", coordinates=places, cutoff=500),
    "markets": markets.fit(links="all"),
}
shown = {
    "windows": markets.rolling(50, 5, links="all"),
    "lm": plain.lm_tests(),
    "transmitters": fits["changing"].effects().transmitters,
    "drawn": plain.fit(links=[], cov_type="bootstrap", reps=9, seed=0).effects(),
}

folder = Path(__file__).with_name("format4-weights")
folder.mkdir()
expected = {name: str(value.summary()) for name, value in shown.items()}
for name, fit in fits.items():
    fit.save(folder / f"{name}.zip")
    parts = (fit.params, fit.conf_int(), fit.adjacency, fit.effects().multiplier)
    expected[name] = [np.array(part).tolist() for part in parts]
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
(folder / "objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(shown, protocol=4)))
