"""Draw networks in which every unit keeps its numbers of sources, targets and mutual links."""

import numpy as np

from netpanel._typing import Ints

_SWEEPS = 20


def rewired(
    targets: Ints, sources: Ints, n_units: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return new targets and sources, made by swaps between pairs of links.

    A pair that is linked both ways moves as one. Its two links are often one finding, and apart
    they would count as two.
    """
    mutual = np.isin(targets * n_units + sources, sources * n_units + targets)
    ends = np.array([targets, sources])
    ends = np.hstack([ends[:, ~mutual], ends[:, mutual & (targets < sources)]])
    split, end = int((~mutual).sum()), ends.shape[1]
    for _ in range(_SWEEPS):
        turned = split + np.flatnonzero(rng.random(end - split) < 0.5)
        ends[:, turned] = ends[::-1, turned]
        _swap(ends, np.hstack([_paired(0, split, rng), _paired(split, end, rng)]), n_units)
    targets, sources = np.hstack([ends, ends[::-1, split:]])
    return targets, sources


def _paired(start: int, stop: int, rng: np.random.Generator) -> Ints:
    half = (stop - start) // 2
    pairs = start + rng.permutation(stop - start)[: 2 * half].reshape(2, half)
    # Half of them sit out, or two links would swap back and forth in step.
    return pairs[:, rng.random(half) < 0.5]


def _swap(ends: Ints, pairs: Ints, n_units: int) -> None:
    """Each pair swaps sources, if no other link holds or is offered its old or new places.

    So the same pairs would undo the swap, which makes all networks equally likely.
    """
    targets, sources = ends
    offered = sources[pairs[::-1]]
    first, second = np.append(targets, targets[pairs]), np.append(sources, offered)
    keys = np.minimum(first, second) * n_units + np.maximum(first, second)
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    alone = counts[inverse] == 1
    fine = alone[pairs] & alone[len(targets) :].reshape(pairs.shape) & (offered != targets[pairs])
    sources[pairs[:, fine.all(axis=0)]] = offered[:, fine.all(axis=0)]
