"""Describe how slopes carry a variable into the outcomes: directly, by a W, or with a moderator."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._typing import Floats, Ints
from netpanel.inputs.design.columns import Origin
from netpanel.inputs.design.moderators import Interaction
from netpanel.inputs.design.weights import Weights
from netpanel.panel.arrays import Panel

# Each moderator's value, for all units or for each.
Values = Mapping[str, Floats | float]


class Channel(NamedTuple):
    """A channel is a slope, times any moderator, times the variable of an origin."""

    regressor: int
    origin: Origin
    by: str | None = None

    @property
    def feedback_lag(self) -> int:
        """The lag at which the channel carries the outcome, or -1 if it carries no outcome."""
        variable, lag, weights, _, function, _ = self.origin
        return lag if variable is None and not function and (lag or weights is not None) else -1

    def pattern(
        self, weights: Sequence[Weights], values: Values, size: int, period: int | None = None
    ) -> sparse.csr_matrix | None:
        """Return the slope's matrix, or None for the identity. W is the last one by default."""
        matrix, origin = None, self.origin
        if origin.weights is not None and not origin.function:
            w = weights[origin.weights]
            matrix = w.matrix if period is None else w.at(period).matrix
            matrix = matrix if origin.scale == 1 else origin.scale * matrix
        if self.by is None:
            return matrix
        rows = sparse.diags(np.broadcast_to(values[self.by], size), format="csr")
        return rows if matrix is None else rows @ matrix


def channels_of(panel: Panel) -> list[Channel]:
    """Return a channel for each regressor, in order, then for each interaction with an outcome."""
    place = {name: k for k, name in enumerate(panel.regressors)}
    channels = [Channel(k, origin) for k, origin in enumerate(panel.origins)]
    return channels + [Channel(place[one.regressor], one.origin, one.by) for one in panel.regimes]


def through_weights(panel: Panel, place: int | None) -> list[int]:
    """Return the positions of the regressors that hold a spatial lag by this W."""
    own = (k for k, origin in enumerate(panel.origins) if origin.weights == place)
    products = (one.regressor for one in panel.interactions if one.origin.weights == place)
    return sorted({*own, *map(panel.regressors.index, products)})


def mean_moderators(panel: Panel, period: int | None = None) -> dict[str, float]:
    """Return the mean of each moderator of feedback, over the fit's rows or one period's."""
    rows = panel.as_target & (period is None or np.arange(len(panel.periods)) == period)
    values = {one.by: panel.moderator(one.by)[rows] for one in panel.regimes}
    return {by: float(np.nansum(v) / max(np.isfinite(v).sum(), 1)) for by, v in values.items()}


def moderators_by_period(panel: Panel) -> list[dict[str, Floats]]:
    """Return each period's moderators of feedback by unit, with missing values at their mean."""
    means = mean_moderators(panel)
    filled = {by: np.nan_to_num(panel.moderator(by), nan=mean) for by, mean in means.items()}
    return [{by: values[:, k] for by, values in filled.items()} for k in range(len(panel.periods))]


def states_of(panel: Panel, regimes: Iterable[Interaction], reach: int = 0) -> Ints:
    """Map each period to the first with the same moderators and Ws, also ``reach`` lags back."""
    periods = np.arange(len(panel.periods))
    keys = [np.zeros(len(periods))]
    for schedule in filter(None, (w.schedule for w in panel.weights)):
        places, start = np.r_[schedule.earlier, schedule.places], len(schedule.earlier)
        keys += [places[np.maximum(start + periods - lag, 0)] for lag in range(reach + 1)]
    for one in regimes:
        keys += list(np.nan_to_num(panel.moderator(one.by), nan=np.pi))
    _, first, inverse = np.unique(np.array(keys), axis=1, return_index=True, return_inverse=True)
    return first[inverse.ravel()]
