"""Corners of selection, through the public interface wherever it shows them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netpanel
from netpanel.noise.autoregression import pooled_prices
from netpanel.noise.volatility import volatility_weights
from netpanel.selection.reliability import _alarming
from tests.helpers import METHODS, as_published, model_of, quiet_fit, simulated, wide, with_gaps
from tests.literal import Literal


def stops(selection):
    return selection.paths.query("action == 'stop'").set_index("target")


@pytest.mark.parametrize(
    ("n_periods", "min_overlap", "least"), [(48, None, 24), (24, None, 15), (48, 0.75, 36)]
)
def test_a_source_needs_just_the_least_overlap(n_periods, min_overlap, least):
    data = simulated(5, n_periods)
    for shared, reason in ((least, "below the threshold"), (least - 1, "no candidate left")):
        model = model_of(data[(data["unit"] != 1) | (data["period"] < shared)])
        selection = model.select("bolmt", candidates=[(1, 0)], min_overlap=min_overlap, p=1e-200)
        assert stops(selection).loc[0, "reason"] == reason


@pytest.mark.parametrize("min_overlap", [0.0, 1.5, "half"])
def test_a_bad_share_of_overlap_is_refused(fit, min_overlap):
    with pytest.raises(netpanel.OptionError, match="min_overlap"):
        fit.model.select("bolmt", min_overlap=min_overlap)


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_is_no_candidate_for_itself_and_required_links_are_recorded(fit, method):
    selection = fit.model.select(method, required=[(5, 0)])
    assert selection.skipped.empty
    first = selection.paths.iloc[0][["target", "stage", "source", "action", "reason", "nobs"]]
    assert first.tolist() == [0, 0, 5, "add", "required", 0]


def test_a_stop_without_a_candidate_has_no_numbers(fit):
    last = stops(fit.model.select("bolmt", candidates=[(1, 0)])).loc[2]
    assert last[["stage", "source", "reason", "nobs"]].tolist() == [1, None, "no candidate left", 0]
    assert np.isnan([last["statistic"], last["threshold"]]).all()


def test_given_links_reach_no_cap(fit):
    diagnostics = as_published(fit.model, links=[(1, 0)]).diagnostics
    assert not diagnostics[["at_cap", "skipped_overlap", "skipped_collinear"]].any(axis=None)


def test_max_links_is_blamed_only_where_a_candidate_passed(fit):
    last = pd.concat([stops(fit.model.select("bolmt", max_links=most)) for most in (3, 4)])
    passed = last["statistic"].abs() > last["threshold"]
    assert 0 < passed.mean() < 1
    assert passed.tolist() == (last["reason"] == "max_links").tolist()


def test_ocmt_stops_at_the_best_candidate_that_it_refused():
    data = simulated(12, 48)
    selection, literal = model_of(data).select("ocmt"), Literal(data)
    for target in (0, 1):
        refused = [j for j in range(12) if j != target and not selection.support.loc[target, j]]
        sizes = {j: abs(literal.statistic(target, [], j)) for j in refused}
        assert stops(selection).loc[target, "source"] == max(sizes, key=sizes.get)


def test_a_refusal_is_the_best_relative_to_its_own_threshold():
    data = simulated(8, 48)
    # These sources bring one column fewer, and so have a lower threshold.
    data["w"] = np.random.default_rng(0).normal(size=len(data)) * (data["unit"] % 2)
    model = model_of(data, contextual="w")
    selection = model.select("ocmt")
    alone = pd.concat(
        stops(model.select("bolmt", candidates=[(j, i) for i in range(8) if i != j], max_links=0))
        for j in range(8)
    ).dropna()
    refused = alone[~selection.support.to_numpy()[alone.index, alone["source"].astype(int)]]
    ranked = refused.assign(size=refused["statistic"] / refused["threshold"]).sort_values("size")
    assert stops(selection)["source"].tolist() == ranked.groupby("target")["source"].last().tolist()


def test_with_as_many_instruments_as_periods_there_is_no_statistic():
    # The constant, two regressors of its own and the candidate's seven instruments.
    data = simulated(5, 30)
    extra = {f"z{k}": z for k, z in enumerate(np.random.default_rng(0).normal(size=(7, 150)))}
    for periods, shown in ((11, True), (10, False)):
        rows = data.assign(**extra).query(f"unit != 1 or period < {periods}")
        model = model_of(rows, instruments=" + ".join(extra))
        last = stops(model.select("bolmt", candidates=[(1, 0)], min_overlap=5)).loc[0]
        assert last["reason"] == "instrument cap" and np.isfinite(last["statistic"]) == shown


def test_a_second_endogenous_regressor_that_repeats_a_control_in_one_unit_is_dropped_there():
    data, rng = simulated(5, 60), np.random.default_rng(0)
    data[["z1", "z2", "v1", "v2"]] = rng.normal(size=(300, 4))
    data["w1"] = data["z1"] + data["v1"]
    data["w2"] = np.where(data["unit"] == 0, data["x1"] / 3, data["z2"] + data["v2"])
    first = [
        model_of(data, f"y ~ x1 + x2 + [{endog} ~ z1 + z2]")
        .select("bolmt")
        .paths.query("target == 0")
        for endog in ("w1 + w2", "w1")
    ]
    pd.testing.assert_frame_equal(*first)


def test_a_threshold_that_everything_passes_is_refused(fit):
    with pytest.raises(netpanel.OptionError, match=r"is 1\.25, which is no usable probability"):
        fit.model.select("bolmt", p=0.5, c=0.04)


def test_skipped_candidates_are_counted_by_their_cause(data):
    data.loc[data["unit"] == 1, ["x1", "x2"]] = 1.0
    model = model_of(data.query("unit != 2 or period < 20"))
    with pytest.warns(netpanel.DataWarning, match="constant"):
        diagnostics = quiet_fit(model, candidates=[(1, 0), (2, 0), (1, 3), (2, 4)]).diagnostics
    assert diagnostics["skipped_collinear"].tolist() == [1, 0, 0, 1] + [0] * 6
    assert diagnostics["skipped_overlap"].tolist() == [1, 0, 0, 0, 1] + [0] * 5


def test_ocmt_reports_the_cap_when_candidates_fit_alone_but_not_together():
    results = quiet_fit(model_of(simulated(30, 12)), "ocmt", p=0.5, delta=0.2)
    capped = stops(results)["reason"] == "instrument cap"
    assert capped.any() and results.diagnostics["at_cap"].tolist() == capped.tolist()


@pytest.mark.parametrize("required", [[], [(3, 0)]])
def test_ocmt_drops_a_link_whose_instrument_another_has_taken(required):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 5, 60))
    x[2] = x[1]
    y = 2 * x + 0.3 * noise
    y[0] += y[1] + y[2] + y[3]
    data = simulated(5, 60).assign(y=y.ravel(), x1=x.ravel())
    selection = model_of(data, "y ~ x1").select(
        "ocmt", candidates=[(1, 0), (2, 0)], required=required
    )
    dropped = selection.paths.query("action == 'drop'")
    assert dropped["reason"].tolist() == ["no instrument of its own"]
    kept = set(np.flatnonzero(selection.support.loc[0]))
    assert kept == {1, 2, *(j for j, _ in required)} - {dropped["source"].item()}


def literal_inflation(data, support):
    """The two variance ratios of reliability.py's docstring, for each unit."""

    def scaled(frame):
        return (frame - frame.mean()) / frame.std(ddof=0)

    first, second = (scaled(wide(data, name)) for name in ("x1", "x2"))
    z = [first, scaled(second - first * (first * second).mean())]
    lags = range(1, np.clip(len(data) // len(support) // 12, 1, 12) + 1)
    r_z = [np.nanmean([one * one.shift(lag) for one in z]) for lag in lags]
    literal, errors = Literal(data), {}
    for unit, row in support.iterrows():
        sources = row.index[row].tolist()
        plain = literal.model(unit, sources)
        filtered = literal.model(unit, sources, [np.clip(r_z[0], -0.95, 0.95)]).fit()
        residuals = plain.resids(filtered.params.to_numpy()[:, None])
        errors[unit] = pd.Series(residuals[:, 0], plain.dependent.rows)
    e = scaled(pd.DataFrame(errors).reindex(first.index))
    serial = 1 + 2 * sum(
        ((e * e.shift(lag)).mean() + 1 / e.count()) * r for lag, r in zip(lags, r_z, strict=True)
    )
    squares = z[0] ** 2 + z[1] ** 2
    others = pd.DataFrame({j: squares.drop(columns=j).mean(axis=1) / 2 for j in e}).fillna(1)
    return serial, (e**2 * others).sum() / others.where(e.notna()).sum()


@pytest.mark.parametrize(("n_periods", "persistence"), [(23, 0.5), (70, 0.8), (500, 1)])
def test_the_variance_ratios_equal_a_literal_version(n_periods, persistence):
    options = {"error_ar": 0.6, "covariate_ar": persistence, "early_volatility": 2}
    network = np.diag([0.6, 0, 0, 0], k=1)
    data = with_gaps(simulated(5, n_periods, design=network, **options), late=3)
    # Each unit is alone in one period, where the others say nothing of its volatility.
    data = data.query("period < 9 or period > 13 or unit == period - 9")
    results = quiet_fit(model_of(data))
    found = results._fit.reliability
    expected = literal_inflation(data, results.adjacency != 0)
    np.testing.assert_allclose([found.serial, found.volatility], np.median(expected, axis=1))


@pytest.mark.parametrize(("spread", "limit"), [(0.01, 1.25), (0.6, 1 + 2.5 * 0.6 * 1.4826 / 3)])
def test_an_alarm_needs_a_ratio_that_is_large_and_two_standard_errors_above_one(spread, limit):
    deviations = spread * np.array([-5, -2, -1, -0.5, 0, 0.5, 1, 2, 50])
    assert _alarming(limit + 0.001 + deviations) and not _alarming(limit - 0.001 + deviations)


def test_a_lag_is_free_once_the_units_together_show_it():
    limit = 1.2 + 3 * np.sqrt(2 / 18)
    evidence = np.full((18, 12), np.nan)
    evidence[:, :3] = [limit - 0.01, limit + 0.01, 0]
    evidence[:4, 2] = 1000  # each counts as 8
    assert pooled_prices(evidence) == (10, 0, *[3] * 10)


def test_period_weights_have_a_mean_square_of_one_and_bridge_an_empty_period():
    errors = stats.norm.rvs(size=(200, 60), random_state=0) * np.repeat([3, 1], 30)
    errors[:, 45] = np.nan
    weights = volatility_weights(errors)
    assert np.mean(weights**2) == pytest.approx(1)
    np.testing.assert_allclose(weights, np.repeat([1, 3], 30) / np.sqrt(5), rtol=0.2)


# The robust search is a heuristic with no outside reference. These are its released results:
# links, drops, links tried on trial, the sum of the stages, and the sum of the statistics.
RELEASED = {
    "wide beam": ({"n_units": 20, "n_periods": 25}, [66, 29, 40, 530, 468.043245]),
    "shortest": ({"n_units": 30, "n_periods": 20}, [86, 30, 57, 578, 619.695581]),
    "narrow beam": ({"n_units": 20, "n_periods": 40}, [78, 34, 36, 697, 620.142907]),
    "mild correlation": (
        {"n_units": 20, "n_periods": 70, "error_ar": 0.25},
        [79, 20, 20, 535, 762.787164],
    ),
    "volatility": (
        {"n_periods": 130, "error_ar": 0.7, "early_volatility": 3},
        [40, 3, 3, 186, 477.698854],
    ),
}


def outline(selection):
    paths = selection.paths
    counts = [selection.support, paths["action"] == "drop", paths["reason"] == "on trial"]
    totals = [int(np.sum(part.to_numpy())) for part in (*counts, paths["stage"])]
    return [*totals, float(paths["statistic"].abs().sum())]


@pytest.mark.parametrize("case", RELEASED)
def test_the_robust_search_keeps_its_released_course(case):
    options, expected = RELEASED[case]
    selection = model_of(simulated(**options)).select("robust")
    assert outline(selection) == pytest.approx(expected, rel=1e-7)
    added = selection.paths.query("action == 'add'")
    failed = added["statistic"].abs() <= added["threshold"]
    assert failed.tolist() == (added["reason"] == "on trial").tolist()
    assert failed.groupby(added["target"]).sum().max() <= 2
