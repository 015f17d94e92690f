"""How format3/borders.zip was made, by release 0.3.0. Never make it again."""

import gzip
import json
import warnings
from pathlib import Path

import netpanel

warnings.simplefilter("ignore")
fit = netpanel.DualNetworkPanel.from_formula(
    "gdp ~ capital + employment",
    netpanel.datasets.load_oecd_growth(),
    entity="country",
    time="year",
    spatial_weights=netpanel.datasets.load_oecd_borders(),
    normalize="row",
).fit(links=[], shrinkage=True)

folder = Path(__file__).with_name("format3")
fit.save(folder / "borders.zip")
parts = (fit.params, fit.bse, fit.conf_int(), fit.effects().std_errors)
expected = [part.to_numpy().tolist() for part in parts]
(folder / "borders.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
