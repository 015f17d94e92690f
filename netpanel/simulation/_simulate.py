"""Draw panels from the paper's data-generating process, and from harder variants of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import factorise, spectral_radius
from netpanel._messages import listing
from netpanel._records import record
from netpanel._typing import Floats, Seed
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.limits import MAX_PERIODS, MAX_UNITS, check_size
from netpanel.simulation._confounding import CONFOUNDINGS, confound
from netpanel.simulation._designs import DESIGNS, design_matrix
from netpanel.storage.stored import Stored

_BURN_IN = 50
_DENSE_SOLVE, _DENSE_FRAME = 2000, 10_000
BETA = (2.0, -1.0)
_RHO_X, _SIGMA_V, _SNR = 0.5, 2.0, 5.0


@record("simulation")
@dataclass(frozen=True)
class Simulation(Stored):
    """A simulation holds a simulated panel, and the truth behind it.

    Attributes
    ----------
    data : DataFrame
        The columns ``unit``, ``period``, ``y``, ``x1`` and ``x2``.
    adjacency : DataFrame
        The true interaction matrix: a row is the target, a column the source. Beyond 10,000 units
        its columns are sparse.
    slopes : DataFrame
        Each unit's true coefficients on ``x1`` and ``x2``.
    """

    data: pd.DataFrame
    adjacency: pd.DataFrame
    slopes: pd.DataFrame


@check.known_keywords
def simulate(
    design: Any = "circular",
    n_units: int | None = None,
    n_periods: int = 100,
    seed: Seed = None,
    *,
    error_ar: float | Sequence[float] = 0.0,
    error_ma: float | Sequence[float] = 0.0,
    error_df: float | None = None,
    error_sd: float | None = None,
    covariate_ar: float = _RHO_X,
    early_volatility: float = 1.0,
    n_factors: int = 0,
    slope_sd: float = 0.0,
    confounding: str | None = None,
    confounding_strength: float = 1.0,
    region_size: int = 4,
) -> Simulation:
    """Simulate ``y = eta + 2 x1 - x2 + A y + e``. The defaults are the paper's design.

    Parameters
    ----------
    design : str, array, sparse matrix or DataFrame
        The paper's networks are ``"circular"``, ``"block"`` and ``"random"``. In ``"hub"`` unit 0
        reaches all others, by 0.2 to 0.6, and in ``"two-hubs"`` units 0 and 1 each reach about
        half, by 0.4. In ``"groups"`` each unit has 0.4 on the mean of the others in its group of
        six, and in ``"weak"`` 0.12 on each of four random sources. Or give your own ``A``, with a
        row for each target. A matrix of zeros gives a panel without a network.
    n_units : int
        Needed for a named design; a matrix has its own size.
    n_periods : int
    seed : int or numpy Generator, optional
    error_ar, error_ma : float or sequence of float
        ARMA coefficients of the errors. ``error_ar=1`` gives random walks.
    error_df : float, optional
        Student t shocks with these degrees of freedom (above 2), in place of normal ones.
    error_sd : float, optional
        Standard deviation of the errors' shocks. By default the square root of a fifth of the
        spectral radius of ``A``, as in the paper, or 1 if that radius is zero.
    covariate_ar : float
        Autocorrelation of the covariates. 1 gives random walks.
    early_volatility : float
        Multiplies the shocks to errors and covariates in the first fifth of the sample.
    n_factors : int
        Common factors that drive both the covariates and the errors.
    slope_sd : float
        Standard deviation of the units' slopes around (2, -1).
    confounding : {"regional", "endogenous", "measurement", "spillover"}, optional
        What makes ``x1`` an invalid instrument. A shock to each region moves it and the errors;
        it responds to errors that a region shares; it is a noisy reading of a regional variable;
        or it acts directly on the region's next unit. For a global shock, see ``n_factors``.
    confounding_strength : float
        At 1, the cause moves a series by about two thirds of its standard deviation.
    region_size : int
        So many consecutive units make a region.

    Returns
    -------
    Simulation
    """
    rng = check.generator(seed)
    n_periods = check.whole("n_periods", n_periods, 1, MAX_PERIODS)
    adjacency, matrix = _network(design, n_units, rng)
    n = len(adjacency)
    check_size(n, n_periods + _BURN_IN, 3)
    radius = spectral_radius(matrix)
    if radius >= 1:
        raise DataError(f"The matrix has spectral radius {radius:.3g}. Scale it to below 1.")
    if error_sd is None:
        error_sd = float(np.sqrt(radius / _SNR)) if radius > 1e-8 else 1.0
    shape = (n, _BURN_IN + n_periods)
    volatility = np.ones(shape[1])
    volatility[: _BURN_IN + n_periods // 5] = check.number("early_volatility", early_volatility)

    x = _covariates(rng, volatility, n, _lags("covariate_ar", covariate_ar, -1)[1:])
    if error_df is None:
        shocks = rng.standard_normal(shape)
    else:
        df = check.number("error_df", error_df, above=2)
        shocks = rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)
    errors = _filtered(
        _lags("error_ma", error_ma, 1), _lags("error_ar", error_ar, -1), shocks * volatility
    )
    if n_factors := check.whole("n_factors", n_factors, 0, 100):
        factors = _filtered([np.sqrt(0.75)], [1, -0.5], rng.standard_normal((n_factors, shape[1])))
        x += _SIGMA_V * rng.normal(0.5, 1, (2, n, n_factors)) @ factors
        errors += rng.normal(0.5, 1, (n, n_factors)) @ factors
    misread: Floats | float = 0.0
    if confounding is not None:
        x[0], errors, misread = confound(
            check.choice("confounding", confounding, CONFOUNDINGS),
            check.number("confounding_strength", confounding_strength),
            check.whole("region_size", region_size, 2, max(n, 2)),
            x[0],
            errors,
            rng,
        )
    elif (confounding_strength, region_size) != (1, 4):
        raise OptionError(
            "confounding_strength= and region_size= have no effect without confounding=. Name one "
            f"of {listing(CONFOUNDINGS)}."
        )
    spread = slope_sd and check.number("slope_sd", slope_sd)
    slopes = BETA + spread * rng.standard_normal((n, 2))
    own = rng.standard_normal((n, 1)) + np.einsum("nk,knt->nt", slopes, x)
    drive = own + check.number("error_sd", error_sd) * errors
    if n <= _DENSE_SOLVE:
        y = np.linalg.solve(np.eye(n) - matrix.toarray(), drive)
    else:
        y = factorise(matrix).solve(drive)

    columns = {"y": y, "x1": x[0] + misread, "x2": x[1]}
    data = pd.DataFrame(
        {
            "unit": adjacency.index.repeat(n_periods),
            "period": np.tile(np.arange(n_periods), n),
            **{name: values[:, _BURN_IN:].ravel() for name, values in columns.items()},
        }
    )
    units = adjacency.index.rename("unit")
    return Simulation(data, adjacency, pd.DataFrame(slopes, index=units, columns=["x1", "x2"]))


def _network(
    design: Any, n_units: int | None, rng: np.random.Generator
) -> tuple[pd.DataFrame, sparse.csr_matrix]:
    if isinstance(design, str):
        name = check.choice("design", design, DESIGNS)
        design = design_matrix(name, check.whole("n_units", n_units, 5, MAX_UNITS), rng)
    elif not sparse.issparse(design):
        frame = _labelled(design, n_units)
        return frame, sparse.csr_matrix(frame.to_numpy())
    matrix = sparse.csr_matrix(design, dtype=float)
    size = matrix.shape[0]
    square = matrix.shape == (n_units or size,) * 2
    if not square or matrix.diagonal().any() or not np.isfinite(matrix.data).all():
        raise DataError("design must be square, of size n_units, finite, and zero on its diagonal.")
    if size <= _DENSE_FRAME:
        frame = pd.DataFrame(matrix.toarray(), copy=False)
    else:
        # Not from_spmatrix, which in pandas 3 makes the absent entries NaN.
        columns = matrix.tocsc()
        frame = pd.DataFrame(
            {
                k: pd.arrays.SparseArray(columns[:, k].toarray()[:, 0], fill_value=0)
                for k in range(size)
            },
            copy=False,
        )
    frame.index.name, frame.columns = "target", frame.columns.rename("source")
    return frame, matrix


def _labelled(design: Any, n_units: int | None) -> pd.DataFrame:
    remedy = "Give a square matrix of numbers with a zero diagonal, labelled alike on both sides."
    try:
        frame = pd.DataFrame(design, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"design cannot be read as a matrix. {remedy}") from error
    if (
        frame.index.has_duplicates
        or frame.shape[0] != frame.shape[1]
        or set(frame.index) != set(frame.columns)
    ):
        raise DataError(f"The rows and columns of design differ. {remedy}")
    frame = frame.loc[:, frame.index]
    if frame.empty or not np.isfinite(frame.to_numpy()).all() or frame.to_numpy().diagonal().any():
        raise DataError(f"design has missing entries, or links from a unit to itself. {remedy}")
    if n_units not in (None, len(frame)):
        raise OptionError(f"n_units={n_units}, but the matrix has {len(frame)}. Leave it out.")
    return frame.rename_axis(index="target", columns="source")


def _lags(name: str, coefficients: Any, sign: int) -> Floats:
    """Return a lag polynomial. An autoregressive one (sign -1) may have a unit root, no more."""
    listed = coefficients if np.ndim(coefficients) and name != "covariate_ar" else [coefficients]
    polynomial = np.r_[1, [sign * check.number(name, c, above=-np.inf) for c in listed]]
    if sign < 0 and np.abs(np.roots(polynomial)).max(initial=0) > 1 + 1e-6:
        raise OptionError(f"{name}={coefficients} is explosive. Give smaller coefficients.")
    return polynomial


def _covariates(rng: np.random.Generator, volatility: Floats, n_units: int, lag: Floats) -> Floats:
    """Draw two covariates (2, units, periods). Units i and j's shocks correlate ``0.5^|i - j|``."""
    draws = rng.standard_normal((2, n_units, len(volatility)))
    draws[:, 1:] *= np.sqrt(1 - _RHO_X**2)
    shocks = _SIGMA_V * volatility * _filtered([1], [1, -_RHO_X], draws, axis=1)
    scale = np.sqrt(1 - lag[0] ** 2) if abs(lag[0]) < 1 else 1.0
    levels = rng.standard_normal((2, n_units, 1)) / (1 - _RHO_X)
    return levels + _filtered([scale], np.r_[1, lag], shocks)


def _filtered(top: Any, bottom: Any, values: Floats, axis: int = -1) -> Floats:
    from scipy import signal  # slow to import, since it loads scipy.stats

    return signal.lfilter(top, bottom, values, axis)
