"""Random networks in which every unit keeps its numbers of sources and targets."""

import numpy as np

from netpanel._typing import Ints

_SWEEPS = 20


def rewired(targets: Ints, sources: Ints, n_units: int, rng: np.random.Generator) -> Ints:
    """New sources for the same targets. Pairs of links swap theirs, unless that repeats a link."""
    sources, half = sources.copy(), len(sources) // 2
    for _ in range(_SWEEPS):
        pairs = rng.permutation(len(sources))[: 2 * half].reshape(2, half)
        # Half of them sit out, or two links would swap back and forth in step.
        pairs = pairs[:, rng.random(half) < 0.5]
        offered = sources[pairs[::-1]]
        keys = np.r_[(targets[pairs] * n_units + offered).ravel(), targets * n_units + sources]
        _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
        new = counts[inverse[: offered.size]].reshape(offered.shape) == 1
        fine = (new & (offered != targets[pairs])).all(axis=0)
        sources[pairs[:, fine]] = offered[:, fine]
    return sources
