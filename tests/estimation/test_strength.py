"""First stages of every endogenous regressor, and the warning that they are weak."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

from netpanel import ReliabilityWarning
from tests.helpers import as_published, model_of, quiet_fit, simulated
from tests.spatial import far_links, grids, pairs_of, ring, spatial_panel

W = ring(12)


def with_w(data, formula="y ~ x1 + x2", **options):
    return model_of(data, formula, spatial_weights=pd.DataFrame(W), **options)


def test_the_first_stage_of_w_y_is_that_of_least_squares():
    data = spatial_panel(0.4 * W, 60)
    row = as_published(with_w(data), links=[]).first_stage.iloc[3]
    y, x1, x2 = grids(data, "y", "x1", "x2")
    own = sm.add_constant(np.c_[x1[3], x2[3]])
    instruments = np.c_[W[3] @ x1, W[3] @ x2]
    basis = np.linalg.qr(instruments - own @ np.linalg.lstsq(own, instruments, rcond=None)[0])[0]
    stage = sm.OLS(W[3] @ y, np.c_[own, basis]).fit()
    robust = stage.get_robustcov_results("HAC", maxlags=3, use_correction=True).cov_params()
    assert (row["source"], row["target"], row["regressor"]) == (None, 3, "rho_spatial")
    assert row["f_stat"] == pytest.approx(stage.f_test(np.eye(5)[3:]).fvalue)
    assert row["effective_f"] == pytest.approx(
        (stage.params[3:] ** 2).sum() / robust[3:, 3:].trace()
    )


def test_links_come_first_and_each_regressor_has_its_rows():
    links = far_links(12)
    data = spatial_panel(0.4 * W + links, 80)
    data["w"] = data["x2"] + np.random.default_rng(0).normal(size=len(data))
    results = quiet_fit(with_w(data, "y ~ x1 + [w ~ x2]"), links=pairs_of(links))
    frame = results.first_stage
    assert frame["regressor"].tolist() == ["link"] * 4 + ["w"] * 12 + ["rho_spatial"] * 12
    assert frame["source"][:4].tolist() == results.links["source"].tolist()
    assert list(results.table("first_stage").as_frame())[:2] == ["Target", "Regressor"]


def test_the_effective_f_sees_through_persistence_that_flatters_the_plain_one():
    rng, data = np.random.default_rng(0), simulated(60, 200, design="none")
    noise = signal.lfilter([1], [1, -0.8], rng.normal(size=(2, 60, 200))).reshape(2, -1)
    results = quiet_fit(model_of(data.assign(w=noise[0], z=noise[1]), "y ~ x1 + [w ~ z]"), links=[])
    plain, effective = results.first_stage[["f_stat", "effective_f"]].mean()
    assert plain > 3.5 and effective < plain / 1.8


def test_a_pooled_fit_has_one_first_stage():
    data = spatial_panel(0.4 * W, 40)
    (row,) = as_published(with_w(data), pooled=True).first_stage.itertuples()
    y, x1, x2 = (v - v.mean(axis=1, keepdims=True) for v in grids(data, "y", "x1", "x2"))
    design = np.column_stack([v.ravel() for v in (x1, x2, W @ x1, W @ x2)])
    plain = sm.OLS((W @ y).ravel(), design).fit().f_test(np.eye(4)[2:]).fvalue
    assert row.f_stat == pytest.approx(plain * (480 - 12 - 4) / (480 - 4))
    assert row.target is None and row.effective_f > 10


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"links": []}, r"weak .* in 12 of 12 units, for rho_spatial\. The default method"),
        ({"pooled": True}, r"weak .* for rho_spatial, in all 12 units together"),
    ],
)
def test_weak_instruments_are_a_warning(options, text):
    with pytest.warns(ReliabilityWarning, match=text):
        results = as_published(with_w(spatial_panel(0.4 * W, 40, noise=20)), **options)
    assert "instruments are weak" in results.summary().as_latex()
    strong = as_published(with_w(spatial_panel(0.4 * W, 100, noise=0.5)), **options)
    assert "weak" not in str(strong.table("notes"))


def test_the_remedy_is_not_advised_twice():
    results = as_published(with_w(spatial_panel(0.4 * W, 40, noise=20)), links=[], shrinkage=True)
    notes = " ".join(results.table("notes").notes)
    assert "instruments are weak" in notes and "shrinkage=True" not in notes
