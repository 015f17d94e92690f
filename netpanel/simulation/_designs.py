"""Build the paper's networks, and some with hubs or weak links. A row is a target."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from netpanel._typing import Floats, Ints
from netpanel.exceptions import OptionError

# Two reinforcing links (rho = 0.5, equal weights), two displacing (rho = -0.4, weights 3 to 1).
COEFFICIENTS = (0.25, 0.25, -0.3, -0.1)
_BLOCK, _GROUP = 5, 6

Links: TypeAlias = tuple[Ints, Ints, Floats]  # targets, sources and sizes
Design: TypeAlias = Callable[[int, np.random.Generator], Links]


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


def _papers(sources_of: Callable[[int, np.random.Generator], Ints]) -> Design:
    def links(n_units: int, rng: np.random.Generator) -> Links:
        targets = np.arange(n_units).repeat(len(COEFFICIENTS))
        return targets, sources_of(n_units, rng).ravel(), np.tile(COEFFICIENTS, n_units)

    return links


def _hub(n_units: int, rng: np.random.Generator) -> Links:
    targets = np.arange(1, n_units)
    return targets, 0 * targets, rng.uniform(0.2, 0.6, len(targets))


def _two_hubs(n_units: int, rng: np.random.Generator) -> Links:
    targets, hubs = np.nonzero(rng.random((n_units - 2, 2)) < 0.5)
    return targets + 2, hubs, np.full(len(hubs), 0.4)


def _groups(n_units: int, rng: np.random.Generator) -> Links:
    targets = np.arange(n_units).repeat(_GROUP)
    sources = targets // _GROUP * _GROUP + np.tile(np.arange(_GROUP), n_units)
    kept = (sources != targets) & (sources < n_units)
    targets, sources = targets[kept], sources[kept]
    return targets, sources, 0.4 / np.bincount(targets)[targets]


def _weak(n_units: int, rng: np.random.Generator) -> Links:
    targets = np.arange(n_units).repeat(4)
    steps = np.concatenate([rng.choice(n_units - 1, 4, replace=False) for _ in range(n_units)])
    return targets, (targets + 1 + steps) % n_units, np.full(len(targets), 0.12)


DESIGNS: dict[str, Design] = {
    "circular": _papers(_circular),
    "block": _papers(_block),
    "random": _papers(_random),
    "hub": _hub,
    "two-hubs": _two_hubs,
    "groups": _groups,
    "weak": _weak,
}


def design_matrix(design: str, n_units: int, rng: np.random.Generator) -> sparse.csr_matrix:
    """Return the interaction matrix of a named design: rows are targets, columns sources."""
    targets, sources, sizes = DESIGNS[design](n_units, rng)
    return sparse.csr_matrix((sizes, (targets, sources)), (n_units, n_units))
