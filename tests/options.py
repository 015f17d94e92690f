"""Every option of a model or a fit, on a panel whose truth suits them all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.helpers import model_of, with_gaps
from tests.spatial import far_links, pairs_of, ring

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
    "weight_powers": Option({"spatial_weights": "one", "weight_powers": 2}),
    "instrument_lags": Option({"instrument_lags": 1}),
    "instruments": Option({"instruments": "x1 + x2"}),
    "global_spillover": Option({"global_spillover": True}),
    "time_effects": Option({"time_effects": True}),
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
    truth, current = dict(slopes), np.zeros((n_units, n_units))
    if kind := options.get("spatial_weights"):
        weights = {"spatial": ring(n_units, 1), "far": np.roll(np.eye(n_units), 5, axis=1)}
        weights = dict(list(weights.items())[: 1 + (kind == "two")])
        options["spatial_weights"] = {name: pd.DataFrame(w) for name, w in weights.items()}
        truth |= {f"rho_{name}": RHO / len(weights) for name in weights}
        current += RHO * np.mean(list(weights.values()), axis=0)
    if options.get("global_spillover"):
        truth["rho_global"] = REST
        current += REST * (1 - np.eye(n_units)) / (n_units - 1)
    past = OWN_LAG * np.eye(n_units) * ("lag(y)" in option.term)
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
    drive = sum(truth[name] * values for name, values in columns.items() if name in truth)
    drive = drive + rng.normal(size=(n_units, 1)) + NOISE * errors
    drive += bool(options.get("time_effects")) * rng.normal(size=shape[1])
    y, inverse = np.zeros(shape), np.linalg.inv(np.eye(n_units) - current)
    for t in range(shape[1]):
        y[:, t] = inverse @ (drive[:, t] + past @ y[:, t - 1])
    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    data = pd.DataFrame({k: v[:, 20:].ravel() for k, v in {**columns, "y": y}.items()}, index)
    data = with_gaps(data.reset_index(), option.holes, 0, seed)
    return model_of(data, f"y ~ {' + '.join(slopes)}{option.term}", **options), how, truth
