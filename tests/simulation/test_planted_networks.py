import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import netpanel
from netpanel.simulation import _plant, plant
from tests.helpers import as_published, assert_same_fit, model_of, quiet_fit, simulated
from tests.inference.resampling.cases import CASES, DATA, LINKS, model_in, quietly


def test_the_outcome_is_the_links_the_old_slopes_and_the_old_errors_moved():
    data = simulated(8, 60, design="none")
    before, model = data.copy(), model_of(data)
    planted, bare = plant(model, 0, size=0.3, sources=2), as_published(model, links=[])
    a, spread = planted.adjacency.to_numpy(), data.groupby("unit")["y"].std().to_numpy()
    assert ((a != 0).sum(axis=1) == 2).all() and not a.diagonal().any()
    np.testing.assert_allclose(np.abs(a * spread / spread[:, None])[a != 0], 0.3)
    np.testing.assert_allclose(planted.slopes, bare.unit_params[["x1", "x2"]])
    y, old = planted.data["y"].to_numpy().reshape(8, -1), bare.resid.to_numpy().reshape(8, -1)
    errors = y - a @ y - bare.fittedvalues.to_numpy().reshape(8, -1)
    errors -= errors.mean(axis=1, keepdims=True)
    offsets = [k for k in range(60) if np.allclose(np.roll(old, k, axis=1), errors)]
    assert len(offsets) == 1 and 15 <= offsets[0] <= 45
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("case", ["blocks", "holes", "cce", "time effects", "two-stage", "W"])
def test_the_planted_model_is_that_of_the_planted_data(case):
    planted = pickle.loads(pickle.dumps(plant(model_in(case), 0, size=0.2)))
    assert planted.model._panel.same_as(model_in(case, planted.data)._panel)
    assert len(planted.data) == len(CASES[case][0])


def test_quoted_names_and_stored_lags_are_planted_too(tmp_path):
    data = DATA.assign(past=DATA.groupby("unit")["y"].shift()).rename(columns={"y": "my y"})
    formula = "Q('my y') ~ past + x1 + x2"
    planted = plant(model_of(data, formula), 0, size=0.2)
    new = planted.data
    np.testing.assert_allclose(new["past"], new.groupby("unit")["my y"].shift())
    planted.model.save(tmp_path / "model")
    results = as_published(netpanel.load(tmp_path / "model"), links=LINKS)
    assert_same_fit(results, as_published(model_of(new, formula), links=LINKS))
    np.testing.assert_allclose(results.predict(new), results.predict())


def test_a_transformed_outcome_takes_the_place_of_its_column():
    levels = DATA.assign(y=np.exp(DATA.groupby("unit")["y"].cumsum() / 100))
    planted = plant(model_of(levels, "diff(log(y)) ~ x1 + x2"), 0)
    assert "y" not in planted.data
    again = model_of(planted.data, "Q('diff(log(y))') ~ x1 + x2")
    assert_same_fit(quiet_fit(planted.model), quiet_fit(again))


def test_a_unit_that_is_set_aside_keeps_its_outcome():
    planted = plant(model_in("W with a unit set aside"), 0, size=0.2)
    same = planted.data["y"] == DATA["y"]
    assert same.groupby(DATA["unit"]).mean().tolist() == [0, 0, 0, 0, 0, 1]


def test_power_counts_what_selection_finds_in_planted_panels():
    model = model_of(simulated(10, 50, design="none", error_sd=4))
    table = model.power("bolmt", 3, 0, size=[0, 0.4, 0.8])
    counts = []
    for seed in netpanel._options.spawn_seeds(0, 3):
        planted = plant(model, np.random.default_rng(seed), size=0.4)
        found, true = quiet_fit(planted.model).adjacency != 0, planted.adjacency != 0
        counts.append([(found & true).sum().sum(), (found & ~true).sum().sum()])
    right, wrong = np.transpose(counts)
    expected = [10, right.mean() / 10, wrong.mean(), (wrong / (right + wrong)).mean()]
    np.testing.assert_allclose(table.loc[0.4], expected)
    assert table.loc[0, "planted"] == 0 and np.isnan(table.loc[0, "tpr"])
    assert 0 < table.loc[0.4, "tpr"] < table.loc[0.8, "tpr"]
    assert str(pickle.loads(pickle.dumps(table)).summary()) == str(table.summary())


def test_power_plants_among_the_candidates_and_does_not_count_required_links():
    model = model_of(simulated(10, 100, design="none", error_sd=0.1))
    table = model.power("bolmt", 2, 0, candidates=[(1, 0), (2, 0), (5, 4)], required=[(1, 0)])
    assert table.iloc[0].tolist() == [2, 1, 0, 0]
    table = model.power("bolmt", 2, 0, delta=4, required=[(k, 0) for k in range(1, 10)])
    assert table.iloc[0].tolist() == [9, 1, 0, 0]


@pytest.mark.parametrize("case", CASES)
def test_power_in_every_kind_of_model(case):
    with quietly():
        row = model_in(case).power("bolmt", 1, 0, size=0.3).iloc[0]
    assert row["planted"] == len(model_in(case).units) and 0 <= row["tpr"] <= 1


def test_links_that_persistence_blows_up_are_reported():
    data = simulated(20, 80, design="none")
    data["y"] = data.groupby("unit")["y"].transform(lambda y: lfilter([1], [1, -0.9], y - y.mean()))
    model = model_of(data, "y ~ lag(y) + x1 + x2")
    for run in (lambda: plant(model, 0), lambda: model.power("bolmt", 1, 0)):
        with pytest.warns(netpanel.DataWarning, match="times as variable"):
            run()
    assert (plant(model, 0, size=0.05).adjacency != 0).sum().sum() == 20


def test_bad_arguments(monkeypatch):
    model = model_in("static")
    for options in ({"size": -1}, {"size": "big"}, {"sources": 6}, {"seed": "a"}, {"sizes": 1}):
        for run in (lambda **given: plant(model, **given), model.power):
            with pytest.raises(netpanel.OptionError, match=next(iter(options))):
                run(**options)
    with pytest.raises(netpanel.OptionError, match="explodes"):
        plant(model, 0, size=2)
    with pytest.raises(netpanel.OptionError, match="takes a DualNetworkPanel"):
        plant(DATA)
    monkeypatch.setattr(_plant, "MOST_UNITS", 5)
    with pytest.raises(netpanel.DataError, match="limited to 5 units"):
        plant(model)
