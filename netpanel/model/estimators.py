"""Which estimator a fit uses, and what each cannot do."""

from typing import Any

from netpanel import _options as check
from netpanel._messages import count, listing
from netpanel.estimation.likelihood.by_unit import MOST_UNITS
from netpanel.exceptions import DataError, OptionError
from netpanel.panel.specification import Specification

_OR_IV = "or leave out estimator='ml'"


def checked_estimator(estimator: Any, pooled: bool) -> str | None:
    """None for the default, which is two-step GMM if pooled and otherwise 2SLS by unit."""
    if estimator is None:
        return None
    name = check.choice("estimator", estimator, ("2sls", "gmm", "ml"))
    if name == "gmm" and not pooled:
        raise OptionError("estimator='gmm' has common slopes. Add pooled=True, or leave it out.")
    return None if name == ("gmm" if pooled else "2sls") else name


def check_likelihood(spec: Specification, *, pooled: bool, corrected: bool) -> None:
    panel, factors = spec.panel, spec.options.factors
    endogenous = panel.bracketed
    refusals = {
        "is for a known W. Give the model spatial_weights=": not panel.weights,
        f"takes no endogenous regressor, and has {listing(endogenous, quote=False)}. Remove the "
        "brackets": endogenous,
        f"cannot use factors={factors!r}, which rests on instruments or holds the outcome. Use "
        "factors='pca'": factors in ("cce", "two-stage"),
        "has no instruments, which alone tell rho_global from a common shock. Remove "
        "global_spillover=True": panel.global_spillover,
        "with pooled=True has one rho. Give one W": pooled and len(panel.weights) > 1,
        "has time effects only with common slopes. Add pooled=True": not pooled
        and panel.time_effects,
        "by unit takes neither shrinkage nor the jackknife. Remove that": not pooled and corrected,
        f"by unit inverts an N x N matrix, and is limited to {MOST_UNITS:,} units. Add "
        "pooled=True": not pooled and len(panel.units) > MOST_UNITS,
    }
    for refusal in (text for text, holds in refusals.items() if holds):
        raise OptionError(f"estimator='ml' {refusal}, {_OR_IV}.")
    holes = ~panel.as_target & panel.as_target.any(axis=0)
    if holes.any() or panel.set_aside:
        lacking = [*panel.units[holes.any(axis=1)], *panel.set_aside]
        raise DataError(
            f"estimator='ml' needs every unit in every period, and {count(len(lacking), 'unit')} "
            f"have holes or are set aside ({listing(lacking)}). Keep the units or periods that are "
            f"complete, {_OR_IV}."
        )
