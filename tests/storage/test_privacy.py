"""A file or a pickle holds the values that the fit used, and nothing else of the caller's."""

import copy
import io
import pickle
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import netpanel
from netpanel import DataError, DualNetworkPanel, FormulaError
from netpanel.simulation import plant
from tests.helpers import KEYS, model_of, simulated, wide

TEXT, NUMBER = "not-for-sharing", 0.1234567890123
FULL = simulated(8, 30).assign(unit=lambda d: d["unit"].map("u{}".format), note=TEXT)
FULL[["x1", "x2"]] = np.random.default_rng(0).normal(size=(len(FULL), 2))
FULL.loc[FULL["unit"] == "u7", ["unit", "x2"]] = TEXT, NUMBER
FULL["kind"] = pd.Categorical(np.where(FULL["x1"] > 0, "high", "low"), ["low", TEXT, "high"], True)
FULL["holed"] = FULL["x2"].mask(FULL.index % 29 == 3)
DATA = FULL[FULL["unit"] != TEXT]
NAMES = {
    "settings": {"scale": 100, "password": TEXT, "inner": {"knots": [-0.5, 0.5], "key": TEXT}},
    "config": SimpleNamespace(scale=100, password=TEXT),
    "numbers": [2.0, NUMBER],
    "array": np.r_[DATA["x2"], NUMBER],
    "full": FULL,
    "series": FULL["x2"],
    "sizes": {**{f"u{k}": k + 1.0 for k in range(7)}, TEXT: NUMBER},
    "by_period": pd.Series([*np.cos(range(30)), NUMBER], [*range(30), 99]),
    "treated": ["u1", "u2", "u4", TEXT],
    "levels": ["high", TEXT, "low"],
    "secret": TEXT,
    "scale": TEXT,
    "pd": pd,
}


def model_with(term, data=DATA, **names):
    scope = {"make": DualNetworkPanel.from_formula, "data": data, **NAMES, **names}
    return eval(f"make({f'y ~ x1 + {term}'!r}, data, entity='unit', time='period')", scope)


def assert_private(value, folder):
    payload, extras = value.__reduce__()[1]
    files = [io.BytesIO(payload)]
    if hasattr(value, "save"):
        value.save(folder / "fit.zip")
        files.append(folder / "fit.zip")
    content = pickle.dumps(extras)
    for file in files:
        with zipfile.ZipFile(file) as archive:
            content += b"".join(map(archive.read, archive.namelist()))
    marks = (
        TEXT.encode(),
        repr(NUMBER).encode(),
        *(np.array(NUMBER, k).tobytes() for k in ("<f8", ">f8")),
    )
    assert [mark for mark in marks if mark in content] == []


@pytest.mark.filterwarnings("ignore:.*depends on other rows")
@pytest.mark.parametrize(
    "term",
    [
        *("I(x2 * settings['scale'])", "I(x2 * config.scale)", "I(x2 * numbers[0])"),
        *("I(x2 * settings.get('scale'))", "I(x2 * len(secret))", "scale(x2)"),
        *("bs(x2, knots=settings['inner']['knots'], degree=1)", "x2.map(lambda secret: secret)"),
        *("full.x2", "full['x2']", "series", "lag(full.x2)", "I(x2 * array[0])", "full[['x2']]"),
        *("I(full.holed > 0)", "I(x2 - full.x2.mean())", "full.kind", "full.iloc[:, 4]"),
        *("I(x2 * unit.map(sizes))", "period.map(by_period)", "I(x2 * (1 + unit.isin(treated)))"),
        *("kind", "I(kind > 'low')", "C(kind, levels=levels)", "x2.map(lambda note: note)"),
    ],
)
def test_a_term_is_stored_by_the_values_that_it_used(term, tmp_path):
    results = model_with(term).fit(links=[])
    assert_private(results, tmp_path)
    for again in (
        netpanel.load(tmp_path / "fit.zip", trust=True),
        pickle.loads(pickle.dumps(results)),
    ):
        pd.testing.assert_series_equal(again.predict(DATA), results.predict(DATA))
        pd.testing.assert_series_equal(again.resid, results.resid)


def test_a_table_keeps_only_the_labels_that_it_shows(tmp_path):
    table = model_of(DATA).fit(links=[]).summary(labels={"x1": "Capital", "client": TEXT})
    assert_private(table, tmp_path)
    assert "Capital" in table.as_text() == pickle.loads(pickle.dumps(table)).as_text()


