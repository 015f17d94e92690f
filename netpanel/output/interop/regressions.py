"""Read the results of statsmodels, linearmodels and pyfixest, for a column of ``compare``."""

import contextlib
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

Reading = tuple[pd.DataFrame, dict[str, Any]]

_COVARIANCES = {
    "nonrobust": "unadjusted",
    "unadjusted": "unadjusted",
    "homoskedastic": "unadjusted",
    "iid": "unadjusted",
    "hetero": "robust",
    "heteroskedastic": "robust",
    "robust": "robust",
    "cluster": "clustered",
    "clustered": "clustered",
    "crv": "clustered",
    "kernel": "hac",
    "nw": "hac",
    "hac": "hac",
    "dk": "driscoll-kraay",
    "driscoll-kraay": "driscoll-kraay",
    "hac-groupsum": "driscoll-kraay",
}


def read_regression(result: Any) -> Reading | None:
    """Return estimates, errors and p-values by term, and ``compare``'s facts; None if unknown."""
    packages = {cls.__module__.partition(".")[0] for cls in type(result).__mro__}
    for package, attribute, read in (
        ("pyfixest", "_depvar", _pyfixest),
        ("linearmodels", "std_errors", _linearmodels),
        ("statsmodels", "bse", _statsmodels),
    ):
        # Systems and multinomial models have several equations, which make no one column.
        if package in packages and hasattr(result, attribute) and _has_one_equation(result):
            terms, facts = read(result)
            kind = facts["covariance"]
            return terms, facts | {"covariance": kind and _COVARIANCES.get(kind.lower(), kind)}
    return None


def _has_one_equation(result: Any) -> bool:
    return np.ndim(getattr(result, "params", ())) == 1 and not hasattr(result, "equations")


def _terms(estimates: Any, errors: Any, pvalues: Any, names: Any = None) -> pd.DataFrame:
    return pd.DataFrame(
        np.column_stack([estimates, errors, pvalues]), getattr(estimates, "index", names)
    )


def _rmse(residuals: Any) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(residuals)))))


def _likelihood(result: Any) -> float | None:
    """Return the log-likelihood, or None where an estimator has none and statsmodels raises."""
    with contextlib.suppress(AttributeError, NotImplementedError):
        return float(result.llf)
    return None


def _statsmodels(result: Any) -> Reading:
    model, linear = result.model, hasattr(result, "rsquared")
    names = getattr(model.data, "param_names", model.exog_names)
    terms = _terms(result.params, result.bse, result.pvalues, names)
    covariance = getattr(result, "cov_type", None) or getattr(result, "fit_options", {}).get("cov")
    if hasattr(result, "cov_re"):
        # MixedLM's params hold the variances over the error's. Its summary scales them so.
        terms.iloc[result.k_fe :] *= [result.scale, np.sqrt(result.scale), np.nan]
    if hasattr(result, "q"):  # QuantReg calls its errors nonrobust, whichever it was asked for
        covariance, linear = None, False
    return terms, {
        "n_obs": int(result.nobs),
        "outcome": str(model.endog_names),
        "covariance": covariance,
        "r2": result.rsquared if linear else None,
        "rmse": _rmse(result.resid) if linear else None,
        "loglik": _likelihood(result),
    }


def _linearmodels(result: Any) -> Reading:
    model = result.model
    facts = {
        "n_obs": int(result.nobs),
        "covariance": getattr(result, "cov_type", None) or getattr(result, "_cov_type", None),
        "rmse": _rmse(result.resids),
    }
    # For random effects and the rest, it is that of least squares on transformed data.
    if type(model).__name__ in ("PanelOLS", "PooledOLS"):
        facts["loglik"] = result.loglik
    if hasattr(result, "entity_info"):
        entity, time = model.dependent.dataframe.index.names
        by_unit, by_period = (getattr(model, f"{k}_effects", False) for k in ("entity", "time"))
        other = getattr(model, "other_effects", False)
        names = entity or "entity", time or "time", "other"
        facts |= {
            "outcome": str(model.dependent.vars[0]),
            "n_units": int(result.entity_info["total"]),
            "r2_within" if by_unit else "r2": result.rsquared_within
            if by_unit
            else result.rsquared,
            "time_effects": bool(by_period),
            "fixed_effects": list(compress(names, (by_unit, by_period, other))),
        }
    else:
        facts |= {"outcome": str(model.dependent.cols[0]), "r2": result.rsquared}
    return _terms(result.params, result.std_errors, result.pvalues), facts


def _pyfixest(result: Any) -> Reading:
    # It has public accessors only for the coefficients.
    absorbed = [name.strip() for name in (result._fixef or "").split("+") if name.strip()]
    r2, size = "r2_within" if absorbed else "r2", result._N
    linear = np.isfinite(getattr(result, "_rmse", np.nan))
    likelihood = getattr(result, "_loglik", None)
    plain = linear and not (result._is_iv or result._has_weights)
    return _terms(result.coef(), result.se(), result.pvalue()), {
        "n_obs": int(result._N),
        "outcome": result._depvar,
        "covariance": result._vcov_type_detail if result._vcov_type == "HAC" else result._vcov_type,
        "fixed_effects": absorbed,
        r2: getattr(result, f"_{r2}", None),
        # Its own is of the residuals times the root of any weights.
        "rmse": _rmse(result.resid()) if linear else None,
        "loglik": -size / 2 * np.log(2 * np.pi * np.e * result._rmse**2) if plain else likelihood,
    }
