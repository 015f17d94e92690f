"""The paper's three networks. A row is the target, and a column the source."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from netpanel._typing import Ints
from netpanel.exceptions import OptionError

# Two reinforcing links (rho = 0.5, equal weights), two displacing (rho = -0.4, weights 3 to 1).
COEFFICIENTS = (0.25, 0.25, -0.3, -0.1)
_BLOCK = 5


def _circular(n_units: int, rng: np.random.Generator) -> Ints:
    return (np.arange(n_units)[:, None] + np.array([1, 2, -1, -2])) % n_units


def _block(n_units: int, rng: np.random.Generator) -> Ints:
    if n_units % _BLOCK:
        raise OptionError(f"The block design has groups of {_BLOCK}. Give a multiple as n_units.")
    others = np.array([np.delete(np.arange(_BLOCK), member) for member in range(_BLOCK)])
    units = np.arange(n_units)
    return (units // _BLOCK * _BLOCK)[:, None] + others[units % _BLOCK][:, [2, 3, 0, 1]]


def _random(n_units: int, rng: np.random.Generator) -> Ints:
    sources = np.zeros((n_units, 4), dtype=int)
    sources[0] = 1 + rng.choice(n_units - 1, 4, replace=False)
    for unit in range(1, n_units):
        drawn = 1 + rng.choice(n_units - 2, 3, replace=False)
        sources[unit, 1:] = drawn + (drawn >= unit)
    return sources


DESIGNS: dict[str, Callable[[int, np.random.Generator], Ints]] = {
    "circular": _circular,
    "block": _block,
    "random": _random,
}


def design_matrix(design: str, n_units: int, rng: np.random.Generator) -> sparse.csr_matrix:
    """The interaction matrix of a named design."""
    where = np.arange(n_units).repeat(len(COEFFICIENTS)), DESIGNS[design](n_units, rng).ravel()
    return sparse.csr_matrix((np.tile(COEFFICIENTS, n_units), where), (n_units, n_units))
