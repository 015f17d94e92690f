"""Define and check the criteria that a link has to meet."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import listing
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.exceptions import OptionError
from netpanel.noise.autoregression import LAG_PRICES
from netpanel.selection.prepared import Prepared
from netpanel.selection.thresholds import Threshold

_SHORTEST_OVERLAP = 15
_FULL_SIZE_PERIODS = 60


@record("criteria")
@dataclass(frozen=True)
class Criteria:
    """The criteria hold the options of a selection."""

    threshold: Threshold = field(default_factory=Threshold)
    max_links: int | None = None
    min_overlap: int | float | None = None
    candidates: sparse.csr_matrix | None = None
    required: sparse.csr_matrix | None = None
    # Variances corrected for degrees of freedom, t or F thresholds, and robust confirmation.
    cautious: bool = False
    lag_prices: tuple[float, ...] = LAG_PRICES
    fdr: float | None = None  # the adaptive method's, in the place of the threshold
    prior: sparse.csr_matrix | None = None

    def required_of(self, target: int) -> tuple[int, ...]:
        return () if self.required is None else row_of(self.required, target)

    def size(self, series: Prepared) -> float:
        """Return the size of the test: the chance that one irrelevant candidate passes."""
        size = self.threshold.size(series.n_units)
        if not self.cautious:
            return size
        # A longer sample has power to spare, and up to half of the size is given up for it.
        return size * min(max(_FULL_SIZE_PERIODS / series.mean_periods, 0.5), 1)

    def least_overlap(self, series: Prepared, targets: Ints) -> Floats:
        """Return how many periods a link must leave each target, of those required links leave."""
        own = series.as_target[targets]
        if self.required is not None:
            own = own & ~(self.required[targets] @ ~series.as_source[:-1])
        periods = own.sum(axis=1)
        if self.min_overlap is None:
            return np.maximum(periods / 2, np.minimum(periods, _SHORTEST_OVERLAP))
        if isinstance(self.min_overlap, float):
            return self.min_overlap * periods - 1e-9
        return np.full(np.shape(periods), float(self.min_overlap))


def checked_threshold(p: Any, c: Any, delta: Any, n_units: int) -> Threshold:
    """Return the user's constants as a ``Threshold``, if they give a usable critical value."""
    threshold = Threshold(
        check.number("p", p, below=1), check.number("c", c), check.number("delta", delta)
    )
    if not 1e-250 < (size := threshold.size(n_units)) < 1:
        raise OptionError(
            f"p / (c N^delta) is {size:.3g}, which is no usable probability. Choose values "
            "nearer to p=0.05, c=1, delta=1."
        )
    return threshold


def checked_overlap(min_overlap: Any, most: int) -> int | float | None:
    """Return a number of periods as an int, or a share of the target's periods as a float."""
    if min_overlap is None:
        return None
    if isinstance(min_overlap, Integral):
        return check.whole("min_overlap", min_overlap, 1, most)
    if isinstance(min_overlap, float | np.floating) and 0 < min_overlap <= 1:
        return float(min_overlap)
    raise OptionError(
        f"min_overlap={min_overlap!r} is not allowed. Give a whole number of periods, or a share "
        "of the target's periods between 0 and 1."
    )


def check_room_for_required(criteria: Criteria, units: Any) -> None:
    """Refuse more required links than ``max_links`` allows."""
    if criteria.required is None or criteria.max_links is None:
        return
    if (crowded := criteria.required.getnnz(axis=1) > criteria.max_links).any():
        raise OptionError(
            f"required= gives {listing(units[crowded])} more links than "
            f"max_links={criteria.max_links}. Raise max_links, or require fewer."
        )
