"""Take out what is common to all units: their own and period means, or factors.

Under the two-stage estimator each exogenous regressor is instrumented by its own purged values. So
an estimate rests only on variation that the factors cannot produce.
"""

from dataclasses import replace

import numpy as np

from netpanel._numerics import off_basis, orthonormalise, ratio
from netpanel._typing import Bools, Floats
from netpanel.design.columns import Columns
from netpanel.exceptions import FormulaError
from netpanel.panel.arrays import Panel, TwoStage
from netpanel.panel.factors import cross_section_averages

_MOST_FACTORS = 4


def less_period_means(columns: Columns) -> Columns:
    """Less the period effects of a two-way model."""
    return replace(columns, values=columns.values - cross_section_averages(columns).values)


def leading_factors(series: Floats) -> Floats:
    """At least one principal component of ``(periods, series)``, by the eigenvalue ratio."""
    vectors, singular, _ = np.linalg.svd(series, full_matrices=False)
    most = min(_MOST_FACTORS, int((singular > 1e-8 * singular[0]).sum()) - 1)
    return vectors[
        :, : int(np.argmax(singular[:most] / singular[1 : most + 1])) + 1 if most > 0 else 0
    ]


def within(values: Floats, usable: Bools) -> Floats:
    """``(units, periods, columns)`` less each unit's mean, and zero outside its usable periods."""
    mask = usable[..., None]
    filled = np.where(mask, values, 0.0)
    return (filled - ratio(filled.sum(axis=1), mask.sum(axis=1), 0.0)[:, None]) * mask


def projected_off(values: Floats, controls: Floats, usable: Bools) -> Floats:
    """The residuals of each unit's regression on ``controls``, over its usable periods."""
    mask = usable[..., None]
    basis, filled = orthonormalise(np.where(mask, controls, 0.0))[0], np.where(mask, values, 0.0)
    return off_basis(filled, basis)


def defactored(panel: Panel, basic: list[Columns], lag_of: dict[str, int]) -> Panel:
    """The first stage of Cui, Sarafidis and Yamagata (2023).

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
