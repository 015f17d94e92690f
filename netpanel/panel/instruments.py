"""Gather the excluded instruments: a unit's own, W times its neighbours', a source's, and lags."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netpanel._messages import listing
from netpanel._notes import Note
from netpanel._typing import Floats
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.terms import Design
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.panel import roles, spatial


@dataclass(frozen=True)
class Instruments:
    own: Columns
    links: Columns
    basic: list[Columns]  # at each lag, the unit's own that differ between units
    lag_of: dict[str, int]  # for all that differ between units, exogenous regressors included
    notes: tuple[Note, ...]
    before_weights: Columns  # what W multiplies, in the spatial lags among ``own``


def gather_instruments(
    formula: Formula,
    design: Design,
    terms: Columns,
    weights: Sequence[Weights],
    n_lags: int,
    exogenous_links: bool,
    powers: int,
    moderators: Mapping[str, Floats],
) -> Instruments:
    """Gather instruments. A link brings ``terms``; ``moderators`` multiply W y in regressors."""
    exog, endog, own = (design.parts[part] for part in ("exog", "endog", "own_instruments"))
    links, notes = design.outcome.take([False]), tuple[Note, ...]()
    if not exogenous_links:
        links, notes = roles.link_instruments(formula, design, terms)
    rhos = [w for w in weights if w.has_rho]
    if not (rhos or len(endog)):
        weights = ()  # nothing needs W X as an instrument
    pool = spatial.neighbours_instruments(formula, design) if weights else links.take([False])
    # Further lags of the outcome are never added: serial correlation would make them invalid.
    basic = own + exog.take(~exog.of_outcome)
    basic = basic.take(~roles.is_common(basic))
    by_weights, before, power = pool.take([False]), pool.take([False]), pool
    for _ in range(powers if weights else 0):
        bases, power = np.tile(power.values, len(weights)), spatial.spatial_lags(power, weights)
        before += replace(power, values=bases)
        by_weights += power.without(exog, own, by_weights)
    plain = by_weights
    for by, values in moderators.items():
        names = tuple(f"{name}:{by}" for name in plain.names)
        origins = tuple(origin._replace(function=True) for origin in plain.origins)
        products = Columns(names, plain.values * values[..., None], origins)
        by_weights += products.without(exog, own, by_weights)

    varying = exog + own + by_weights + links
    lag_of = dict.fromkeys(varying.take(~roles.is_common(varying)).names, 0)
    all_own, all_links = own + by_weights, links
    for lag in range(1, n_lags + 1):
        if len(endog) or weights:
            all_own += (basic + by_weights).lagged(lag).without(exog, all_own)
        all_links += links.lagged(lag).without(terms, all_links)
        lag_of = dict.fromkeys((basic + by_weights + links).lagged(lag).names, lag) | lag_of
    # With nothing to instrument W y, the model is still one for the likelihood.
    if len(all_own) < len(endog) + len(rhos) and (len(pool) or len(endog) > len(design.with_w_y)):
        every = spatial.spatial_lags(pool, weights)
        taken = exog.take(
            [not len(exog.take(np.arange(len(exog)) == k).without(every)) for k in range(len(exog))]
        )
        if len(taken):
            raise FormulaError(
                f"{listing([*design.with_w_y, *(w.parameter for w in rhos)], quote=False)} and "
                f"{listing(taken.names, quote=False)} collide: W times the covariates is what "
                "instruments W y, and as a regressor it cannot. Pass weight_powers=2, which adds "
                "W W X, or leave one covariate without its spatial lag."
            )
        raise FormulaError(
            f"{listing([*endog.names, *(w.parameter for w in rhos)], quote=False)} need at "
            f"least as many instruments, and have {len(all_own)}. Add some, or instrument_lags=1."
        )
    by_lag = [basic, *(basic.lagged(lag) for lag in range(1, n_lags + 1))]
    before = sum((before.lagged(lag) for lag in range(1, n_lags + 1)), before)
    before = before.take([name in all_own.names for name in before.names])
    return Instruments(all_own, all_links, by_lag, lag_of, notes, before)
