"""Known weights, time effects and the jackknife, for docs/weights.md."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel
from tests.benchmarks.common import markdown
from tests.helpers import as_published, model_of, pairs, with_gaps
from tests.spatial import far_links, lopsided, pairs_of, ring, spatial_panel

BANKS = "NPL ~ CAR + SIZE + BUFFER + PROFIT + QUALITY + LIQUIDITY + [INEFF + lag(NPL) ~ INTEREST]"
HOUSING = (
    "diff(log(hpi / cpi)) ~ lag(diff(log(hpi / cpi))) + diff(log(income / civ_pop / cpi))"
    " + diff(log(civ_pop)) + diff(log(employment))"
)
METHODS = ("adaptive", "bolmt")


def banks(folder):
    data, edges = (pd.read_csv(folder / name) for name in ("banks.csv.gz", "banks_w.csv"))
    columns = {}
    for factors, pooled in (("two-stage", True), (None, True), ("two-stage", False)):
        results = as_published(
            netpanel.DualNetworkPanel.from_formula(
                BANKS,
                data,
                entity="ID",
                time="TIME",
                spatial_weights=edges,
                instrument_lags=1,
                factors=factors,
            ),
            links=[],
            pooled=pooled,
        )
        long = results.effects("long", "mean").table.loc["INEFF"]
        columns[f"{'pooled' if pooled else 'mean group'}, {factors}"] = {
            **results.params[:-2],
            **results.bse[["rho_spatial", "lag(NPL)", "INEFF"]].add_prefix("std_err of "),
            "J": results.j_stat.stat if pooled else np.nan,
            **long[["direct", "total"]].add_prefix("INEFF, long run: "),
        }
    return pd.DataFrame(columns)


def housing(folder):
    data = pd.read_csv(folder / "us_states_housing_quarterly.csv")
    edges = pd.read_csv(folder / "us_states_edges.csv")
    edges = pd.concat([edges, edges.set_axis(["target", "source"], axis=1)])
    edges = edges[edges.isin(set(data["state"])).all(axis=1)]
    rows = {}
    for name, options in (
        ("none", {}),
        ("borders", {"spatial_weights": edges, "normalize": "row"}),
    ):
        results = as_published(
            netpanel.DualNetworkPanel.from_formula(
                HOUSING, data, entity="state", time="quarter", **options
            ),
            links=[],
        )
        rows[name] = {
            "rho": results.params.get("rho_spatial", np.nan),
            "std_err": results.bse.get("rho_spatial", np.nan),
            "CD": results.cd_test().stat,
        }
    return pd.DataFrame(rows).T.rename_axis("W")


def recovery(results, links):
    found, truth = pairs(results), set(pairs_of(links))
    return {
        "found %": 100 * len(found & truth) / len(truth),
        "false links": len(found - truth),
        "rho": results.params["rho_spatial"],
    }


def ring_and_links(reps):
    weights, links = ring(50, 5), far_links(50)
    total, rows = np.linalg.inv(np.eye(50) - 0.4 * weights - links).sum() / 50, []
    for seed in range(reps):
        data = spatial_panel(0.4 * weights + links, 100, seed)
        model = model_of(data, spatial_weights=pd.DataFrame(weights))
        for method in METHODS:
            results = as_published(model, method)
            error = 100 * (results.effects().table.loc["x1", "total"] / total - 1)
            rows.append({"method": method, **recovery(results, links), "total, % off": error})
    by_method = pd.DataFrame(rows).groupby("method")
    return by_method.mean().join(by_method[["rho", "total, % off"]].std().add_prefix("sd of "))


def jackknife(reps):
    rows = []
    for seed in range(reps):
        data = spatial_panel(np.zeros((50, 50)), 26, seed, past=0.6 * np.eye(50))
        model = model_of(data, "y ~ lag(y) + x1 + x2")
        for pooled in (False, True):
            plain, corrected = (
                as_published(model, links=[], pooled=pooled, bias_correction=how).params["lag(y)"]
                - 0.6
                for how in (None, "jackknife")
            )
            rows.append({"pooled": pooled, "bias": plain, "after the jackknife": corrected})
    by_fit = pd.DataFrame(rows).groupby("pooled")
    return by_fit.mean().join(by_fit.sem().add_prefix("std_err of "))


def time_effects(reps):
    weights, links, rows = lopsided(30), far_links(30), []
    for size, gaps in ((0, False), (1, False), (20, False), (20, True)):
        for seed in range(reps):
            data = spatial_panel(0.4 * weights + links, 100, seed, spread=0.5, common=size)
            model = model_of(
                with_gaps(data, late=0) if gaps else data,
                spatial_weights=pd.DataFrame(weights),
                time_effects=size > 0,
            )
            case = {"effects": size, "gaps": gaps}
            rows += [
                {**case, "method": m, **recovery(as_published(model, m), links)} for m in METHODS
            ]
    return pd.DataFrame(rows).groupby(["effects", "gaps", "method"]).mean()


def coverage(reps):
    weights, rows = lopsided(30), []
    for gaps in (False, True):
        for seed in range(reps):
            data = spatial_panel(0.4 * weights, 60, seed, spread=0.5, common=20)
            results = as_published(
                model_of(
                    with_gaps(data, late=0, seed=seed) if gaps else data,
                    spatial_weights=pd.DataFrame(weights),
                    time_effects=True,
                ),
                links=[],
            )
            error = (results.params[:3] - [1, -1, 0.4]).abs()
            covered = 100.0 * (error < 1.96 * results.bse[:3])
            rows.append({"gaps": gaps, "mean rho": results.params["rho_spatial"], **covered})
    return pd.DataFrame(rows).groupby("gaps").mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="with banks.csv.gz and banks_w.csv, and perhaps us_states_housing_quarterly.csv and "
        "us_states_edges.csv",
    )
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", netpanel.NetPanelWarning)
    if folder:
        markdown("Banks", banks(folder), 6)
    if folder and (folder / "us_states_edges.csv").exists():
        markdown("House prices", housing(folder))
    markdown("A ring and links, 30 panels", ring_and_links(30))
    markdown("The jackknife, 40 panels", jackknife(40), 4)
    markdown("Links under time effects, 6 panels", time_effects(6), 2)
    markdown("Coverage in % under time effects, 60 panels", coverage(60))


if __name__ == "__main__":
    main()
