"""Predictions agree with the effects, and with the terms that were fitted."""

import numpy as np
import pytest

import netpanel
from tests.helpers import KEYS, model_of, quiet_fit


@pytest.mark.parametrize("name", ["x1", "x2"])
def test_a_unit_with_collinear_regressors_responds_as_the_effects_say(data, name):
    data = data.assign(x2=data["x2"].mask(data["unit"] == 3, 2 * data["x1"] + 1))
    with pytest.warns(netpanel.NetPanelWarning, match="collinear within 1 unit"):
        results = quiet_fit(model_of(data))
    moved = data.assign(**{name: data[name] + (data["unit"] == 3)})
    change = (results.predict(moved) - results.predict()).groupby(data["unit"]).mean()
    np.testing.assert_allclose(change, results.effects().matrix(name)[3], atol=1e-10)
    errors = results.resid.to_numpy().reshape(10, -1)
    solved = np.linalg.solve(np.eye(10) - results.adjacency, errors).ravel()
    np.testing.assert_allclose(results.predict(), data["y"] - solved)


@pytest.mark.parametrize("change", ["POWER = 2", "def inner(x): return -x"])
def test_new_data_is_refused_after_something_behind_a_term_changed(data, change):
    session = {"netpanel": netpanel, "data": data, "KEYS": KEYS}
    exec(
        "POWER = 1\ndef inner(x): return x\ndef outer(x): return inner(x) ** POWER\n"
        "model = netpanel.DualNetworkPanel.from_formula('y ~ outer(x1) + x2', data, **KEYS)",
        session,
    )
    results = quiet_fit(session["model"])
    before = results.predict(data)
    exec(change, session)
    with pytest.raises(netpanel.NetPanelError, match=r"outer\(x1\) no longer gives"):
        results.predict(data)
    np.testing.assert_allclose(results.predict(), before)
