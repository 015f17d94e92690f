"""How the files with format 3's optional fields were made, by 0.3.0. Never make them again."""

import gzip
import json
import warnings
from pathlib import Path

import pandas as pd

from tests.helpers import model_of, simulated
from tests.spatial import ring

warnings.simplefilter("ignore")
df = simulated(8, 40)
spatial = model_of(df, spatial_weights=pd.DataFrame(ring(8, 1)))
fits = {
    "shrunk": model_of(df).fit("adaptive", shrinkage=True, cov_type="driscoll-kraay"),
    "delayed": model_of(df, "y ~ lag(y) + x1", link_lags=[1, 2]).fit(links=[(0, 1), (3, 2)]),
    "likelihood": spatial.fit(estimator="ml"),
    "pooled-likelihood": spatial.fit(pooled=True, estimator="ml"),
    "2sls": spatial.fit(pooled=True, estimator="2sls"),
}

folder, expected = Path(__file__).with_name("format3"), {}
for name, fit in fits.items():
    fit.save(folder / f"{name}.zip")
    parts = ("params", "bse", "pvalues", "adjacency", "resid")
    expected[name] = {part: getattr(fit, part).to_numpy(dtype=float).tolist() for part in parts}
(folder / "estimators.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
