"""Weights that the user knows, and spatial lags by them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import spectral_radius
from netpanel._messages import listing, warn
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.data.attributes import changes_over_time
from netpanel.data.edges import is_one_network
from netpanel.data.matching import match_labels
from netpanel.data.networks import read_weights
from netpanel.data.timegrid import time_order
from netpanel.design.two_way import unit_levels
from netpanel.exceptions import DataError, OptionError

# A spatial lag is missing where the observed neighbours carry less of the row's weight.
LEAST_SHARE = 0.5
# With fewer rows that lack a neighbour, its imputation is just its level and the period's effect.
_FEWEST_ROWS = 30


@record("weights")
@dataclass(frozen=True)
class Weights:
    """One known W, with a row for each target."""

    name: str
    matrix: sparse.csr_matrix
    units: pd.Index
    totals: Floats  # each row's absolute sum, neighbours that are not among the units included
    normalize: str | None = None
    # How far a missing outcome follows the row's other neighbours, and the row's own unit.
    imputation: tuple[float, float] = (1.0, 0.0)
    learns: bool = False  # whether other variables get an imputation of their own; not in format 2

    @classmethod
    def _from_stored(cls, **fields: Any) -> Self:
        if "stand_in" in fields:  # formats 2 and 3
            fields["imputation"] = fields.pop("stand_in")
        return cls(**fields)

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

    def lag(
        self,
        values: Floats,
        levels: Floats | None = None,
        imputation: tuple[float, float] | None = None,
    ) -> Floats:
        """W times ``(units, periods, ...)``.

        A missing neighbour counts as its level, plus the period's effect, plus what the others and
        the unit itself predict of the rest. Giving its whole weight to the others would make the
        lag vary too much, and its coefficient too small. A unit without any data does give it up.
        """
        if values.ndim > 2:
            columns = [self.lag(v, levels, imputation) for v in np.moveaxis(values, 2, 0)]
            return np.dstack([values[..., :0], *columns])
        seen = ~np.isnan(values)
        present = np.asarray(~np.isnan(values if levels is None else levels).all(1, keepdims=True))
        if (seen == seen.any(axis=0) & present).all():
            whole = self.matrix @ np.where(seen, values, 0.0)
        else:
            rest, common = _split(values, levels)
            if imputation is None:
                imputation = self._imputation(rest, rest, seen) if self.learns else self.imputation
            observed, missing = (abs(self.matrix) @ (1.0 * m) for m in (seen, present & ~seen))
            others = ratio(self.matrix @ rest, observed, 0.0)
            whole = self.matrix @ (np.nan_to_num(common) * present + rest)
            whole += missing * (imputation[0] * others + imputation[1] * rest)
        enough = self.share(seen) >= LEAST_SHARE - 1e-9
        return np.where(enough, ratio(whole, self.share(present)), np.nan)

    def _imputation(self, rest: Floats, instrument: Floats, seen: Bools) -> tuple[float, float]:
        """The coefficients at which a missing neighbour's error is orthogonal to the instrument.

        The neighbours that are seen show how each relates to the others, and to the row's unit.
        """
        w, squared = self.matrix, self.matrix.multiply(self.matrix)
        observed, present = abs(w) @ (1.0 * seen), seen.any(axis=1, keepdims=True)
        y, z = w @ rest, w @ instrument
        pairs = ((observed**2 - squared @ (1.0 * seen)) * seen).sum()
        with_others = ((y * z - squared @ (rest * instrument)) * seen).sum() / max(pairs, 1e-100)
        with_own = (y * instrument).sum() / max((observed * seen).sum(), 1e-100)
        rows = seen & (self.share(seen) >= LEAST_SHARE - 1e-9)
        missing = (abs(w) @ (1.0 * (present & ~seen)))[rows]
        left = np.array([ratio(z, observed, 0.0)[rows], instrument[rows]]) * missing
        right = np.array([ratio(y, observed, 0.0)[rows], rest[rows]])
        if np.count_nonzero(missing) < _FEWEST_ROWS:
            return 0.0, 0.0
        solved = np.linalg.lstsq(left @ right.T / missing.sum(), [with_others, with_own], 1e-8)[0]
        return float(np.clip(solved[0], -1, 1)), float(np.clip(solved[1], -1, 1))

    def calibrated_on(self, outcome: Floats, instruments: Floats) -> Self:
        """With the outcome's imputation, given the instruments ``(units, periods, columns)``."""
        rest, seen = _split(outcome)[0], ~np.isnan(outcome)
        columns = np.column_stack([_split(z)[0].ravel() for z in np.moveaxis(instruments, 2, 0)])
        columns = ratio(columns, np.linalg.norm(columns, axis=0), 0.0)
        fitted = (columns @ np.linalg.lstsq(columns, rest.ravel(), None)[0]).reshape(rest.shape)
        return replace(self, imputation=self._imputation(rest, fitted * seen, seen))

    @cached_property
    def inner_share(self) -> Floats:
        """How much of each row's weight lies on these units, as a column."""
        return self.share(np.ones((len(self.units), 1), dtype=bool))

    def inner_lag(self, values: Floats, levels: Floats | None = None) -> Floats:
        """The part of the outcome's lag ``(units, periods)`` that these units make up."""
        return self.completed.lag(values, levels, self.imputation) * self.inner_share

    @cached_property
    def completed(self) -> Self:
        """With the weight of absent neighbours given to the rest, as ``lag`` does."""
        scale = ratio(np.ones(1), self.inner_share[:, 0], 0.0)
        matrix = (sparse.diags(scale) @ self.matrix).tocsr()
        return replace(self, matrix=matrix, totals=_totals(matrix))


