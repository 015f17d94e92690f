"""Draw new panels from a fitted model, with the same covariates and gaps, and other errors."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from netpanel._messages import listing
from netpanel._numerics import projected_off, standardise
from netpanel._typing import Floats
from netpanel.estimation.mean_group import with_mean_slopes
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import (
    System,
    feedback_lags,
    feedback_slopes,
    refuse_tangled_past,
)
from netpanel.exceptions import DataError, FormulaError
from netpanel.inference.plan import Plan
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.weights import Weights
from netpanel.noise.filters import by_recursion
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.panel.spatial import without_spillover

_MOST_DAMPED = 0.25
_WHY = "new outcomes cannot be simulated"


class Process:
    """This data-generating process holds fixed all of each equation but its error and its
    feedback from outcomes."""

    def __init__(self, panel: Panel, plan: Plan, *, without_weights: bool = False) -> None:
        refuse_tangled_past(panel, _WHY)
        past, self.panel = panel.past_outcomes, panel
        if len(tangled := past.take([origin.function for origin in past.origins])):
            name = tangled.names[0]
            raise FormulaError(
                f"The instrument {name} depends on the outcome's past but is no plain lag of it, "
                f"so {_WHY}. Use other instruments; with factors='two-stage', write [{name} ~ ...]."
            )
        fit = plan.fit(without_spillover(panel) if without_weights else panel)
        self.coefficients = fit.coefficients(panel)
        if without_weights:
            self.coefficients.slopes[:, -len(panel.rhos) :] = 0
        self.system = System.over_time(panel, self.coefficients)
        self.errors = fit.residuals
        self.seen = np.isfinite(self.errors)
        self.ar = -fit.ar_polys[:, 1:]
        # Residuals are smaller than errors, by the coefficients that were fitted to them.
        self.scale = np.sqrt(fit.nobs / (fit.nobs - [u.n_regressors for u in fit.units]))[:, None]
        self.innovations = by_recursion(
            np.nan_to_num(self.errors), self.ar, self.seen, inverse=False
        )

        outcome = panel.outcome.values[:, :, 0]
        self.level = np.nanmean(outcome, axis=1, keepdims=True)
        self.drive = self.system.drive(np.nan_to_num(outcome - self.level)) - np.nan_to_num(
            self.errors
        )
        self._stabilise()

    def _stabilise(self) -> None:
        """Damp the feedback of the few units whose noisy estimates would make the draws explode."""
        panel, damped = self.panel, np.zeros(len(self.panel.units), dtype=bool)
        by_slope, by_term = feedback_slopes(panel), feedback_lags(panel)[1] >= 0
        # A unit root wanders but does not explode, and the data itself may have one.
        slack = 1 - 2 / len(panel.periods)

        def slackened(system: System) -> System:
            periods = tuple(map(slackened, system.states)) if system.periods else ()
            return System(system.current, tuple(m * slack for m in system.lags), 0.0, periods)

        while not (stable := stable_part(slackened(self.system), long=True)).all():
            damped |= ~stable
            if damped.mean() > _MOST_DAMPED:
                raise DataError(
                    f"The fitted system is explosive around {listing(panel.units[damped])}, so "
                    f"{_WHY}. Select fewer links, or model the outcome in differences."
                )
            old = with_mean_slopes(self.coefficients)
            slopes = np.where(
                ~stable[:, None] & by_slope, 0.9 * old.slopes, self.coefficients.slopes
            )
            blocks = np.where(
                ~stable[old.targets, None] & by_term, 0.9 * old.blocks, self.coefficients.blocks
            )
            self.coefficients = old._replace(slopes=slopes, blocks=blocks)
            self.system = System.over_time(panel, self.coefficients)
        whole = replace(slackened(self.system), rest=self.system.rest, periods=())
        if whole.rest and not stable_part(whole, long=True).all():
            raise DataError(
                f"With rho_global at {self.coefficients.rho_global:.3g} the fitted system is "
                f"explosive, so {_WHY}. Leave out global_spillover=True."
            )

    def wild_errors(self, rng: np.random.Generator, length: int | None = None) -> Floats:
        """Draw errors whose innovations change sign in blocks of this length, alike for all units.

        They keep their persistence, volatility and dependence across units, and lose any tie to
        the covariates.
        """
        n_periods = self.errors.shape[1]
        length = length or max(round(self.seen.any(axis=0).sum() ** (1 / 3) / 1.5), 1)
        block = (np.arange(n_periods) + rng.integers(length)) // length
        signs = rng.choice([-1.0, 1.0], block[-1] + 1)[block]
        return by_recursion(self.innovations * signs * self.scale, self.ar, self.seen, inverse=True)

    def rotated_errors(self, rng: np.random.Generator) -> Floats:
        """Return the errors as they are, moved far in time by one random offset for all units."""
        periods = self.seen.any(axis=0).sum()
        return self._roll(self.errors, rng.integers(periods // 4, 3 * periods // 4))

    def shifted_errors(self, rng: np.random.Generator, *, refill: bool = False) -> Floats:
        """Draw errors moved by any offset, with one sign. Unlike flips, they keep trend and season.

        The fit may have taken from the errors what moves with the unit's covariates, and so much of
        their slow movement. ``refill`` first draws that part anew, from other shifted errors.
        """
        errors = np.nan_to_num(self.errors)
        if refill:
            change = (self.shifted_errors(rng) - errors)[..., None]
            covariates = standardise(self.panel.exog.values, self.seen)
            errors = errors + (change - projected_off(change, covariates, self.seen))[..., 0]
        offset = rng.integers(1, self.seen.any(axis=0).sum())
        return float(rng.choice([-1, 1])) * self._roll(errors, offset)

    def _roll(self, values: Floats, offset: int) -> Floats:
        used, errors = self.seen.any(axis=0), np.full(self.seen.shape, np.nan)
        errors[:, used] = np.roll(np.where(self.seen, values, np.nan)[:, used], offset, axis=1)
        # Errors that land in a unit's holes go where its holes have landed.
        for unit in np.flatnonzero((self.seen & np.isnan(errors)).any(axis=1)):
            row, seen = errors[unit], self.seen[unit]
            spare = row[~seen & ~np.isnan(row)]
            row[seen & np.isnan(row)] = np.roll(spare, len(spare) // 2)
        return np.where(self.seen, errors, 0.0)

    def panel_with(self, errors: Floats, system: System | None = None) -> Panel:
        """Return the panel that these errors give, in the fitted system or in another."""
        panel = self.panel
        solved = (system or self.system).solve(self.drive + errors) + self.level
        change = solved - panel.outcome.values[:, :, 0]
        moves = panel.moved(change, Weights.inner_lag)
        panel = panel.plus(moves)
        parts = (getattr(panel, part) for part in moves)
        return replace(panel, factors=_averaged_again(panel.factors, parts))


def _averaged_again(factors: Columns, parts: Iterable[Columns]) -> Columns:
    """Return the factors with CCE's averages taken from the new columns."""
    values = factors.values
    for part in parts:
        averaged = part.take([f"mean of {name}" in factors.names for name in part.names])
        if len(means := cross_section_averages(averaged)):
            values = values.copy()
            values[..., [factors.names.index(name) for name in means.names]] = means.values
    return replace(factors, values=values)
