import numpy as np
import pandas as pd

from netpanel._options import spawn_seeds
from netpanel.inference.resampling.stability import draw_periods
from tests.helpers import METHODS, model_of, quiet_fit, simulated


def test_a_subsample_is_searched_with_the_fits_own_method_and_threshold():
    data = simulated(16, 64, error_ar=0.6)
    kept = draw_periods(np.ones(64, bool), 8, np.random.default_rng(spawn_seeds(0, 1)[0]))
    model, subsample = model_of(data), model_of(data[kept[data["period"]]])
    networks = set()
    for method in METHODS:
        found = quiet_fit(model, method, p=0.4).stability(1, seed=0).query("frequency == 1")
        targets, sources = np.nonzero(subsample.select(method, p=0.4).support)
        expected = frozenset(zip(sources, targets, strict=True))
        assert set(zip(found["source"], found["target"], strict=True)) == expected, method
        networks.add(expected)
    assert len(networks) == len(METHODS)


def test_it_is_a_frame_with_a_summary(fit):
    frame = fit.stability(3, 0)
    assert isinstance(frame, pd.DataFrame) and "the BOLMT method" in " ".join(frame.summary().notes)


def test_a_selection_has_the_links_of_its_fit(fit):
    links = fit.model.select("bolmt").links
    pd.testing.assert_frame_equal(links, fit.links[list(links)])
