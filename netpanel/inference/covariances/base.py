"""Define the interface that every covariance has."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from netpanel._notes import Note
from netpanel._numerics import bartlett_rows, ratio, within
from netpanel._typing import Floats, Seed
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.newey_west import bandwidth_for, hac_covariance
from netpanel.estimation.spatial_kernel import SpatialKernel
from netpanel.estimation.variance import Influence
from netpanel.exceptions import OptionError
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.groups import CLUSTERS
from netpanel.panel.arrays import Panel

# A block for each unit, plus the outer products of rows (rows, units, coefficients).
ByUnit: TypeAlias = tuple[Sequence[Floats] | Floats, Floats | None]


# Shares of the variance that are lost. Beyond the usual plus the second, a 5% test rejects 10%.
_NOTHING_LEFT, _NOTICEABLE = 0.5, 0.1


def stored_part(part: Floats | None, covariance: "Covariance") -> Floats:
    if part is None:
        raise OptionError(
            f"This pooled fit was stored without the scores that {covariance.label} errors need. "
            f"Fit again: results.model.fit(pooled=True, cov_type={covariance.name!r})."
        )
    return part


@dataclass(frozen=True)
class Covariance:
    """Each covariance subclasses this in one file. ``_combinations`` says which fits it serves."""

    name: ClassVar[str]  # as in ``cov_type=``
    label: ClassVar[str]
    short: ClassVar[str]  # for a cell of a table
    by_spread: ClassVar[bool] = False  # of the units' estimates, and not of their errors
    population: ClassVar[bool] = False  # whether it has both that spread and their errors
    over_periods: ClassVar[bool] = False  # whether it rests on scores period by period
    textbook: ClassVar[bool] = False  # the estimator's own, under independent errors
    clustered: ClassVar[bool] = False  # whether it follows clusters=
    common_shocks: ClassVar[bool] = False  # whether it lets the units move together

    bandwidth: int | None = None  # of whatever rests on Newey and West's sum, as the links do

    @classmethod
    def checked(cls, panel: Panel, bandwidth: int | None, coordinates: Any, cutoff: Any) -> Self:
        """Build the covariance from the user's arguments. ``_combinations`` refuses unused ones."""
        return cls(bandwidth)

    def of_units(self, panel: Panel, fit: RawFit) -> ByUnit:
        """Return the covariance of each unit's slopes and links."""
        whole = ((hac_covariance(unit, self.bandwidth), unit.averaged) for unit in fit.units)
        return [matrix[np.ix_(places, places)] for matrix, places in whole], None

    def of(self, panel: Panel, influence: Influence) -> Floats:
        """Return the covariance of the common slopes, or of the mean in the units' population."""
        return influence.clustered

    def sampling(self, panel: Panel, cells: Floats) -> Floats:
        """Return the covariance of these units' mean, from ``(periods, units, parameters)``."""
        rows = bartlett_rows(cells, bandwidth_for(len(panel.used_periods), self.bandwidth))
        return np.tensordot(rows, rows, ((0, 1), (0, 1)))

    def shared(self, panel: Panel, cells: Floats) -> Floats:
        """Return what a population's covariance adds to ``sampling``, as units move together."""
        return np.zeros(2 * cells.shape[2:])

    def kernel(self, panel: Panel) -> SpatialKernel | Clusters | None:
        return None

    def df(self, panel: Panel, fit: RawFit) -> int | None:
        """Return the degrees of freedom of the t tests, or None for the normal distribution."""
        return None if fit.pooled is None else fit.pooled.df_resid

    def seeds(self, reps: int | None, seed: Seed) -> list[np.random.SeedSequence]:
        """Return the seeds of the covariance's draws, if it takes any."""
        return []

    def check(self, panel: Panel) -> None:
        """Refuse data that this covariance cannot take."""

    def unfounded(self, panel: Panel, fit: RawFit) -> dict[str, bool]:
        """Return the regressors whose error rests on too few periods, True where none is left.

        A slope makes its own scores sum to zero, so a sum over nearby periods loses what they hold.
        """
        if not self.over_periods:
            return {}
        regressors, seen = panel.exog + panel.endog, panel.as_target
        squares = within(regressors.values, seen) ** 2
        squares = squares.sum(axis=0, keepdims=True) if fit.pooled else squares
        shares = np.moveaxis(ratio(squares, squares.sum(axis=1, keepdims=True), 0.0), 1, 0)
        lags = bandwidth_for(len(panel.used_periods), self.bandwidth)
        lost = ratio(
            (bartlett_rows(shares, lags) ** 2).sum(axis=(0, 1)), shares.any(axis=0).sum(axis=0), 0.0
        )
        usual = (lags + 1) / seen.sum(axis=1).mean()
        # A dummy's periods lie together by design. Other series have a wild spell by chance.
        dummy = np.array(
            [len(np.unique(v[seen])) == 2 for v in np.moveaxis(regressors.values, 2, 0)], dtype=bool
        )
        void = lost > np.maximum(_NOTHING_LEFT, 2 * usual)
        doubtful = void | (dummy & (lost > usual + _NOTICEABLE))
        return {regressors.names[k]: bool(void[k]) for k in np.flatnonzero(doubtful)}

    def label_in(self, panel: Panel) -> str:
        """Return the label, with the name of the user's clusters if the covariance takes them."""
        name = panel.grouped_by(CLUSTERS) if self.clustered else None
        return self.label if name is None else f"{self.short} by {name}"

    def heading(self, panel: Panel, fit: RawFit) -> str:
        return self.label_in(panel)

    def notes(self, panel: Panel, fit: RawFit) -> Iterable[Note]:
        return ()
