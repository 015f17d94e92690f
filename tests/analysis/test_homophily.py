import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import netpanel
from netpanel.analysis.homophily.attributes import homophily
from netpanel.simulation import simulate
from tests.helpers import as_published, model_of, simulated

PAIRS = ~np.eye(10, dtype=bool)


def test_numbers_and_distances(fit):
    size = pd.Series(np.arange(10.0) ** 2)
    distance = np.abs(size.to_numpy()[:, None] - size.to_numpy())
    linked = fit.adjacency.to_numpy() != 0
    near, far = distance[linked], distance[~linked & PAIRS]
    found = fit.homophily(size[::-1])
    assert found.rhi == pytest.approx(np.median(near) / np.median(far))
    assert found.pval_independent == pytest.approx(
        stats.mannwhitneyu(near, far, use_continuity=False).pvalue
    )
    assert found.stat < 0 and "RHI" in repr(found)
    assert fit.homophily(pd.DataFrame(distance).iloc[::-1, ::-1]).stat == found.stat


def test_groups_against_chance(data):
    results = as_published(model_of(data), links=[(0, 1), (1, 2), (3, 4), (4, 5)])
    groups = {unit: "abc"[unit // 5] for unit in range(12)}
    found = results.homophily(groups)
    assert (found.share_within, found.share_expected) == (0.75, 40 / 90)
    assert found.pval_independent == pytest.approx(stats.fisher_exact([[3, 1], [37, 49]])[1])
    assert (
        results.homophily({unit: unit // 5 for unit in range(10)}, kind="groups").pval == found.pval
    )


def test_no_links_gives_nan_and_a_reason(data):
    found = as_published(model_of(data), links=[]).homophily(pd.Series(range(10)))
    assert np.isnan(found.rhi) and "not defined" in repr(found)


@pytest.mark.parametrize(
    "attribute",
    [list(range(10)), {0: 1}, pd.Series([np.nan] + [1] * 9), pd.Series(1, [0] * 10), "x1"],
)
def test_bad_attributes(fit, attribute):
    with pytest.raises(netpanel.DataError, match="attribute"):
        fit.homophily(attribute)


def test_distinct_numbers_in_disguise_are_distances(fit):
    numbers = pd.Series(np.arange(10) * 1.5)
    for attribute in (numbers.astype(str), numbers.astype("category")):
        assert fit.homophily(attribute).rhi == fit.homophily(numbers).rhi
    with pytest.raises(netpanel.DataError, match="several members"):
        fit.homophily(pd.Series(list("abcdefghij")))
    with pytest.raises(netpanel.DataError, match="coordinates into distances"):
        fit.homophily(pd.DataFrame({"lat": numbers, "lon": numbers}))


def test_the_permutation_test_has_its_size_around_a_hub():
    linked = sparse.csr_matrix(simulate("random", 30, 5, seed=0).adjacency.to_numpy() != 0)
    draws = np.random.default_rng(0).normal(size=(150, 30))
    found = [homophily(linked, pd.RangeIndex(30), pd.Series(draw), None) for draw in draws]
    assert 0.01 <= np.mean([one.pval <= 0.05 for one in found]) <= 0.09
    ring = sparse.eye(30, k=1, dtype=bool, format="csr")
    assert homophily(ring, pd.RangeIndex(30), pd.Series(range(30)), None).pval_permutation == 0.001


def test_a_distance_matrix_has_a_row_for_each_target(data):
    results = as_published(model_of(data), links=[(1, 0), (2, 0), (5, 3)])
    distance = pd.DataFrame(np.arange(100.0).reshape(10, 10))
    near = [distance.loc[0, 1], distance.loc[0, 2], distance.loc[3, 5]]
    far = np.setdiff1d(distance.to_numpy()[PAIRS], near)
    found = results.homophily(distance.iloc[::-1, np.roll(range(10), 3)])
    assert (found.median_linked, found.median_unlinked) == (2, np.median(far))
    assert found.pval_independent == pytest.approx(
        stats.mannwhitneyu(near, far, use_continuity=False, method="asymptotic").pvalue
    )


@pytest.mark.parametrize("kind", ["distance", "groups"])
def test_the_permutation_p_value_is_near_that_of_all_permutations(kind):
    links, values = [(1, 0), (2, 1), (4, 3)], np.array([0, 0, 1, 1, 1, 3])
    found = as_published(model_of(simulated(6)), links=links).homophily(pd.Series(values), kind)
    apart, pairs = np.abs(values[:, None] - values), ~np.eye(6, dtype=bool)
    scores = np.zeros((6, 6))
    scores[pairs] = stats.rankdata(apart[pairs]) if kind == "distance" else apart[pairs] == 0
    totals = [
        abs(sum(scores[order[i], order[j]] - scores[pairs].mean() for j, i in links))
        for order in itertools.permutations(range(6))
    ]
    exact = np.mean(np.array(totals) >= totals[0] - 1e-9)
    assert found.pval_permutation == pytest.approx(exact, abs=0.04)
    assert found.pval_permutation == round(found.pval_permutation, 3)  # of 1 + 999 draws
    assert found.n_links == 3 and (kind == "distance" or found.stat == 2)


def test_groups_without_links_and_distances_that_are_all_equal(data, fit):
    groups = as_published(model_of(data), links=[]).homophily(pd.Series(list("aaaaabbbbb")))
    assert np.isnan([groups.pval, groups.share_within]).all() and groups.share_expected == 40 / 90
    alike = fit.homophily(pd.Series(1.0, range(10)))
    assert (alike.stat, alike.pval, alike.pval_permutation) == (0, 1, 1) and np.isnan(alike.rhi)


def test_only_the_units_without_an_entry_are_named(fit):
    with pytest.raises(netpanel.DataError, match=r"no entry for 9\. "):
        fit.homophily(pd.Series(range(9)))


@pytest.mark.parametrize("kind", ["distance", "groups"])
def test_the_p_value_has_its_size_where_all_links_share_a_unit(kind):
    linked, units = sparse.lil_matrix((30, 30), dtype=bool), pd.RangeIndex(30)
    linked[1:, 0] = linked[0, 1:] = True
    draws = np.random.default_rng(0).exponential(size=(60, 30))
    draws = draws.round() if kind == "groups" else draws
    found = [homophily(linked.tocsr(), units, pd.Series(draw), kind) for draw in draws]
    assert np.mean([one.pval <= 0.05 for one in found]) <= 0.1
    assert np.mean([one.pval_independent <= 0.05 for one in found]) > 0.25
    assert homophily(linked.tocsr(), units, pd.Series(draws[0]), kind).pval == found[0].pval


def test_an_older_file_keeps_its_numbers_and_shows_the_p_value_that_holds():
    old = netpanel.Homophily("distance", 9, -2.5, 0.012, 0.5, 1, 2, pval_permutation=0.3)
    again = pickle.loads(pickle.dumps(old))
    assert (again.pval, again.pval_permutation) == (0.012, 0.3)
    assert again.summary().as_frame().to_numpy(float)[0, -1] == 0.3
    assert "would give 0.012" in again.summary().notes[0]
