"""Migrate the fields that an earlier format stored to those of today's classes.

Classes are reached by their names as records, so none needs to know what it once was.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from netpanel._numerics import root_of
from netpanel._records import CLASSES, LENT, rebuild, record

Fields: TypeAlias = dict[str, Any]

# By a fit's estimator, which was None for the default, and by whether it is pooled.
_ESTIMATORS = {
    (None, False): "2sls",
    (None, True): "pooled-gmm",
    ("2sls", False): "2sls",
    ("gmm", True): "pooled-gmm",
    ("2sls", True): "pooled-2sls",
    ("ml", False): "likelihood",
    ("ml", True): "pooled-likelihood",
}


@record("fit")
@dataclass
class OlderFit:
    """Formats 1 to 3 stored a fit in this form, with pieces of the plan."""

    method: str
    criteria: Any
    findings: Any
    units: Any
    weights: Any
    reliability: Any
    shocks: Any = None
    period_effects: Any = None
    pooled: Any = None
    uncorrected: Any = None  # None without the jackknife
    steady_slopes: Any = None
    shrinkage: Any = None
    estimator: str | None = None
    log_likelihood: float | None = None


@record("absorbed")
class Absorbed(dict[str, Any]):
    """Formats 3 and 4 kept an empty one in each panel."""


def upgraded(name: str, fields: Fields) -> Any:
    """Return today's object for a record of any format."""
    return rebuild(name, MIGRATIONS[name](fields) if name in MIGRATIONS else fields)


def _grouped(name: str, old: Fields) -> Any:
    """Move the loose fields that belong to a named tuple out of ``old``, and return that tuple."""
    return CLASSES[name](**{key: old.pop(key) for key in CLASSES[name]._fields if key in old})


def _results(old: Fields) -> Fields:
    """Formats 1 to 3 had no plan."""
    if "plan" in old:  # its estimator may lack a safeguard that the fit took
        return old | {"plan": old["plan"].after(old["fit"])}
    fit, effects = old["fit"], old["fit"].period_effects
    estimator = CLASSES[f"estimator-{_ESTIMATORS[fit.estimator, fit.pooled is not None]}"]()
    plan = CLASSES["plan"](
        estimator,
        CLASSES[f"covariance-{old['cov_type']}"](old["bandwidth"]),
        fit.method if estimator.takes_links else None,
        fit.criteria,
        fit.findings if estimator.takes_links and fit.criteria is None else (),
        fit.uncorrected is not None,
        fit.shrinkage is not None,
    )
    if isinstance(effects, np.ndarray):  # format 2
        effects = CLASSES["period-effects"](effects)
    values = (
        fit.findings,
        fit.units,
        CLASSES["controls"](fit.weights, fit.shocks, effects),
        CLASSES["corrections"](fit.uncorrected or (), fit.steady_slopes, fit.shrinkage),
        fit.reliability,
        fit.pooled,
        fit.log_likelihood,
    )
    names = (field.name for field in fields(CLASSES["fitted-units"]))
    today = upgraded("fitted-units", dict(zip(names, values, strict=False)))
    return {"model": old["model"], "plan": plan, "fit": today, "draws": old.get("draws")}


def _pooled_fit(old: Fields) -> Fields:
    """Formats 2 to 4 kept a fit for each unit of a pooled fit too."""
    if old.get("pooled") is None or not (units := old["units"]):
        return old
    rows = [(u.residuals, u.innovations, u.coefficients[[0, *u.layout.factors]]) for u in units]
    return old | {"units": (), "own": CLASSES["own-parts"](*map(np.array, zip(*rows, strict=True)))}


def _unit_tests(old: Fields) -> Fields:
    """Formats 1 and 2 had no effective F."""
    rows = old["first_stage"]
    missing = np.full((len(rows), 4 - rows.shape[1]), np.nan)
    return old | {"first_stage": np.hstack([rows, missing])}


def _units_spread(old: Fields) -> Fields:
    """Format 4 had another name for the kernel."""
    return {"kernel" if key == "reach" else key: value for key, value in old.items()}


