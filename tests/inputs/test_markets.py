"""Wide tables, and the calendars of markets."""

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.delayed import chain, delayed_panel
from tests.helpers import as_published, model_of, wide
from tests.remedies import remedies

DAYS = pd.bdate_range("2020-01-01", periods=300)
DATA = delayed_panel([0.3 * np.eye(4) + chain(4, 0.3)], len(DAYS))
TABLE = wide(DATA, "y").set_axis(DAYS.rename("date")).rename(columns="m{}".format)
ZONES = ["Pacific/Auckland", "Asia/Tokyo", "Europe/London", "America/New_York"]


def total(model):
    return as_published(model, links="all").connectedness().total


def from_long(data):
    return model_of(data, "y ~ lag(y)", link_lags=[1])


def from_wide(table, formula="y ~ lag(y)", **options):
    tables = table if isinstance(table, dict) else {"y": table}
    return netpanel.DualNetworkPanel.from_formula(formula, tables, link_lags=[1], **options)


def dated(*calendars):
    """Each unit's dates, or the same for all."""
    labels = np.array([list(days) for days in calendars * (4 // len(calendars))], dtype=object)
    return DATA.assign(period=pd.Series(labels[DATA["unit"], DATA["period"]]).infer_objects())


CLEAN = total(from_long(DATA))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE, {}),
        (TABLE[::-1], {}),
        (TABLE.reset_index(), {"time": "date", "entity": "market"}),
        (TABLE.set_axis(DAYS.strftime("%Y-%m-%d")), {}),
        (TABLE.reset_index(drop=True), {}),
        (TABLE.asfreq("D"), {}),
        (TABLE.astype("Float64"), {}),
        (TABLE.tz_localize("America/New_York"), {}),
        (TABLE.set_axis(pd.bdate_range("2020", periods=320).delete(slice(9, None, 16))), {}),
    ],
)
def test_a_wide_table_gives_what_the_long_one_does(table, options):
    before = table.copy()
    assert total(from_wide(table, **options)) == pytest.approx(CLEAN)
    pd.testing.assert_frame_equal(table, before)


def test_polars_tables_name_their_time():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({"day": range(300), **{k: v.tolist() for k, v in TABLE.items()}})
    assert total(from_wide(table, time="day")) == pytest.approx(CLEAN)


def test_several_tables_and_a_common_series_are_matched_by_label(tmp_path):
    x, level = wide(DATA, "x1").set_axis(DAYS).set_axis(TABLE.columns, axis=1), np.cos(range(300))
    tables = {"y": TABLE, "x1": x.iloc[::-1, ::-1], "z": pd.Series(level, DAYS)[::-1]}
    fit = as_published(from_wide(tables, "y ~ lag(y) + x1 + z"), links=[])
    long = model_of(DATA.assign(z=level[DATA["period"]]), "y ~ lag(y) + x1 + z", link_lags=[1])
    np.testing.assert_allclose(fit.params, as_published(long, links=[]).params)
    fit.save(tmp_path / "fit.zip")
    predicted = netpanel.load(tmp_path / "fit.zip").predict(tables)
    pd.testing.assert_series_equal(predicted, fit.predict())
    assert predicted.unstack(0).shape == TABLE.shape