def test_nothing_else_that_is_stored_holds_more(tmp_path):
    model = model_with("I(x2 * settings['scale']) + kind")
    results = model.fit(links=[("u0", "u1")])
    for value in (model, model.select(), results.effects(), results.summary(), plant(model, 0)):
        assert_private(value, tmp_path)
    results.save(tmp_path / "fit.zip")
    assert netpanel.load(tmp_path / "fit.zip").predict(DATA).equals(results.predict(DATA))


@pytest.mark.parametrize(
    "term",
    [
        *("by_period[period].values", "by_period.loc[period].values", "kind.cat.codes"),
        *("np.array(numbers)[0 * period.astype(int)] * x2", "first(x2, numbers)"),
        "unit.map(lambda u: sizes[u]):x2",
    ],
)
def test_a_term_that_cannot_be_reduced_is_named_and_not_stored(term, tmp_path):
    model = model_with(f"I({term})" if "*" in term else term, first=lambda x, v: x * v[0])
    for store in (lambda: model.save(tmp_path / "fit.zip"), lambda: pickle.dumps(model)):
        with pytest.raises(DataError, match="Make it a column") as caught:
            store()
        assert term[:12] in str(caught.value)
    assert not list(tmp_path.iterdir())
    assert copy.deepcopy(model).fit("bolmt", links=[]).nobs == len(DATA)


def test_the_functions_of_libraries_travel_in_pickles():
    results = model_with("bs(norm.cdf(x2), df=3)", bs=patsy.bs, norm=stats.norm).fit(links=[])
    assert pickle.loads(pickle.dumps(results)).predict(DATA).equals(results.predict(DATA))


def test_a_lookup_that_lost_entries_is_asked_for_on_new_keys(tmp_path):
    early, events = DATA[DATA["period"] < 25], [3, 9, 17, 27]
    results = model_with("period.isin(events)", early, events=events).fit(links=[])
    results.save(tmp_path / "fit.zip")
    with pytest.raises(FormulaError, match=r"names=\{'events': events\}"):
        netpanel.load(tmp_path / "fit.zip").forecast(DATA)
    again = netpanel.load(tmp_path / "fit.zip", names={"events": events})
    pd.testing.assert_series_equal(again.forecast(DATA), results.forecast(DATA))


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * settings['scale']",
        "f = lambda x, s=settings: x * s['scale']",
        "g = lambda: config.scale\nf = lambda x: x.map(lambda v: v * g())",
        "f = (lambda s: lambda x: x * s['scale'])(settings)",
        "class F:\n    key = secret\n    def __call__(self, x):\n        return x\nf = F()",
    ],
)
def test_a_function_takes_no_data_into_a_pickle(source, tmp_path):
    exec(source, scope := {**NAMES, "__name__": "__main__"})
    results = model_with("f(x2)", f=scope["f"]).fit(links=[])
    assert_private(results, tmp_path)
    with pytest.raises(FormulaError, match=r"'f'.*Fit the model again"):
        pickle.loads(pickle.dumps(results)).predict(DATA)


@pytest.mark.parametrize(
    "data",
    [
        DATA.set_axis([f"{TEXT} {k}" for k in DATA.index]),
        DATA.set_axis(DATA.index + 10**9),
        DATA.rename_axis("respondent"),
        DATA.set_index(["unit", "period", "note"]),
    ],
)
def test_an_index_of_the_callers_gives_way_to_units_and_periods(data, tmp_path):
    results = model_of(data).fit(links=[])
    assert_private(results, tmp_path)
    again = netpanel.load(tmp_path / "fit.zip")
    assert results.resid.index.equals(data.index)
    assert again.resid.index.equals(DATA.set_index(["unit", "period"]).index)
    np.testing.assert_array_equal(again.resid, results.resid)
    pd.testing.assert_series_equal(again.predict(data), results.predict(data))


@pytest.mark.parametrize("kind", [str, "category"])
def test_the_levels_of_filtered_rows_stay_out(kind, tmp_path):
    data = FULL.astype({"unit": kind}).set_index(["unit", "period"]).iloc[: len(DATA)]
    for model in (model_of(data), DualNetworkPanel(data["y"], data["x1"])):
        assert_private(model.fit(links=[]), tmp_path)
        assert netpanel.load(tmp_path / "fit.zip").resid.index.tolist() == data.index.tolist()


def test_a_table_that_the_formula_does_not_read_adds_no_units(tmp_path):
    tables = {"y": wide(DATA, "y"), "other": wide(FULL, "x2")}
    model = DualNetworkPanel.from_formula("y ~ lag(y)", tables, **KEYS)
    assert_private(model, tmp_path)
    assert model.set_aside.empty
