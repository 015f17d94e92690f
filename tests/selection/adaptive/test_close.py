"""Links between units that also share errors."""

import numpy as np
import pytest

from tests.close import close_pairs
from tests.helpers import model_of


def selected(data):
    return model_of(data).select("adaptive").support.to_numpy()


@pytest.mark.long
def test_most_links_inside_regions_that_share_errors_are_found():
    draws = [close_pairs(seed) for seed in range(8)]
    true, found = np.array([(network != 0, selected(data)) for network, data in draws]).swapaxes(
        0, 1
    )
    assert found[true].mean() >= 0.62
    assert (found & ~true).sum() <= 0.12 * found.sum()


@pytest.mark.long
def test_a_faint_regional_shock_without_a_network_gives_few_links():
    counts = [selected(close_pairs(seed, 0, moved=0.1)[1]).sum() for seed in range(8)]
    assert np.mean(counts) <= 1


def test_they_do_not_depend_on_the_units_signs_scales_or_order():
    data, rng = close_pairs(0)[1], np.random.default_rng(0)
    order, factors = rng.permutation(40), rng.choice([-3.0, 0.1], 40)
    other = data.assign(y=data["y"] * factors[data["unit"]], unit=order[data["unit"]])
    assert (selected(other)[np.ix_(order, order)] == selected(data)).all()
