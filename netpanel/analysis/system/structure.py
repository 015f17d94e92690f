"""Split a sparse interaction matrix into its two networks, and summarise them."""

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio
from netpanel._typing import Floats, Ints


def signed_weights(matrix: sparse.csr_matrix, sign: int) -> Floats:
    """Return W1 (sign 1) or W2 (sign -1): the links of that sign over their row's sum, or zero."""
    part = (sign * matrix).maximum(0).toarray() + 0.0
    return ratio(part, part.sum(axis=1, keepdims=True), 0.0)


def degrees(matrix: sparse.csr_matrix) -> dict[str, Ints]:
    """Count each unit's sources (in-degree) and targets (out-degree), in all and by sign."""
    kinds = {"degree": matrix != 0, "reinforcing": matrix > 0, "displacement": matrix < 0}
    return {
        f"{direction}_{kind}": linked.getnnz(axis=axis).astype(np.int64)
        for direction, axis in (("in", 1), ("out", 0))
        for kind, linked in kinds.items()
    }


def network_statistics(
    targets: Ints, sizes: Floats, n_units: int, radius: float
) -> dict[str, float]:
    """Return the lower panel of the paper's application table. A degree counts a unit's sources.

    The spectral ``radius`` is that of the whole system, known weights included.
    """
    degree = np.bincount(targets[sizes != 0], minlength=n_units)
    n_links = int(degree.sum())
    return {
        "n_links": n_links,
        "density_pct": 100 * n_links / (n_units * (n_units - 1)),
        "spectral_radius": radius,
        "mean_degree": float(degree.mean()),
        "median_degree": float(np.median(degree)),
        "max_degree": float(degree.max()),
        "p95_degree": float(np.percentile(degree, 95)),
        "positive_pct": 100 * np.count_nonzero(sizes > 0) / n_links if n_links else np.nan,
        "negative_pct": 100 * np.count_nonzero(sizes < 0) / n_links if n_links else np.nan,
    }
