"""Load the Penn World Table 9.1. The file NOTICE beside this one has its licence and credit."""

from importlib.resources import files

import numpy as np
import pandas as pd

_OECD = (
    "AUS AUT BEL CAN CHE DEU DNK ESP FIN FRA GBR GRC IRL "
    "ISL ITA JPN LUX MEX NLD NOR NZL PRT SWE TUR USA"
)


def load_pwt() -> pd.DataFrame:
    """Load the Penn World Table 9.1: 182 countries, 1950-2017, with its missing values.

    Returns
    -------
    DataFrame
        ``isocode``, ``country``, ``year``, ``rgdpna`` (real GDP) and ``rnna`` (capital stock),
        both in millions of 2011 US dollars at constant national prices, ``emp`` (persons
        engaged, millions), ``hc`` (human capital index) and ``pop`` (population, millions).

    Notes
    -----
    Licensed CC BY 4.0. Cite Feenstra, Inklaar and Timmer (2015), "The Next Generation of the
    Penn World Table", American Economic Review 105(10), 3150-3182.
    """
    with files("netpanel.datasets").joinpath("pwt91.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip")


def load_oecd_growth() -> pd.DataFrame:
    """Load a balanced panel of growth in 25 OECD countries, 1952-2017.

    Returns
    -------
    DataFrame
        ``country`` (ISO code), ``year``, and ``gdp``, ``capital`` and ``employment``: 100 times
        the log difference of ``rgdpna``, ``rnna`` and ``emp`` in :func:`load_pwt`, whose credit
        applies here too.
    """
    names = {"rgdpna": "gdp", "rnna": "capital", "emp": "employment"}
    levels = load_pwt().set_index(["isocode", "year"]).loc[_OECD.split(), list(names)]
    growth = 100 * np.log(levels).groupby("isocode").diff()
    growth = growth.rename(columns=names).rename_axis(["country", "year"]).reset_index()
    return growth[growth["year"] >= 1952].reset_index(drop=True)
