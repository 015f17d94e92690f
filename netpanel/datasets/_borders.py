"""List the land borders among the countries of the OECD growth panel."""

import pandas as pd

_PAIRS = (
    "AUT-CHE AUT-DEU AUT-ITA BEL-DEU BEL-FRA BEL-LUX BEL-NLD CAN-USA CHE-DEU CHE-FRA CHE-ITA "
    "DEU-DNK DEU-FRA DEU-LUX DEU-NLD ESP-FRA ESP-PRT FIN-NOR FIN-SWE FRA-ITA FRA-LUX GBR-IRL "
    "GRC-TUR MEX-USA NOR-SWE"
)


def load_oecd_borders() -> pd.DataFrame:
    """Load the 25 land borders among the countries of :func:`load_oecd_growth`, each both ways.

    Returns
    -------
    DataFrame
        ``source`` and ``target``, as ISO codes. AUS, ISL, JPN and NZL have none.

    Notes
    -----
    The list is model-labelled: a language model wrote it down from memory. It leaves out bridges,
    tunnels, overseas territories and Hans Island. Check it before you publish with it.
    """
    pairs = [pair.split("-") for pair in _PAIRS.split()]
    return pd.DataFrame(
        sorted(pairs + [pair[::-1] for pair in pairs]), columns=["source", "target"]
    )
