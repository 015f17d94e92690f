"""Measure how well a network is recovered, as the paper does."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._typing import Bools
from netpanel.exceptions import DataError


def recovery(true: Any, estimated: Any) -> pd.Series:
    """Compare two networks link by link, whatever the signs.

    Parameters
    ----------
    true, estimated : square DataFrame or array, Simulation, Selection or Results
        Nonzero entries are links. Two frames are matched by label.

    Returns
    -------
    Series
        ``mad`` (share of ordered pairs decided wrongly), ``tpr`` (share of true links found),
        ``fpr`` (share of absent links selected), ``tdr`` and ``fdr`` (shares of the selected
        links that are true and false), and the counts ``false_links`` and ``missed_links``.
        A share of nothing is NaN.
    """
    left, right = _matrix(true, "true"), _matrix(estimated, "estimated")
    if isinstance(left, pd.DataFrame) and isinstance(right, pd.DataFrame):
        if odd := set(left.index) ^ set(right.index):
            raise DataError(
                f"Only one of the networks has {listing(odd)}. Give both the same units."
            )
        right = right.loc[left.index, left.index]
    elif left.shape != right.shape:
        raise DataError(
            f"The networks have {len(left)} and {len(right)} units. Give both the same."
        )
    return pd.Series(
        recovery_measures(np.asarray(left) != 0, np.asarray(right) != 0), name="recovery"
    )


def recovery_measures(true: Bools, found: Bools) -> dict[str, float]:
    pairs = ~np.eye(len(true), dtype=bool)
    absent, false, missed, right = np.bincount(2 * true[pairs] + found[pairs], minlength=4).tolist()

    def share(part: int, whole: int) -> float:
        return part / whole if whole else np.nan

    return {
        "mad": share(false + missed, int(pairs.sum())),
        "tpr": share(right, right + missed),
        "fpr": share(false, false + absent),
        "tdr": share(right, right + false),
        "fdr": share(false, right + false),
        "false_links": false,
        "missed_links": missed,
    }


def _matrix(network: Any, name: str) -> Any:
    if not isinstance(network, pd.DataFrame):
        network = getattr(network, "adjacency", getattr(network, "support", network))
    try:
        values = np.asarray(network, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    labelled = isinstance(network, pd.DataFrame)
    square = values.ndim == 2 and len(values) == values.shape[1] and not np.isnan(values).any()
    if not square or (
        labelled and (network.index.has_duplicates or set(network.index) != set(network.columns))
    ):
        raise DataError(
            f"{name} is not a network. Give a square matrix of numbers, with the same labels on "
            "rows and columns, or a Simulation, Selection or Results."
        )
    return network.loc[:, network.index] if labelled else values
