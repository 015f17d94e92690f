"""Effects and predictions with known weights and links together, against dense algebra."""

import numpy as np
import pandas as pd
import pytest

from netpanel import NetPanelWarning
from netpanel.exceptions import StabilityWarning
from tests.helpers import as_published, model_of, quiet_fit, weak_instruments
from tests.spatial import far_links, grids, lagged, lopsided, pairs_of, ring, spatial_panel

N, T = 20, 80
A, B, LINKS, EYE = lopsided(N), ring(N), far_links(N, 0.2), np.eye(N)
A[4] = 0
DATA = spatial_panel(
    0.2 * A + 0.15 * B + LINKS, T, past=0.2 * EYE + 0.1 * A, durbin=0.5 * B, noise=0.3
)
FORMULA = "y ~ lag(y) + lag(splag(y, 'b')) + x1 + x2 + splag(x1, 'b')"
WEIGHTS = {"a": pd.DataFrame(A), "b": pd.DataFrame(B)}


@pytest.fixture(scope="module", params=[False, True], ids=["by unit", "pooled"])
def results(request):
    links = [] if request.param else pairs_of(LINKS)
    options = {"pooled": True} if request.param else {"cov_type": "hac"}
    return quiet_fit(model_of(DATA, FORMULA, spatial_weights=WEIGHTS), links=links, **options)


def system(slopes, links):
    """The matrices on the outcome now, on its lag, and on x1."""
    own, past, x1, _, durbin, a, b = np.nan_to_num(slopes).T[:7, :, None]
    return a * A + b * B + links, own * EYE + past * B, x1 * EYE + durbin * B


def effects_of(slopes, links, horizon):
    now, past, inputs = system(slopes, links)
    return np.linalg.solve(EYE - now - past * (horizon == "long"), inputs)


@pytest.mark.parametrize("horizon", ["short", "long"])
def test_effects_and_their_errors(results, horizon):
    slopes, links = results.unit_params.to_numpy()[:, :7], results.adjacency.to_numpy()
    effects = results.effects(horizon)
    np.testing.assert_allclose(effects.matrix("x1"), effects_of(slopes, links, horizon), atol=1e-12)

    def measures(step):
        """Direct and total, with one unit's coefficients moved, or all units' slopes."""
        matrix = effects_of(slopes + step[0], links + step[1], horizon)
        return np.array([matrix.trace(), matrix.sum()]) / N

    def variance(steps, covariance):
        gradient = np.array([measures(s) - measures([-part for part in s]) for s in steps]) / 2e-6
        return np.diag(gradient.T @ covariance @ gradient)

    names, tiny = list(results.params.index[:7]), 1e-6 * np.eye(7)
    if results.cov_type == "clustered":
        expected = variance([(step, 0) for step in tiny], results.cov_params().iloc[:7, :7].values)
    else:
        expected = 0
        for i in range(N):
            steps = {name: (np.outer(EYE[i], tiny[k]), 0) for k, name in enumerate(names)}
            steps |= {
                f"y[{j}]": (0, 1e-6 * np.outer(EYE[i], EYE[j])) for j in np.flatnonzero(links[i])
            }
            covariance = results.unit(i).cov
            known = [name for name in steps if name in covariance]
            expected += variance([steps[n] for n in known], covariance.loc[known, known].values)
    found = effects.std_errors.loc["x1", ["direct", "total"]]
    np.testing.assert_allclose(found, np.sqrt(expected), rtol=1e-5)
    np.testing.assert_allclose(effects.table.loc["x1", ["direct", "total"]], measures((0, 0)))


@pytest.fixture
def white_errors(monkeypatch):
    """These models leave a persistent error, which forecasts would carry on."""
    monkeypatch.setattr("netpanel.noise.forecasts._EVIDENCE", np.inf)


def test_predictions_forecasts_and_the_radius(results, white_errors):
    slopes = results.unit_params.to_numpy()
    now, past, inputs = system(slopes, results.adjacency.to_numpy())
    y, x1, x2, errors = grids(DATA.assign(e=results.resid), "y", "x1", "x2", "e")
    solved = y - np.linalg.solve(EYE - now, errors)
    np.testing.assert_allclose(results.predict(), solved.ravel())
    radius = np.abs(np.linalg.eigvals(now)).max()
    assert results.network_stats["spectral_radius"] == pytest.approx(radius)

    drive = inputs @ x1 + slopes[:, 3:4] * x2
    level = np.nanmean(y - now @ y - past @ lagged(y) - drive, axis=1)
    path = [y[:, -1]]
    for t in range(3):
        path.append(np.linalg.solve(EYE - now, level + past @ path[-1] + drive[:, t]))
    future = DATA[DATA["period"] < 3].eval(f"period = period + {T}")
    np.testing.assert_allclose(results.forecast(future), np.array(path[1:]).T.ravel())


def test_a_neighbour_that_is_set_aside_is_held_fixed(white_errors):
    data = DATA.assign(y=DATA["y"].mask(DATA["unit"] == 0, 1000.0))
    model = model_of(data, "y ~ lag(splag(y)) + x1 + x2", spatial_weights=WEIGHTS["b"])
    with pytest.warns(NetPanelWarning, match="constant outcome"):
        results = as_published(model, links=[])
    past, x1, _, rho = results.unit_params.to_numpy().T[:4, :, None]
    inverse = np.linalg.inv(EYE[1:, 1:] - rho * B[1:, 1:])
    np.testing.assert_allclose(results.effects().matrix("x1"), inverse * x1.T, atol=1e-12)
    y, errors, fitted = (
        grid[1:] for grid in grids(data.assign(e=results.resid, p=results.predict()), "y", "e", "p")
    )
    np.testing.assert_allclose(fitted, y - inverse @ errors)
    # With the last period's covariates again, only the lag differs.
    future = data[data["period"] == T - 1].assign(period=T)
    expected = fitted[:, -1] + inverse @ (past * B[1:, 1:]) @ (y[:, -1] - y[:, -2])
    np.testing.assert_allclose(results.forecast(future)[1:], expected)


@weak_instruments
def test_instability_through_w_is_seen():
    weights = np.kron(np.diag([1.3, 0.4]), ring(10))
    model = model_of(spatial_panel(weights, T), spatial_weights=pd.DataFrame(weights))
    with pytest.warns(StabilityWarning):
        assert set(as_published(model, links=[]).effects().set_aside) <= set(range(10))
