"""What a comparison shows of each thing that it is given."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from netpanel._messages import show
from netpanel.exceptions import OptionError
from netpanel.interop.regressions import read_regression
from netpanel.interop.terms import fixed_effects
from netpanel.results import overview
from netpanel.results.effects import Effects
from netpanel.results.system_methods import SystemMethods

EFFECTS = {"direct": "Direct effects", "indirect": "Indirect effects", "total": "Total effects"}


@dataclass(frozen=True)
class Column:
    """Frames of estimate, error and p-value by term, and facts by the key of their row."""

    facts: dict[str, Any]
    terms: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=range(3)))
    effects: dict[str, pd.DataFrame] = field(default_factory=dict)
    fit: SystemMethods | None = None
    # Whether the standard errors take the links as given; None for a fit of ours that has none.
    given_links: bool | None = False
    notes: tuple[str, ...] = ()


def named(fits: Any, function: str) -> Mapping[Hashable, Any]:
    """The fits by their headings."""
    if isinstance(fits, list | tuple):
        fits = {f"({k})": fit for k, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise OptionError(
            f"{function}() takes netpanel results in a dict or a list, as in "
            f"{function}({{'A': first, 'B': second}})."
        )
    return fits


def column_of(name: Hashable, result: Any) -> Column:
    if isinstance(result, SystemMethods):
        return _of_fit(result)
    if isinstance(result, Effects):
        return _of_effects(result)
    if reading := read_regression(result):
        return Column(reading[1], reading[0])
    raise OptionError(
        f"compare() takes netpanel results and effects, and fits of one equation by statsmodels, "
        f"linearmodels or pyfixest, but {show(name)} is a {type(result).__name__}. Give what "
        "fit() returns, one to a column."
    )


def _of_fit(fit: SystemMethods) -> Column:
    panel, pooled = fit.model._panel, fit._fit.pooled is not None
    network = fit.network_stats
    corrections = {
        "bootstrap": fit._draws is not None,
        "jackknife": fit._fit.uncorrected is not None,
    }
    facts = {
        **(network[["spectral_radius"] * bool(panel.weights)] if pooled else network),
        "n_units": len(panel.units),
        "n_obs": fit.nobs,
        "outcome": fit.model.endog_names,
        "estimator": overview.estimator(fit),
        "fixed_effects": fixed_effects(fit),
        "time_effects": panel.time_effects,
        "spatial_weights": bool(panel.weights),
        "factors": overview.factors_text(fit),
        "covariance": fit.cov_type,
        "bias_correction": next((how for how, used in corrections.items() if used), "none"),
        "j_stat": fit.j_stat.stat,
        "j_pvalue": fit.j_stat.pval,
    }
    terms = overview.coefficients(fit).set_index("term")[["estimate", "std_error", "p_value"]]
    given = fit._draws is None or fit.method is None
    return Column(facts, terms, fit=fit, given_links=given if network["n_links"] else None)


def _of_effects(effects: Effects) -> Column:
    shown, bootstrap = effects._shown, effects._bootstrap is not None
    facts = {
        "n_units": effects._multiplier.size,
        "horizon": f"{effects._horizon} run",
        "slopes": effects._slopes_text,
        "covariance": effects._cov_type,
        "bias_correction": "bootstrap" if bootstrap else None,
    }
    return Column(
        facts,
        effects={key: pd.concat([part[key] for part in shown], axis=1) for key in EFFECTS},
        given_links=not bootstrap if effects._has_links else None,
        notes=tuple(effects._notes(list(EFFECTS))),
    )
