"""Hubs, chains, and the signs in which series are recorded."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.confounded import bus_line, world
from tests.dense import dense_panel, shape
from tests.helpers import model_of, pairs, quiet_fit, with_gaps
from tests.spatial import pairs_of


@pytest.mark.parametrize(
    ("name", "sign", "holes"), [("hub", 1, 0), ("hub", -1, 0), ("two-hubs", 1, 0), ("hub", 1, 0.05)]
)
def test_hubs_are_kept(name, sign, holes):
    network = sign * shape(name, 30)
    fit = quiet_fit(model_of(with_gaps(dense_panel(network), holes, 0)), "adaptive")
    found, true = pairs(fit), set(pairs_of(network))
    assert len(found & true) >= 0.8 * len(true) and len(found - true) <= 0.15 * len(found)
    held = (fit.adjacency.to_numpy() != 0) & (network != 0)
    assert (fit.adjacency.to_numpy() - network)[held].mean() == pytest.approx(0, abs=0.06)


def test_a_hub_that_is_no_candidate_gets_no_stand_ins():
    allowed = [(j, i) for i in range(30) for j in range(1, 30) if i != j]
    model = model_of(dense_panel(shape("hub", 30)))
    assert len(model.select("adaptive", candidates=allowed).links) <= 2


@pytest.mark.parametrize("how", [{"common": 1.0}, {"shock": 1.0}, {"shock": 1.0, "shared_x": 1.0}])
def test_a_common_shock_is_no_hub(how):
    panels = (dense_panel(shape("none", 30), seed=seed, **how) for seed in range(3))
    assert sum(len(model_of(data).select("adaptive").links) for data in panels) <= 2


@settings(max_examples=4)
@given(st.sampled_from(["regional shock", "noisy covariate", "global shock"]), st.integers(0, 99))
def test_no_sign_of_a_units_series_matters(name, seed):
    data = world(name, seed, 16, 80).data
    signs = np.random.default_rng(seed).choice([-1, 1], (16, 3))
    turned = data.copy()
    turned[["y", "x1", "x2"]] *= signs[data["unit"]]
    before, after = (model_of(some).select("adaptive").evidence for some in (data, turned))
    assert after[["source", "target", "explanation"]].equals(
        before[["source", "target", "explanation"]]
    )
    np.testing.assert_allclose(after["qvalue"], before["qvalue"], rtol=1e-6, atol=1e-12)
    turns = signs[before["source"], 0] * signs[before["target"], 0]
    np.testing.assert_allclose(after["statistic"], before["statistic"] * turns, rtol=1e-6)


def quiet_stop(seed, rate):
    """A line on which few board at stop 10, and many leave."""
    data, _ = bus_line(seed, 16)
    load, boardings = (data[name].to_numpy().reshape(16, -1).copy() for name in ("y", "x1"))
    rng = np.random.default_rng(seed)
    boardings[10] = rng.poisson(rate, load.shape[1])
    for stop in range(1, 16):
        load[stop] = rng.binomial(load[stop - 1], 0.8 if stop == 10 else 0.95) + boardings[stop]
    return model_of(data.assign(y=load.ravel(), x1=boardings.ravel()), "y ~ x1")


@pytest.mark.long
def test_a_stop_with_few_boardings_is_not_skipped():
    found = [pairs(quiet_stop(seed, 0.05).select("adaptive")) for seed in range(12)]
    assert (
        sum((10, 11) in links and (9, 11) not in links for links in found) >= 8
    )  # 4 by scores alone


@pytest.mark.filterwarnings("ignore::netpanel.DataWarning")
@pytest.mark.parametrize("method", ["adaptive", "robust"])
def test_a_link_that_skips_a_stop_without_instrument_is_not_established(method):
    links = quiet_fit(quiet_stop(0, 0.0), method).links.set_index(["source", "target"])
    assert links.loc[(9, 11), "direction"] == "undetermined"
    assert (links["direction"] == "established").sum() >= 10
