"""How the format4 files were made, by release 0.4.0. Never make them again."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.confounded import world
from tests.helpers import model_of, with_gaps
from tests.spatial import ring

warnings.simplefilter("ignore")
whole = world("regional shock", 0, 16, 60).data
df, W = with_gaps(whole, 0.1, late=3), pd.DataFrame(ring(16, 1))
spatial = model_of(df, "y ~ lag(y) + x1 + x2", spatial_weights=W, global_spillover=True)
fits = {
    "rest": spatial.fit("adaptive", cov_type="driscoll-kraay"),
    "pooled": spatial.fit(pooled=True, bias_correction="jackknife"),
    "shrunk": model_of(df).fit("adaptive", shrinkage=True),
    "bootstrap": model_of(df).fit().with_covariance("bootstrap", reps=19, seed=0),
    "likelihood": model_of(whole, "y ~ 1", spatial_weights=W).fit(pooled=True, estimator="ml"),
}
shown = {"effects": fits["rest"].effects("long"), "rolling": model_of(df).rolling(50, 10, reps=0)}

folder = Path(__file__).with_name("format4")
folder.mkdir()
expected = {name: str(value.summary()) for name, value in shown.items()}
for name, fit in fits.items():
    fit.save(folder / f"{name}.zip")
    parts = (fit.params, fit.conf_int(), fit.adjacency, fit.effects().multiplier)
    expected[name] = [np.array(part).tolist() for part in parts]
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
(folder / "objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(shown, protocol=4)))
