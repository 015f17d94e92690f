import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import netpanel
from tests.helpers import as_published, model_of, quiet_fit, wide
from tests.referee import SLOPES, slope_fit
from tests.spatial import ring, spatial_panel
from tests.textbook import with_w


def literal(data):
    """For one covariate and no instruments."""
    y, x = (wide(data, name).to_numpy() for name in ("y", "x1"))
    length = len(y)
    y, x = y - y.mean(axis=0), x - x.mean(axis=0)
    errors = y - x * (x * y).sum(axis=0) / (x * x).sum(axis=0)
    ar = np.median((errors[1:] * errors[:-1]).sum(axis=0) / (errors**2).sum(axis=0))
    ar += (1 + 3 * ar) / length
    centre = np.eye(length - 1)[1:] - 1 / (length - 1)
    blus = np.linalg.inv(linalg.sqrtm(centre @ centre.T)) @ centre
    y, x = (blus @ (v[1:] - ar * v[:-1]) for v in (y, x))
    slope = 0
    for _ in range(100):
        variances = ((y - slope * x) ** 2).mean(axis=0)
        slope = (x * y / variances).sum() / (x * x / variances).sum()
    scores = np.add.reduceat(x * (y - slope * x), range(0, len(y), round(length ** (1 / 3))))
    scores /= np.sqrt((scores**2).sum(axis=0))
    places = np.arange(len(scores))
    products = scores @ scores.T * (abs(places - places[:, None]) > 1)
    values = np.linalg.eigvalsh(products)
    df = (values**2).sum() ** 3 / (values**3).sum() ** 2
    return stats.chi2.sf(df + products.sum() * np.sqrt(df / (values**2).sum()), df)


def test_it_equals_a_literal_version():
    data = spatial_panel(np.zeros((20, 20)), 50, 1, spread=0.3)
    test = as_published(model_of(data, "y ~ x1"), links=[]).slope_test()
    assert 0.001 < test.pval < 0.3 and test.pval == pytest.approx(literal(data), abs=1e-3)
    assert "same slopes" in str(test) and "Score test of equal slopes" in test.summary().as_latex()


def rejections(name, spread, reps):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.ReliabilityWarning)
        fits = (slope_fit(seed, spread, **SLOPES[name]) for seed in range(reps))
        return np.mean([results.slope_test().pval < 0.05 for results in fits])


@pytest.mark.long
@pytest.mark.parametrize("name", ["persistent errors", "weak instruments"])
def test_equal_slopes_are_seldom_rejected(name):
    assert 0.015 <= rejections(name, 0, 300) <= 0.08


@pytest.mark.parametrize("name", ["persistent errors", "a known W, pooled", "given links"])
def test_a_spread_is_found(name):
    assert rejections(name, 0.3, 4) == 1


def test_the_rhos_count_and_the_estimator_does_not():
    rhos = np.linspace(-0.2, 0.8, 20)[:, None]
    model = with_w(spatial_panel(rhos * ring(20), 60), ring(20))
    ways = ({}, {"pooled": True}, {"estimator": "ml"}, {"shrinkage": True})
    tests = [quiet_fit(model, links=[], **how).slope_test() for how in ways]
    assert tests[0].pval < 0.01
    np.testing.assert_allclose([test.stat for test in tests], tests[0].stat)


@settings(max_examples=4)
@given(st.permutations(range(10)), st.sampled_from([-1e5, 1e-4]))
def test_neither_order_nor_scale_matters(order, scale):
    data, order = (
        spatial_panel(0.3 * ring(10, 1), 40).sample(frac=0.9, random_state=0),
        np.array(order),
    )
    moved = data.assign(unit=order[data["unit"]], y=scale * data["y"] + 7, x1=data["x1"] / scale)
    first = quiet_fit(model_of(data), links=[(0, 1), (2, 1)])
    second = quiet_fit(model_of(moved, "y ~ x2 + x1"), links=[(order[k], order[1]) for k in (0, 2)])
    assert second.slope_test().stat == pytest.approx(first.slope_test().stat, abs=1e-6)


def test_a_panel_too_short_for_its_units_is_refused():
    results = as_published(model_of(spatial_panel(np.zeros((100, 100)), 10)), pooled=True)
    with pytest.raises(netpanel.DataError, match="needs 15 periods"):
        results.slope_test()
