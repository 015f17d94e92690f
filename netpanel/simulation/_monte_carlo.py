"""Repeat simulation and estimation, and summarise."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._records import fields_of
from netpanel._typing import Floats, Seed
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.mean_group import Estimates
from netpanel.estimation.units import UnitFit, fit_units
from netpanel.inference.covariances.hac import Hac
from netpanel.inference.errors import of_units
from netpanel.inference.estimators.unit_2sls import set_up
from netpanel.inference.fits import RawFit
from netpanel.model import DualNetworkPanel
from netpanel.model.planning import applies
from netpanel.panel.arrays import RHO_NAMES
from netpanel.panel.specification import Specification
from netpanel.selection.prepared import Equation
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS
from netpanel.simulation._recovery import recovery_measures
from netpanel.simulation._simulate import BETA, Simulation, simulate

_PARAMETERS = ("x1", "x2", *RHO_NAMES, "weight_large", "weight_small")


@dataclass(frozen=True)
class _Experiment:
    cells: list[tuple[Any, int | None, int]]
    methods: tuple[str, ...]
    selection: dict[str, Any]
    factors: str | int | None
    options: dict[str, Any]


def monte_carlo(
    design: Any = "circular",
    n_units: int | Sequence[int] | None = None,
    n_periods: int | Sequence[int] = 100,
    reps: int = 100,
    *,
    methods: str | Sequence[str] = ("bolmt",),
    seed: Seed = None,
    fdr: float = 0.1,
    p: float = 0.05,
    c: float = 1,
    delta: float = 1,
    factors: str | int | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit ``y ~ x1 + x2`` to many simulated panels.

    Parameters
    ----------
    design, n_units, n_periods
        As in :func:`simulate`. Lists of names or sizes give every combination.
    reps : int
        Replications of each combination. All methods see the same panels.
    methods : str or list of str
        Selection rules. The ``"oracle"``, which is given the true links, always runs too.
    seed : int or numpy Generator, optional
    fdr, p, c, delta, n_jobs, progress
        As in :meth:`~netpanel.DualNetworkPanel.select`.
    factors
        As in :meth:`~netpanel.DualNetworkPanel.from_formula`.
    **options
        Passed to :func:`simulate`, such as ``error_ar=0.7``.

    Returns
    -------
    DataFrame
        A row for each ``design``, ``n_units``, ``n_periods``, ``method`` and ``parameter``, with
        ``true``, ``mean``, ``bias``, ``sd``, ``rmse``, ``rmse_ratio`` (to the oracle) and the
        coverage of 95% intervals, ``coverage_mg`` and ``coverage_hac``. The means of the
        measures of :func:`recovery`, and the share of ``exact`` recoveries, stand in each of a
        method's rows. The parameters ``weight_large`` and ``weight_small`` are the shares of a
        unit's largest and smallest true displacement link, where all of them were found.
    """
    names = [
        check.choice("methods", name, (*METHODS, "oracle"))
        for name in check.several("methods", methods)
    ]
    named = isinstance(design, list | tuple) and all(isinstance(item, str) for item in design)
    cells = list(
        itertools.product(
            check.several("design", design) if named else [design],
            check.several("n_units", n_units),
            check.several("n_periods", n_periods),
        )
    )
    for cell in cells:
        simulate(*cell, seed=0, **options)  # A bad option should fail now, not an hour in.
    experiment = _Experiment(
        cells,
        tuple(dict.fromkeys([*names, "oracle"])),
        {"fdr": fdr, "p": p, "c": c, "delta": delta},
        factors,
        options,
    )
    reps = check.whole("reps", reps, 1, 1_000_000)
    seeds = check.spawn_seeds(check.generator(seed), len(cells) * reps)  # fresh without a seed
    tasks = [(k // reps, s) for k, s in enumerate(seeds)]
    draws = Workers(n_jobs, progress).map(_replicate, experiment, tasks, "Replications")
    frames = []
    for k, (network, size, periods) in enumerate(cells):
        frame = _summarise(draws[k * reps : (k + 1) * reps])
        keys = {
            "design": network if isinstance(network, str) else "custom",
            "n_units": size or np.shape(network)[0],
            "n_periods": periods,
        }
        frames.append(pd.DataFrame(keys, index=frame.index).join(frame))
    return pd.concat(frames, ignore_index=True)


def _replicate(
    experiment: _Experiment, task: tuple[int, np.random.SeedSequence]
) -> dict[str, dict[str, Any]]:
    simulation = simulate(*experiment.cells[task[0]], seed=task[1], **experiment.options)
    model = DualNetworkPanel.from_formula(
        "y ~ x1 + x2", simulation.data, entity="unit", time="period", factors=experiment.factors
    )
    panel = Specification.of(model).panel
    true = simulation.adjacency.loc[panel.units, panel.units].to_numpy()
    # Most units get the same links from several methods, and are estimated once.
    plain: dict[Equation, UnitFit] = {}
    draws = {}
    for method in experiment.methods:
        findings: Sequence[Finding] = [Finding(tuple(np.flatnonzero(row).tolist())) for row in true]
        if method != "oracle":
            options = {k: v for k, v in experiment.selection.items() if applies(k, method)}
            findings = fields_of(model.select(method, progress=False, **options))["findings"]
        controlled, equations, (weights, shocks, *_) = set_up(panel, method, findings)
        known = plain if weights is None and shocks is None else {}
        new = [equation for equation in equations if equation not in known]
        known.update(zip(new, fit_units(controlled, new, weights), strict=True))
        fit = RawFit(tuple(findings), tuple(known[equation] for equation in equations))
        estimates = of_units(panel, fit, Hac())
        draws[method] = _measure(simulation, true, estimates)
    return draws


def _measure(simulation: Simulation, true: Floats, estimates: Estimates) -> dict[str, Any]:
    rhos = [np.maximum(true, 0).sum(axis=1).mean(), np.minimum(true, 0).sum(axis=1).mean()]
    # "mg" intervals aim at the population's slopes, and "hac" intervals at these units' mean.
    targets = {"mg": np.r_[BETA, rhos], "hac": np.r_[simulation.slopes.mean(), rhos]}
    matrix = estimates.matrix().toarray()
    measures = recovery_measures(true != 0, matrix != 0)
    draw = {
        "true": np.r_[targets["mg"], _weights(true, true)],
        "estimate": np.r_[estimates.params, _weights(true, matrix)],
        "recovery": {**measures, "exact": float(measures["mad"] == 0)},
    }
    variances = {
        "mg": (estimates.deviations**2).sum(axis=0),
        "hac": estimates.variance.params.diagonal(),
    }
    for kind, target in targets.items():
        margin = normal_quantile(0.05) * np.sqrt(variances[kind])
        draw[f"coverage_{kind}"] = np.r_[
            np.abs(estimates.params - target) <= margin, np.nan, np.nan
        ]
    return draw


def _weights(true: Floats, matrix: Floats) -> Floats:
    """Return the mean share of the largest and of the smallest true displacement link."""
    displacing = true < 0
    found = displacing.any(axis=1) & ((matrix < 0) | ~displacing).all(axis=1)
    if not found.any():
        return np.full(2, np.nan)
    shares = (matrix * displacing)[found]
    shares /= shares.sum(axis=1, keepdims=True)
    places = (true[found].argmin(axis=1), np.where(displacing, true, -np.inf)[found].argmax(axis=1))
    return np.array([shares[np.arange(len(shares)), place].mean() for place in places])


def _summarise(draws: list[dict[str, dict[str, Any]]]) -> pd.DataFrame:
    frames = {}
    for method in draws[0]:
        parts = {
            key: pd.DataFrame([draw[method][key] for draw in draws]) for key in draws[0][method]
        }
        errors = parts["estimate"] - parts["true"]
        frames[method] = pd.DataFrame(
            {
                "method": method,
                "parameter": _PARAMETERS,
                "true": parts["true"].mean(),
                "mean": parts["estimate"].mean(),
                "bias": errors.mean(),
                "sd": parts["estimate"].std(),
                "rmse": np.sqrt((errors**2).mean()),
                "rmse_ratio": np.nan,
                "coverage_mg": parts["coverage_mg"].mean(),
                "coverage_hac": parts["coverage_hac"].mean(),
                **parts["recovery"].mean(),
            }
        )
    for frame in frames.values():
        frame["rmse_ratio"] = ratio(frame["rmse"].to_numpy(), frames["oracle"]["rmse"].to_numpy())
    return pd.concat(frames.values(), ignore_index=True)
