"""Changes to the data that must change no link, and estimates only as algebra says."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netpanel import DataWarning
from tests.helpers import METHODS, assert_same_fit, model_of, quiet_fit, simulated, with_gaps

SPECIFICATIONS = [
    {},
    {"formula": "y ~ lag(y) + x1 + x2", "link_lags": 1},
    {"contextual": "x1"},
    {"factors": 1},
    {"factors": "cce"},
    {"exogenous_links": True},
]
cases = {
    "seed": st.integers(0, 10_000),
    "method": st.sampled_from([*METHODS, "adaptive"]),
    "options": st.sampled_from(SPECIFICATIONS),
    "gaps": st.booleans(),
}
scales = st.builds(
    lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.floats(-6, 12)
)


def panel(seed, gaps):
    data = simulated(8, 60, seed, error_ar=0.5 * (seed % 2), early_volatility=1 + seed % 3)
    return with_gaps(data, late=8, seed=seed) if gaps else data


def fitted(data, method, options):
    return quiet_fit(model_of(data, **options), method, cov_type="hac")


@given(**cases)
def test_shuffling_rows(seed, method, options, gaps):
    data = panel(seed, gaps)
    before = fitted(data, method, options)
    after = fitted(data.sample(frac=1, random_state=seed), method, options)
    assert_same_fit(after, before, 1e-12)
    pd.testing.assert_series_equal(after.resid.sort_index(), before.resid)


@given(names=st.permutations("ABCDEFGH"), **cases)
def test_relabelling_units(names, seed, method, options, gaps):
    data = panel(seed, gaps)
    before = fitted(data, method, options)
    after = fitted(data.assign(unit=np.array(names)[data["unit"]]), method, options)
    np.testing.assert_allclose(after.adjacency.loc[names, names], before.adjacency, atol=1e-7)
    np.testing.assert_allclose(after.params, before.params, atol=1e-7)
    np.testing.assert_allclose(after.bse, before.bse, atol=1e-7)


@given(outcome=scales, covariate=scales, **cases)
def test_rescaling_columns(outcome, covariate, seed, method, options, gaps):
    data = panel(seed, gaps)
    before = fitted(data, method, options)
    after = fitted(data.assign(y=outcome * data["y"], x1=covariate * data["x1"]), method, options)
    changed = {"x1": outcome / covariate, "W.x1": outcome / covariate, "x2": outcome}
    factor = np.array([changed.get(name, 1) for name in before.params.index])
    np.testing.assert_allclose(after.adjacency, before.adjacency, atol=1e-7)
    np.testing.assert_allclose(after.params / factor, before.params, atol=1e-7)
    np.testing.assert_allclose(after.bse / np.abs(factor), before.bse, atol=1e-7)


@given(column=st.sampled_from(["y", "x1", "x2"]), level=st.floats(-1e8, 1e8), **cases)
def test_shifting_a_column_by_unit(column, level, seed, method, options, gaps):
    data = panel(seed, gaps)
    shifted = data.assign(**{column: data[column] + level * (1 + data["unit"] / 8)})
    assert_same_fit(fitted(shifted, method, options), fitted(data, method, options), 1e-5)


@pytest.mark.parametrize("method", [*METHODS, "adaptive"])
def test_dollars_beside_rates_and_a_large_mean(data, method):
    odd = data.assign(x1=1e12 * data["x1"], x2=1e-4 * data["x2"], y=1e8 + data["y"])
    before, after = (fitted(frame, method, {}) for frame in (data, odd))
    np.testing.assert_allclose(after.adjacency, before.adjacency, atol=1e-6)
    with pytest.warns(DataWarning, match="differ hugely in scale"):
        slope = after.unit(0).params["x1"]
    assert 1e12 * slope == pytest.approx(before.unit(0).params["x1"])
