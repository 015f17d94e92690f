"""Find systems that are stable as estimated, but too nearly singular for meaningful effects."""

from dataclasses import replace

import numpy as np

from netpanel._typing import Bools, Floats
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.estimation.mean_group import Estimates
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import System
from netpanel.panel.arrays import Panel

_ERRORS = 2  # an interval of so many standard errors holds an explosive system
_LEFT = 0.85  # and one error the other way leaves less than this share of all effects
MOST_SET_ASIDE = 0.25


def without_fragile(panel: Panel, multiplier: Multiplier, *, long: bool) -> Multiplier:
    """Return the multiplier without the units on whose imprecise feedback the effects rest.

    If too many are to blame, or coefficients that all share, no effect is left to report.
    """
    if not (rho_global := multiplier.estimates.rho_global):
        return _without_fragile(panel, multiplier, long)
    # How near the rest brings the system to singular is for the multiplier's interval to say.
    whole = _without_fragile(panel, multiplier.at_rest(0.0), long).at_rest(rho_global)
    if whole.void or whole.stable(panel, long=long).any():
        return whole
    return replace(whole, void=True, overturned=True)


def without_equilibrium(panel: Panel, estimates: Estimates, steady: Floats | None = None) -> Bools:
    """Mark the units that make the system unstable or nearly singular within the period."""
    if not (stable := stable_part(System.of(panel, estimates.coefficients), long=False)).any():
        return ~stable
    whole = Multiplier.of(panel, estimates, long=False, mean_slopes=False, steady=steady)
    short = without_fragile(panel, whole, long=False)
    culprits = ~short.kept | (False if short.fragile is None else short.fragile)
    return culprits | (short.void and not culprits.any())


def _without_fragile(panel: Panel, multiplier: Multiplier, long: bool) -> Multiplier:
    current, blamed = multiplier, np.zeros_like(multiplier.kept)
    if multiplier.estimates.pooled and not multiplier.kept.all():
        return replace(multiplier, void=True)
    while (found := _culprits(panel, current, long)) is not None:
        blamed |= found
        if not found.any() or blamed.sum() > max(MOST_SET_ASIDE * len(blamed), 1):
            return replace(multiplier, fragile=blamed, void=True)
        kept = replace(current, kept=current.kept & ~found).stable(panel, long=long)
        if not kept.any():
            return replace(multiplier, fragile=blamed, void=True)
        current = replace(current, kept=kept, fragile=blamed)
    return current


def _culprits(panel: Panel, multiplier: Multiplier, long: bool) -> Bools | None:
    """Mark the units to blame, or return None if sound. ``move`` is one error towards det = 0."""
    estimates = multiplier.estimates
    if _surely_stable(multiplier):
        return None
    gradient = multiplier.in_estimates(multiplier.loops()[None])[0]
    move = estimates.variance.times(gradient)
    if not (variance := gradient @ move) > 0:
        return None
    move /= np.sqrt(variance)
    if multiplier.moved(_ERRORS * move).stable(panel, long=long, once=True)[multiplier.kept].all():
        return None
    if _gross(multiplier.moved(-move)) > _LEFT * _gross(multiplier):
        return None
    owners = estimates.cells // len(estimates.params)
    own = np.r_[multiplier.own.ravel(), np.ones(estimates.blocks.size)] * (not estimates.pooled)
    blame = np.bincount(owners, gradient * move * own, estimates.n_units) * multiplier.kept
    return (blame >= 0.8 * blame.max()) & (blame.sum() > 0.5 * np.sqrt(variance))


def _surely_stable(multiplier: Multiplier) -> bool:
    """Return whether each row of ``|A|`` sums below one with all coefficients at their furthest."""
    feedback, errors = multiplier.feedback, multiplier.estimates.variance.errors
    furthest = np.abs(multiplier.vector) + _ERRORS * errors
    sums = np.bincount(feedback.rows, np.abs(feedback.weights) * furthest[feedback.places])
    return bool(sums.max(initial=0) < 1)


def _gross(multiplier: Multiplier) -> float:
    """Return the sum of the multiplier's absolute entries, ``sum(|M|)``."""
    return sum(np.abs(block.inverse).sum() for block in multiplier.sweep().blocks())
