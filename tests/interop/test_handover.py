import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import netpanel
from tests.helpers import assert_same_fit, model_of, quiet_fit, simulated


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
    assert_same_fit(oecd.fit(links=graph), oecd_fit)


@pytest.mark.parametrize("kind", ["reinforcing", "displacement", "adjacency"])
def test_libpysal_weights_hold_the_matrix(oecd_fit, kind):
    matrix, units = oecd_fit.to_libpysal(kind).full()
    assert units == oecd_fit.model.units.tolist()
    np.testing.assert_array_equal(matrix, getattr(oecd_fit, kind))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_spreg_finds_the_true_rho_on_our_weights():
    import spreg

    data = simulated(20, 60, design=0.4 * np.roll(np.eye(20), 1, axis=1))
    weights = quiet_fit(model_of(data), delta=2).to_libpysal()
    stacked = data.sort_values(["period", "unit"])
    lag = spreg.Panel_FE_Lag(stacked[["y"]].to_numpy(), stacked[["x1", "x2"]].to_numpy(), weights)
    np.testing.assert_allclose(lag.betas.ravel(), [2, -1, 0.4], atol=0.02)


def test_summary_col_sets_our_fit_beside_ols(oecd_fit, ols):
    table = summary_col([ols, oecd_fit], model_names=["OLS", "BOLMT"], stars=True).tables[0]
    assert table.loc["capital", "BOLMT"] == "0.6278***"
    assert table.loc["rho_reinforcing"].tolist() == ["", "0.3954***"]
    assert "0.6278" in str(summary_col([oecd_fit]))


def test_stargazer_sets_our_fit_beside_ols(oecd, ols):
    from stargazer.stargazer import Stargazer

    table = Stargazer([ols, quiet_fit(oecd)])
    for text in (table.render_latex(), table.render_html()):
        assert all(part in text for part in ("0.628", "(0.078)", "1650"))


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
