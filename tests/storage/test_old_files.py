"""What any release stored must open whole."""

import gzip
import importlib
import json
import pickle
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import netpanel
from netpanel._records import CLASSES
from netpanel.storage.format1 import OLD_PATHS
from netpanel.storage.older import upgraded
from tests.helpers import assert_numbers, at_means, quiet_fit
from tests.options import case, joined

STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("ignore:Some predictions")


def read_json(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def unpickled(name):
    with gzip.open(STORED / name) as file:
        return pickle.load(file)


def without_notes(value):
    """The notes below a table are written when it is shown, so their words may improve."""
    return str(value).rsplit("==\n", 1)[0]


def assert_shows(today, then):
    """A table may leave out statistics, and prints every number that it keeps as it did."""
    if without_notes(today) == without_notes(then):
        return
    new, old = (re.findall(r"-?\d+\.\d+\S*", without_notes(text)) for text in (today, then))
    assert new and not Counter(new) - Counter(old)
    first_rows = [
        [*re.findall(r"^\S+ +\(?-?\d+\.\d{4}\S*", without_notes(t), re.M)] for t in (today, then)
    ]
    assert [row.split() for row in first_rows[0]] == [row.split() for row in first_rows[1]]


@pytest.fixture(scope="module", params=["as stored", "pickled again"])
def old(request):
    stored = unpickled("format1_objects.pkl.gz")
    objects = {name: pickle.loads(data) for name, data in stored["pickles"].items()}
    if request.param == "pickled again":
        objects = {
            k: v if k == "unit" else pickle.loads(pickle.dumps(v)) for k, v in objects.items()
        }
    return objects, stored["expected"]


def test_every_old_path_leads_to_todays_class():
    for module, classes in OLD_PATHS.items():
        for name, key in classes.items():
            assert getattr(importlib.import_module(f"netpanel.{module}"), name) is CLASSES[key]


def test_results_pickled_together():
    stored = unpickled("format1.pkl.gz")
    for results, expected in zip(stored["fits"], stored["numbers"], strict=True):
        assert_numbers(results, expected)
        assert f"{results.params.iloc[0]:.4f}" in results.summary().as_text()
    first = stored["fits"][0]
    assert stored["selection"].support.equals(first.adjacency != 0)
    assert first.stability(2, seed=0)["selected"].sum() == len(first.links)
    assert_numbers(quiet_fit(first.model), stored["numbers"][0])


def test_results_and_their_model(old, tmp_path):
    objects, expected = old
    assert_numbers(objects["fit"], expected["fit"])
    assert objects["fit"].stability(3, seed=0)["frequency"].tolist() == expected["stability"]
    objects["fit"].save(tmp_path / "fit")
    assert_numbers(netpanel.load(tmp_path / "fit"), expected["fit"])
    again = quiet_fit(objects["model"], "robust", cov_type="hac", bandwidth=2)
    for results in (objects["other"], again):
        np.testing.assert_allclose(results.params, expected["other"]["params"], atol=1e-9)
        np.testing.assert_allclose(results.bse, expected["other"]["bse"], atol=1e-9)
    np.testing.assert_allclose(objects["unit"].std_errors, expected["unit"])


def test_a_selection_keeps_its_paths_in_a_fit(old):
    objects, expected = old
    results = quiet_fit(objects["fit"].model, links=objects["selection"])
    assert results.method == "bolmtp"
    np.testing.assert_allclose(results.paths["statistic"], expected["paths"])
    assert results.stability(3, seed=0)["frequency"].tolist() == expected["stability"]


@pytest.mark.parametrize("name", ["effects", "used effects"])
def test_effects(old, name):
    effects, (table, errors) = old[0][name], old[1][name]
    np.testing.assert_allclose(effects.table, table, atol=1e-10)
    np.testing.assert_allclose(effects.std_errors, errors, atol=1e-10)
    matrix = effects.matrix(effects.table.index[0]).to_numpy()
    assert matrix.sum() / len(matrix) == pytest.approx(table[0][-1])
    assert "Indirect" in effects.summary().as_latex()


def test_tables_and_tests(old):
    objects, expected = old
    for name in ("summary", "comparison", "test", "homophily"):
        assert str(objects[name]) == expected[name]
    assert "$x_1$" in objects["comparison"].as_latex(digits=2)
    assert objects["math"] == netpanel.Math(r"\beta")
    assert objects["simulation"].data.shape == (30, 5)


@pytest.fixture(scope="module")
def expected():
    return read_json(STORED / "format2" / "expected.json.gz")


def loaded(name):
    return netpanel.load(STORED / "format2" / f"{name}.zip")


@pytest.mark.filterwarnings("ignore:unit.. shows the regression before the jackknife")
@pytest.mark.parametrize("name", ["adaptive", "spatial"])
def test_format_2_results(name, expected):
    results = loaded(name)
    assert_numbers(results, expected[name])
    assert f"{results.params.iloc[0]:.4f}" in results.summary().as_text()


def test_format_2_pooled_results_and_their_model(expected):
    for results in (loaded("pooled"), quiet_fit(loaded("model"), pooled=True)):
        for name, values in expected["pooled"].items():
            np.testing.assert_allclose(getattr(results, name), values, rtol=1e-7, atol=1e-10)


def test_a_format_2_selection(expected):
    selection, results = loaded("selection"), loaded("adaptive")
    np.testing.assert_allclose(selection.evidence["qvalue"], expected["qvalues"])
    again = quiet_fit(results.model, links=selection)
    np.testing.assert_allclose(again.adjacency, expected["adaptive"]["adjacency"], atol=1e-9)
    assert again.paths.equals(results.paths)


def test_format_2_pickles(expected):
    objects = unpickled("format2/objects.pkl.gz")
    assert len(objects) == 9
    for name, value in objects.items():
        # That release mixed powers of ten with decimals in one column.
        shown = re.sub(r"\S+e-0\d", lambda m: f"{float(m[0]):z.3f}", without_notes(expected[name]))
        assert without_notes(value).split() == shown.split(), name


@pytest.mark.parametrize("name", ["shrunk", "delayed", "likelihood", "pooled-likelihood", "2sls"])
def test_format_3_keeps_each_estimator(name):
    folder = STORED / "format3"
    expected = read_json(folder / "estimators.json.gz")[name]
    fit = netpanel.load(folder / f"{name}.zip")
    for part, values in expected.items():
        np.testing.assert_allclose(getattr(fit, part), np.array(values, dtype=float), atol=1e-9)


@pytest.mark.filterwarnings("ignore:unit.. shows the regression before the jackknife")
@pytest.mark.filterwarnings("ignore::netpanel.StabilityWarning")  # one unit of the spatial fit
def test_format_3():
    folder = STORED / "format3"
    expected = read_json(folder / "expected.json.gz")
    adaptive, spatial, pooled = (
        netpanel.load(folder / f"{name}.zip") for name in ("adaptive", "spatial", "pooled")
    )
    assert_numbers(adaptive, expected["adaptive"])
    assert_numbers(spatial, expected["spatial"])
    assert adaptive.evidence["explanation"].tolist() == expected["explanations"]
    np.testing.assert_allclose(pooled.conf_int(), expected["pooled"])
    for name, value in unpickled("format3/objects.pkl.gz").items():
        assert_shows(value, expected[name])


def test_a_shrunk_fit_of_format_3_keeps_its_errors(tmp_path):
    expected = read_json(STORED / "format3" / "borders.json.gz")
    stored = netpanel.load(STORED / "format3" / "borders.zip")
    stored.save(tmp_path / "again")
    for fit in (stored, netpanel.load(tmp_path / "again")):
        parts = (fit.params, fit.bse, fit.conf_int(), fit.effects().std_errors)
        for part, values in zip(parts, expected, strict=True):
            np.testing.assert_allclose(part, values, rtol=1e-7, atol=1e-10)
        assert "0.0692" in str(fit.summary())


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format[45]*/*.zip")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_formats_4_and_5(path):
    expected, fit = read_json(path.with_name("expected.json.gz"))[path.stem], netpanel.load(path)
    parts = (fit.params, fit.conf_int(), fit.adjacency, fit.effects(at=at_means(fit)).multiplier)
    for part, values in zip(parts, expected, strict=True):
        np.testing.assert_allclose(part, values, rtol=1e-6, atol=1e-9)
    assert f"{expected[0][0]:.4f}" in str(fit.summary())


@pytest.mark.parametrize("folder", ["format4", "format4-weights", "format5"])
def test_the_pickles_of_formats_4_and_5(folder):
    expected = read_json(STORED / folder / "expected.json.gz")
    for name, value in unpickled(f"{folder}/objects.pkl.gz").items():
        assert_shows(value.summary(), expected[name])


def test_a_pooled_estimator_stored_without_its_safeguard_takes_it_from_the_fit():
    model, how, _ = case(joined("pooled", "global_spillover"), 15, 50)
    fit = model.fit(**how)
    fields = fit._stored()
    assert fields["plan"].estimator.apart
    bare = replace(fields["plan"], estimator=replace(fields["plan"].estimator, apart=False))
    opened = upgraded("results", fields | {"plan": bare})
    assert str(opened.table("influence")) == str(fit.table("influence"))
