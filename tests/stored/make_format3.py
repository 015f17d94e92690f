"""How the format3 files were made, by release 0.3.0. Never make them again."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.confounded import world
from tests.helpers import model_of, numbers_of, with_gaps
from tests.spatial import ring

warnings.simplefilter("ignore")
df = with_gaps(world("regional shock", 0, 16, 60).data, 0.1, late=3)
W = pd.DataFrame(ring(16, 1))
spatial = model_of(
    df, "y ~ lag(y) + x1 + I(splag(x1) / 10) + x2", spatial_weights=W, time_effects=True
)
fits = {
    "adaptive": model_of(df).fit("adaptive"),
    "spatial": spatial.fit(links=[(9, 1)], bias_correction="jackknife"),
}
pooled = spatial.fit(pooled=True)
shown = {"effects": pooled.effects("long"), "test": pooled.wald_test("x1 = 2, x2 = -1")}

folder = Path(__file__).with_name("format3")
folder.mkdir()
for name, value in {**fits, "pooled": pooled}.items():
    value.save(folder / f"{name}.zip")
expected = {name: numbers_of(fit) for name, fit in fits.items()}
expected |= {name: str(value) for name, value in shown.items()}
expected["pooled"] = np.array(pooled.conf_int()).tolist()
expected["explanations"] = fits["adaptive"].evidence["explanation"].tolist()
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
(folder / "objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(shown, protocol=4)))
