"""Every option of a model or a fit, on a panel whose truth suits them all."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

import netpanel
from tests.helpers import model_of, with_gaps
from tests.spatial import far_links, pairs_of, ring
from tests.textbook import ML, by_period, by_rows, times

NOISE, RHO, LINK, REST, OWN_LAG = 0.5, 0.3, 0.4, 0.2, 0.3
SLOPES = {f"x{k}": (-1.0) ** k for k in range(1, 7)}


class Option(NamedTuple):
    """Two options that set the same argument exclude each other."""

    model: dict = {}  # noqa: RUF012
    fit: dict = {}  # noqa: RUF012
    term: str = ""
    holes: float = 0.0


OPTIONS = {
    "holes": Option(holes=0.02),
    "lag(y)": Option(term="lag(y)"),
    "[w ~ z]": Option(term="[w ~ z]"),
    "spatial_weights": Option({"spatial_weights": "one"}),
    "several Ws": Option({"spatial_weights": "two"}),
    "a W that changes": Option({"spatial_weights": "changing"}),
    "Decay": Option({"spatial_weights": "decay", "normalize": "row"}, {"pooled": True}),
    "SLX": Option({"spatial_weights": "one", "spatial_lag": False}, term="splag(x1)"),
    "regimes": Option({"spatial_weights": "one"}, term="splag(y):post"),
    "weight_powers": Option({"spatial_weights": "one", "weight_powers": 2}),
    "instrument_lags": Option({"instrument_lags": 1}),
    "instruments": Option({"instruments": "x1 + x2"}),
    "global_spillover": Option({"global_spillover": True}),
    "time_effects": Option({"time_effects": True}),
    "regions": Option({"time_effects": "region"}, {"pooled": True}),
    "a staggered policy": Option({"time_effects": True}, {"pooled": True}, "policy"),
    "own trends": Option(term="C(unit):trend()"),
    "weights": Option({"weights": "size"}),
    "clusters": Option({"clusters": "state"}),
    "factors='pca'": Option({"factors": 1}),
    "factors='cce'": Option({"factors": "cce"}),
    "factors='two-stage'": Option({"factors": "two-stage"}),
    "exogenous_links": Option({"exogenous_links": True}),
    "link_lags": Option({"link_lags": 1}),
    "delayed links": Option({"link_lags": [1]}),
    "contextual": Option({"contextual": "x1"}),
    "links": Option(fit={"links": "true"}),
    **{name: Option(fit={"method": name}) for name in ("bolmt", "bolmtp", "robust", "adaptive")},
    "pooled": Option(fit={"pooled": True}),
    "pooled 2SLS": Option(fit={"pooled": True, "estimator": "2sls"}),
    "ml": Option({"spatial_weights": "one"}, {"pooled": False, "estimator": "ml"}),
    "pooled ML": Option({"spatial_weights": "one"}, {"pooled": True, "estimator": "ml"}),
    "spatial_errors": Option({"spatial_weights": "one"}, ML | {"spatial_errors": True}),
    "random_effects": Option({"spatial_weights": "one"}, ML | {"random_effects": True}),
    **{
        name: Option({"spatial_weights": "one"}, ML | {"bias_correction": name})
        for name in ("lee-yu", "heteroskedasticity")
    },
    "conley": Option(fit={"cov_type": "conley", "cutoff": 50}),
    "jackknife": Option(fit={"bias_correction": "jackknife"}),
    "shrinkage": Option(fit={"shrinkage": True}),
    **{name: Option(fit={"cov_type": name}) for name in ("hac", "driscoll-kraay", "unadjusted")},
    "bootstrap": Option(fit={"cov_type": "bootstrap", "reps": 40, "seed": 0}),
}


def joined(*names):
    """The options together, or None if they set one argument in two ways."""
    model, fit, options = {}, {}, [OPTIONS[name] for name in names]
    for option in options:
        for whole, part in ((model, option.model), (fit, option.fit)):
            # One W may be of any kind.
            part = {k: v for k, v in part.items() if not (v == "one" and k in whole)}
            whole |= {k: v for k, v in part.items() if whole.get(k) == "one"}
            if any(whole.get(key, value) != value for key, value in part.items()):
                return None
            whole.update(part)
    terms = "".join(f" + {option.term}" for option in options if option.term)
    return Option(model, fit, terms, max((option.holes for option in options), default=0))


def case(option, n_units=40, n_periods=100, seed=0, slopes=SLOPES):
    """The model, the arguments of its fit, and the true parameters.

    The truth has what the options ask for: a W, links, the rest, a lag or an endogenous regressor.
    """
    how, options, rng = dict(option.fit), dict(option.model), np.random.default_rng(seed)
    truth, current = dict(slopes), np.zeros((n_periods + 20, n_units, n_units))
    post, durbin = np.arange(n_periods + 20) >= 20 + n_periods // 2, 0 * current
    if kind := options.get("spatial_weights"):
        options["spatial_weights"], weights = _weights(kind, n_units, n_periods)
        if kind == "decay":
            how.setdefault("estimator", "2sls")
        mean = np.mean(list(weights.values()), axis=0)
        if options.get("spatial_lag", True):
            truth |= {f"rho_{name}": RHO / len(weights) for name in weights}
            current += RHO * mean
        if "splag(x1)" in option.term:
            truth["splag(x1, 'spatial')"], durbin = RHO, durbin + RHO * weights["spatial"]
        if "post" in option.term:
            truth["splag(y, 'spatial'):post"] = REST
            current += REST * post[:, None, None] * weights["spatial"]
    truth |= {"lambda_spatial": 0} if how.get("spatial_errors") else {}
    if "cutoff" in how:  # each unit has one other within reach
        how["coordinates"] = pd.DataFrame({"lat": np.arange(n_units) // 2, "lon": 0})
    if options.get("global_spillover"):
        truth["rho_global"] = REST
        current += REST * (1 - np.eye(n_units)) / (n_units - 1)
    past = OWN_LAG * np.eye(n_units) * (" lag(y)" in option.term)
    truth |= {"lag(y)": OWN_LAG} if past.any() else {}
    if "links" in how or how.get("method", "bolmt") != "bolmt" or how == {"method": "bolmt"}:
        links = far_links(n_units, LINK)
        truth["rho_reinforcing"] = links.sum() / n_units
        (past if options.get("link_lags") == [1] else current)[:] += links
        how |= {"links": pairs_of(links)} if "links" in how else {}
    elif not (how.get("pooled") or how.get("estimator")):
        how["links"] = []

    shape = n_units, n_periods + 20
    columns, errors = (
        {name: rng.normal(size=shape) for name in (*slopes, "z")},
        rng.normal(size=shape),
    )
    columns["w"] = 2 * columns["z"] + errors
    truth |= {"w": 0.5} if "w" in option.term else {}
    # A unit's trend must be known from the periods before, so adoption is later there.
    steps = 20 if "trend" in option.term else 4
    dates = 20 + n_periods * (steps - np.arange(n_units) % 4) // steps
    columns["policy"] = 1.0 * (np.arange(shape[1]) >= dates[:, None])
    truth |= {"policy": 0.5} if "policy" in option.term else {}
    drive = sum(truth[name] * values for name, values in columns.items() if name in truth)
    drive = drive + times(durbin, columns["x1"]) + rng.normal(size=(n_units, 1)) + NOISE * errors
    drive += bool(options.get("time_effects")) * rng.normal(size=shape[1])
    y, inverse = np.zeros(shape), np.linalg.inv(np.eye(n_units) - current)
    for t in range(shape[1]):
        y[:, t] = inverse[t] @ (drive[:, t] + past @ y[:, t - 1])
    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    data = pd.DataFrame({k: v[:, 20:].ravel() for k, v in {**columns, "y": y}.items()}, index)
    data = with_gaps(data.reset_index(), option.holes, 0, seed)
    data = data.assign(post=1.0 * post[20:][data["period"]])
    data = data.assign(
        size=9 + data["unit"] % 3, state=data["unit"].clip(1), region=2 * data["unit"] // n_units
    )
    terms = re.sub(r"splag\((\w+)\)", r"splag(\1, 'spatial')", option.term)
    return model_of(data, f"y ~ {' + '.join(slopes)}{terms}", **options), how, truth


def _weights(kind, n_units, n_periods):
    """As the model is given them, and as arrays."""
    near, far = ring(n_units, 1), np.roll(np.eye(n_units), 5, axis=1)
    if kind == "changing":
        matrices = np.array([near, far])[np.arange(n_periods + 20) // 7 % 2]
        return {"spatial": by_period(matrices[20:])}, {"spatial": matrices}
    if kind == "decay":
        steps = np.abs(np.subtract.outer(range(n_units), range(n_units)))
        distances = np.minimum(steps, n_units - steps)
        weights = by_rows(np.where(distances > 0, distances, np.inf) ** -2.0)
        return {"spatial": netpanel.Decay(pd.DataFrame(distances))}, {"spatial": weights}
    weights = {"spatial": near} | ({"far": far} if kind == "two" else {})
    return {name: pd.DataFrame(w) for name, w in weights.items()}, weights
