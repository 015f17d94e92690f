"""Report each unit's influence on the others, and its exposure to them."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, warn
from netpanel._typing import Floats
from netpanel.analysis.effects.at import at_notes
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.estimation import UNSEEN
from netpanel.analysis.notes.instability import steadying
from netpanel.exceptions import StabilityWarning
from netpanel.output.report import Report, checked_columns, report_of


def centrality(fitted: FittedModel, shown: Any = None) -> Report:
    multiplier, units = fitted.multiplier(long=fitted.panel.delayed is not None), fitted.panel.units
    sums = multiplier.centrality()
    if multiplier.tainted is not None:
        sums = np.where(np.repeat(multiplier.tainted, 2, axis=0).T, np.nan, sums)
    if (unstable := np.isnan(sums).all(axis=1)).any():
        warn(
            f"The network is not stable, or nearly singular, around {listing(units[unstable])}. "
            f"What depends on those is left empty. {steadying(fitted)}",
            StabilityWarning,
        )
    columns: dict[str, Floats] = {}
    for name, (positive, negative) in zip(
        ("influence", "exposure"), (sums.T[:2], sums.T[2:]), strict=True
    ):
        columns |= {
            name: positive + negative,
            f"{name}_positive": positive,
            f"{name}_negative": negative,
        }
    notes = [
        "Influence is the total effect on all other units of a shock of one to the unit's error. "
        "Exposure is the effect on the unit of such a shock to each of the others. Each is "
        "followed by its two parts.",
        *(
            ["What depends on an explosive or nearly singular part of the system is left empty."]
            if np.isnan(sums).any()
            else []
        ),
    ]
    notes += at_notes(fitted.panel)
    if fitted.rest is None:
        notes.append(UNSEEN.printed)
    if fitted.panel.delayed is not None:
        notes.append("The links act with a delay, so these are summed over time.")
    frame = pd.DataFrame(columns, units.rename(units.name or "unit"))
    frame = frame if shown is None else frame[checked_columns(shown, frame)]
    return report_of(
        frame, "Influence and exposure", [*notes, *caveats.printed(fitted)], [frame.index.name]
    )
