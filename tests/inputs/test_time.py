import datetime

import numpy as np
import pandas as pd
import pytest

from netpanel import DataError
from tests.helpers import as_published, assert_same_fit, model_of, quiet_fit, simulated
from tests.remedies import remedies

T = 48
STEPS = np.arange(T)
QUARTERS = pd.period_range("2001Q1", periods=T, freq="Q")
MONTHS = pd.period_range("2001-03", periods=T, freq="M")
DAYS = pd.date_range("2001-01-20", periods=T)
DAY = np.timedelta64(1, "D")
SPELLINGS = {
    "floats": 2001.0 + STEPS,
    "five years": 1800 + 5 * STEPS,
    "negative": STEPS - 20,
    "digits as text": [str(k) for k in STEPS],
    "2001Q1": QUARTERS.astype(str),
    "2001q1": QUARTERS.strftime("%Yq%q"),
    "Q1 2001": QUARTERS.strftime("Q%q %Y"),
    "2001:1": QUARTERS.strftime("%Y:%q"),
    "1Q2001": QUARTERS.strftime("%qQ%Y"),
    "World Bank": [f"{year} [YR{year}]" for year in 1960 + STEPS],
    "spans": [f"{year}-{year + 4}" for year in 1700 + 5 * STEPS],
    "2001.25": 2001 + STEPS / 4,
    "2001.1": QUARTERS.year + QUARTERS.quarter / 10,
    "20011": QUARTERS.year * 10 + QUARTERS.quarter,
    "2001-03": MONTHS.astype(str),
    "2001m3": [f"{month.year}m{month.month}" for month in MONTHS],
    "Mar 2001": MONTHS.strftime("%b %Y"),
    "March 2001": MONTHS.strftime("%B %Y"),
    "200103": MONTHS.year * 100 + MONTHS.month,
    "2001.08": np.round(2001 + STEPS / 12, 2),
    "2001-02 fiscal": [f"{year}-{(year + 1) % 100:02d}" for year in 1970 + STEPS],
    "wave 9": [f"wave {k}" for k in STEPS],
    "quarters": QUARTERS,
    "months": MONTHS,
    "month starts": MONTHS.to_timestamp(),
    "month ends": pd.date_range("2001-01-31", periods=T, freq="ME"),
    "business month ends": pd.date_range("2001-01-31", periods=T, freq="BME"),
    "year ends": pd.date_range("1951-12-31", periods=T, freq="YE"),
    "weeks": pd.date_range("2001-01-07", periods=T, freq="W"),
    "last trading days": pd.date_range("2001-01-05", periods=T, freq="7D") - (STEPS % 9 == 4) * DAY,
    "first trading days": pd.date_range("2001-01-01", periods=T, freq="7D")
    + (STEPS % 9 == 4) * DAY,
    "fiscal quarters": pd.Timestamp("2000-12-30") + (91 * STEPS + 7 * (STEPS // 22)) * DAY,
    "business days": pd.bdate_range("2001-01-03", periods=T),
    "days across summer time": pd.date_range("2001-03-10", periods=T, tz="Europe/Paris"),
    "hours across summer time": pd.date_range("2001-03-24", periods=T, freq="h", tz="Europe/Paris"),
    "dates": [datetime.date(1950 + k, 7, 1) for k in range(T)],
    "20010331": DAYS.strftime("%Y%m%d").astype(int),
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "20jan2001": DAYS.strftime("%d%b%Y").str.lower(),
    "durations": pd.to_timedelta(STEPS, unit="D"),
    "categories": pd.Categorical(QUARTERS.astype(str)),
    "nullable": pd.array(STEPS, dtype="Int64"),
}
DYNAMIC = "y ~ lag(y) + x1 + diff(x2)"


def relabelled(data, labels):
    return data.assign(period=pd.Series(labels).take(data["period"]).set_axis(data.index))


@pytest.fixture(scope="module")
def holey():
    data = simulated(6, T)
    hole = (data["period"] == 30) | ((data["unit"] == 2) & (data["period"] == 11))
    data = data[~hole].sample(frac=1, random_state=0)
    return data, quiet_fit(model_of(data, DYNAMIC))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_is_ordered_and_lagged_by_time(holey, spelling):
    data, expected = holey
    results = quiet_fit(model_of(relabelled(data, SPELLINGS[spelling]), DYNAMIC))
    assert_same_fit(results, expected)
    pd.testing.assert_series_equal(results.resid, expected.resid)


def test_a_lag_across_a_gap_is_missing(holey):
    data, results = holey
    after_a_gap = data["period"].isin([0, 31]) | ((data["unit"] == 2) & (data["period"] == 12))
    plain = as_published(results.model, links=[])
    assert plain.resid.isna().equals(after_a_gap.rename("residual"))
    assert "No unit has data in 1 period, the first after 29" in " ".join(
        plain.table("notes").notes
    )


def test_lags_are_taken_before_rows_are_dropped(data):
    data.loc[(data["unit"] == 1) & (data["period"] == 5), "x1"] = np.nan
    results = as_published(model_of(data, "y ~ lag(y) + x1"), links=[])
    assert results.diagnostics.loc[1, "nobs"] == T - 2
    by_hand = data.assign(before=data.groupby("unit")["y"].shift())
    assert_same_fit(results, as_published(model_of(by_hand, "y ~ before + x1"), links=[]))


def test_lags_and_differences_of_any_order(data):
    by_unit = data.groupby("unit")
    by_hand = data.assign(
        a=by_unit["x1"].shift(2), b=by_unit["x2"].diff(4).groupby(data["unit"]).shift()
    )
    assert_same_fit(
        as_published(model_of(data, "y ~ lag(x1, 2) + lag(diff(x2, k=4))"), links=[]),
        as_published(model_of(by_hand, "y ~ a + b"), links=[]),
    )


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (MONTHS.strftime("01/%m/%Y"), "ambiguous.*day or the month first"),
        ([*QUARTERS.astype(str)[:-1], "2013-03-01"], "cannot be read as time.*2013-03-01"),
        ([f"{chr(65 + k % 26)}{chr(65 + k // 26)}" for k in STEPS], "cannot be read as time"),
        (np.sqrt(STEPS + 0.3), "no regular step"),
        (np.r_[STEPS[:-1], np.inf], "infinite"),
    ],
)
def test_unreadable_time_is_refused(data, labels, cause):
    with pytest.raises(DataError, match=cause):
        model_of(relabelled(data, labels))


