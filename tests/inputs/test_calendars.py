"""Periods as statistical offices and other programs write them, and calendars that mislead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netpanel import DataError, DualNetworkPanel, FormulaError
from netpanel.inputs.time import grid as timegrid
from netpanel.inputs.time.codes import week_ticks
from netpanel.inputs.time.grid import grid_positions
from tests.helpers import as_published, model_of, simulated
from tests.inputs.test_time import relabelled
from tests.remedies import remedies

T = 60
STEPS = np.arange(T)
YEARS = 1960 + STEPS
QUARTERS = pd.period_range("1995Q3", periods=T, freq="Q")
MONTHS = pd.period_range("1966-03", periods=T, freq="M")
CENTURY = pd.period_range("1997-03", periods=T, freq="M")
WEEKS = pd.date_range("2020-03-02", periods=T, freq="7D")
DAYS = pd.date_range("1999-12-01", periods=T)
SPRING = pd.date_range("2001-03-01", periods=T, tz="Europe/Paris")
YEAR_52, WEEK_52 = np.divmod(2011 * 52 + 48 + STEPS, 52)
STATA_WEEKS = pd.to_datetime(YEAR_52.astype(str)) + pd.to_timedelta(7 * WEEK_52, unit="D")
FORMATS = {
    "SDMX year": [f"{year}-A1" for year in YEARS],
    "SDMX half": [f"{1990 + k // 2}-S{k % 2 + 1}" for k in STEPS],
    "SDMX trimester": [f"{1990 + k // 3}-T{k % 3 + 1}" for k in STEPS],
    "SDMX range": QUARTERS.to_timestamp().strftime("%Y-%m-%d/P3M"),
    "FY2001/02": [f"FY{year}/{(year + 1) % 100:02d}" for year in YEARS],
    "FY 2001-2002": [f"FY {year}\u2013{year + 1}" for year in YEARS],
    "99/00": [f"{year % 100:02d}/{(year + 1) % 100:02d}" for year in YEARS],
    "FY99": [f"FY{year % 100:02d}" for year in YEARS],
    "2001-IV": [f"{q.year}-{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in QUARTERS],
    **{
        form: QUARTERS.strftime(form)
        for form in (
            *("%YQ0%q", "%YQ%q [YR%YQ%q]", "%Y-Q%q", "%YT%q", "Q%q FY%y", "%qQ%y", "%yQ%q"),
            *("%Y Qtr%q", "X%Y.Q%q", "FY%Y Q%q"),
        )
    },
    **{
        form: MONTHS.strftime(form)
        for form in ("%YM%m [YR%YM%m]", "%Y-M%m", "%m.%Y", "%b-%y", "%y-%b", "01-%b-%y", "%m/%y")
    },
    "Jan-00": CENTURY.strftime("%b-%y"),
    "1.2001": CENTURY.strftime("%m.%Y").astype(float),
    "12001": CENTURY.strftime("%m%Y").astype(int),
    "2001.10": [f"{month.year}.{month.month}" for month in CENTURY],
    "Excel months": (CENTURY.to_timestamp() - pd.Timestamp("1899-12-30")).days,
    "Stata month ends": (CENTURY.end_time - pd.Timestamp("1960-01-01")).days,
    **{form: WEEKS.strftime(form) for form in ("%GW%V", "%G-W%V", "W%V %G", "%G-W%V-%u")},
    "202053": WEEKS.strftime("%G%V").astype(int),
    "201152": YEAR_52 * 100 + WEEK_52 + 1,
    "2011.52": YEAR_52 + (WEEK_52 + 1) / 100,
    "2011w52": [f"{year}w{week + 1}" for year, week in zip(YEAR_52, WEEK_52, strict=True)],
    "Stata weeks": STATA_WEEKS,
    "pandas weeks": WEEKS.to_period("W").astype(str),
    **{
        form: DAYS.strftime(form)
        for form in (
            *("%Y-D%j", "%YM%mD%d", "%d/%m/%y", "%m/%d/%Y 12:00:00 AM", "%d%b%Y 00:00:00"),
            *("%b %d, %Y", "%d.%m.%Y", "%Y/%m/%d", "%A, %d %B %Y"),
        )
    },
    "1999335": DAYS.strftime("%Y%j").astype(int),
    "offsets as text": SPRING.astype(str),
    "offsets": [pd.Timestamp(day.isoformat()).to_pydatetime() for day in SPRING],
    "zones by name": SPRING.strftime("%Y-%m-%d %H:%M %Z"),
    "hours with offsets": pd.date_range("2001-10-27", periods=T, freq="h", tz="CET").astype(str),
    "twice a day": pd.date_range("2001-03-10", periods=T, freq="12h").tz_localize("CET"),
}


@pytest.fixture(scope="module")
def panel():
    return simulated(5, T)


def positions(labels):
    return timegrid.grid_positions(pd.Series(labels), pd.Index([]))[0]


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_keeps_order_and_gaps(form):
    kept = np.random.default_rng(0).permutation(np.delete(STEPS, 20))
    np.testing.assert_array_equal(positions(pd.Series(FORMATS[form]).take(kept)), kept)


@given(st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2040").date()), st.integers(20, 400))
def test_weeks_follow_each_other_in_any_calendar(start, length):
    days = pd.date_range(start, periods=7 * length)
    for form in ("%G%V", "%Y%U", "%Y%W"):
        codes = np.unique(days.strftime(form).astype(int))
        np.testing.assert_array_equal(np.diff(week_ticks(*np.divmod(codes, 100))), 1)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2001-01-01", periods=T).strftime("%b-%d"),
        pd.period_range("2001-01", periods=T, freq="M").strftime("%m/%y"),
    ],
)
def test_two_digits_that_can_be_two_things_are_refused(labels):
    with pytest.raises(DataError, match="ambiguous"):
        positions(labels)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (YEARS % 100, "from 60 on would be placed last"),
        ([f"{year % 100:02d}" for year in YEARS], "two digits"),
        (pd.to_datetime([f"{year % 100:02d}" for year in YEARS], format="%y"), "1960 to 1968"),
    ],
)
def test_years_that_wrap_are_refused_with_a_line_that_orders_them(panel, labels, cause):
    data = relabelled(panel, labels)
    mended, *others = remedies(lambda: model_of(data), cause, data=data)
    np.testing.assert_array_equal(
        model_of(data.assign(period=mended))._inputs.rows.period, panel["period"]
    )
    for as_given in others:
        found = model_of(data.assign(period=as_given))._inputs.rows.period
        np.testing.assert_array_equal(found, data["period"].astype(int))


@pytest.mark.parametrize(
    "labels",
    [
        pd.to_datetime(MONTHS.strftime("%b-%y"), format="%b-%y"),
        CENTURY.strftime("%y%m").astype(int),
    ],
)
def test_a_wrap_that_stretches_the_grid_is_named(panel, labels):
    with pytest.raises(DataError, match="two digits"):
        model_of(relabelled(panel, labels))


def test_october_as_a_number_is_named(panel):
    with pytest.raises(DataError, match="dtype=str"):
        model_of(relabelled(panel, np.array(FORMATS["2001.10"], dtype=float)))


def indexed(panel, times, units, names):
    index = pd.MultiIndex.from_arrays([np.asarray(times)[panel["period"]], units], names=names)
    return panel[["y", "x1"]].set_axis(index)


@pytest.mark.parametrize(
    ("times", "names"),
    [(DAYS, [None, None]), (YEARS, [None, None]), (QUARTERS.astype(str), "ab"), (STEPS, "ti")],
)
def test_an_index_with_time_first_is_named(times, names):
    panel = simulated(8, T)
    data = indexed(panel, times, panel["unit"], list(names))
    frames = remedies(
        lambda: DualNetworkPanel.from_formula("y ~ x1", data),
        r"first level.*looks like time.*swaplevel",
        data=data,
        table=data,
    )
    sizes = [len(DualNetworkPanel.from_formula("y ~ x1", frames[k]).units) for k in (0, 2)]
    assert sizes == [8, T]
    assert len(DualNetworkPanel(data["y"].swaplevel(), data["x1"].swaplevel()).units) == 8
    with pytest.raises(DataError, match="swaplevel"):
        DualNetworkPanel.from_formula(
            "y ~ x1", indexed(panel, times, 9 ** panel["unit"], list(names))
        )


def test_units_may_be_numbered_like_years(panel):
    data = panel.assign(unit=panel["unit"] + 2001).set_index(["unit", "period"])
    results = as_published(DualNetworkPanel.from_formula("y ~ x1", data), links=[])
    np.testing.assert_allclose(results.predict(data.swaplevel()), results.fittedvalues)


@pytest.mark.parametrize("form", [lambda d: d, lambda d: d.dt.strftime("%Y%m").astype(int)])
def test_fiscal_year_ends_that_differ_and_move_are_named(panel, form):
    month = np.where((panel["unit"] == 0) | ((panel["unit"] == 1) & (panel["period"] > 30)), 6, 12)
    dates = pd.to_datetime({"year": 1950 + panel["period"], "month": month, "day": 30})
    data = panel.assign(period=form(dates))
    (as_dated,) = remedies(lambda: model_of(data), r"fiscal years.*\.dt\.year", data=data)
    assert len(model_of(as_dated)._panel.periods) == 2 * T
    by_year = model_of(data.assign(period=dates.dt.year), "y ~ lag(y) + x1")
    assert by_year._panel.same_as(model_of(panel, "y ~ lag(y) + x1")._panel)


def test_rows_missing_at_random_are_no_calendar(panel):
    thin = panel[(panel["unit"] == 0) | (np.random.default_rng(0).random(len(panel)) < 0.4)]
    assert model_of(thin)._inputs.rows.notes == ()


@pytest.mark.parametrize(
    "form",
    [
        lambda days: days,
        lambda days: days.strftime("%d/%m/%Y"),
        lambda days: days.strftime("%Y%m%d").astype(int),
        lambda days: days.to_period("D"),
    ],
)
def test_holidays_that_all_share_are_no_gaps(panel, form):
    data = relabelled(panel, form(pd.bdate_range("2001-01-02", periods=T + 3).delete([9, 34, 41])))
    model = model_of(data, "y ~ lag(y) + x1")
    assert model._panel.same_as(model_of(panel, "y ~ lag(y) + x1")._panel)
    assert "consecutive, across 3" in model._inputs.rows.notes[0].printed
    results = as_published(model, links=[])
    pd.testing.assert_series_equal(results.predict(data), results.predict())


@pytest.mark.parametrize(
    "labels",
    [
        np.delete(1950 + np.arange(T + 3), [9, 34, 41]),
        np.delete(1950 + np.arange(T + 3), [10, 20, 30]),
        pd.date_range("2001-01-02", periods=T + 3).delete([9, 34, 41]),
        pd.period_range("2001-01", periods=T + 3, freq="M").delete([11, 23, 35]),
    ],
)
def test_other_gaps_are_real(panel, labels):
    model = model_of(relabelled(panel, labels), "y ~ lag(y) + x1")
    assert model._panel.as_target.sum() == 5 * (T - 4)
    assert "15 rows of 300" in model._inputs.rows.notes[0].printed


@pytest.mark.parametrize(
    ("labels", "term"),
    [
        *(
            ([f"{2001 + k // 12}m{k % 12 + 1}" for k in STEPS], term)
            for term in (
                *("I(period >= '2001m10')", "I('2001m9' < period)", "period.ge('2001-10')"),
                *("period.between('2001m10', '2030m1')", "I(period >= start)"),
            )
        ),
        (pd.Categorical(CENTURY.strftime("%b %Y")), "I(period > 'Nov 1997')"),
        (CENTURY.to_timestamp(), "I(period >= '1997m12')"),
        ([f"wave {k}" for k in STEPS], "I(period > 'wave 8')"),
        (DAYS.strftime("%d/%m/%Y"), "I(period >= '10/12/1999')"),
        (pd.period_range("2001-04", periods=T, freq="M").astype(str), "I(period >= '2002')"),
    ],
)
def test_text_periods_are_compared_by_time(panel, labels, term):
    model = model_of(relabelled(panel, labels).assign(start="2001m10"), f"y ~ x1 + {term}")
    np.testing.assert_array_equal(model._panel.exog.values[0, :, 1], STEPS >= 9)


def test_text_of_another_kind_is_refused_and_codes_keep_the_alphabet(panel):
    with pytest.raises(FormulaError, match="not periods of one kind"):
        model_of(relabelled(panel, QUARTERS.astype(str)), "y ~ x1 + I(period >= '2001m3')")
    with pytest.raises(FormulaError, match="month first"):
        model_of(relabelled(panel, DAYS), "y ~ x1 + I(period >= '01/02/2000')")
    data = panel.assign(code=np.where(panel["period"] < 9, "311", "4"))
    model = model_of(data, "y ~ x1 + I(code >= '32')")
    np.testing.assert_array_equal(model._panel.exog.values[0, :, 1], STEPS >= 9)


def test_a_model_keeps_the_grid_that_it_was_fitted_on():
    codes = FORMATS["201152"]
    spaced = pd.Index(
        [c if c in codes else None for c in range(codes[0], codes[49] + 1)], dtype=object
    )
    places, _ = timegrid.grid_positions(pd.Series(codes), spaced)
    np.testing.assert_array_equal(places, codes - codes[0])


def test_a_model_that_compared_by_the_alphabet_still_does(panel):
    labels = np.array([f"{2001 + k // 12}m{k % 12 + 1}" for k in STEPS])
    inputs = model_of(relabelled(panel, labels), "y ~ I(period >= '2001m10')")._inputs
    stored = replace(inputs, formula=replace(inputs.formula, text_by_time=False))
    np.testing.assert_array_equal(
        stored.design().parts["exog"].values[0, :, 0], labels >= "2001m10"
    )


def steps_of(labels):
    return grid_positions(pd.Series(labels, name="t"), pd.Index([]))[0].tolist()


def stata_years(labels):
    return pd.Categorical(labels, labels, ordered=True)


def test_a_value_label_on_a_year_hides_no_gap():
    assert steps_of(stata_years([2005, 2006, 2007, "crisis", 2009, 2011])) == [0, 1, 2, 3, 4, 6]
    assert steps_of(stata_years(["base", 1995, 2000, 2010])) == [0, 1, 2, 4]
    with pytest.raises(DataError, match="convert_categoricals=False"):
        steps_of(stata_years([2005, 2006, "crisis", 2009, 2010]))


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney"]
)
@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize("step", ["MS", "QS", "D"])
def test_local_dates_stored_in_universal_time(zone, naive, step):
    dates = pd.date_range("2015-03-01", periods=60, freq=step, tz=zone).tz_convert("UTC").delete(7)
    assert steps_of(dates.tz_localize(None) if naive else dates) == [*range(7), *range(8, 60)]


@pytest.mark.parametrize("weeks", [(4, 4, 5), (4, 5, 4), (5, 4, 4), (4,)])
def test_retail_calendars_with_a_53rd_week(weeks):
    lengths = np.resize(weeks, 90)
    lengths[[35 if len(weeks) == 3 else 38]] += 1
    dates = (pd.Timestamp("2015-01-31") + pd.to_timedelta(7 * lengths.cumsum(), "D")).delete(7)
    assert steps_of(dates) == [*range(7), *range(8, 90)]
