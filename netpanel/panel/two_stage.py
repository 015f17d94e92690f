"""Take the common factors out of the instruments, for the two-stage estimator.

Under the two-stage estimator each exogenous regressor is instrumented by its own purged values. So
an estimate rests only on variation that the factors cannot produce.
"""

from dataclasses import replace

import numpy as np

from netpanel._numerics import projected_off, ratio, within
from netpanel._typing import Bools
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import Columns
from netpanel.noise.factors import leading_factors
from netpanel.panel.arrays import Panel, TwoStage


def defactored(panel: Panel, basic: list[Columns], lag_of: dict[str, int]) -> Panel:
    """Defactor the instruments, as the first stage of Cui, Sarafidis and Yamagata (2023) does.

    ``basic`` holds the units' own instruments at each lag, and their factors leave every
    instrument at that lag. ``lag_of`` lacks the instruments that all units share. A unit's own
    regression has no second stage, so there the current factors leave the lagged instruments too.
    """
    if not len(basic[0]):
        raise FormulaError(
            "The two-stage estimator takes factors from the instruments, and none differs between "
            "units. Add an exogenous regressor that does."
        )
    usable, factors = panel.as_target, []
    for columns in basic:
        seen = usable & columns.observed
        centred, present = within(columns.values, seen), np.maximum(seen.sum(axis=0), 1)[:, None]
        across = (centred - centred.sum(axis=0) / present) * seen[..., None]
        scaled = ratio(across, np.sqrt((across**2).sum(axis=0) / present), 0.0)
        factors.append(leading_factors(scaled.swapaxes(0, 1).reshape(usable.shape[1], -1)))

    def purged(columns: Columns, observed: Bools, *, twice: bool) -> Columns:
        values = within(columns.values, observed)
        for lag, common in enumerate(factors):
            which = [lag_of.get(name) == lag for name in columns.names]
            for some in (common, factors[0])[: 1 + twice]:
                values[..., which] = projected_off(values[..., which], some[None], observed)
        origins = tuple(origin._replace(function=True) for origin in columns.origins)
        return Columns(columns.names, np.where(observed[..., None], values, np.nan), origins)

    own, as_source = panel.exog + panel.own_instruments, panel.as_source & usable.any(axis=0)
    links = purged(panel.link_instruments, as_source, twice=True)
    counts = tuple(common.shape[1] for common in factors)
    return replace(
        panel,
        exog=panel.exog.take([False]),
        endog=panel.exog + panel.endog,
        own_instruments=purged(own, usable, twice=True),
        link_instruments=links,
        as_source=as_source,
        two_stage=TwoStage(counts, purged(own, usable, twice=False), len(panel.exog)),
    )
