"""Coordinates and distances."""

import numpy as np
import pandas as pd
import pytest

from netpanel import DataError, Decay, FormulaError
from netpanel.inputs.networks.geography import read_coordinates, read_distances
from tests.helpers import as_published, model_of

POINTS = np.random.default_rng(0).uniform(0, 40, (10, 2))
APART = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
PLACES = pd.DataFrame(POINTS, columns=["Latitude", "lon"])


@pytest.mark.parametrize("names", [["Da Lat", "Long An"], ["LAT", "LON"]])
def test_units_may_be_named_like_coordinates(names):
    units = pd.Index([*names, *"abcdefgh"])
    np.testing.assert_array_equal(
        read_distances(pd.DataFrame(APART, units, units), units, ""), APART
    )


def test_internal_distances_are_not_used():
    found = read_distances(pd.DataFrame(APART + 5 * np.eye(10)), PLACES.index, "")
    np.testing.assert_array_equal(found, APART)


def test_a_name_that_merely_contains_lat_is_no_latitude():
    places = PLACES.assign(abs_lat=1, long_run=2)
    np.testing.assert_array_equal(read_coordinates(places, PLACES.index, ""), POINTS)
    with pytest.raises(DataError, match="'lat' and 'lon'"):
        read_coordinates(places.drop(columns="Latitude"), PLACES.index, "")


def test_a_decay_that_nothing_uses_is_refused(data):
    options = {"spatial_weights": Decay(PLACES), "spatial_lag": False}
    with pytest.raises(FormulaError, match=r"Nothing in the model uses.*splag"):
        model_of(data, **options)
    assert "decay" in model_of(data, "y ~ x1 + splag(x1)", **options).exog_names


def test_a_spatial_lag_alone_may_have_missing_neighbours(data):
    weights = pd.DataFrame(np.roll(np.eye(10), 1, axis=1) + np.roll(np.eye(10), -1, axis=1))
    data = data.assign(d=1.0 * (data["period"] >= 20 + 3 * data["unit"])).query("d == 0")
    with pytest.raises(DataError, match="constant"):
        as_published(
            model_of(data, "y ~ splag(d)", spatial_weights=weights, spatial_lag=False), links=[]
        )
