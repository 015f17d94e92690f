import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.analysis.forecasts.validation import _held_out
from netpanel.model.planning import plan_of
from tests.helpers import model_of, simulated, with_gaps
from tests.inference.resampling.cases import CASES, DATA, DYNAMIC, LINKS, STATIC, model_in, quietly


@pytest.mark.parametrize("formula", [STATIC, DYNAMIC])
def test_errors_equal_fits_on_frames_without_the_block(formula):
    table = model_of(DATA, formula).cross_validate("bolmt", 2)
    for name, options in (("bolmt", {}), ("no links", {"links": []})):
        errors, n_links = [], []
        for block in np.array_split(np.arange(formula == DYNAMIC, 60), 2):
            held = DATA["period"].isin(block)
            with quietly():
                results = model_of(DATA[~held], formula).fit("bolmt", **options)
                errors += list((DATA["y"] - results.predict(DATA))[held])
            n_links.append(len(results.links))
        expected = np.sqrt(np.mean(np.square(errors))), np.abs(errors).mean(), np.mean(n_links)
        np.testing.assert_allclose(table.loc[name, ["rmse", "mae", "mean_links"]], expected)
        assert table.loc[name, "nobs"] == len(errors)
    assert table.loc["bolmt", "relative_rmse"] == pytest.approx(np.divide(*table["rmse"]))


@pytest.mark.parametrize("case", [case for case in CASES if "cce" not in case])
def test_no_outcome_of_a_period_reaches_its_predictions(case):
    data, fold, predictions = CASES[case][0], np.arange(20, 32), []
    for shock in (0, 5):
        moved = data["y"] + shock * (data["period"] == fold[-1]) * (1 + data["unit"])
        model = model_in(case, data.assign(y=moved))
        errors, _ = _held_out(model._panel, (plan_of(model._spec, "adaptive", {}), fold))
        predictions.append(model._panel.outcome.values[:, fold, 0] - errors)
    assert np.isfinite(predictions[0]).mean() > 0.5
    np.testing.assert_allclose(*predictions, atol=1e-8)


def test_true_links_help_and_links_to_a_shared_shock_do_not():
    table = model_of(simulated(10, 100)).cross_validate(["adaptive", "bolmt"], 3, fdr=0.05, p=0.01)
    assert (table["relative_rmse"] + 3 * table["std_err"]).iloc[:2].max() < 0.9
    data = simulated(8, 100, design="none")
    data["y"] += 3 * np.random.default_rng(0).normal(size=100)[data["period"]]
    table = model_of(data, exogenous_links=True).cross_validate("bolmt", 3)
    assert table.loc["bolmt", "mean_links"] >= 8
    assert table.loc["bolmt", "relative_rmse"] > 1


def test_a_unit_that_lives_in_one_block_is_left_out_of_it_with_a_warning():
    data = with_gaps(simulated(10, 80), 0, late=40)
    with pytest.warns(netpanel.DataWarning, match="80 of 720 rows are left out"):
        table = model_of(data).cross_validate("bolmt", 2, candidates=[(2, 1), (7, 6)])
    assert (table["nobs"] == 640).all()


def test_time_effects_leave_the_errors():
    shocked = DATA.assign(y=DATA["y"] + 50 * np.sin(DATA["period"]))
    plain, moved = (
        model_of(data, time_effects=True).cross_validate("bolmt", 3, candidates=[])
        for data in (DATA, shocked)
    )
    np.testing.assert_allclose(plain["rmse"], moved["rmse"], rtol=0.01)


def test_under_time_effects_pure_noise_is_not_predicted():
    data = simulated(3, 400, design="none").assign(y=np.random.default_rng(0).normal(size=1200))
    table = model_of(data, time_effects=True).cross_validate("bolmt", 3, candidates=[])
    assert table.loc["no links", "rmse"] == pytest.approx(1, abs=0.06)
    assert "net of their period's mean" in " ".join(table.summary().notes)


def test_a_unit_without_room_for_the_time_effects_controls_is_left_out():
    data = simulated(8, 60).query("unit != 5 or period >= 42")
    model = model_of(data, time_effects=True)
    with pytest.warns(netpanel.DataWarning, match="left out"):
        assert list(model.rolling(49, 11, "bolmt", reps=0).table["n_units"]) == [7, 8]


def test_the_table_prints_and_pickles():
    table = model_in("static").cross_validate("bolmt", 2, required=LINKS)
    copy = pickle.loads(pickle.dumps(table))
    pd.testing.assert_frame_equal(copy, table)
    assert "no links" in str(copy.summary())


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("cce", {}, "would leak"),
        ("static", {"folds": 1}, "folds=1"),
        ("static", {"methods": []}, "empty list"),
        ("static", {"methods": "lasso"}, "not known"),
        ("static", {"methods": "bolmt", "fdr": 0.2}, "no effect"),
        ("static", {"fold": 3}, "no option 'fold'"),
    ],
)
def test_bad_arguments(case, options, message):
    with pytest.raises(netpanel.OptionError, match=message):
        model_in(case).cross_validate(**options)


def test_too_few_periods_name_the_block():
    with pytest.raises(netpanel.DataError, match=r"0 to 5 held out.*more folds"):
        model_of(simulated(6, 12)).cross_validate("bolmt", 2)