def test_closed_days_are_passed_over_and_a_long_closure_is_not():
    days = pd.bdate_range("2020", periods=332).delete([9, 50, *range(100, 130)])
    fit = as_published(from_wide(TABLE.set_axis(days)), links=[])
    assert fit.nobs == 4 * 298 and "count as consecutive" in " ".join(fit.table("notes").notes)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (TABLE, r"data=\{'y': table\}"),
        ({"y": TABLE.reset_index()}, "time='date'"),
        ({"y": pd.concat({"Close": TABLE}, axis=1)}, r"prices\['Close'\]"),
        ({"y": pd.concat([TABLE, TABLE[:1]])}, "two rows"),
        ({"y": TABLE[["m0", "m0", "m1"]]}, "two columns"),
        ({"y": TABLE, "x": TABLE.reset_index(drop=True)}, "shares no period"),
        ({"y": TABLE, "x": [1, 2]}, "is a list"),
        ({"y": TABLE, "x": TABLE.stack()}, r"long Series.*unstack"),
        ({"y": TABLE.assign(month=DAYS.month)}, "'month' of 'y' looks like time"),
        ({"y": TABLE[:0]}, "is empty"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(data, words):
    with pytest.raises(netpanel.DataError, match=words):
        netpanel.DualNetworkPanel.from_formula("y ~ lag(y)", data)


def test_an_empty_column_is_set_aside_by_name():
    with pytest.warns(netpanel.DataWarning, match="gone"):
        assert total(from_wide(TABLE.assign(gone=np.nan))) == pytest.approx(CLEAN)


@pytest.mark.parametrize("zone", ZONES)
def test_local_days_may_be_stored_in_universal_time(zone):
    assert total(from_long(dated(DAYS.tz_localize(zone).tz_convert("UTC")))) == pytest.approx(CLEAN)


@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize("stored", ["UTC", None, "text"])
def test_markets_may_have_their_own_clocks(stored, hour):
    local = [(DAYS + pd.Timedelta(hours=hour)).tz_localize(zone) for zone in ZONES]
    data = dated(*(days.tz_convert("UTC") if stored == "UTC" else days for days in local))
    data = data.astype({"period": str}) if stored == "text" else data
    model = from_long(data)
    assert "time zones" in model._inputs.rows.notes[0].printed
    assert total(model) == pytest.approx(CLEAN)
    fit, last = as_published(model, links="all"), data[DATA["period"] == 299]
    pd.testing.assert_series_equal(fit.predict(last), fit.predict()[last.index])
    assert model.rolling(290, 9, links="all").table.index[-1] == DAYS[-1]


def test_clocks_without_weekends_are_refused_and_local_dates_work():
    local = [pd.date_range("2020", periods=300, tz=zone) for zone in ZONES]
    with pytest.raises(netpanel.DataError, match="own time zone"):
        from_long(dated(*(days.tz_convert("UTC") for days in local)))
    assert total(from_long(dated(*(days.date for days in local)))) == pytest.approx(CLEAN)


@pytest.mark.parametrize("pair", [("MS", "ME"), ("QS", "QE"), ("BME", "ME"), ("BMS", "BME")])
def test_starts_may_stand_beside_ends(pair):
    data = dated(*(pd.date_range("1940", periods=300, freq=freq) for freq in pair))
    assert total(model := from_long(data)) == pytest.approx(CLEAN)
    assert "its start and its end" in model._inputs.rows.notes[0].printed
    data["period"] = data["period"].dt.to_period(pair[1][-2])
    assert total(from_long(data)) == pytest.approx(CLEAN)


def melted(table):
    long = table.rename_axis(index="period").melt(None, None, "unit", "y", ignore_index=False)
    return long.reset_index().dropna()


def test_a_market_that_trades_at_weekends_is_refused_with_a_line_for_each_reading():
    table = TABLE.asfreq("D").fillna({"m0": 0.1})
    long, cause = melted(table), "data for 'm0' and none for 'm1'.*Monday"
    rows, _, numbers, _ = remedies(lambda: from_long(long), cause, data=long, table=table)
    named = long.rename(columns={"period": "date"})
    _, days, _, numbered = remedies(lambda: from_wide(table), cause, data=named, table=table)
    for model in (from_wide(days), from_long(rows)):
        assert total(model) == pytest.approx(CLEAN)
    for model in (from_wide(numbered), from_long(long.assign(period=numbers))):
        assert model._panel.as_target.sum(axis=1).tolist() == [len(table) - 1, 239, 239, 239]


def test_a_ticker_may_be_named_like_time():
    table = TABLE.rename(columns={"m0": "DAY", "m1": "TIME"})
    for options in ({}, {"time": "date"}):
        assert total(from_wide(table, **options)) == pytest.approx(CLEAN)


HOLED = TABLE.mask(np.random.default_rng(0).random(TABLE.shape) < 0.04)


@pytest.mark.parametrize("formula", ["y ~ lag(y)", "diff(y) ~ lag(diff(y))"])
def test_markets_with_their_own_holidays_are_fitted_on_the_days_that_all_have(formula, tmp_path):
    holed = HOLED.fillna(TABLE.iloc[[0, 1, -2, -1]])
    expected = from_wide(holed.dropna(), formula)
    as_text = melted(holed).astype({"period": str})
    for data, model in (
        ({"y": holed}, from_wide(holed, formula)),
        (as_text, model_of(as_text, formula, link_lags=[1])),
    ):
        assert model._panel.same_as(expected._panel)
        assert f"on {len(holed) - len(holed.dropna())} days" in model._inputs.rows.notes[0].printed
        (fit := as_published(model, links="all")).save(tmp_path / "fit.zip")
        predicted = netpanel.load(tmp_path / "fit.zip").predict(data)
        pd.testing.assert_series_equal(predicted, fit.predict())
        pd.testing.assert_frame_equal(
            fit.forecast(steps=2), as_published(expected, links="all").forecast(steps=2)
        )


def test_a_day_that_was_left_out_has_no_prediction():
    day = HOLED[HOLED.isna().any(axis=1)].iloc[[5]]
    with pytest.raises(netpanel.DataError, match="left out as holidays"):
        as_published(from_wide(HOLED), links=[]).predict({"y": day})


def test_too_few_common_days_are_refused_with_a_line_for_each_reading():
    prices = TABLE.cumsum().mask(np.random.default_rng(0).random(TABLE.shape) < 0.2)
    table = prices.diff()
    names = {"prices": prices, "table": table, "data": table.reset_index()}
    carried, _, numbered = remedies(lambda: from_wide(table), "own holidays", **names)
    assert from_wide(carried.diff())._panel.as_target.sum() > 4 * 290
    complete = table.notna() & table.shift().notna()
    assert from_wide(numbered)._panel.as_target.sum() == complete.sum().sum()


def test_a_covariate_with_weekends_is_read_on_the_days_of_the_outcome():
    x = TABLE.asfreq("D").fillna(0.0).add(np.cos(np.arange(len(TABLE.asfreq("D")))), axis=0) ** 2
    given, cut = (from_wide({"y": TABLE, "x": v}, "y ~ lag(y) + lag(x)") for v in (x, x.loc[DAYS]))
    assert given._panel.same_as(cut._panel) and given._panel.as_target.sum() == 4 * 299


def test_dates_as_whole_numbers_are_no_market():
    table = TABLE.assign(stamp=DAYS.strftime("%Y%m%d").astype(int)).reset_index(drop=True)
    with pytest.raises(netpanel.DataError, match="time='stamp'"):
        from_wide(table)
    assert total(from_wide(table, time="stamp")) == pytest.approx(CLEAN)


def test_a_forecast_takes_a_common_series_and_names_the_days_that_it_skips():
    level = pd.Series(np.cos(range(305)), pd.bdate_range(DAYS[0], periods=305))
    fit = as_published(from_wide({"y": TABLE, "z": level}, "y ~ lag(y) + z"), links="all")
    ahead = level[300:]
    expected = fit.forecast({"z": pd.DataFrame(dict.fromkeys(TABLE, ahead))}, steps=5)
    for data in ({"z": ahead}, {"y": TABLE.reindex(ahead.index), "z": level}):
        pd.testing.assert_frame_equal(fit.forecast(data, steps=5), expected)
    with pytest.warns(netpanel.DataWarning, match="no rows for 2021-02-24"):
        fit.forecast({"z": ahead[1:]}, steps=2)


def test_a_weekday_season_is_no_link_where_holidays_shift_it():
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2020", periods=600)[rng.random(600) > 0.04]
    values = rng.normal(size=(len(days), 8)) + 1.5 * rng.normal(size=(5, 8))[days.day_of_week]
    fit = as_published(from_wide(pd.DataFrame(values, days)), "adaptive")
    assert len(fit.links) == 0 and "season of 5" in " ".join(fit.table("notes").notes)


@pytest.mark.parametrize("away", [slice(0, 100), slice(100, 190)])
def test_a_market_that_is_away_leaves_the_windows_that_it_would_shorten(away):
    table = TABLE.copy()
    table.iloc[away, 1] = np.nan
    with pytest.warns(netpanel.DataWarning):
        rolled = from_wide(table).rolling(60, 5, links="all")
    whole = from_wide(TABLE).rolling(60, 5, links="all").table["connectedness"]
    assert rolled.table["connectedness"].max() < whole.max() + 5
    assert set(rolled.table["n_units"]) == {3, 4} and "see n_units" in " ".join(rolled.notes)


def test_unequal_lags_and_time_effects_are_no_unrestricted_system():
    fit = as_published(from_wide(TABLE, "y ~ lag(y) + lag(y, 2)"), links="all")
    assert "link_lags=[1, 2]" in " ".join(fit.table("notes").notes)
    with pytest.raises(netpanel.OptionError, match="their mean"):
        as_published(from_wide(TABLE, time_effects=True), links="all")