def _split(values: Floats, levels: Floats | None = None) -> tuple[Floats, Floats]:
    """What a two-way model leaves, with zeros in the gaps, and its fit."""
    levels, seen = unit_levels(values) if levels is None else levels, np.isfinite(values)
    common = levels + ratio(np.nansum(values - levels, axis=0), seen.sum(axis=0))
    return np.nan_to_num(values - common), common


def known_weights(
    given: Any, normalize: Any, units: pd.Index, entity: Hashable = None
) -> tuple[Weights, ...]:
    """The user's ``spatial_weights`` and ``normalize``."""
    if given is None:
        if normalize is not None:
            raise OptionError("normalize= rescales spatial_weights=, and none was given.")
        return ()
    how = None if normalize is None else check.choice("normalize", normalize, ("row", "spectral"))
    several, panel = _by_name(given, units), SimpleNamespace(units=units, set_aside={})
    where = "data.index.get_level_values(0)" if entity is None else f"data[{entity!r}]"
    weights = []
    for name, network in several.items():
        option = f"spatial_weights[{name!r}]" if several is given else "spatial_weights"
        matrix = read_weights(network, panel, option, whole=True, where=where)
        if not matrix.nnz:
            raise DataError(f"{option}= has no weight that is not zero. Leave it out.")
        _warn_if_turned(matrix, option)
        matrix = _normalized(matrix, how, option)
        weights.append(Weights(name, matrix, units, _totals(matrix), how, (0.0, 0.0), learns=True))
    return tuple(weights)


def _by_name(given: Any, units: pd.Index) -> Mapping[str, Any]:
    frames = isinstance(given, list | tuple) and len(given) > 1
    if frames and all(isinstance(item, pd.DataFrame) for item in given):
        raise OptionError(
            "spatial_weights= is a list of frames. Name several Ws in a dict. A W that changes "
            "over time is not supported: give one period's, W[0], or the mean, sum(W) / len(W)."
        )
    if not isinstance(given, Mapping) or is_one_network(given):
        return {"spatial": given}
    if given and (match_labels(given, units) >= 0).all() and len(given) > len(units) / 2:
        return {"spatial": given}  # neighbours by unit, which the reader explains
    if given and all(isinstance(name, str) and name.isidentifier() for name in given):
        return given
    if len(given) > 1 and time_order([str(key) for key in given]) is not None:
        lines = (
            f"For one period, give W[{next(iter(given))!r}]. For the average of matrices, give "
            "sum(W.values()) / len(W). Different Ws need plain names as keys."
        )
        raise OptionError(changes_over_time("spatial_weights", "by its keys", lines))
    raise OptionError(
        "A dict of spatial_weights needs plain names as keys, such as {'borders': W}, "
        f"and has {listing(given) or 'none'}."
    )


def _warn_if_turned(matrix: sparse.csr_matrix, option: str) -> None:
    """Rows are what is normalised, and what holds a unit's k nearest neighbours."""
    columns, rows = (np.asarray(matrix.sum(axis=axis)).ravel() for axis in (0, 1))
    columns, rows, size = columns[columns != 0], rows[rows != 0], len(rows)
    if len(columns) <= size / 2 or not len(rows) or not np.allclose(columns, columns[0], 1e-3):
        return
    ones = np.isclose(columns[0], 1, 1e-3)
    if (ones or len(columns) == size) and not np.allclose(rows, columns[0], 1e-3):
        warn(
            f"The columns of {option}= {'sum to one' if ones else 'have equal sums'} and its rows "
            "do not, so it may be transposed: a row, and an arrow's head, is the unit affected. "
            "libpysal's to_networkx() points the other way, so give libpysal's own object. To turn "
            "any W, give netpanel.edge_list(W).rename(columns={'source': 'target', 'target': "
            "'source'})."
        )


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
