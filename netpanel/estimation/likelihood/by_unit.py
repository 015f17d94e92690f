"""A rho for each unit (Aquaro, Bailey and Pesaran, 2021)."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, sparse

from netpanel._graphs import spectral_radius
from netpanel._typing import Floats
from netpanel.estimation.equation import Regression

_INSIDE = 0.995  # of the range in which the system can be solved


def cross_products(regression: Regression, n_weights: int) -> Floats:
    """Of each W y and the outcome, off the other regressors."""
    columns, split = regression.filtered, regression.layout.width - n_weights
    others = regression.basis[:, : regression.kept[:split].sum()]
    rest = columns[:, split : regression.layout.width + 1]
    rest = rest - others @ (others.T @ rest)
    return rest.T @ rest


def limits_of(weights: Sequence[sparse.csr_matrix]) -> Floats:
    """By unit and W, the largest size of a rho; zero for a unit without neighbours."""
    sums = np.column_stack([abs(w) @ np.ones(w.shape[0]) for w in weights])
    radii = np.array([spectral_radius(abs(w)) or np.inf for w in weights])
    return np.divide(_INSIDE, np.minimum(sums, radii), out=np.zeros_like(sums), where=sums > 0)


def unit_rhos(products: Floats, weights: Sequence[sparse.csr_matrix]) -> Floats:
    """The rhos (units, Ws) that maximise the likelihood, concentrated in all else."""
    limits, size = limits_of(weights), len(products)
    products = products / np.maximum(products[:, -1:, -1:], 1e-300)

    def loss(shares: Floats) -> tuple[float, Floats]:
        rhos = shares.reshape(limits.shape) * limits
        contrast = np.column_stack([-rhos, np.ones(size)])
        moved = np.einsum("nij,nj->ni", products, contrast)
        squares = np.maximum((contrast * moved).sum(axis=1), 1e-14)
        system = np.eye(size)
        for w, by_unit in zip(weights, rhos.T, strict=True):
            system -= w.multiply(by_unit[:, None]).toarray()
        sign, log_det = np.linalg.slogdet(system)
        if sign <= 0:
            return 1e6 * size, np.zeros(shares.shape)
        inverse = linalg.inv(system).T
        own = np.column_stack([np.asarray(w.multiply(inverse).sum(axis=1)) for w in weights])
        gradient = (own - moved[:, :-1] / squares[:, None]) * limits
        return float(np.log(squares).sum() / 2 - log_det), gradient.ravel()

    found = optimize.minimize(
        loss,
        np.zeros(limits.size),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * limits.size,
        options={"ftol": 1e-15, "gtol": 1e-8, "maxiter": 2000},
    )
    return found.x.reshape(limits.shape) * limits
