import itertools
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import netpanel
from netpanel._options import spawn_seeds
from netpanel._parallel import Workers
from netpanel.analysis.homophily import attributes as homophily
from netpanel.analysis.homophily.overlap import overlap_of
from netpanel.analysis.homophily.rewiring import rewired
from netpanel.estimation.mean_group import Coefficients
from tests.helpers import as_published
from tests.inference.resampling.cases import LINKS, N, fit_in, model_in


def degrees(targets, sources):
    links = set(zip(targets, sources, strict=True))
    assert len(links) == len(targets) and all(i != j for i, j in links)
    return sorted(targets), sorted(sources), sorted(i for i, j in links if (j, i) in links)


@given(st.integers(0, 10_000), st.integers(2, 9), st.floats(0, 1))
def test_rewiring_keeps_the_degrees(seed, size, density):
    rng = np.random.default_rng(seed)
    ends = np.nonzero((rng.random((size, size)) < density) & ~np.eye(size, dtype=bool))
    assert degrees(*rewired(*ends, size, rng)) == degrees(*ends)


def test_rewiring_is_uniform():
    targets, sources = np.array([[0, 0, 1, 2, 5, 6], [3, 4, 3, 7, 6, 5]])
    every = {
        frozenset(zip(targets, (*order, 6, 5), strict=True))
        for order in itertools.permutations(sources[:4])
        if order[0] != order[1]
    }
    rng = np.random.default_rng(0)
    drawn = (rewired(targets, sources, 8, rng) for _ in range(400))
    counts = Counter(frozenset(zip(*ends, strict=True)) for ends in drawn)
    assert counts.keys() == every
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_a_pair_that_is_linked_both_ways_counts_once_in_the_p_value():
    """Two such pairs can be placed in three ways, so both on the graph has chance 1 / 3."""
    targets, sources = np.array([[0, 1, 2, 3], [1, 0, 3, 2]])
    graph = sparse.csr_matrix((np.ones(4), (targets, sources)))
    links = Coefficients(None, targets, sources, None)
    found = overlap_of(links, graph, spawn_seeds(0, 300), Workers())
    assert found.pval == pytest.approx(1 / 3, abs=0.08)


def test_counts_follow_the_direction_and_the_labels():
    results, backwards = fit_in("static"), [(i, j) for j, i in LINKS]
    found = results.overlap(LINKS, 99, 0)
    assert (found.n_links, found.n_on_graph, found.stat, len(found.table)) == (N, N, N, 1)
    assert found.pval <= 0.03 and found.expected == pytest.approx(N / (N - 1), abs=0.3)
    assert results.overlap(results.adjacency.iloc[::-1] != 0, 9).n_on_graph == N
    wrong = results.overlap(backwards, 9)
    assert (wrong.n_on_graph, wrong.pval) == (0, 1)
    assert results.overlap(backwards, 9, directed=False).n_on_graph == N
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_counts_by_distance():
    results, places = fit_in("static"), np.array([0, 1, 3, 7, 15, 31])
    distance = pd.DataFrame(np.abs(places[:, None] - places))
    table = results.overlap(distance, 19, 0).table
    quarters = pd.qcut(distance.stack().loc[lambda d: d > 0], 4)
    assert table["pairs"].tolist() == [30, *quarters.value_counts(sort=False)]
    assert table["links"].tolist() == [N, *quarters[list(LINKS)].value_counts(sort=False)]
    assert table["expected"].iloc[1:].sum() == pytest.approx(N)
    rare = results.overlap(distance.clip(upper=2), 9).table
    assert rare["pairs"].to_dict() == {"all": 30, "1": 2, "2": 28}


def test_no_links_an_empty_graph_and_bad_arguments():
    none, empty = (
        as_published(model_in("static"), links=[]).overlap(LINKS, 9),
        fit_in("static").overlap([], 9),
    )
    for found in (none, empty):
        assert (found.n_on_graph, found.expected, found.pval) == (0, 0, 1)
        assert "links lie on the graph" in str(found)
    for options, message in (
        ({"graph": [(0, 9)]}, "panel lacks"),
        ({"reps": 0}, "reps"),
        ({"directed": "no"}, "directed"),
    ):
        with pytest.raises(netpanel.NetPanelError, match=message):
            fit_in("static").overlap(**{"graph": LINKS} | options)


def test_homophily_states_its_limit(monkeypatch):
    monkeypatch.setattr(homophily, "MOST_UNITS", 5)
    with pytest.raises(netpanel.DataError, match=r"limited to 5 units.*overlap"):
        fit_in("static").homophily(dict(enumerate(range(N))))
