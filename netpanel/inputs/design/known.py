"""Read the user's ``spatial_weights``: one W or several, each fixed, by period or decaying."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._messages import listing, show
from netpanel._typing import Bools, Ints
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.design.decay import Decay, Decaying
from netpanel.inputs.design.weights import Schedule, Weights, normalized, row_totals
from netpanel.inputs.frames.frame import Rows
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.dated import Dated, by_period, match_periods, on_gap
from netpanel.inputs.networks.edges import is_one_network
from netpanel.inputs.networks.reader import read_weights


def known_weights(
    given: Any, normalize: Any, spatial_lag: Any, rows: Rows, *, indexed: bool
) -> tuple[Weights, ...]:
    """Read each W. ``indexed`` says that the data has its units and periods in its index."""
    has_rho = check.flag("spatial_lag", spatial_lag)
    if given is None:
        if normalize is not None:
            raise OptionError("normalize= rescales spatial_weights=, and none was given.")
        if not has_rho:
            raise OptionError(
                "spatial_lag=False leaves W y out, and no spatial_weights= was given."
            )
        return ()
    how = None if normalize is None else check.choice("normalize", normalize, ("row", "spectral"))
    several, weights = _by_name(given, rows), []
    if sum(isinstance(network, Decay) for network in several.values()) > 1:
        raise OptionError("A model estimates one decay. Give the other Ws fixed weights.")
    for name, network in several.items():
        option = f"spatial_weights[{name!r}]" if several is given else "spatial_weights"
        none = sparse.csr_matrix((len(rows.units),) * 2)
        empty = Weights(name, none, rows.units, row_totals(none), how, (0.0, 0.0), True, has_rho)
        if isinstance(network, Decay):
            decay = Decaying.of(network, rows.units)
            weights.append(replace(empty, decay=decay).at_rate(decay.rate))
        else:
            weights.append(_Reader(empty, rows, option, indexed).read(network))
    return tuple(weights)


def _by_name(given: Any, rows: Rows) -> Mapping[str, Any]:
    frames = isinstance(given, list | tuple) and len(given) > 1
    if frames and all(isinstance(item, pd.DataFrame) for item in given):
        raise OptionError(
            "spatial_weights= is a list of frames. Name several Ws in a dict. For a W that changes "
            "over time, give dict(zip(periods, W)), with the periods in the order of the list."
        )
    if not isinstance(given, Mapping) or is_one_network(given):
        return {"spatial": given}
    if by_period(given, rows.periods, rows.units):
        return {"spatial": given}
    if given and (match_labels(given, rows.units) >= 0).all() and len(given) > len(rows.units) / 2:
        return {"spatial": given}  # neighbours by unit, which the reader explains
    if given and all(isinstance(name, str) and name.isidentifier() for name in given):
        return given
    raise OptionError(
        "A dict of spatial_weights needs the panel's periods as keys, or plain names such as "
        f"{{'borders': W}}, and has {listing(given) or 'none'}."
    )


class _Reader:
    def __init__(self, empty: Weights, rows: Rows, option: str, indexed: bool) -> None:
        self.empty, self.rows, self.option = empty, rows, option
        self.units_code, self.periods_code = (
            f"data.index.get_level_values({k})" if indexed else f"data[{labels.name!r}]"
            for k, labels in enumerate((rows.units, rows.periods))
        )

    def read(self, network: Any) -> Weights:
        if (dated := by_period(network, self.rows.periods, self.rows.units)) is None:
            matrices = [self._matrix(network, np.ones(len(self.rows.units), dtype=bool))]
        else:
            matrices, given = self._by_period(dated)
        if not any(matrix.nnz for matrix in matrices):
            raise DataError(f"{self.option}= has no weight that is not zero. Leave it out.")
        matrices = [normalized(matrix, self.empty.normalize, self.option) for matrix in matrices]
        if len(matrices) == 1:
            return replace(self.empty, matrix=matrices[0], totals=row_totals(matrices[0]))
        totals = np.array([row_totals(matrix) for matrix in matrices])
        places = _places(given, self.rows.periods)
        return self.empty.scheduled(Schedule(tuple(matrices), totals, given, places))

    def _matrix(self, network: Any, needed: Bools) -> sparse.csr_matrix:
        panel = SimpleNamespace(units=self.rows.units, set_aside={})
        return read_weights(network, panel, self.option, needed=needed, where=self.units_code)

    def _by_period(self, dated: Dated) -> tuple[list[sparse.csr_matrix], dict[Hashable, int]]:
        """Return the distinct matrices, and each label's place among them."""
        rows, labels = self.rows, list(dated.networks)
        places = match_periods(rows.periods, labels)
        if len(lacking := rows.periods[(places < 0) & rows.periods.notna()]):
            raise DataError(
                on_gap(
                    self.option,
                    rows.periods.dropna(),
                    lacking,
                    labels,
                    self.periods_code,
                    dated.as_dict,
                )
            )
        present = np.zeros((len(labels), len(rows.units)), dtype=bool)
        present[places[rows.period], rows.unit] = True
        read: dict[Any, int] = {}  # by the object with its units, and by its content
        matrices, given = list[sparse.csr_matrix](), {}
        for label, needed in zip(labels, present, strict=True):
            if (key := (id(dated.networks[label]), needed.tobytes())) not in read:
                try:
                    matrix = self._matrix(dated.networks[label], needed)
                except DataError as error:
                    raise DataError(f"In the period {show(label)}, {error}") from None
                matrix.sort_indices()
                content = tuple(v.tobytes() for v in (matrix.indptr, matrix.indices, matrix.data))
                read[key] = read.setdefault(content, len(matrices))
                matrices += [matrix] * (read[key] == len(matrices))
            given[label] = read[key]
        return matrices, given


def _places(given: Mapping[Hashable, int], periods: pd.Index) -> Ints:
    """Return each period's state. A period without a W has no rows, so any state will do."""
    places = match_periods(periods, given)
    states = pd.Series(np.array(list(given.values()))[places]).where(places >= 0)
    return states.ffill().bfill().to_numpy(dtype=int)


def on_grid_of(weights: Weights, rows: Rows) -> Weights:
    """Put the weights on the grid of new data, all of whose periods need a W."""
    if (schedule := weights.schedule) is None:
        return weights
    periods = rows.periods[np.unique(rows.period)]
    if len(lacking := periods[match_periods(periods, schedule.given) < 0]):
        raise DataError(
            f"W changes over time, and the model has none for {listing(lacking)}. Add those "
            "periods to spatial_weights=, which may hold more than the data does, and fit again."
        )
    return weights.scheduled(schedule._replace(places=_places(schedule.given, rows.periods)))
