"""Tell users about a system that is explosive or nearly singular."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, period_text
from netpanel._typing import Bools
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import System
from netpanel.inference.safeguards import Safeguards
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import mean_moderators


def instability(multiplier: Multiplier, units: pd.Index, horizon: str) -> str | None:
    """Say why effects are missing or cover only a part of the units, or return None."""
    fragile = np.zeros(len(units), dtype=bool) if multiplier.fragile is None else multiplier.fragile
    if multiplier.overturned:
        return (
            f"With rho_global at {multiplier.estimates.rho_global:.3g} the system is not stable in "
            f"the {horizon} run. So it has no effects, and they are left empty."
        )
    if multiplier.void and multiplier.fragile is None:
        return (
            f"The system is not stable in the {horizon} run, through the feedback that all units "
            "share. So it has no effects, and they are left empty."
        )
    if multiplier.void:
        cause = "the feedback that all units share"
        if fragile.any():
            cause = f"the feedback of {listing(units[fragile | ~multiplier.kept], 12)}"
        return (
            f"The system is nearly singular in the {horizon} run: within two standard errors, "
            f"{cause} would make it explode. So its effects are not identified, and are left empty."
        )
    if multiplier.kept.all():
        return None
    aside = units[~multiplier.kept]
    states = {"not stable": (~multiplier.kept & ~fragile).any(), "nearly singular": fragile.any()}
    state = " or ".join(state for state, holds in states.items() if holds)
    if multiplier.tainted is not None:
        return (
            f"The system is {state} in the {horizon} run around {listing(aside, 12)}, so what "
            "depends on that part, as every mean over the units does, is left empty."
        )
    return (
        f"The system is {state} in the "
        f"{horizon} run, so {count(len(aside), 'unit')} had to be set aside "
        f"({listing(aside, 12)}). The effects are those among the other {multiplier.size}, with "
        "the outcomes of these held fixed."
    )


def steadying(fitted: FittedModel) -> str:
    """Suggest the remedies for instability that this fit has not taken."""
    plan, remedies = fitted.plan, []
    if fitted.rest is not None and fitted.rest.rho.bounds()[1] >= 1:
        return (
            "The data do not keep rho_global below 1. table('spillover') shows what they do bound."
        )
    if plan.guards == Safeguards() and not plan.estimator.pooled:
        remedies.append("the default method and estimator")
    elif plan.selects and len(fitted.estimates.targets):
        remedies.append("fewer links (a lower fdr)")
    trending = "f the outcome trends, model it in differences."
    return f"Try {' and '.join(remedies)}; i{trending}" if remedies else f"I{trending}"


def unsettled(
    system: System, units: pd.Index, lost: Bools, reached: Bools, what: str
) -> tuple[Bools, list[str]]:
    """Return the units whose ``what`` passes through a loop without equilibrium, and a note.

    The ``lost`` units are such a loop, and a change has ``reached`` some units.
    """
    if (culprits := lost & reached).any():
        where = "" if culprits.all() else f" around {listing(units[culprits])}"
        return np.any([state.reached_from(culprits) for state in system.states], axis=0), [
            f"Within the period the system is not stable or nearly singular{where}. The {what} "
            "that rest on that are left empty."
        ]
    growing = units[reached & ~stable_part(system, long=True)]
    note = f"The system is not stable around {listing(growing)}, so {what} there do not die out."
    return culprits, [note] * bool(len(growing))


def one_system_notes(panel: Panel) -> Iterator[str]:
    """Yield the notes on which W and regime are held where one system is followed through time."""
    if any(weights.schedule for weights in panel.weights):
        yield f"W changes over time, and is held at that of {period_text(panel.periods[-1])}."
    if panel.regimes:
        means = mean_moderators(panel)
        shown = (f"{by} = {means[by]:.4g}" for by in dict.fromkeys(one.by for one in panel.regimes))
        yield f"The spillover is that at the sample's means: {listing(shown, 8, quote=False)}."
