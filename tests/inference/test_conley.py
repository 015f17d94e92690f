"""Conley's errors, against a loop over pairs."""

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.helpers import as_published, model_of
from tests.spatial import grids
from tests.textbook import ML, long_frame, panel_of, scattered, with_w

N = 60
PLACES = pd.DataFrame(
    np.random.default_rng(0).random((N, 2)) * [20, 50] + [30, -120], columns=["lat", "lon"]
)
DATA, HOW = panel_of(0.3 * scattered(N), 20), {"coordinates": PLACES, "cutoff": 400}


def kernel(cutoff=400):
    lat, lon = np.radians(PLACES.to_numpy().T)
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon - lon[:, None]) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(haversine)) <= cutoff


def test_a_pooled_fit_sums_each_units_scores():
    y, *x = (v - v.mean(axis=1, keepdims=True) for v in grids(DATA, "y", "x1", "x2"))
    x = np.dstack(x)
    bread = np.linalg.inv(np.einsum("ntk,ntl->kl", x, x))
    scores = np.einsum("ntk,nt->nk", x, y - x @ bread @ np.einsum("ntk,nt->k", x, y))
    model = model_of(DATA)
    for fit in (
        as_published(model, pooled=True, cov_type="conley", **HOW),
        as_published(model, pooled=True).with_covariance("conley", **HOW),
    ):
        np.testing.assert_allclose(
            fit.cov_params().iloc[:2, :2], bread @ scores.T @ kernel() @ scores @ bread
        )
    assert "Conley, 400 km" in str(fit.summary())


def test_a_fit_by_unit_sums_the_units_deviations():
    fit = as_published(model_of(DATA), links=[], cov_type="conley", **HOW)
    apart = (fit.unit_params - fit.params).to_numpy()
    np.testing.assert_allclose(
        fit.cov_params(), apart.T @ kernel() @ apart / N / (N - 1), atol=1e-15
    )
    np.testing.assert_allclose(fit.effects().std_errors["total"], fit.bse[:2])


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize("how", [{"links": []}, {"pooled": True}, ML])
def test_without_neighbours_they_are_about_the_usual_ones(how):
    fit = as_published(with_w(DATA, scattered(N)), **how)
    alone = fit.with_covariance("conley", coordinates=PLACES, cutoff=0.1)
    np.testing.assert_allclose(alone.bse[:2], fit.bse[:2], rtol=0.02)


def test_they_grow_where_neighbours_share_errors_and_covariates():
    x, e = (kernel() @ v + v / 4 for v in np.random.default_rng(0).normal(size=(2, N, 20)))
    fit = as_published(model_of(long_frame(y=x + e, x=x), "y ~ x"), pooled=True)
    assert (
        fit.with_covariance("conley", coordinates=PLACES, cutoff=600).bse["x"] > 1.3 * fit.bse["x"]
    )


@pytest.mark.parametrize(
    "coordinates",
    [
        PLACES[::-1].rename(columns={"lat": "Latitude", "lon": "Longitude"}),
        PLACES.assign(lon=PLACES["lon"] + 360).rename(str),
        DATA.join(PLACES, on="unit"),
        DATA.join(PLACES, on="unit").set_index(["unit", "period"]),
    ],
)
def test_coordinates_are_matched_by_label(coordinates):
    fit = as_published(model_of(DATA), pooled=True)
    expected = fit.with_covariance("conley", **HOW).bse
    np.testing.assert_allclose(
        fit.with_covariance("conley", coordinates=coordinates, cutoff=400).bse, expected
    )


def test_few_regions_and_a_mended_matrix_are_warned_of():
    data = DATA.assign(**{f"z{k}": np.cos(k * DATA.index) for k in range(1, 6)})
    fit = as_published(model_of(data, "y ~ x1 + x2 + z1 + z2 + z3 + z4 + z5"), pooled=True)
    with pytest.warns(netpanel.ReliabilityWarning) as caught:
        wide = fit.with_covariance("conley", coordinates=PLACES, cutoff=1700)
    said = " ".join(str(w.message) for w in caught)
    assert "independent regions" in said and "not positive definite" in said
    assert np.linalg.eigvalsh(wide.cov_params().iloc[:7, :7]).min() > 0


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"coordinates": PLACES.set_axis(["lon", "lat"], axis=1)}, "swapped"),
        ({"coordinates": PLACES * 1000}, "Give degrees"),
        ({"coordinates": PLACES[1:]}, "no entry for 0"),
        ({"coordinates": PLACES.mask(PLACES > 49)}, "missing"),
        ({"coordinates": PLACES.to_numpy()}, "'lat' and 'lon'"),
        ({"coordinates": None}, "needs coordinates="),
        ({"cutoff": -1}, "above 0"),
        ({"cutoff": 9000}, "smaller cutoff"),
        ({"cov_type": "driscoll-kraay"}, "no effect"),
    ],
)
def test_bad_input_is_refused(how, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        as_published(model_of(DATA), pooled=True, **{"cov_type": "conley"} | HOW | how)
