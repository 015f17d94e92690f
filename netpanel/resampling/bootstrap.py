"""Redraw the errors, select and estimate again, and see how far the estimates stray."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers, one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats, Seed
from netpanel.estimation.mean_group import Coefficients
from netpanel.exceptions import OptionError
from netpanel.panel.arrays import Panel
from netpanel.resampling.replication import Procedure
from netpanel.resampling.world import World

# Generous, since weak links that a method may miss must be in the world that tests it.
PILOT_FDR = 0.2
# The draws take that world as known. Simulations put what this leaves out at a tenth of an error.
_MARGIN = 1.1
_FURTHEST = 2  # times the range of the middle 80%: five standard deviations of a normal law


@record("draws")
@dataclass(frozen=True)
class Draws:
    truth: Coefficients  # of the world that they were drawn from
    estimates: tuple[Coefficients, ...]

    def summarise(
        self, function: Callable[[Coefficients], Floats], *, tamed: bool = False
    ) -> tuple[Floats, Floats]:
        """The bias of a function of the coefficients, and the covariance once that is removed.

        A multiplier has no moments where a draw may be singular, so ``tamed`` draws in far ones.
        """
        errors = np.array([function(draw).ravel() for draw in self.estimates])
        errors -= function(self.truth).ravel()
        known = np.isfinite(errors)
        if tamed:
            errors = _drawn_in(errors)
        counts = known.sum(axis=0)
        bias = np.nansum(errors, axis=0) / np.maximum(counts, 1)
        spread = np.nan_to_num(errors - bias) / np.sqrt(np.where(counts > 1, counts - 1, np.nan))
        # The bias is a mean of the draws, and so has an error of its own.
        return bias, spread.T @ spread * (1 + 1 / len(errors)) * _MARGIN**2


def _drawn_in(errors: Floats) -> Floats:
    low, middle, high = pd.DataFrame(errors).quantile([0.1, 0.5, 0.9]).to_numpy()
    reach = np.where(high > low, _FURTHEST * (high - low), np.inf)
    return errors.clip(middle - reach, middle + reach)


def pilot_world(panel: Panel, procedure: Procedure, workers: Workers) -> World:
    """The best guess at the truth, whatever the user's method: that method's faults must show."""
    findings = procedure.given
    if procedure.criteria is not None:
        criteria = replace(procedure.criteria, fdr=PILOT_FDR)
        with one_blas_thread():
            findings = Procedure("adaptive", criteria).select(panel, workers)
    with one_blas_thread():
        world = World(panel, "adaptive", findings, shrinkage=procedure.shrinkage)
        world.stabilise()
    return world


def bootstrap(
    panel: Panel,
    procedure: Procedure,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Draws:
    world = pilot_world(panel, procedure, workers)
    estimates = workers.map(_draw, (world, procedure), seeds, "Bootstrap")
    return Draws(world.coefficients, tuple(estimates))


def _draw(job: tuple[World, Procedure], seed: np.random.SeedSequence) -> Coefficients:
    world, procedure = job
    found = procedure.estimate(world.panel_with(world.flipped(np.random.default_rng(seed))))
    return found._replace(
        slopes=np.where(np.isnan(world.coefficients.slopes), np.nan, found.slopes)
    )


BOOTSTRAP_REPS = 199


def checked_bootstrap(
    cov_type: str, reps: Any, seed: Seed, jackknife: bool
) -> list[np.random.SeedSequence]:
    """The seeds of the draws; none for another covariance."""
    if cov_type != "bootstrap":
        if not np.array_equal(reps, BOOTSTRAP_REPS) or seed is not None:
            raise OptionError("reps= and seed= have no effect without cov_type='bootstrap'.")
        return []
    if jackknife:
        raise OptionError(
            "The bootstrap corrects the bias of a lagged outcome too, so with the jackknife it "
            "would be removed twice. Use one of the two."
        )
    return check.replications(reps, seed, 2)
