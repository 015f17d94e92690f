import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netpanel
from netpanel.simulation import monte_carlo, recovery, simulate
from tests.helpers import model_of, wide


def errors_of(truth):
    y, x1, x2 = (wide(truth.data, name) for name in ("y", "x1", "x2"))
    errors = (
        y - y @ truth.adjacency.to_numpy().T - x1 * truth.slopes["x1"] - x2 * truth.slopes["x2"]
    )
    return errors - errors.mean()


def test_designs():
    circular = simulate("circular", 10, 5).adjacency
    assert circular.loc[0, [1, 2, 9, 8]].tolist() == [0.25, 0.25, -0.3, -0.1]
    block = simulate("block", 10, 5).adjacency
    assert block.loc[6].tolist() == [0] * 5 + [-0.3, 0, -0.1, 0.25, 0.25]
    random = simulate("random", 30, 5, seed=1).adjacency
    assert (random.loc[1:, 0] == 0.25).all() and ((random != 0).sum(axis=1) == 4).all()
    assert not np.diag(random).any()


def test_the_process_has_the_papers_moments():
    truth = simulate("circular", 30, 3000, seed=0, slope_sd=0.2)
    x = wide(truth.data, "x1")
    assert list(truth.data) == ["unit", "period", "y", "x1", "x2"]
    assert x.std().mean() == pytest.approx(2, rel=0.02)
    assert x.corrwith(x.shift()).mean() == pytest.approx(0.5, abs=0.02)
    assert x[4].corr(x[6]) == pytest.approx(0.25, abs=0.06)
    radius = np.abs(np.linalg.eigvals(truth.adjacency)).max()
    assert errors_of(truth).var().mean() == pytest.approx(radius / 5, rel=0.02)
    assert truth.slopes.std().mean() == pytest.approx(0.2, rel=0.3)


def test_harder_errors():
    errors = errors_of(simulate("block", 20, 2000, seed=0, error_ar=0.7, early_volatility=3))
    assert errors.corrwith(errors.shift()).mean() == pytest.approx(0.7, abs=0.02)
    assert (errors[:400].std() / errors[400:].std()).mean() == pytest.approx(3, rel=0.05)
    errors = errors_of(simulate("block", 20, 2000, seed=0, n_factors=2))
    eigenvalues = np.linalg.eigvalsh(errors.cov())
    assert eigenvalues[-2] > 5 * eigenvalues[-3]


def test_own_matrix_keeps_its_labels():
    matrix = pd.DataFrame([[0.4, 0], [0, 0]], index=["a", "b"], columns=["b", "a"])
    truth = simulate(matrix, n_periods=40, seed=0)
    assert truth.adjacency.loc["a", "b"] == 0.4
    assert recovery(truth, model_of(truth.data).select("bolmt", p=0.001))["mad"] == 0


@pytest.mark.parametrize(
    "arguments",
    [
        ("ring", 10),
        ("block", 12),
        ("circular", None),
        (np.eye(3), 3),
        (np.zeros((3, 3)), 4),
        (2 - 2 * np.eye(3), 3),
    ],
)
def test_bad_designs(arguments):
    with pytest.raises(netpanel.NetPanelError):
        simulate(*arguments)


def test_recovery_counts_by_label():
    true = pd.DataFrame([[0, 1, 0], [0, 0, -1], [0, 0, 0]], list("abc"), list("abc"))
    found = pd.DataFrame([[0, 1, 1], [0, 0, 0], [1, 0, 0]], list("abc"), list("abc"))
    assert recovery(true, found.iloc[::-1]).tolist() == [3 / 6, 1 / 2, 2 / 4, 1 / 3, 2 / 3, 2, 1]
    assert np.isnan(recovery(true, 0 * true)["fdr"])


@pytest.mark.long
def test_a_slice_of_the_papers_tables():
    # Juodis, Kapetanios and Sarafidis, Appendix B: circular design, N = 50.
    table = monte_carlo("circular", 50, [25, 100], 12, methods=["bolmt", "ocmt", "mocmt"], seed=0)
    table = table.set_index(["n_periods", "method", "parameter"]).sort_index()
    names = ["x1", "rho_reinforcing", "rho_displacement"]
    for periods, method, paper, tolerance in (
        (25, "bolmt", [1.923, 0.474, -0.336], 0.04),
        (100, "bolmt", [2.000, 0.501, -0.401], 0.01),
        (100, "mocmt", [1.999, 0.512, -0.411], 0.01),
    ):
        np.testing.assert_allclose(
            table.loc[periods, method].loc[names, "mean"], paper, atol=tolerance
        )
    bolmt, ocmt = table.loc[100, "bolmt", "weight_large"], table.loc[100, "ocmt", "x1"]
    assert bolmt["tpr"] > 0.995 and bolmt["fdr"] < 0.04 and ocmt["fdr"] > 0.2
    assert bolmt["mean"] == pytest.approx(0.75, abs=0.005)
    assert (table.loc[100, "oracle"]["rmse_ratio"] == 1).all()


def test_a_sparse_design_gives_the_monte_carlo_its_size():
    design = sparse.csr_matrix(0.4 * np.roll(np.eye(6), 1, axis=1))
    assert set(monte_carlo(design, None, 40, reps=2, seed=0)["n_units"]) == {6}
