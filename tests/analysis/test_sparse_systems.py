"""The sparse ways for large networks, against dense matrices."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from netpanel import _graphs
from netpanel._graphs import DENSE_SIZE, spectral_radius
from netpanel.analysis.system import sweep
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.analysis.variables.covariates import Covariate, Covariates
from netpanel.estimation import roots
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.estimation.roots import stable_units
from netpanel.estimation.system import System
from tests.inference.resampling.cases import fit_in


def parted(rng, sizes, scale):
    """Random parts that no link joins, with their units shuffled together."""
    parts = [rng.normal(0, scale, (n, n)) * (rng.random((n, n)) < 2 / n) for n in sizes]
    order = rng.permutation(sum(sizes))
    return sparse.block_diag(parts).toarray()[np.ix_(order, order)] * (1 - np.eye(sum(sizes)))


def radius(matrix, lags=()):
    if len(lags):
        step = np.eye(len(matrix) * len(lags), k=-len(matrix))
        step[: len(matrix)] = np.linalg.solve(np.eye(len(matrix)) - matrix, np.hstack(lags))
        return max(radius(matrix), radius(step))
    return np.abs(np.linalg.eigvals(matrix)).max(initial=0)


def multiplier_of(a, slopes, durbin, kept):
    targets, sources = a.nonzero()
    blocks = np.column_stack([np.ravel(a[targets, sources]), durbin])
    estimates = average(Coefficients(slopes, targets, sources, blocks))
    flags = np.zeros(slopes.shape[1], bool), np.array([True, False])
    return Multiplier(estimates, np.isfinite(slopes), slopes, *flags, kept)


@given(st.integers(0, 10_000), st.lists(st.integers(1, 25), min_size=2, max_size=5))
def test_effects_in_blocks_and_parts_equal_the_dense_inverse(seed, sizes):
    rng = np.random.default_rng(seed)
    a, slopes = parted(rng, sizes, 0.6), rng.normal(size=(sum(sizes), 2))
    durbin, kept = np.zeros_like(a), stable_units(a)
    durbin[a != 0] = rng.normal(size=np.count_nonzero(a))
    multiplier, inside = multiplier_of(a, slopes, durbin[a != 0], kept), np.ix_(kept, kept)
    inverse, off = np.linalg.inv(np.eye(kept.sum()) - a[inside]), 1 - np.eye(kept.sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "_BLOCK_CELLS", 1)
        found = multiplier.measures([Covariate((0,)), Covariate((1,), (1,))])
        centrality = multiplier.centrality()
    for row, b in zip(found, (np.diag(slopes[:, 0]), np.diag(slopes[:, 1]) + durbin), strict=True):
        s = inverse @ b[inside]
        parts = (s * off).sum(), (s * off).clip(0).sum(), (s * off).clip(None, 0).sum()
        np.testing.assert_allclose(row * len(s), [s.trace(), *parts, s.sum()], atol=1e-8)
    signed = (inverse * off).clip(0), (inverse * off).clip(None, 0)
    expected = np.transpose([part.sum(axis=axis) for axis in (0, 1) for part in signed])
    np.testing.assert_allclose(centrality[kept], expected, atol=1e-8)
    assert np.isnan(centrality[~kept]).all()


def test_errors_in_blocks_and_parts_equal_a_numerical_delta_method(monkeypatch):
    monkeypatch.setattr(sweep, "_BLOCK_CELLS", 1)
    rng = np.random.default_rng(3)
    a, slopes = parted(rng, [11, 1, 3, 4], 0.3), rng.normal(size=(19, 1))
    kept, covariates = np.arange(19) != 4, [Covariate((0,)), Covariate((0,), (1,))]
    base = multiplier_of(a, slopes, rng.normal(size=np.count_nonzero(a)), kept)
    assert len(list(base.sweep().blocks())) == 2

    def measures(vector):
        blocks = vector[19:].reshape(-1, 2)
        moved = replace(base, estimates=replace(base.estimates, blocks=blocks))
        return replace(moved, slopes=vector[:19, None]).measures(covariates)

    steps = 1e-7 * np.eye(len(base.vector))
    jacobian = (np.array([measures(base.vector + h) for h in steps]) - measures(base.vector)) / 1e-7
    variances = rng.random(len(steps))
    variance = replace(base.estimates.variance, blocks=sparse.diags(variances).tocsr())
    estimates = replace(base.estimates, variance=variance)
    expected = np.sqrt(np.tensordot(variances, jacobian**2, 1))
    found = replace(base, estimates=estimates).errors(covariates, "hac")
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("long", [False, True])
def test_errors_with_a_known_network_equal_a_numerical_delta_method(long):
    results = fit_in("W")
    panel, estimates = results.model._panel, results._fitted.estimates
    base = Multiplier.of(panel, estimates, long=long, mean_slopes=False)
    covariates, split = (
        [Covariates(panel, results.model._inputs).row("x1", 9 * long)],
        estimates.slopes.size,
    )

    def measures(vector):
        moved = replace(base, estimates=replace(estimates, blocks=vector[split:, None]))
        return replace(moved, slopes=vector[:split].reshape(base.slopes.shape)).measures(covariates)

    steps = 1e-7 * np.eye(len(base.vector))
    jacobian = np.vstack([measures(base.vector + h) - measures(base.vector) for h in steps]) / 1e-7
    expected = np.sqrt(np.diag(jacobian.T @ estimates.variance.blocks @ jacobian))
    np.testing.assert_allclose(base.errors(covariates, "hac")[0], expected, rtol=1e-4)


def test_twenty_thousand_units_in_pairs():
    units = np.arange(20_000)
    a = sparse.csr_matrix((np.where(units < 2, 1.5, 0.5), (units, units ^ 1)))
    kept = stable_units(a)
    assert np.flatnonzero(~kept).tolist() == [0, 1]
    multiplier = multiplier_of(a, np.ones((len(units), 1)), 0 * units, kept)
    np.testing.assert_allclose(multiplier.measures([Covariate((0,))])[0] * 3, [4, 2, 2, 0, 6])


@given(st.integers(0, 10_000), st.integers(0, 2))
def test_the_system_solves_its_equations(seed, n_lags):
    rng = np.random.default_rng(seed)
    a, *lags = (parted(rng, [4, 5], 0.3) for _ in range(1 + n_lags))
    system = System(sparse.csr_matrix(a), tuple(map(sparse.csr_matrix, lags)))
    drive = rng.normal(size=(9, 6))
    y = system.solve(drive)
    stacked = np.eye(54) - sum(np.kron(m, np.eye(6, k=-k)) for k, m in enumerate([a, *lags]))
    np.testing.assert_allclose(stacked @ y.ravel(), drive.ravel(), atol=1e-9)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(system)).drive(y), drive, atol=1e-9)


@pytest.mark.parametrize("n_lags", [0, 1, 2])
@pytest.mark.parametrize("scale", [0.2, 0.4, 0.8])
def test_roots_by_iteration_agree_with_all_eigenvalues(monkeypatch, n_lags, scale):
    rng = np.random.default_rng(n_lags)
    a, *lags = (parted(rng, [130], scale / (1 + n_lags / 3)) for _ in range(1 + n_lags))
    exact = stable_units(a, lags)
    for module in (_graphs, roots):
        monkeypatch.setattr(module, "DENSE_SIZE", 62)
    kept = stable_units(a, lags)
    assert spectral_radius(a) == pytest.approx(radius(a), rel=1e-6)
    assert kept.all() == exact.all() == (radius(a, lags) < 1)
    assert radius(a[np.ix_(kept, kept)], [lag[np.ix_(kept, kept)] for lag in lags]) < 1
    assert kept.sum() >= exact.sum() - 3


def ring(values, step=1):
    units = np.arange(len(values))
    return sparse.csr_matrix((values, (units, (units + step) % len(values))))


def test_the_radius_of_large_rings_and_lattices():
    size, rng = 5 * DENSE_SIZE, np.random.default_rng(0)
    values = rng.uniform(0.2, 0.9, size) * rng.choice([-1, 1], size)
    assert spectral_radius(ring(values)) == pytest.approx(np.exp(np.log(np.abs(values)).mean()))
    both_ways = ring(np.full(size, 0.3)) + ring(np.full(size, 0.4), -1)
    assert spectral_radius(both_ways) == pytest.approx(0.7)
    path = sparse.diags([1.0, 1.0], [-1, 1], shape=(40, 40))
    assert spectral_radius(sparse.kronsum(path, path)) == pytest.approx(4 * np.cos(np.pi / 41))


def test_an_explosive_pair_inside_a_large_loop_is_found():
    matrix = ring(np.full(2 * DENSE_SIZE, 0.5)).tolil()
    matrix[700, 701], matrix[701, 700] = 1.5, -1.2
    assert set(np.flatnonzero(~stable_units(matrix))) in ({700}, {701}, {700, 701})
    lag = sparse.diags(np.where(np.arange(2 * DENSE_SIZE) == 9, 1.1, 0.2))
    assert np.flatnonzero(~stable_units(ring(np.full(2 * DENSE_SIZE, 0.3)), [lag])).tolist() == [9]


def test_all_units_of_a_large_explosive_ring_take_equal_part():
    for size in (50, 2 * DENSE_SIZE):
        assert not stable_units(ring(np.full(size, 1.05))).any()
        assert not stable_units(ring(np.full(size, 0.6)) + ring(np.full(size, 0.6), -1)).any()
