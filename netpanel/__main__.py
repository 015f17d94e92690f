"""``python -m netpanel``: fit the OECD example, and set the paper's rule beside it."""

import argparse
import warnings

import netpanel


def _main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m netpanel",
        description="Estimate the network of GDP growth among 25 OECD countries.",
    )
    parser.add_argument("--version", action="version", version=netpanel.__version__)
    parser.parse_args()
    data = netpanel.datasets.load_oecd_growth()
    model = netpanel.DualNetworkPanel.from_formula(
        "gdp ~ capital + employment", data, entity="country", time="year"
    )
    with warnings.catch_warnings():
        # The summary's notes say the same.
        warnings.simplefilter("ignore", netpanel.ReliabilityWarning)
        results, paper = model.fit("adaptive"), model.fit("bolmt")
    comparison = netpanel.compare({"Adaptive": results, "The paper's rule": paper}, digits=4)
    print(results.summary(), results.effects().summary(), comparison, sep="\n\n")


if __name__ == "__main__":
    _main()
