import numpy as np
import pytest

import netpanel
from netpanel.inference.estimators.unit_2sls import unit_plan
from netpanel.inference.resampling.process import Process
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.weights import Weights
from netpanel.selection.search import Finding
from tests.helpers import model_of, simulated, with_gaps
from tests.inference.resampling.cases import CASES, DATA, model_in


def world_of(model, method="bolmt"):
    n_units = len(model.units)
    return Process(
        model._panel,
        unit_plan(method, given=[Finding(((k + 1) % n_units,)) for k in range(n_units)]),
    )


def assert_same_columns(left, right):
    for name, part in vars(left).items():
        if isinstance(part, Columns):
            other = getattr(right, name)
            assert part.names == other.names
            np.testing.assert_allclose(part.values, other.values, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_the_old_errors_give_the_data_again(case):
    world = world_of(model_in(case), "adaptive")
    assert_same_columns(world.panel_with(np.nan_to_num(world.errors)), world.panel)


@pytest.mark.parametrize("case", CASES)
def test_a_redrawn_panel_is_that_of_a_frame_with_its_outcome(case, monkeypatch):
    # A redrawn panel keeps the stand-in for missing neighbours that the data gave.
    monkeypatch.setattr(Weights, "_imputation", lambda *_: (0.3, 0.1))
    model, data = model_in(case), CASES[case][0]
    world = world_of(model)
    panel = world.panel_with(world.wild_errors(np.random.default_rng(0)))
    outcome = model._inputs.rows.to_series(panel.outcome.values[..., 0], model.units, "y")
    assert np.nanstd(outcome - data["y"]) > 0.1
    assert_same_columns(panel, model_in(case, data.assign(y=outcome.fillna(data["y"])))._panel)


@pytest.mark.parametrize("case", ["static", "lags", "blocks", "holes", "endogenous", "pca", "W"])
def test_the_new_errors_are_those_of_the_fitted_equations(case):
    world = world_of(model_in(case))
    errors, fitted = world.wild_errors(np.random.default_rng(0)), world.coefficients

    def unexplained(panel):
        own = np.einsum("ntk,nk->nt", (panel.exog + panel.endog).values, fitted.slopes)
        brought = (panel.outcome + panel.link_terms).values[fitted.sources]
        return panel.outcome.values[..., 0] - own - np.einsum("ntk,nk->nt", brought, fitted.blocks)

    change = unexplained(world.panel_with(errors)) - unexplained(world.panel)
    np.testing.assert_allclose(change[world.seen], (errors - world.errors)[world.seen], atol=1e-9)


@pytest.mark.parametrize("holes", [False, True])
def test_rolled_errors_keep_their_dependence_across_units(holes):
    data = simulated(10, 120, design="none")
    data["y"] += 3 * np.random.default_rng(0).normal(size=120)[data["period"]]
    world = Process(
        model_of(with_gaps(data) if holes else data)._panel,
        unit_plan("bolmt", given=[Finding(())] * 10),
    )
    rolled = world.rotated_errors(np.random.default_rng(0))
    np.testing.assert_allclose(np.sort(rolled), np.sort(np.nan_to_num(world.errors)))
    assert np.corrcoef(rolled)[np.triu_indices(10, 1)].mean() > 0.7
    assert abs(np.corrcoef(rolled[1], np.nan_to_num(world.errors[1]))[0, 1]) < 0.3


@pytest.mark.parametrize("holes", [False, True])
def test_shifted_errors_keep_a_shared_season(holes):
    data = simulated(10, 120, design="none")
    data["y"] += 5 * np.cos(np.pi / 2 * data["period"])
    world = Process(
        model_of(with_gaps(data) if holes else data)._panel,
        unit_plan("bolmt", given=[Finding(())] * 10),
    )
    shifted = world.shifted_errors(np.random.default_rng(0))
    assert (shifted[~world.seen] == 0).all()
    amplitude = 2 * np.abs(np.fft.rfft(shifted.sum(axis=0))[30]) / world.seen.sum()
    assert amplitude == pytest.approx(5, rel=0.15)


def test_shifted_errors_get_back_what_the_fit_took():
    """With 12 covariates and 30 periods, residuals keep 17 of the errors' 29 dimensions."""
    rng, names = np.random.default_rng(0), [f"z{k}" for k in range(12)]
    data = simulated(40, 30, design="none")
    data[["y", *names]] = rng.normal(size=(len(data), 13))
    world = Process(
        model_of(data, f"y ~ {'+'.join(names)}")._panel,
        unit_plan("bolmt", given=[Finding(())] * 40),
    )
    variance = np.mean([world.shifted_errors(rng, refill=True).var() for _ in range(10)])
    assert variance / world.errors.var() == pytest.approx(1 + 12 / 29, rel=0.05)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ I(lag(y) ** 2) + x2", {}), ("y ~ x1", {"instruments": "I(lag(y) ** 2)"})],
)
def test_a_past_that_cannot_be_rebuilt_is_refused(formula, options):
    with pytest.raises(netpanel.FormulaError, match="cannot be simulated"):
        world_of(model_of(DATA, formula, **options))
