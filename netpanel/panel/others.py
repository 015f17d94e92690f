"""Compute the others' mean outcome, through which act all links too weak to be told apart."""

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Floats
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.weights import Weights
from netpanel.noise.means import unit_levels
from netpanel.panel.arrays import Panel
from netpanel.panel.roles import is_common

# The regressor is nearly the same for all units, so each period is one observation.
FEWEST_PERIODS = 10
FEWEST_UNITS = 3
TIME_EFFECTS, AVERAGES = "time effects", "CCE's averages"
# A W whose rows are this near to equal weights on all others is the rest under another name.
_ALIKE = 1e-3


def others_mean(panel: Panel, follows: float) -> Floats:
    """Average the others' outcomes; a gap is its level plus ``follows`` times their deviation."""
    outcome = panel.outcome.values[..., 0]
    seen, levels = ~np.isnan(outcome), levels_of(panel)
    deviations = np.where(seen, outcome - levels, 0.0)
    weight = weight_of_each(of_others(1.0 * seen), len(seen), follows)
    return of_others(levels) / (len(seen) - 1) + weight * of_others(deviations)


def of_others(values: Floats) -> Floats:
    """Return for each unit the sum over all the others, ``sum_j v_j - v_i``."""
    return values.sum(axis=0) - values


def levels_of(panel: Panel) -> Floats:
    return np.nan_to_num(unit_levels(panel.outcome.values[..., 0]))


def weight_of_each(n_seen: Floats, n_units: int, follows: float) -> Floats:
    """Return a seen unit's weight in the others' mean, if ``n_seen`` of the others are seen."""
    return (1 + follows * ratio(n_units - 1.0 - n_seen, n_seen, 0.0)) / (n_units - 1)


def movers(panel: Panel) -> Columns:
    """Return a unit's instruments as a source, which move its outcome and no other's directly."""
    if len(panel.link_instruments):
        return panel.link_instruments
    own = panel.exog + panel.own_instruments
    own = own.take(~is_common(own) & np.array([o.weights is None for o in own.origins], dtype=bool))
    return own if own.of_outcome.all() else own.take(~own.of_outcome)


def absorber(panel: Panel) -> str | None:
    """Name the controls that absorb the others' mean outcome, if the model has any."""
    common = panel.exog.take(is_common(panel.exog))
    if panel.time_effects or len(common) >= len(panel.used_periods) - 1:
        return TIME_EFFECTS
    if f"mean of {panel.outcome.names[0]}" in panel.factors.names:
        return AVERAGES
    return "the two-stage estimator's factors" if panel.two_stage.defactored else None


def obstacle(panel: Panel) -> str | None:
    """Say why ``rho_global`` cannot be estimated in this panel, or return None if it can."""
    if controls := absorber(panel):
        return f"{controls} absorb the others' mean outcome, so its coefficient is not identified"
    return lack_of_variation(panel)


def lack_of_variation(panel: Panel) -> str | None:
    if len(panel.used_periods) < FEWEST_PERIODS:
        return (
            "the others' mean outcome is nearly the same for all units, so its coefficient rests "
            f"on the periods alone. That takes {FEWEST_PERIODS}, and the panel has "
            f"{len(panel.used_periods)}"
        )
    if len(panel.units) < FEWEST_UNITS:
        return "with two units the others' mean outcome is just a link"
    if not len(movers(panel)):
        return (
            "nothing instruments the others' mean outcome. That takes an exogenous regressor "
            "which differs between units"
        )
    if equal := [w.parameter for w in panel.rhos if all(map(_is_equal_weights, w.states))]:
        return (
            f"the W of {equal[0]} weighs all other units alike, so it is the others' mean already"
        )
    return None


def _is_equal_weights(weights: Weights) -> bool:
    matrix, size = weights.matrix, len(weights.units)
    if matrix.nnz < size * (size - 1):
        return False
    rows = np.abs(matrix.data).reshape(size, -1)
    return bool((np.ptp(rows, axis=1) <= _ALIKE * rows.max(axis=1)).all())
