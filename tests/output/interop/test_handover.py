import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import netpanel
from tests.helpers import as_published, assert_same_fit, model_of, pairs, quiet_fit, simulated


@pytest.fixture(scope="module")
def ols():
    return smf.ols("gdp ~ capital + employment", netpanel.datasets.load_oecd_growth()).fit()


def test_tidy_has_a_row_for_each_term(oecd_fit):
    tidy = oecd_fit.tidy(alpha=0.1).set_index("term")
    expected = [oecd_fit.params, oecd_fit.bse, oecd_fit.tvalues, oecd_fit.pvalues]
    np.testing.assert_array_equal(tidy, pd.concat([*expected, oecd_fit.conf_int(0.1)], axis=1))
    assert tidy.index.tolist() == oecd_fit.params.index.tolist()


def test_networkx_edges_run_from_source_to_target(oecd, oecd_fit):
    graph = oecd_fit.to_networkx()
    assert (graph.number_of_nodes(), graph.number_of_edges()) == (25, 18)
    assert graph.edges["USA", "CAN"]["coef"] == oecd_fit.adjacency.loc["CAN", "USA"]
    assert not graph.has_edge("CAN", "USA")
    assert_same_fit(as_published(oecd, links=graph), oecd_fit)


def test_the_networkx_weight_is_the_signed_coefficient(oecd_fit):
    unsigned = nx.to_numpy_array(oecd_fit.to_networkx(weight="weight"))
    np.testing.assert_allclose(unsigned.T, oecd_fit.reinforcing + oecd_fit.displacement)
    signed = nx.to_numpy_array(oecd_fit.to_networkx())
    np.testing.assert_array_equal(signed.T, oecd_fit.adjacency)
    assert signed.min() < 0
    with pytest.raises(netpanel.OptionError, match="coef"):
        oecd_fit.to_networkx(weight="signed")


def test_a_networkx_matrix_comes_back_with_its_directions_and_signs(oecd, oecd_fit):
    matrix = nx.to_pandas_adjacency(oecd_fit.to_networkx(weight="coef"))
    edges = netpanel.edge_list(matrix, rows="source")
    weights = edges.set_index(["source", "target"])["weight"]
    assert weights.to_dict() == oecd_fit.links.set_index(["source", "target"])["coef"].to_dict()
    assert_same_fit(as_published(oecd, links=edges), oecd_fit)


@pytest.mark.parametrize("kind", ["reinforcing", "displacement", "adjacency"])
def test_libpysal_weights_hold_the_matrix(oecd_fit, kind):
    matrix, units = oecd_fit.to_libpysal(kind).full()
    assert units == oecd_fit.model.units.tolist()
    np.testing.assert_allclose(matrix, getattr(oecd_fit, kind), rtol=1e-14)


def test_libpysal_gets_no_part_of_the_links_unasked(oecd_fit):
    with pytest.raises(netpanel.OptionError, match=r"negative link.*'adjacency'"):
        oecd_fit.to_libpysal()


@pytest.mark.parametrize("labels", [np.arange(10)[::-1] * 3, pd.date_range("2001", periods=10)])
def test_libpysal_neighbours_are_sources_and_need_no_dense_matrix(data, monkeypatch, labels):
    model = model_of(data.assign(unit=labels[data["unit"]]))
    results, unlinked = (
        as_published(model, links=[(labels[1], labels[0])]),
        as_published(model, links=[]),
    )
    for name in ("adjacency", "reinforcing", "displacement"):
        monkeypatch.setattr(netpanel.Results, name, None)
    weights = results.to_libpysal("adjacency")
    assert weights[labels[0]] == {labels[1]: results.links["coef"].item()}
    assert weights[labels[1]] == {} and weights.id_order == model.units.tolist()
    assert unlinked.to_libpysal().sparse.nnz == 0
    assert pairs(as_published(model, links=weights)) == pairs(results)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_spreg_finds_the_true_rho_on_our_weights():
    import spreg

    data = simulated(20, 60, design=0.4 * np.roll(np.eye(20), 1, axis=1))
    weights = quiet_fit(model_of(data), delta=2).to_libpysal()
    stacked = data.sort_values(["period", "unit"])
    lag = spreg.ML_LagFE(stacked[["y"]].to_numpy(), stacked[["x1", "x2"]].to_numpy(), weights)
    np.testing.assert_allclose(lag.betas.ravel(), [2, -1, 0.4], atol=0.02)


def test_summary_col_sets_our_fit_beside_ols(oecd_fit, ols):
    table = summary_col([ols, oecd_fit], model_names=["OLS", "BOLMT"], stars=True).tables[0]
    assert table.loc["capital", "BOLMT"] == "0.6278***"
    assert table.loc["rho_reinforcing"].tolist() == ["", "0.3954***"]
    assert "0.6278" in str(summary_col([oecd_fit]))


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("networkx", "networkx", netpanel.Results.to_networkx),
        ("libpysal.weights", "libpysal", netpanel.Results.to_libpysal),
        ("stargazer.stargazer", "stargazer", lambda _: netpanel.register_stargazer()),
        *(
            ("matplotlib.pyplot", "plot", getattr(netpanel.Results, f"plot_{name}"))
            for name in ("network", "adjacency", "degrees", "effects", "unit_params")
        ),
    ],
)
def test_a_missing_extra_gives_the_install_command(fit, monkeypatch, module, extra, call):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(netpanel.MissingExtraError, match=rf'pip install ".\[{extra}\]"'):
        call(fit)
