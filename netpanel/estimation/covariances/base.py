"""What every covariance can be asked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from netpanel._typing import Floats, Seed
from netpanel.estimation.fits import Fit
from netpanel.estimation.newey_west import hac_covariance
from netpanel.estimation.pooled import Pooled
from netpanel.panel.arrays import Panel

# A block for each unit, plus the outer products of rows (rows, units, coefficients).
ByUnit: TypeAlias = tuple[Sequence[Floats] | Floats, Floats | None]


class Remark(NamedTuple):
    """A sentence, and what continues it on the screen but not in a paper. Neither has its stop."""

    fact: str
    advice: str = ""


@dataclass(frozen=True)
class Covariance:
    """Each is one file here. Which fits it serves is in ``_combinations``."""

    name: ClassVar[str]  # as in ``cov_type=``
    label: ClassVar[str]
    short: ClassVar[str]  # for a cell of a table
    by_spread: ClassVar[bool] = False  # of the units' estimates, and not of their errors
    textbook: ClassVar[bool] = False  # the estimator's own, under independent errors
    common_shocks: ClassVar[bool] = False  # whether it lets the units move together

    bandwidth: int | None = None  # of whatever rests on Newey and West's sum, as the links do

    def of_units(self, panel: Panel, fit: Fit) -> ByUnit:
        """Of each unit's slopes and links."""
        whole = ((hac_covariance(unit, self.bandwidth), unit.averaged) for unit in fit.units)
        return [matrix[np.ix_(places, places)] for matrix, places in whole], None

    def of_pooled(self, panel: Panel, pooled: Pooled) -> Floats:
        """Of the slopes that all units share."""
        return pooled.covariance

    def df(self, panel: Panel, fit: Fit) -> int | None:
        """Of Student's law for its tests; None for the normal one."""
        return None if fit.pooled is None else fit.pooled.df_resid

    def seeds(self, reps: int | None, seed: Seed) -> list[np.random.SeedSequence]:
        """Of its draws, if it takes any."""
        return []

    def check(self, panel: Panel) -> None:
        """Refuse data that it cannot take."""

    def heading(self, panel: Panel, fit: Fit) -> str:
        return self.label

    def notes(self, panel: Panel, fit: Fit) -> Iterable[Remark]:
        return ()
