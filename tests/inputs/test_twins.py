"""Copies among many series are found without comparing all pairs."""

import numpy as np
import pytest

from netpanel.panel import twins


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("rounded", [False, True])
def test_sorting_finds_what_all_pairs_find(monkeypatch, gaps, rounded):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(300, 60))
    series[100:130] = rng.normal(size=(30, 1)) * series[7] + 1
    series[200] = 5 - 2 * series[250]
    series = series.astype("float32").astype(float) if rounded else series
    series[rng.random(series.shape) < gaps] = np.nan
    expected = twins.originals(series)
    monkeypatch.setattr(twins, "ALL_PAIRS", 0)
    assert len(expected) == 31
    assert twins.originals(series) == expected


def test_copies_of_a_series_of_zeros_and_ones_are_found():
    series = (np.random.default_rng(0).random((3000, 60)) < 0.5) * 1.0
    series[2000] = 1 - series[5]
    assert twins.originals(series) == {2000: 5}
