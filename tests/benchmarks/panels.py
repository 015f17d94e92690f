"""Real panels for the benchmarks. Those that are not bundled are read from a folder."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netpanel

FOLDER_HELP = (
    "a folder with us_states_housing_quarterly.csv (state, quarter, hpi, cpi, income, wages, "
    "civ_pop, employment), klems.csv (industry, year, value_added, capital, labour), "
    "rivers_monthly.csv.gz (gauge, date, flow, rain, rain_lag, temp) and rivers_monthly_w.csv "
    "(source, target), transit_sf.csv.gz and transit_geneva.csv.gz (line, unit, period, load, "
    "boardings), each with a _w.csv (line, source, target)"
)


def growth_model(data, entity, time, outcome, covariates, *, logs=True):
    """On the units that are complete."""
    levels = data.set_index([entity, time])[[outcome, *covariates]].sort_index()
    levels = levels[levels.notna().all(axis=1).groupby(entity).transform("all")]
    rates = np.log(levels).groupby(entity).diff().dropna() if logs else levels
    return netpanel.DualNetworkPanel(rates[outcome], rates[covariates])


def real_models(folder=None):
    pwt = netpanel.datasets.load_pwt()
    oecd = pwt[pwt["isocode"].isin(netpanel.datasets.load_oecd_growth()["country"])]
    growth = "isocode", "year", "rgdpna", ["rnna", "emp"]
    models = {
        "OECD growth": growth_model(oecd.query("year >= 1951"), *growth),
        "World growth": growth_model(pwt.query("year >= 1960"), *growth),
    }
    if folder:
        us = pd.read_csv(Path(folder, "us_states_housing_quarterly.csv")).query("quarter < '2020'")
        us = us.assign(
            hpi=us["hpi"] / us["cpi"],
            income=us["income"] / us["cpi"] / us["civ_pop"],
            wages=us["wages"] / us["cpi"],
        )
        for name, outcome, covariates in (
            ("US house prices", "hpi", ["income", "civ_pop", "employment"]),
            ("US wages", "wages", ["employment", "civ_pop"]),
            ("US employment", "employment", ["income", "civ_pop"]),
        ):
            models[name] = growth_model(us, "state", "quarter", outcome, covariates)
        klems = pd.read_csv(Path(folder, "klems.csv"))
        models["US industries"] = growth_model(
            klems, "industry", "year", "value_added", ["capital", "labour"], logs=False
        )
    return models


def rivers(folder):
    """The model, and the true (source, target) pairs."""
    data, edges = (
        pd.read_csv(Path(folder, f"rivers_monthly{end}")) for end in (".csv.gz", "_w.csv")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.DataWarning)
        model = netpanel.DualNetworkPanel.from_formula(
            "flow ~ rain + rain_lag + temp", data, entity="gauge", time="date"
        )
    return model, set(zip(edges["source"], edges["target"], strict=True))


def transit_lines(folder, city, trips=200):
    """For each line on its first trips, the model and the true (source, target) pairs."""
    data = pd.read_csv(Path(folder, f"transit_{city}.csv.gz"))
    lines = data[data["period"] <= trips].set_index(["unit", "period"]).groupby("line")
    edges = pd.read_csv(Path(folder, f"transit_{city}_w.csv")).groupby("line")
    return [
        (
            netpanel.DualNetworkPanel(stops["load"], stops["boardings"]),
            set(edges.get_group(line)[["source", "target"]].itertuples(index=False, name=None)),
        )
        for line, stops in lines
    ]


def headwaters(folder, seed, share):
    """The gauges with none upstream, less their seasons. A share of them gets a planted source."""
    data = pd.read_csv(Path(folder, "rivers_monthly.csv.gz"))
    downstream = pd.read_csv(Path(folder, "rivers_monthly_w.csv"))["target"]
    data = data[~data["gauge"].isin(downstream)].sort_values(["gauge", "date"])
    data = data.assign(period=data.groupby("gauge").cumcount()).set_index(["gauge", "period"])
    values = data[["flow", "rain", "rain_lag", "temp"]]
    gauge, period = (values.index.get_level_values(k) for k in (0, 1))
    values = values - values.groupby([gauge, period % 12]).transform("mean")
    flow, rng = values["flow"].unstack(), np.random.default_rng(seed)
    size = len(flow)
    targets = rng.permutation(size)[: int(share * size)]
    sources = (targets + rng.integers(1, size, len(targets))) % size
    network = np.zeros((size, size))
    network[targets, sources] = rng.choice([-0.3, 0.3], len(targets))
    solved = np.linalg.solve(np.eye(size) - network, flow.div(flow.std(axis=1), axis=0))
    outcome = pd.Series(solved.ravel(), values.index, name="flow")
    true = set(zip(flow.index[sources], flow.index[targets], strict=True))
    return netpanel.DualNetworkPanel(outcome, values.drop(columns="flow")), true
