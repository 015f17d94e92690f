"""How the format5-policy files were made, by release 0.5.0. Never make them again."""

import gzip
import json
from pathlib import Path

import numpy as np

from tests.helpers import model_of
from tests.policy import world

data, w, _ = world(0, 0.4, size=24)
data = data.assign(state=data["unit"] // 2, region=data["unit"] % 2, size=1 + data["unit"] % 3)
near = {"spatial_weights": w, "spatial_lag": False, "time_effects": True}
fits = {
    "spillover": model_of(data, "y ~ policy + splag(policy)", clusters="state", **near).fit(),
    "weighted": model_of(data, "y ~ policy", weights="size", time_effects="region").fit(),
}

folder = Path(__file__).with_name("format5-policy")
folder.mkdir()
expected = {}
for name, fit in fits.items():
    fit.save(folder / f"{name}.zip")
    parts = (fit.params, fit.conf_int(), fit.adjacency, fit.effects().multiplier)
    expected[name] = [np.array(part).tolist() for part in parts]
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
