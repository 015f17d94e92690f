"""How the format5 files were made, by release 0.5.0. Never make them again."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import netpanel
from tests import defaults as worlds
from tests.confounded import world
from tests.helpers import model_of, with_gaps

warnings.simplefilter("ignore")
growth = netpanel.DualNetworkPanel.from_formula(
    "gdp ~ lag(gdp) + capital + employment",
    netpanel.datasets.load_oecd_growth().query("year > 1980"),
    entity="country",
    time="year",
    spatial_weights=netpanel.datasets.load_oecd_borders(),
    normalize="row",
)
df = with_gaps(world("regional shock", 0, 16, 60).data, 0.1, late=3)
fits = {
    "links": model_of(df).fit(),
    "borrowed": growth.fit(),
    "short": worlds.dynamic(0, 40, 8).fit(),
    "likelihood": worlds.unequal(0).fit(pooled=True, estimator="ml"),
}
shown = {"effects": fits["borrowed"].effects("long"), "slopes": fits["links"].slope_test()}

folder = Path(__file__).with_name("format5")
folder.mkdir()
expected = {name: str(value.summary()) for name, value in shown.items()}
for name, fit in fits.items():
    fit.save(folder / f"{name}.zip")
    parts = (fit.params, fit.conf_int(), fit.adjacency, fit.effects().multiplier)
    expected[name] = [np.array(part).tolist() for part in parts]
(folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
(folder / "objects.pkl.gz").write_bytes(gzip.compress(pickle.dumps(shown, protocol=4)))
