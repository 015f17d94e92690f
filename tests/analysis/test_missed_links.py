"""After a selection, intervals allow for the links that it missed."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.defaults import model_on, spatial, unseen, unseen_coverage
from tests.helpers import as_published


@pytest.fixture(scope="module")
def weak():
    return unseen(0, 8, 0.06, periods=80)[0].fit()


def test_the_multiplier_and_the_effects_span_both_readings(weak):
    effects = weak.effects()
    rows = weak.table("spillover").as_csv().splitlines()
    rest = next(row for row in rows if row.startswith("with the rest")).split(",")
    assert weak.links.empty and effects.multiplier["estimate"] == 1 == effects.multiplier["lower"]
    assert effects.multiplier["upper"] == pytest.approx(float(rest[-1]), abs=1e-3)
    bounds = effects.conf_int().loc["x1"].unstack(0)
    assert bounds["lower"]["indirect"] <= 0 and bounds["upper"]["indirect"] > 0.92
    assert bounds["upper"]["direct"] < 1.1 and bounds["upper"]["total"] > 1.92
    assert "with missed links" in str(effects.summary())


def test_no_interval_has_zero_width(weak):
    effects, responses = weak.effects(), weak.impulse_response(0, 1, reps=9, seed=0)
    assert (effects.transmitters["upper"] - effects.transmitters["lower"]).gt(0.5).all()
    assert not (effects.conf_int()["lower"] == effects.conf_int()["upper"]).any(axis=None)
    assert not (responses.lower == responses.upper).any(axis=None)
    windows = weak.model.rolling(60, 20, reps=0).table
    assert (windows["multiplier_upper"] > 1.5).all()


def test_they_are_stored(weak):
    effects = weak.effects()
    again = pickle.loads(pickle.dumps(effects))
    assert again.conf_int().equals(effects.conf_int())
    assert again.transmitters.equals(effects.transmitters)


def test_what_nothing_measures_has_no_interval():
    effects = model_on(*spatial(0, rho=0.0), time_effects=True).fit().effects()
    assert effects.multiplier[["lower", "upper"]].isna().all()
    assert effects.transmitters[["lower", "upper"]].isna().all(axis=None)
    assert effects.conf_int()["upper"]["indirect"].isna().all()


def test_what_the_model_makes_exact_stays_so(weak):
    delayed = model_on(*spatial(0, rho=0.0), link_lags=[1]).fit()
    for fit in (weak.model.fit(links=[]), delayed, as_published(weak.model, "adaptive")):
        assert fit.effects().multiplier.tolist() == [1, 1, 1]


@pytest.mark.parametrize("cov_type", [None, "mg"])
def test_one_sure_link_gives_a_sure_multiplier(cov_type):
    y, x = spatial(0, 17, 500, rho=0.0, noise=0.3)
    y[1] += 0.6 * y[0]
    fit = model_on(y, x).fit(links=[(0, 1)], cov_type=cov_type)
    error, (estimate, lower, upper) = fit.links["std_err"].item(), fit.effects().multiplier
    assert estimate == pytest.approx(1 + 0.6 / 17, abs=3 * error / 17)
    assert upper - lower == pytest.approx(2 * 1.96 * error / 17, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize(("sources", "strength"), [(1, 0.35), (4, 0.12)])
def test_they_cover(sources, strength):
    draws = [unseen_coverage(*unseen(seed, sources, strength)) for seed in range(40)]
    found = pd.DataFrame(draws).astype(float)
    assert (found[["multiplier", "total", "transmitters"]].mean() >= 0.85).all()
    assert np.median(found["width of transmitters"]) < 5
