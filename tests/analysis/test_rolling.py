import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import netpanel
from netpanel.simulation import simulate
from tests.delayed import chain, delayed_panel
from tests.helpers import as_published, model_of, pairs, simulated, wide, with_gaps
from tests.inference.resampling.cases import CASES, DATA, DYNAMIC, fit_in, model_in, quietly
from tests.textbook import ML, panel_of, scattered, with_w


def assert_window(rolled, end, results):
    links, row = rolled.links[rolled.links["end"] == end], rolled.table.loc[end]
    found = links.set_index(["source", "target"])["coef"].sort_index()
    expected = results.links.set_index(["source", "target"])["coef"].sort_index()
    assert len(found) and list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)
    numbers = pd.concat([results.network_stats, results.params.filter(like="rho_").fillna(0)])
    np.testing.assert_allclose(row[numbers.index].astype(float), numbers, atol=1e-9)
    assert row["n_units"] == len(results.model.units)


@pytest.mark.parametrize("method", ["bolmt", "adaptive"])
def test_each_window_is_a_fit_on_its_rows(method):
    data = DATA.assign(past=DATA.groupby("unit")["y"].shift())
    rolled = model_of(DATA, DYNAMIC).rolling(40, 19, method, reps=0)
    assert f"by the {method} method" in " ".join(str(rolled.summary()).split())
    assert rolled.table["start"].to_dict() == {40: 1, 59: 20}
    fits = []
    for end, start in rolled.table["start"].items():
        rows = data[data["period"].between(start, end)]
        with quietly():
            fits.append(model_of(rows, "y ~ past + x1 + x2").fit(method))
        assert_window(rolled, end, fits[-1])
    first, second = map(pairs, fits)
    assert rolled.table.loc[59, "turnover"] == len(first ^ second) / len(first | second)
    assert rolled.table.filter(regex="^(?!multiplier).*_lower").isna().all(axis=None)


def test_units_that_start_late_are_left_out_of_early_windows():
    data = with_gaps(simulated(10, 80), 0, late=37)
    candidates = [(j, i) for i in range(10) for j in range(10) if abs(i - j) == 1]
    with pytest.warns(netpanel.DataWarning, match="0, 5 cannot be estimated in some windows"):
        rolled = model_of(data).rolling(40, 40, "bolmt", reps=2, seed=0, candidates=candidates)
    with quietly():
        early = as_published(model_of(data[data["period"] < 40]), candidates=candidates)
    assert list(rolled.table["n_units"]) == [8, 10]
    assert_window(rolled, 39, early)


@pytest.mark.long
def test_turnover_leaves_its_band_only_where_the_network_changes():
    before, after = (0.5 * np.roll(np.eye(12), k, axis=1) for k in (1, 5))
    first, second = (simulate(a, n_periods=160, seed=1).data for a in (before, after))
    changed = pd.concat([first[first["period"] < 80], second[second["period"] >= 80]])
    same, moved = (model_of(d).rolling(40, 40, "bolmt", seed=0).table for d in (first, changed))
    assert (same["turnover"] <= same["turnover_upper"]).iloc[1:].all()
    assert moved.loc[119, "turnover"] > moved.loc[119, "turnover_upper"]
    assert (moved["turnover"] <= moved["turnover_upper"]).loc[[79, 159]].all()


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_model_rolls(case):
    with quietly():
        table = model_in(case).rolling(45, 12, "bolmt", reps=1, seed=0).table
    assert len(table) == 2
    assert np.isfinite(table[["n_links", "rho_reinforcing", "n_links_upper"]]).all(axis=None)


def test_dates_no_links_plots_and_pickles():
    dates = pd.date_range("2001-01-31", periods=60, freq="ME")
    model = model_of(DATA.assign(period=dates[DATA["period"]]))
    rolled = pickle.loads(pickle.dumps(model.rolling(30, 15, "bolmt", reps=3, candidates=[])))
    assert list(rolled.table.index) == list(dates[[29, 44, 59]])
    assert rolled.links.empty and (rolled.table["n_links"] == 0).all()
    assert "50% of the values" in " ".join(str(rolled).split())
    np.testing.assert_array_equal(rolled.plot(statistic="n_units").lines[0].get_ydata(), [6] * 3)
    with pytest.raises(netpanel.OptionError, match="n_links"):
        rolled.plot(statistic="links")
    plt.close("all")


def test_bad_arguments():
    model = model_in("static")
    for options in ({"window": 61}, {"window": 5}, {"step": 0}, {"reps": -1}, {"windows": 3}):
        with pytest.raises(netpanel.OptionError, match=next(iter(options))):
            model.rolling(**{"window": 30} | options)
    tangled = model_of(DATA, "y ~ I(lag(y) ** 2) + x2")
    with pytest.raises(netpanel.FormulaError, match="reps=0"):
        tangled.rolling(50, 9, "bolmt")
    assert len(tangled.rolling(50, 9, "bolmt", reps=0).table) == 2


