"""Nothing in a file decides what it may run."""

import contextlib
import json
import os
import pickle
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import netpanel
from netpanel import FormulaError
from tests.helpers import as_published, model_of, simulated

DATA = simulated(5, 30)
CALLS = []


def mark(*_):
    CALLS.append(1)
    return {}


class Marker:
    def __reduce__(self):
        return mark, ()


PAYLOAD = {"type": "bytes", "parts": [pickle.dumps(Marker()).hex()]}
UNUSUAL = "np.sort(x1.values[:, None], axis=1)"


def records(node):
    if isinstance(node, dict):
        if "record" in node:
            yield node
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from records(item)


def altered(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "manifest.json":
                change(manifest := json.loads(content))
                content = json.dumps(manifest)
            new.writestr(name, content)
    return target


@pytest.fixture(scope="module")
def unusual(tmp_path_factory):
    path = tmp_path_factory.mktemp("trust") / "fit.zip"
    as_published(model_of(DATA, f"y ~ {UNUSUAL}"), links=[]).save(path)
    return path


VALUES = st.sampled_from([PAYLOAD, None, True, 1, "", [], {"extra": 0}, {"extra": None}])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_no_field_gets_a_file_unpickled_or_trusted(unusual, tmp_path, data):
    def change(manifest):
        found = list(records(manifest))
        names = [node for node in found if node["record"] == "caller-names"]
        for node in [*names, data.draw(st.sampled_from(found))]:
            for field in data.draw(st.sets(st.sampled_from(list(node["fields"])), max_size=2)):
                node["fields"][field] = data.draw(VALUES)

    predicted = None
    with contextlib.suppress(Exception):
        loaded = netpanel.load(altered(unusual, tmp_path / "altered.zip", change))
        with contextlib.suppress(Exception):
            predicted = loaded.predict(DATA) if "sort" in str(loaded.params.index) else None
        loaded.save(tmp_path / "again.zip")
        pickle.dumps(loaded)
    assert predicted is None and not CALLS


@pytest.mark.parametrize("fields", [{"code": None}, {"code": PAYLOAD}, {"trusted": True}])
def test_trust_comes_from_the_argument_alone(unusual, tmp_path, fields):
    def change(manifest):
        for node in records(manifest):
            if node["record"] == "caller-names":
                node["fields"].update(fields)

    path = altered(unusual, tmp_path / "altered.zip", change)
    for results in (netpanel.load(path), pickle.loads(pickle.dumps(netpanel.load(path)))):
        with pytest.raises(FormulaError, match="trust=True"):
            results.predict(DATA)
    assert netpanel.load(path, trust=True).predict(DATA).notna().all()
    assert not CALLS


@pytest.mark.parametrize(
    "term",
    [
        "[0 for x2 in []] or x1",
        "(lambda x2: x2)(x1)",
        "[abs][0](x1)",
        "x1.map(Q(name='__builtins__')['abs'])",
        "x1.map(Q)",
        "x1.map(_function_)",
        "x1.__class__",
    ],
)
def test_a_formula_cannot_reach_pythons_own_functions(unusual, tmp_path, term):
    def change(manifest):
        manifest.update(json.loads(json.dumps(manifest).replace(UNUSUAL, term)))
        for node in records(manifest):
            if node["record"] == "caller-names":
                node["fields"]["plain"] = {"type": "dict", "parts": [["_function_"], [0]]}

    with pytest.raises(FormulaError, match="trust=True"):
        netpanel.load(altered(unusual, tmp_path / "altered.zip", change)).predict(DATA)


@pytest.mark.skipif(os.name != "posix", reason="file modes")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_the_scratch_file_is_as_private_as_the_one_it_replaces(tmp_path, monkeypatch, mode):
    model, path, seen = model_of(DATA), tmp_path / "model.zip", []
    model.save(path)
    path.chmod(mode)
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.fstat(file).st_mode & 0o777))
    model.save(path)
    assert seen == [0o600] and path.stat().st_mode & 0o777 == mode


def test_a_column_that_new_data_lacks_is_not_taken_from_pythons_own(tmp_path):
    data = DATA.assign(vars=DATA["x2"])
    as_published(model_of(data, "y ~ x1 + vars"), links=[]).save(tmp_path / "fit.zip")
    results = netpanel.load(tmp_path / "fit.zip")
    assert results.predict(data).notna().all()
    with pytest.raises(FormulaError, match=r"vars.*which is not a column"):
        results.predict(DATA)
