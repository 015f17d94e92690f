"""Units that cannot be estimated, or not in full."""

import numpy as np
import pytest

from netpanel import DataError, DataWarning
from tests.helpers import METHODS, assert_same_fit, model_of, quiet_fit


def twin(data):
    return np.where(data["unit"] == 9, 3 * np.tile(data["y"][:48], 10) + 1, data["y"])


@pytest.mark.parametrize(
    ("outcome", "reason"),
    [
        (lambda d: d["y"].mask(d["unit"] == 9, 0.1), "constant outcome"),
        (lambda d: d["y"].mask((d["unit"] == 9) & (d["period"] > 3)), "too few periods"),
        (lambda d: d["y"].mask(d["unit"] == 9), "no complete period"),
        (lambda d: d["y"].mask(d["unit"] == 9, d["x1"] + 1), "fit its outcome exactly"),
        (twin, "duplicates that of 0"),
    ],
)
def test_such_units_are_named_and_the_rest_is_estimated(data, outcome, reason):
    with pytest.warns(DataWarning, match=f"1 unit set aside: 9 .*{reason}"):
        model = model_of(data.assign(y=outcome))
    results = quiet_fit(model)
    assert_same_fit(results, quiet_fit(model_of(data[data["unit"] != 9])))
    assert reason in model.set_aside[9]
    assert any(reason in note for note in results.table("notes").notes)
    assert results.resid[data["unit"] == 9].isna().all()
    with pytest.raises(DataError, match="was set aside"):
        results.unit(9)


@pytest.mark.parametrize("method", METHODS)
def test_a_policy_dummy_is_averaged_over_the_units_that_have_it(data, method):
    data["policy"] = (data["unit"] < 6) & (data["period"] > 15 + 2 * data["unit"])
    with pytest.warns(DataWarning, match=r"policy is constant .* 4 units \(6, 7, 8, 9\)"):
        results = quiet_fit(model_of(data, "y ~ x1 + x2 + policy"), method)
    slopes = results.unit_params["policy"]
    assert slopes.isna().tolist() == [False] * 6 + [True] * 4
    assert results.params["policy"] == pytest.approx(slopes.mean())
    assert results.bse["policy"] == pytest.approx(slopes.std() / np.sqrt(6))
    assert np.isfinite(results.effects().std_errors).all(axis=None)
    assert any("averaged over the other 6" in note for note in results.table("notes").notes)


def test_the_summary_accounts_for_every_row(data):
    data = data[(data["unit"] != 0) | (data["period"] >= 10)].copy()
    data.loc[[100, 101], "x2"] = np.nan
    results = quiet_fit(model_of(data))
    table = results.diagnostics
    accounted = table[["nobs", "dropped_missing", "dropped_links"]].sum(axis=1)
    assert accounted.tolist() == data.groupby("unit").size().tolist()
    text = " ".join(f"{results.summary()} {results.table('notes')}".split())
    assert f"{table['nobs'].min()}, {table['nobs'].mean():.1f}, 48" in text
    assert "2 rows dropped for missing values or lags (x2: 2)" in text
    assert f"{table['dropped_links'].sum()} rows dropped because a linked source" in text
