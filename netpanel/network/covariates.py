"""Which coefficients make up each covariate's effect."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass

from netpanel._records import record
from netpanel.design.columns import lag_name
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import channels_of


@record("covariate")
@dataclass(frozen=True)
class Covariate:
    """Where a covariate's coefficients are: among the slopes, and in the links' blocks."""

    slope: int | None
    term: int | None
    more_slopes: tuple[
        int, ...
    ] = ()  # channels: by W, at a moderator, and in the long run of its lags
    more_terms: tuple[int, ...] = ()
    is_sum: bool = False  # of a covariate and its lags
    lag_of: tuple[str, int] | None = None  # its variable and lag, where the name may not tell

    @property
    def slopes(self) -> tuple[int, ...]:
        return self.more_slopes if self.slope is None else (self.slope, *self.more_slopes)

    @property
    def terms(self) -> tuple[int, ...]:
        return self.more_terms if self.term is None else (self.term, *self.more_terms)


def covariates_of(panel: Panel, *, long: bool = False) -> dict[str, Covariate]:
    """Regressors and contextual terms, without the outcome's lags. ``splag(x)`` belongs to x.

    In the long run, a covariate with lags also gets a row for their sum.
    """
    spatial = {term.regressor: term for term in panel.spatial_terms}
    plain = [k for k, lag in enumerate(panel.outcome_lags) if lag <= 0 and k not in spatial]
    regimes = {one.regressor for one in panel.regimes}
    own = {panel.regressors[k]: k for k in plain if panel.regressors[k] not in regimes}
    brought = {
        name: k + 1 for k, name in enumerate(panel.link_terms.names) if panel.link_term_lags[k] <= 0
    }
    origins = dict(zip(panel.regressors, panel.origins, strict=True))
    origins = dict(zip(panel.link_terms.names, panel.link_terms.origins, strict=True)) | origins

    def identity(name: str, lag: int = 0) -> tuple[str, int]:
        origin = origins.get(name)
        if origin and origin.variable not in (None, name) and origin.weights is None:
            name, lag = str(origin.variable), lag + origin.lag
        variable, own_lag = identity_of(name)
        return variable, own_lag + lag

    keys = {name: identity(name) for name in {**own, **brought}}
    durbin: dict[str, tuple[int, ...]] = {}
    for k, term in spatial.items():
        if term.covariate is not None:
            key = identity(term.covariate, term.lag)
            name = next((n for n in keys if keys[n] == key), lag_name(term.covariate, term.lag))
            keys[name], durbin[name] = key, (*durbin.get(name, ()), k)
    for k, channel in enumerate(channels_of(panel)):
        if channel.by is not None and (variable := channel.origin.variable) is not None:
            key = identity(variable, channel.origin.lag)
            for name in [name for name in keys if keys[name] == key][:1]:
                durbin[name] = (*durbin.get(name, ()), k)
    rows = {
        name: Covariate(own.get(name), brought.get(name), durbin.get(name, ()), lag_of=key)
        for name, key in keys.items()
    }
    for names in families(rows).values() if long else ():
        if len(names) > 1:
            parts = [rows[name] for name in names]
            rows[" + ".join(names)] = Covariate(
                None,
                None,
                sum((p.slopes for p in parts), ()),
                sum((p.terms for p in parts), ()),
                True,
            )
    return rows


def disguised_spatial_lags(panel: Panel) -> list[str]:
    """Regressors that resemble or hold a spatial lag, whose effects cannot be traced."""
    return [
        name
        for name, (variable, _, weights, _, function, _) in zip(
            panel.regressors, panel.origins, strict=True
        )
        if variable is not None
        and (function if weights is not None else re.search(r"\bsplag\(", name))
    ]


def families(covariates: dict[str, Covariate]) -> dict[str, dict[str, int]]:
    """For each variable, the covariates that are it or its lags, with their lags."""
    found: dict[str, dict[str, int]] = {}
    for name, covariate in covariates.items():
        variable, lag = covariate.lag_of or unlagged(name)
        found.setdefault(variable, {})[name] = lag
    return found


def identity_of(name: str) -> tuple[str, int]:
    """As ``unlagged``, in one spelling."""
    variable, lag = unlagged(name)
    return re.sub(r"\bnp\.log\(", "log(", variable), lag


def unlagged(name: str) -> tuple[str, int]:
    """The variable that a name is a lag of, wherever ``lag()`` stands in it, and that lag."""
    if dummy := re.fullmatch(r"(.*\))(\[[^\[\]]*\])", name):
        variable, lag = unlagged(dummy[1])
        return variable + dummy[2], lag
    try:
        tree = ast.parse(name, mode="eval")
    except SyntaxError:
        return name, 0
    lags: set[int] = set()

    def stripped(node: ast.AST, lag: int) -> ast.AST:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "lag" and node.args:
            order = [*node.args[1:], *(word.value for word in node.keywords), ast.Constant(1)][0]
            if isinstance(order, ast.Constant) and isinstance(order.value, int):
                return stripped(node.args[0], lag + order.value)
        if isinstance(node, ast.Call) and _reads_only_arguments(node):
            node.args = [stripped(argument, lag) for argument in node.args]  # type: ignore[misc]
        elif isinstance(node, ast.BinOp):
            node.left, node.right = stripped(node.left, lag), stripped(node.right, lag)  # type: ignore[assignment]
        elif not isinstance(node, ast.Constant):
            lags.add(lag)
        return node

    variable = ast.unparse(stripped(tree.body, 0))
    return (variable, lags.pop()) if len(lags) == 1 else (name, 0)


def _reads_only_arguments(call: ast.Call) -> bool:
    """Unlike ``Q("x")``, ``trend()`` and a column's own methods."""
    function = ast.unparse(call.func)
    return bool(call.args) and function != "Q" and "." not in function.removeprefix("np.")


def held_fixed(variable: str, others: Iterable[str]) -> list[str]:
    """The other variables that are made from this one, such as its square or its difference."""

    def columns(name: str) -> set[str]:
        return set(re.findall(r"Q\('.*?'\)|(?<![\w.])[^\W\d]\w*(?![\w(.])", name.replace('"', "'")))

    own = columns(variable)
    return [name for name in others if name != variable and own and own <= columns(name)]
