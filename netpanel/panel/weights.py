"""Weights that the user knows, and spatial lags by them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import spectral_radius
from netpanel._messages import listing
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.data.networks import read_weights
from netpanel.exceptions import DataError, OptionError

# A spatial lag is missing where the observed neighbours carry less of the row's weight.
LEAST_SHARE = 0.5
_SWEEPS = 30


@record("weights")
@dataclass(frozen=True)
class Weights:
    """One known W, with a row for each target."""

    name: str
    matrix: sparse.csr_matrix
    units: pd.Index
    totals: Floats  # each row's absolute sum, neighbours that are not among the units included
    normalize: str | None = None

    @property
    def parameter(self) -> str:
        return f"rho_{self.name}"

    def among(self, units: pd.Index) -> Self:
        """The weights between some units, in their order. The others count as missing."""
        where = self.units.get_indexer(units)
        rows = np.flatnonzero(where >= 0)
        pick = sparse.csr_matrix(
            (np.ones(len(rows)), (rows, where[rows])), (len(units), len(self.units))
        )
        matrix = (pick @ self.matrix @ pick.T).tocsr()
        return replace(self, matrix=matrix, units=units, totals=pick @ self.totals)

    def share(self, seen: Bools) -> Floats:
        """How much of each row's weight lies on neighbours that are seen, by period."""
        return ratio(abs(self.matrix) @ seen.astype(float), self.totals[:, None], 1.0)

    def lag(self, values: Floats, levels: Floats | None = None) -> Floats:
        """W times ``(units, periods, ...)``.

        A missing neighbour counts as its own level, plus the others' mean distance from theirs.
        Giving its weight to their values would make the lag jump by the gap between their levels.
        """
        seen = ~np.isnan(values)
        if levels is None:
            if (seen == seen.any(axis=0, keepdims=True) & seen.any(axis=1, keepdims=True)).all():
                return self._rescaled(values, LEAST_SHARE)
            levels = unit_levels(values)
        return self._rescaled(values - levels, LEAST_SHARE) + self._rescaled(levels, 0)

    def _rescaled(self, values: Floats, least: float) -> Floats:
        """The weight of missing neighbours goes to the rest, if they have the ``least`` share."""
        flat = values.reshape(len(values), -1)
        seen = ~np.isnan(flat)
        share = self.share(seen)
        lagged = ratio(self.matrix @ np.where(seen, flat, 0.0), share)
        return np.where(share >= least - 1e-9, lagged, np.nan).reshape(values.shape)

    @cached_property
    def inner_share(self) -> Floats:
        """How much of each row's weight lies on these units, as a column."""
        return self.share(np.ones((len(self.units), 1), dtype=bool))

    def inner_lag(self, values: Floats, levels: Floats | None = None) -> Floats:
        """The part of the lag of ``(units, periods)`` that these units make up."""
        return self.completed.lag(values, levels) * self.inner_share

    @cached_property
    def completed(self) -> Self:
        """With the weight of absent neighbours given to the rest, as ``lag`` does."""
        scale = ratio(np.ones(1), self.inner_share[:, 0], 0.0)
        matrix = (sparse.diags(scale) @ self.matrix).tocsr()
        return replace(self, matrix=matrix, totals=_totals(matrix))


def unit_levels(values: Floats) -> Floats:
    """The unit effects ``(units, 1, ...)`` of a two-way model, so that a trend moves none apart."""
    seen = ~np.isnan(values)

    def mean(rest: Floats, axis: int) -> Floats:
        return ratio(
            np.where(seen, rest, 0.0).sum(axis, keepdims=True), seen.sum(axis, keepdims=True)
        )

    levels = mean(values, 1)
    for _ in range(_SWEEPS):
        levels = mean(values - mean(values - levels, 0), 1)
    return levels


def known_weights(given: Any, normalize: Any, units: pd.Index) -> tuple[Weights, ...]:
    """The user's ``spatial_weights`` and ``normalize``."""
    if given is None:
        if normalize is not None:
            raise OptionError("normalize= rescales spatial_weights=, and none was given.")
        return ()
    how = None if normalize is None else check.choice("normalize", normalize, ("row", "spectral"))
    several = given if isinstance(given, Mapping) else {"spatial": given}
    if not several or not all(isinstance(name, str) and name.isidentifier() for name in several):
        raise OptionError(
            "A dict of spatial_weights needs plain names as keys, such as {'borders': W}, "
            f"and has {listing(several) or 'none'}."
        )
    weights = []
    for name, network in several.items():
        option = f"spatial_weights[{name!r}]" if several is given else "spatial_weights"
        matrix = read_weights(
            network, SimpleNamespace(units=units, set_aside={}), option, whole=True
        )
        if not matrix.nnz:
            raise DataError(f"{option}= has no weight that is not zero. Leave it out.")
        matrix = _normalized(matrix, how, option)
        weights.append(Weights(name, matrix, units, _totals(matrix), how))
    return tuple(weights)


def _totals(matrix: sparse.csr_matrix) -> Floats:
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def _normalized(matrix: sparse.csr_matrix, how: str | None, option: str) -> sparse.csr_matrix:
    if how == "row":
        return (sparse.diags(ratio(np.ones(1), _totals(matrix), 0.0)) @ matrix).tocsr()
    if how == "spectral":
        if (radius := spectral_radius(matrix)) < 1e-12 * abs(matrix).max():
            raise DataError(
                f"{option}= has no cycle, so its spectral radius is zero. Use normalize='row'."
            )
        return matrix / radius
    return matrix
