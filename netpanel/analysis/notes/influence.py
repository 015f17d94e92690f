"""Compute the estimates without each unit, and find the units on which a result rests."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netpanel._messages import show
from netpanel._notes import CAVEAT, Note
from netpanel._numerics import ratio
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.estimation.distributions import two_sided
from netpanel.panel.arrays import RHO_GLOBAL, RHO_NAMES

# A result falls if its p-value goes from below the first to above the second.
_STARRED, _FALLEN = 0.05, 0.1
_FEWEST_UNITS = 5  # with fewer, every result rests on each


def without_each_unit(fitted: FittedModel) -> tuple[pd.DataFrame, bool]:
    """Return the leave-one-out estimates, with any bias correction, and whether they are exact."""
    panel, plan, estimates = fitted.panel, fitted.plan, fitted.estimates
    found = plan.estimator.influence(panel, plan, fitted.fit, estimates)
    names = [name for name in panel.parameters if name != RHO_GLOBAL]
    shift = fitted.inference.table()["estimate"][names].to_numpy() - estimates.params
    return pd.DataFrame(found.without + shift, panel.units, names), found.exact


def influence_notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield a note for each starred result that falls without the unit that does most for it."""
    whole = fitted.inference.table().drop([*RHO_NAMES, RHO_GLOBAL], errors="ignore")
    starred = whole[whole["p_value"] < _STARRED]
    if starred.empty or len(fitted.panel.units) < _FEWEST_UNITS:
        return
    frame, plan = without_each_unit(fitted)[0], fitted.plan
    for name, row in starred.iterrows():
        kept = ratio(frame[name].to_numpy() * np.sign(row["estimate"]), abs(row["estimate"]))
        # A unit that brings much precision may hold the result though it hardly moves the estimate.
        units = {
            int(np.nan_to_num(kept, nan=1).argmin()),
            int(np.nan_to_num(np.abs(kept - 1)).argmax()),
        }
        for unit in sorted(units):
            if abs(kept[unit] - 1) * abs(row["statistic"]) < 0.25:
                continue
            factors = plan.estimator.error_without(
                fitted.panel, plan, fitted.fit, fitted.estimates, unit
            )
            after = frame[name].iloc[unit] / (
                row["std_error"] * factors[frame.columns.get_loc(name)]
            )
            if two_sided(after, fitted.df_resid) > _FALLEN or after * row["statistic"] < 0:
                yield Note(
                    CAVEAT,
                    "influential-unit",
                    f"The result for {name} rests on {show(frame.index[unit])}: without it the "
                    f"estimate goes from {row['estimate']:.3g} to {frame[name].iloc[unit]:.3g}, "
                    f"and its test statistic from {row['statistic']:.2f} to {after:.2f}",
                    "See table('influence')",
                )
                break