@pytest.mark.long
def test_the_numbers_follow_the_seed_and_not_the_workers():
    model, results = model_in("static"), fit_in("blocks")

    def tables(seed, n_jobs):
        how = {"seed": seed, "n_jobs": n_jobs}
        return [
            model.rolling(40, 20, "bolmt", reps=3, **how).table,
            model.power("bolmt", 4, size=0.2, **how),
            results.impulse_response(0, 2, reps=9, **how).upper,
            results.overlap([(1, 0), (3, 1), (4, 2)], 40, **how).table,
            model.cross_validate("bolmt", 2, n_jobs=n_jobs),
        ]

    one = tables(0, 1)
    assert [a.equals(b) for a, b in zip(one, tables(0, 2), strict=True)] == [True] * 5
    assert [a.equals(b) for a, b in zip(one, tables(1, 1), strict=True)] == [False] * 4 + [True]


@pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")
@pytest.mark.parametrize(
    "how",
    [
        {"links": [(0, 5)], "cov_type": "hac"},
        {"links": [], "shrinkage": True},
        {"pooled": True},
        {"estimator": "ml"},
        ML | {"spatial_errors": True, "bias_correction": "lee-yu"},
    ],
)
def test_a_window_has_what_fit_gives_with_intervals(how):
    weights = scattered(16)
    data = panel_of(np.linspace(0, 0.6, 60)[:, None, None] * weights, 60, sd=0.5)
    rolled = with_w(data, weights).rolling(30, 30, **how)
    fit, row = (
        with_w(data.query("period >= 30"), weights).fit(**how),
        rolled.table.loc[59],
    )
    for name in fit.params.filter(like="spatial").index:
        found = row[[name, f"{name}_lower", f"{name}_upper"]].astype(float)
        np.testing.assert_allclose(found, [fit.params[name], *fit.conf_int().loc[name]], 1e-6)
    found = row[["multiplier", "multiplier_lower", "multiplier_upper"]].astype(float)
    np.testing.assert_allclose(found, fit.effects().multiplier, 1e-6)
    assert rolled.table.loc[29, "rho_spatial_upper"] < row["rho_spatial_lower"]
    assert "95% interval" in str(rolled) and "rho_spatial" in str(rolled)
    ax = rolled.plot()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rolled.table["rho_spatial"])
    assert ax.collections[0].get_label() == "95% interval"
    plt.close("all")


def test_a_window_that_cannot_be_estimated_is_named():
    model = model_of(panel_of(np.zeros((16, 16)), 60), "y ~ x1 + post")
    with pytest.raises(netpanel.DataError, match=r"window from 0 to 19 .*post"):
        model.rolling(20, 20, pooled=True)


def _markets(lags, data=None):
    data = delayed_panel([0.3 * np.eye(4) + chain(4, 0.3)], 90, common=1) if data is None else data
    formula = "y ~ " + " + ".join(f"lag(y, {k})" for k in lags)
    return model_of(data, formula, link_lags=sorted(lags))


@pytest.mark.parametrize("lags", [[1], [2, 1], [1, 3]])
def test_the_unrestricted_system_rolls_as_any_given_links_do(lags, monkeypatch):
    model = _markets(lags)
    quick = model.rolling(50, 9, links="all", horizon=6)
    monkeypatch.setattr("netpanel.analysis.rolling.fits.is_unrestricted", lambda *_: False)
    slow = model.rolling(50, 9, links="all", horizon=6)
    for part in ("table", "links", "by_unit"):
        pd.testing.assert_frame_equal(getattr(quick, part), getattr(slow, part), rtol=1e-8)


def test_each_window_is_statsmodels_vector_autoregression():
    data = delayed_panel([0.3 * np.eye(4) + chain(4, 0.3)], 300, common=1)
    data["y"] *= 10.0 ** (3 * data["unit"])
    rolled, values = _markets([1, 2], data).rolling(60, links="all"), wide(data, "y")
    for end in rolled.table.index[::40]:
        var = VAR((values / values.std()).loc[end - 61 : end].to_numpy()).fit(2)
        squares = ((var.ma_rep(9) @ var.sigma_u) ** 2).sum(axis=0) / var.sigma_u.diagonal()
        shares = 100 * squares / squares.sum(axis=1, keepdims=True) * (1 - np.eye(4))
        assert rolled.table.loc[end, "connectedness"] == pytest.approx(shares.sum() / 4)
        np.testing.assert_allclose(rolled.by_unit["net"].loc[end], shares.sum(0) - shares.sum(1))
    assert len(str(rolled).splitlines()) < 50 and "of 239 is shown" in str(rolled)


@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
def test_an_unstable_window_is_empty_and_counted():
    data = delayed_panel([0.3 * np.eye(4)], 120)
    data["y"] += (data["unit"] == 0) * 1.3 ** (data["period"] - 100).clip(0)
    rolled = _markets([1], data).rolling(40, links="all")
    empty = rolled.table["connectedness"].isna()
    assert empty.iloc[-1] and not empty.loc[:100].any()
    assert rolled.by_unit[empty].isna().all(axis=None)
    assert f"In {empty.sum()} windows of 80" in " ".join(rolled.notes)
    assert np.isnan(rolled.plot().lines[0].get_ydata()).sum() == empty.sum()
    plt.close("all")


def test_all_links_need_the_periods():
    with pytest.raises(netpanel.DataError, match="Select the links"):
        as_published(_markets([1], delayed_panel([np.zeros((30, 30))], 30)), links="all")
    with pytest.raises(netpanel.DataError, match="longer window"):
        _markets([1, 2, 3]).rolling(14, links="all")
