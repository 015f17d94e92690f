"""Conley's (1999) errors let units within a distance move together, in any periods."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._notes import DETAIL, WARNING, Note
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.mean_group import average, collect
from netpanel.estimation.spatial_kernel import SpatialKernel
from netpanel.estimation.variance import Influence
from netpanel.exceptions import OptionError
from netpanel.inference.covariances.base import Covariance, stored_part
from netpanel.inference.fits import RawFit
from netpanel.inputs.networks.geography import on_sphere, read_coordinates
from netpanel.panel.arrays import Panel

_FEWEST_REGIONS, _FEW_REGIONS = 2, 8


@record("covariance-conley")
@dataclass(frozen=True, eq=False)
class Conley(Covariance):
    name, label, short, by_spread = "conley", "Conley", "Conley", True

    units: pd.Index = field(default_factory=lambda: pd.Index([]))
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    cutoff: float = 0.0

    @classmethod
    def checked(cls, panel: Panel, bandwidth: int | None, coordinates: Any, cutoff: Any) -> Self:
        if coordinates is None or cutoff is None:
            raise OptionError(
                "cov_type='conley' needs coordinates=, a frame of 'lat' and 'lon' by unit, and "
                "cutoff=, in kilometres."
            )
        points = on_sphere(read_coordinates(coordinates, panel.units, "coordinates="))
        return cls(bandwidth, panel.units, points, check.number("cutoff", cutoff))

    def kernel(self, panel: Panel) -> SpatialKernel:
        return SpatialKernel(self.points[self.units.get_indexer(panel.units)], self.cutoff)

    def _scores(self, panel: Panel, fit: RawFit) -> Floats:
        if fit.pooled is None:
            return np.nan_to_num(average(collect(fit.units), panel.unit_weights).deviations)
        return stored_part(fit.pooled.by_unit, self)

    def of(self, panel: Panel, influence: Influence) -> Floats:
        return self.kernel(panel).covariance(stored_part(influence.by_unit, self))[0]

    def df(self, panel: Panel, fit: RawFit) -> int:
        return max(round(self.kernel(panel).regions) - 1, 1)

    def check(self, panel: Panel) -> None:
        if self.kernel(panel).regions < _FEWEST_REGIONS:
            raise OptionError(
                f"Over half of all pairs of units lie within cutoff={self.cutoff:g} kilometres, so "
                "the errors would shrink towards zero. Give a smaller cutoff, or use "
                "cov_type='driscoll-kraay'."
            )

    def heading(self, panel: Panel, fit: RawFit) -> str:
        return f"Conley, {self.cutoff:,g} km"

    def notes(self, panel: Panel, fit: RawFit) -> Iterable[Note]:
        kernel = self.kernel(panel)
        if (regions := kernel.regions) < _FEW_REGIONS:
            yield Note(
                WARNING,
                "few-regions",
                f"A cutoff of {self.cutoff:,g} km leaves about {regions:.0f} independent regions. "
                "That is too few for Conley's errors, which are then too small",
                "Give a smaller cutoff, or use cov_type='driscoll-kraay'",
            )
        if kernel.covariance(self._scores(panel, fit))[1]:
            yield Note(
                WARNING,
                "indefinite-covariance",
                "Conley's matrix is not positive definite at this cutoff. The combinations of the "
                "estimates without a positive variance get the one that ignores neighbours",
                "Try other cutoffs",
            )
        yield Note(
            DETAIL,
            "conley",
            f"Conley's errors let units within {self.cutoff:,g} km move together in any periods, "
            f"with a uniform kernel. That is like {regions:.0f} independent "
            "regions",
        )