@pytest.mark.parametrize(
    ("labels", "typo", "shown"),
    [
        (1970 + STEPS, 19750, "19750"),
        (1970 + STEPS, 10**15, "1000000000000000"),
        (1800 + 5 * STEPS, 1826, "1826"),
        (DAYS, DAYS[5] + pd.Timedelta(seconds=1), "00:00:01"),
        (MONTHS.to_timestamp(), pd.Timestamp("2201-08-01"), "2201-08-01"),
    ],
)
def test_one_mistyped_period_is_named(data, labels, typo, shown):
    data = relabelled(data, labels)
    data.loc[5, "period"] = typo
    with pytest.raises(DataError, match=shown):
        model_of(data)


def test_units_that_date_the_same_year_differently_are_refused(data):
    ends = np.where(data["unit"] < 4, "-12-31", "-01-01")
    data["period"] = pd.to_datetime((1950 + data["period"]).astype(str) + ends)
    with pytest.raises(DataError, match=r"share no period.*against 0, 1, 2"):
        model_of(data)


@pytest.mark.parametrize(
    "labels",
    [
        QUARTERS.strftime("%Y-%q"),
        QUARTERS.year * 100 + QUARTERS.quarter,
        (1990 + STEPS // 2) * 10 + STEPS % 2 + 1,
        (MONTHS.year - 1930) * 100 + MONTHS.month,
    ],
)
def test_a_gap_that_keeps_coming_back_is_refused_with_a_line_for_each_reading(data, labels):
    given = relabelled(data, labels)
    closed, real = remedies(lambda: model_of(given), "a gap every", data=given)
    np.testing.assert_array_equal(
        model_of(data.assign(period=closed))._inputs.rows.period, data["period"]
    )
    assert len(model_of(data.assign(period=real))._panel.periods) > 1.5 * T


def test_a_week_from_sunday_to_thursday_has_no_gaps(data):
    days = pd.bdate_range("2001-01-07", periods=T, freq="C", weekmask="Sun Mon Tue Wed Thu")
    fits = (
        as_published(model_of(d, "y ~ lag(y) + x1"), links=[])
        for d in (data, relabelled(data, days))
    )
    assert_same_fit(*fits)