def _panel(old: Fields) -> Fields:
    """Formats 1 and 2 had no groups, and kept the columns' origins in four lists."""
    for unset in ("absorbed", "period_effects", "n_shocks"):  # in a model they were never set
        old.pop(unset, None)
    if "coverage" in old:
        return old
    for name in ("coverage", "two-stage"):
        old[name.replace("-", "_")] = _grouped(name, old)
    old["coverage"] = upgraded("coverage", old["coverage"]._asdict())
    origin, own = CLASSES["origin"], old["exog"].names + old["endog"].names
    lags = old.pop("outcome_lags") + old.pop("link_term_lags")
    origins = {
        name: origin(None, max(lag, 0), function=lag < 0)
        for name, lag in zip(own + old["link_terms"].names, lags, strict=True)
        if lag
    }
    for term in old.pop("spatial_terms", ()):
        origins[own[term.regressor]] = origin(term.covariate, term.lag, term.weights)
    tainted = {*old.pop("from_outcome", ()), *(k for k, o in origins.items() if o.variable is None)}
    outcome, weights = old["outcome"].values[..., 0], old.get("weights", ())
    for part, columns in old.items():
        if isinstance(columns, CLASSES["columns"]):
            found = [origins.get(name, origin(name)) for name in columns.names]
            for k, name in enumerate(columns.names):
                if part.endswith("instruments") and name in tainted:
                    traced = LENT["by_value"](columns.values[..., k], outcome, weights)
                    found[k] = traced or origin(None, function=True)
            made = (origin(None),) if part == "outcome" else tuple(found)
            old[part] = CLASSES["columns"](columns.names, columns.values, made)
    return old


def _estimates(old: Fields) -> Fields:
    """Formats 1 to 4 kept the variance in pieces. Effects read only the long vector's part."""
    if "variance" in old:
        return old
    blocks, common, rows = old.pop("covariance"), old.pop("common", None), old.pop("shared", None)
    if common is not None:
        rows = np.tile(root_of(common).T, len(old["slopes"]))
    old = _units_spread(old)
    spread, params = _grouped("units-spread", old), next(iter(old.pop("covariances").values()))
    rows = np.empty((0, blocks.shape[0])) if rows is None else rows
    variance = CLASSES["variance"](params, blocks, rows, spread=spread)
    return old | {"variance": variance, "pooled": common is not None}


def _weights(old: Fields) -> Fields:
    """Formats 2 and 3 had another name for the imputation."""
    return {"imputation" if key == "stand_in" else key: value for key, value in old.items()}


def _shrinkage(old: Fields) -> Fields:
    """Format 3 had no units, and its errors counted in full what shrinkage leaves open."""
    return old if "units" in old else old | {"capped": False}


def _criteria(old: Fields) -> Fields:
    """Format 1 held dense matrices."""
    dense = (key for key in ("candidates", "required") if isinstance(old.get(key), np.ndarray))
    return old | {key: sparse.csr_matrix(old[key]) for key in dense}


def _covariate(old: Fields) -> Fields:
    """Formats 1 to 4 kept the variable's own coefficients apart from the others."""
    if "slopes" in old:
        return old
    return {
        f"{kind}s": (*[old[kind]] * (old[kind] is not None), *old.get(f"more_{kind}s", ()))
        for kind in ("slope", "term")
    }


def _note(old: Fields) -> Fields:
    """Formats 1 to 4 kept the whole text, and what a paper shows of it."""
    if "fact" in old:
        return old
    text = old["text"].removesuffix(".")
    fact = (old.get("printed") or text).removesuffix(".")
    advice = text[len(fact) + 2 :] * text.startswith(fact)
    return {
        "level": "caveat",
        "code": "stored",
        "fact": fact,
        "advice": advice,
        "rows": old.get("rows"),
    }


def _on_input(old: Fields) -> Fields:
    """Formats 1 to 4 kept the notes on the input as text, which may end in a remedy."""

    def note(text: str) -> Any:
        fact = re.split(r"(?<=\.) (?=If|Use|Give|Write|Move)", text)[0]
        return rebuild("note", _note({"text": text, "printed": fact}) | {"level": "detail"})

    notes = old.get("notes", ())
    return old | {"notes": tuple(note(one) if isinstance(one, str) else one for one in notes)}


MIGRATIONS: dict[str, Callable[[Fields], Fields]] = {
    "results": _results,
    "fitted-units": _pooled_fit,
    "unit-tests": _unit_tests,
    "units-spread": _units_spread,
    "panel": _panel,
    "estimates": _estimates,
    "weights": _weights,
    "shrinkage": _shrinkage,
    "criteria": _criteria,
    "covariate": _covariate,
    "note": _note,
    "coverage": _on_input,
    "rows": _on_input,
}
