"""Estimate three layers of spillover in the growth of GDP, as ``python -m netpanel``."""

import argparse
import warnings

import netpanel

_INTRODUCTION = """\
How does GDP growth spread among the {} countries with data since 1960?
In three layers: across the land borders of the OECD (rho_spatial), along
links that the data single out, and through all other countries at once
(rho_global). Capital and employment are the covariates."""


def _main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m netpanel", description="Estimate how GDP growth spreads among countries."
    )
    parser.add_argument("--version", action="version", version=netpanel.__version__)
    parser.parse_args()
    data = netpanel.datasets.load_pwt().dropna(subset=["rgdpna", "rnna", "emp"])
    model = netpanel.DualNetworkPanel.from_formula(
        "diff(log(rgdpna)) ~ diff(log(rnna)) + diff(log(emp))",
        data.groupby("isocode").filter(lambda rows: len(rows) >= 58),
        entity="isocode",
        time="year",
        spatial_weights=netpanel.datasets.load_oecd_borders(),
        normalize="row",
        global_spillover=True,
    )
    with warnings.catch_warnings():
        # The summary's notes say the same.
        warnings.simplefilter("ignore", netpanel.ReliabilityWarning)
        results = model.fit(fdr=0.2)
    tables = [results.table("spillover"), results.table("links")]
    tables += [model.weights_test(seed=0).summary(), results.summary()]
    print(_INTRODUCTION.format(len(model.units)), *tables, sep="\n\n")


if __name__ == "__main__":
    _main()
