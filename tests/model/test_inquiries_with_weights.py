"""Ties and power under a known W whose instruments are weak."""

import numpy as np
import pandas as pd
import pytest

from netpanel.simulation import plant
from tests.helpers import model_of
from tests.spatial import ring, spatial_panel

W = ring(20)


def with_w(data):
    return model_of(data, spatial_weights=pd.DataFrame(W))


@pytest.mark.parametrize("common", [0, 4])
def test_errors_in_the_rhos_tie_no_neighbours(common):
    panels = (spatial_panel(0.5 * W, 150, seed, noise=8, common=common) for seed in range(3))
    assert sum(len(with_w(data).ties()) for data in panels) <= 1


@pytest.mark.parametrize(("pair", "sign"), [((0, 10), 1), ((0, 10), -1), ((0, 1), 1)])
def test_a_tie_beyond_w_is_found(pair, sign):
    data, shock = spatial_panel(0.5 * W, 200, noise=8), np.zeros((20, 200))
    shock[list(pair)] = np.outer([10, 10 * sign], np.random.default_rng(9).normal(size=200))
    data["y"] += np.linalg.solve(np.eye(20) - 0.5 * W, shock).ravel()
    (tie,) = with_w(data).ties().itertuples()
    assert (tie.first, tie.second, np.sign(tie.partial_corr)) == (*pair, sign)


def test_rhos_are_planted_only_where_the_data_show_them():
    strong, weak = (with_w(spatial_panel(0.5 * W, 100, noise=noise)) for noise in (0.5, 4))
    assert plant(strong, 0).slopes["rho_spatial"].mean() == pytest.approx(0.5, abs=0.03)
    assert not plant(weak, 0).slopes["rho_spatial"].any()
    assert "stays in the errors" in " ".join(weak.power(reps=1, seed=0).summary().notes)
