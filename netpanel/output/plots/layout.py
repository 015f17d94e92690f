"""Place the units of a network in the plane."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from netpanel._graphs import groups_of
from netpanel._messages import import_extra
from netpanel._typing import Floats, Ints

# Kamada and Kawai's layout untangles trees, rings and grids. It holds all distances, and is slow
# to settle where everyone is near everyone, so large parts of that kind get springs.
_SMALL, _LARGE, _NEAR = 100, 400, 5


def around(focus: int, groups: Ints) -> Floats:
    """Place one unit in the middle, and the others on a circle, by group."""
    order = np.argsort(groups, kind="stable")
    ring, places = order[order != focus], np.zeros((len(groups), 2))
    angles = 2 * np.pi * (np.arange(len(ring)) + 0.125) / max(len(ring), 1)
    places[ring] = np.column_stack([np.sin(angles), np.cos(angles)])
    return places


def by_parts(ties: sparse.csr_matrix, aspect: float) -> Floats:
    """Lay out each connected part, and pack them in rows from the largest, to this aspect ratio."""
    parts = groups_of(csgraph.connected_components(ties, directed=False)[1])
    shapes = [_part(ties[part][:, part]) for part in parts]
    sizes = np.array([shape.max(axis=0) for shape in shapes]) + np.array([1.0, 0.8])
    order = np.lexsort((-sizes[:, 0], -sizes[:, 1].round(1)))
    widths = np.linspace(
        sizes[:, 0].max(),
        max(sizes[:, 0].max(), 2 * np.sqrt(aspect * sizes.prod(axis=1).sum())),
        20,
    )
    corners = min(
        (_shelves(sizes[order], width) for width in widths),
        key=lambda corners: ((corners + sizes[order]).max(axis=0) / (aspect, 1)).max(),
    )
    places = np.empty((ties.shape[0], 2))
    for k, corner in zip(order, corners, strict=True):
        places[parts[k]] = (shapes[k] + corner) * (1, -1)
    return places


def _shelves(sizes: Floats, width: float) -> Floats:
    corners, x, y, height = [], 0.0, 0.0, 0.0
    for w, h in sizes:
        if x and x + w > width:
            x, y, height = 0.0, y + height, 0.0
        corners.append((x, y))
        x, height = x + w, max(height, h)
    return np.array(corners)


def _part(ties: sparse.csr_matrix) -> Floats:
    """Lay out one connected part, lying flat from the origin, with neighbours about one apart."""
    size = ties.shape[0]
    if size <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:size]
    networkx = import_extra("networkx", "plot")
    graph = networkx.from_scipy_sparse_array(ties.astype(float))
    distances = csgraph.shortest_path(ties, unweighted=True) if size <= _LARGE else np.zeros(1)
    if size <= _SMALL or distances.mean() > _NEAR:
        found = networkx.kamada_kawai_layout(graph, pos=dict(enumerate(_scaled(distances))))
    else:
        found = networkx.spring_layout(graph, iterations=50, seed=0)
    places = np.array([found[k] for k in range(size)])
    places -= places.mean(axis=0)
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    nearest = np.median(KDTree(places).query(places, 2)[0][:, 1])
    # Units that lie on top of each other must not blow the part up.
    return (places - places.min(axis=0)) / max(nearest, np.ptp(places[:, 0]) / size)


def _scaled(distances: Floats) -> Floats:
    """Scale the path lengths classically, for a start from which rings and trees do not tangle."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    jitter = np.random.default_rng(0).normal(0, 0.1, (len(squares), 2))
    return vectors[:, -2:] * np.sqrt(values[-2:].clip(0)) + jitter
