"""Add causes other than links that let one unit's covariate predict another's outcome."""

import numpy as np

from netpanel._typing import Floats

CONFOUNDINGS = ("regional", "endogenous", "measurement", "spillover")


def confound(
    kind: str, strength: float, size: int, x: Floats, errors: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return the confounded covariate and errors (units, periods), and its measurement error."""
    n_units, n_periods = x.shape
    region, loading = np.arange(n_units) // size, 2 / 3 * strength
    shock = rng.standard_normal((region[-1] + 1, n_periods))[region]
    x_sd, error_sd = (float(values.std(axis=1).mean()) for values in (x, errors))
    on_x, on_errors = loading * rng.uniform(0.7, 1.3, (2, n_units, 1))
    exact = np.zeros_like(x)
    if kind == "regional":
        return x + x_sd * on_x * shock, errors + error_sd * on_errors * shock, exact
    if kind == "endogenous":
        errors = (errors + error_sd * shock) / np.sqrt(2)
        return x + x_sd * on_x * errors / error_sd, errors, exact
    if kind == "measurement":
        return x / 2 + x_sd * shock, errors, x_sd * on_x * rng.standard_normal(x.shape)
    # Every other unit of a region is reached by the one before it.
    reached = (np.arange(n_units) % size % 2 == 1)[:, None]
    earlier = np.roll(x - x.mean(axis=1, keepdims=True), 1, axis=0) / x_sd
    return x, errors + error_sd * on_errors * reached * earlier, exact
