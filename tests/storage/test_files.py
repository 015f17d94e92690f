import copy
import datetime
import decimal
import io
import json
import pickle
import pickletools
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel import DataError, DualNetworkPanel, FormulaError, OptionError
from netpanel.storage import archive
from tests.helpers import (
    KEYS,
    as_published,
    assert_numbers,
    model_of,
    numbers_of,
    quiet_fit,
    with_gaps,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.zip"


def reopened(value, path, **options):
    value.save(path)
    return netpanel.load(path, **options)


def rewrite(path, change):
    with zipfile.ZipFile(path) as file:
        entries = {name: file.read(name) for name in file.namelist()}
    change(entries)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in entries.items():
            file.writestr(name, content)


@pytest.mark.filterwarnings("ignore:Some predictions")
@pytest.mark.parametrize("method", ["bolmt", "robust"])
@pytest.mark.parametrize("how", ["file", "pickle", "copy"])
def test_results_come_back_whole(data, path, method, how):
    formula = "y ~ lag(y) + center(x1) + np.tanh(x2 / 9) + C(period % 2)"
    data = with_gaps(data, late=3)
    results = quiet_fit(model_of(data, formula, factors=1, link_lags=1), method)
    again = {
        "file": lambda: reopened(results, path),
        "pickle": lambda: pickle.loads(pickle.dumps(results)),
        "copy": lambda: copy.deepcopy(results),
    }[how]()
    assert_numbers(again, numbers_of(results))
    assert again.summary().as_latex() == results.summary().as_latex()
    pd.testing.assert_series_equal(again.predict(data), results.predict(data))


MONTHS = pd.date_range("2001-01-01", periods=48, freq="MS")


@pytest.mark.parametrize(
    ("units", "periods"),
    [
        (list("abcdefghij"), MONTHS.to_period()),
        (pd.array(range(10), dtype="Int64"), MONTHS.tz_localize("Europe/Paris")),
        (pd.Categorical(list("abcdefghij")), MONTHS.tz_localize("dateutil/Asia/Tokyo")),
        ([(k, "a") for k in range(10)], MONTHS.date),
        ([1, "b", 2.5, *map(decimal.Decimal, range(3, 10))], MONTHS.strftime("%Y-%m")),
        (pd.array(list("abcdefghij"), "string[pyarrow]"), pd.to_timedelta(range(48), "D")),
        (MONTHS[:10], MONTHS.tz_localize(datetime.timezone(datetime.timedelta(hours=2)))),
    ],
)
def test_labels_keep_their_types(data, path, units, periods):
    data = data.assign(
        unit=pd.Series(units)[data["unit"]].array, period=pd.Series(periods)[data["period"]].array
    )
    results = as_published(
        DualNetworkPanel.from_formula("y ~ x1", data.set_index(["unit", "period"])), links=[]
    )
    again = reopened(results, path)
    assert again.resid.index.tolist() == results.resid.index.tolist()
    assert [*map(type, again.resid.index[0])] == [*map(type, results.resid.index[0])]
    assert [*map(str, again.resid.index[-1])] == [*map(str, results.resid.index[-1])]
    assert [*map(repr, again.model.units)] == [*map(repr, results.model.units)]
    assert str(again.summary()) == str(results.summary())


def test_a_stored_selection_is_still_a_selection(oecd, oecd_fit, path):
    selection = oecd.select("bolmt")
    for again in (reopened(selection, path), pickle.loads(pickle.dumps(selection))):
        with pytest.warns(netpanel.ReliabilityWarning):
            results = as_published(oecd, links=again)
        pd.testing.assert_frame_equal(results.paths, oecd_fit.paths)
        assert results.stability(2, seed=0).equals(oecd_fit.stability(2, seed=0))


def test_a_selection_from_other_data_gives_only_its_links(data):
    selection = model_of(data).select("bolmt")
    assert (
        as_published(model_of(data.assign(y=data["y"] + data["x1"])), links=selection).method
        is None
    )


def test_the_file_holds_a_manifest_and_plain_arrays(fit, path):
    fit.save(path)
    with zipfile.ZipFile(path) as file:
        first, *rest = file.namelist()
        text = file.read(first).decode()
        assert all(np.load(file.open(name), allow_pickle=False).ndim == 1 for name in rest)
    assert (first, text[:12]) == ("manifest.json", '{"format":5,')
    assert "netpanel." not in text


def test_a_pickle_names_one_function(fit):
    for value in (
        fit,
        fit.model,
        fit.effects(),
        fit.summary(),
        fit.cd_test(),
        fit.model.select("bolmt"),
    ):
        names = [
            a for op, a, _ in pickletools.genops(pickle.dumps(value, 3)) if op.name == "GLOBAL"
        ]
        assert names == ["netpanel.storage restore"]


@pytest.mark.filterwarnings("ignore:.*depends on other rows")
@pytest.mark.parametrize(
    "term", ["df.x1", "df['x1']", "df.x1 - df.groupby('unit').x1.transform('min')"]
)
def test_only_the_columns_that_are_used_are_stored(data, path, term):
    df = data.assign(secret="salary of the boss")
    results = as_published(
        DualNetworkPanel.from_formula(f"y ~ I({term}) + x2", df, **KEYS), links=[]
    )
    results.save(path)
    assert b"salary" not in zipfile.ZipFile(path).read("manifest.json")
    again = netpanel.load(path, trust=True)
    pd.testing.assert_series_equal(again.predict(df), results.predict(df))


def test_the_users_functions_travel_in_pickles_and_not_in_files(data, path):
    def squash(x):
        return np.tanh(x / 9)

    results = as_published(DualNetworkPanel.from_formula("y ~ squash(x1)", data, **KEYS), links=[])
    expected = results.predict(data)
    for again in (pickle.loads(pickle.dumps(results)), reopened(results, path, names=locals())):
        pd.testing.assert_series_equal(again.predict(data), expected)
    with pytest.raises(FormulaError, match=r"'squash'.*names="):
        reopened(netpanel.load(path), path).predict(data)


def test_results_open_even_if_a_name_in_the_formula_cannot_be_pickled(data):
    lock = threading.Lock()

    def awkward(x):
        with lock:
            return 2 * x

    model = DualNetworkPanel.from_formula("y ~ awkward(x1)", data, **KEYS)
    results = as_published(model, links=[])
    again = pickle.loads(pickle.dumps(results))
    pd.testing.assert_series_equal(again.params, results.params)
    with pytest.raises(FormulaError, match="Fit the model again"):
        again.predict(data)


@pytest.mark.parametrize("code", ["x1.to_csv(MARK)", "open(MARK, 'w')", "np.save(MARK, x1)"])
def test_a_formula_in_a_file_is_not_run(data, path, tmp_path, code):
    as_published(model_of(data, "y ~ abs(x1)"), links=[]).save(path)
    code = code.replace("MARK", repr(str(tmp_path / "mark"))).encode()
    name = "manifest.json"
    rewrite(path, lambda entries: entries.update({name: entries[name].replace(b"abs(x1)", code)}))
    for results in (netpanel.load(path), pickle.loads(pickle.dumps(netpanel.load(path)))):
        with pytest.raises(FormulaError, match="trust=True"):
            results.predict(data)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def lying_array(entries):
    file, header = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(file, header)
    entries["arrays/float64.npy"] = file.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.pop("manifest.json"), "not a netpanel file"),
        (lambda e: e.update({"manifest.json": "[]"}), "not a netpanel file"),
        (lambda e: e.update({"manifest.json": json.dumps({"format": 99})}), "newer netpanel"),
        (lambda e: e.update({"manifest.json": " " * 10**8}), "too large"),
        (lambda e: e.pop("arrays/float64.npy"), "damaged"),
        (lying_array, "damaged"),
    ],
)
def test_an_altered_file_is_refused(fit, path, change, message):
    fit.save(path)
    rewrite(path, change)
    with pytest.raises(DataError, match=message):
        netpanel.load(path)


def test_a_cut_or_foreign_file_is_refused(fit, path):
    with pytest.raises(DataError, match="Cannot read"):
        netpanel.load(path)
    fit.save(path)
    whole = path.read_bytes()
    for content, message in [
        (whole[:-200], "cut short"),
        (whole[:-9000] + b"x" + whole[-8999:], "damaged"),
        (b"", "not a netpanel file"),
        (pickle.dumps(fit), "pickle.load"),
    ]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            netpanel.load(path)


def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch):
    def fail(value, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(archive, "write", fail)
    with pytest.raises(OptionError, match="No space left"):
        fit.save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]
