"""A window is the fit of its own rows, and sees no later ones."""

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.helpers import model_of, wide
from tests.spatial import lopsided, spatial_panel

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")

W = lopsided(14)
DATA = spatial_panel(0.4 * W, 44)
HOLED = DATA[np.random.default_rng(0).random(len(DATA)) > 0.05]
POOLED, BY_UNIT = {"pooled": True}, {"links": [], "pooled": False}
CASES = [
    ("y ~ x1 + x2", DATA, {"factors": 1}, POOLED),
    ("y ~ x1 + x2", DATA, {"factors": "pca"}, BY_UNIT),
    ("y ~ lag(y) + x1 + x2", DATA, {"factors": "two-stage"}, POOLED | {"bias_correction": "none"}),
    ("y ~ x1 + x2", HOLED, {"factors": "cce"}, POOLED),
    ("y ~ x1 + splag(x1) + x2", HOLED, {}, POOLED),
    ("y ~ x2 + splag(y):center(x2) + x1", DATA, {}, POOLED),
    ("y ~ x2 + x1.clip(upper=x1.quantile(0.7))", DATA, {}, BY_UNIT),
    ("y ~ x2 + bs(x1, df=4)", DATA, {}, POOLED),
]


def changed_from(period, data):
    shift = (data["period"] >= period) * (3 + 5 * np.sin(data["period"]) * (data["unit"] % 3))
    return data.assign(**{name: data[name] + shift for name in ("y", "x1", "x2")})


@pytest.mark.parametrize(("formula", "data", "options", "how"), CASES)
def test_a_window_is_the_fit_of_its_rows_whatever_follows(formula, data, options, how):
    def model(rows):
        return model_of(rows, formula, spatial_weights=pd.DataFrame(W), **options)

    table, other = (
        model(rows).rolling(20, 10, **how).table for rows in (data, changed_from(31, data))
    )
    pd.testing.assert_frame_equal(table[:2], other[:2])
    assert abs(table["rho_spatial"].iloc[2] - other["rho_spatial"].iloc[2]) > 1e-4
    rows = data[data["period"].between(10, table.index[1])]
    assert table["rho_spatial"].iloc[1] == pytest.approx(
        model(rows).fit(**how).params["rho_spatial"]
    )


def test_an_unrestricted_system_of_a_clipped_outcome_does_not_either():
    outcome = "y.clip(upper=y.quantile(0.8))"
    tables = [
        model_of(rows[rows["unit"] < 3], f"{outcome} ~ lag({outcome})", link_lags=[1])
        .rolling(25, 50, links="all")
        .table
        for rows in (DATA, changed_from(31, DATA))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_dummy_may_be_constant_in_a_window_with_factors():
    data = DATA.assign(post=(DATA["period"] > 25 + DATA["unit"] % 5).map({True: "b", False: "a"}))
    model = model_of(data, "y ~ x1 + x2 + post", factors=1, spatial_weights=pd.DataFrame(W))
    early = model_of(data[data["period"] < 20], factors=1, spatial_weights=pd.DataFrame(W))
    found = model.rolling(20, 20, **BY_UNIT).table["rho_spatial"].iloc[0]
    assert found == pytest.approx(early.fit(**BY_UNIT).params["rho_spatial"])


def test_the_csv_has_every_window():
    table = pd.concat([wide(DATA, "y").iloc[:, :3]] * 6, ignore_index=True)
    model = netpanel.DualNetworkPanel.from_formula("y ~ lag(y)", {"y": table}, link_lags=[1])
    windows = model.rolling(30, links="all")
    lines = [line for line in windows.summary().as_csv().splitlines() if line[:1].isdigit()]
    assert len(lines) == len(windows.table) > 200 > len(windows.summary().as_frame())
