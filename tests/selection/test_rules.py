import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from scipy import stats

import netpanel
from netpanel.simulation import recovery, simulate
from tests.helpers import (
    METHODS,
    RULES,
    as_published,
    dynamic_panel,
    model_of,
    pairs,
    quiet_fit,
    simulated,
    with_gaps,
)
from tests.literal import Literal


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("kind", ["balanced", "gaps", "block"])
def test_rules_equal_a_literal_loop(method, kind):
    data = simulated(8, 60, 3)
    data = with_gaps(data, 0.01, 5) if kind == "gaps" else data
    support = model_of(data, link_lags=int(kind == "block")).select(method).support
    literal = Literal(data, link_terms=("ylag",) * (kind == "block"))
    for target in (0, 3, 6):
        assert set(support.columns[support.loc[target]]) == literal.select(method, target)


@pytest.mark.parametrize("method", METHODS)
def test_paths_replay_to_the_support(oecd, method):
    selection = oecd.select(method)
    for target, path in selection.paths.groupby("target"):
        links = set()
        for source, action in path[["source", "action"]].to_numpy()[:-1]:
            {"add": links.add, "drop": links.remove}[action](source)
        assert path["action"].iloc[-1] == "stop"
        assert links == set(selection.support.columns[selection.support.loc[target]])


def test_paths_hold_the_statistics_and_the_best_refusal(data):
    literal = Literal(data)
    path = model_of(data).select("bolmt", p=0.1, c=2, delta=1.5).paths.query("target == 4")
    sources = path["source"].tolist()
    expected = [literal.statistic(4, sources[:k], j) for k, j in enumerate(sources)]
    np.testing.assert_allclose(path["statistic"], expected, rtol=1e-8)
    np.testing.assert_allclose(path["threshold"], stats.norm.isf(0.1 / (2 * 2 * 10**1.5)))
    rest = set(range(10)) - {4, *sources[:-1]}
    assert sources[-1] == max(rest, key=lambda j: abs(literal.statistic(4, sources[:-1], j)))
    assert path["stage"].tolist() == list(range(1, len(path) + 1))


def test_block_threshold(data):
    paths = model_of(data, link_lags=2).select("bolmt").paths
    np.testing.assert_allclose(paths["threshold"].dropna(), stats.chi2.isf(0.05 / 10, 3))


def test_bolmtp_drops_and_ends(oecd):
    paths = oecd.select("bolmtp").paths
    dropped = paths.query("action == 'drop'")
    assert len(dropped) and (dropped["statistic"].abs() <= dropped["threshold"]).all()
    loose = model_of(simulated(30, 22, 1)).select("bolmtp", p=0.9, delta=0.5).paths
    assert (loose.groupby("target")["action"].last() == "stop").all()


def test_selection_runs_no_iv2sls(monkeypatch, oecd):
    monkeypatch.delattr(IV2SLS.__mro__[1], "fit")
    monkeypatch.delattr(np.linalg, "lstsq")
    assert oecd.select("bolmt").support.to_numpy().sum() == 18


@pytest.mark.parametrize("method", RULES)
def test_the_cap_leaves_four_periods(method):
    results = quiet_fit(model_of(simulated(30, 15, 2)), method, p=0.9, c=1, delta=0.1)
    diagnostics = results.diagnostics
    assert diagnostics["n_links"].max() == 4  # 3 + 2 x 4 = 15 - 4
    assert diagnostics["at_cap"].any() and (diagnostics.query("at_cap")["n_links"] == 4).all()
    assert "instrument cap" in " ".join(results.table("notes").notes)


def test_ocmt_keeps_its_largest_statistics_at_the_cap():
    data = simulated(30, 15, 2)
    literal = Literal(data)
    support = model_of(data).select("ocmt", p=0.9, delta=0.1).support
    largest = sorted(range(1, 30), key=lambda j: -abs(literal.statistic(0, [], j)))[:4]
    assert set(np.flatnonzero(support.loc[0])) == set(largest)


@pytest.mark.parametrize("method", METHODS)
def test_prior_knowledge_and_max_links(data, method):
    model = model_of(data)
    allowed = [((i + k) % 10, i) for i in range(10) for k in (1, -1, 5)]
    results = quiet_fit(model, method, candidates=allowed, required=[(7, 3)], max_links=2)
    assert (7, 3) in pairs(results) and pairs(results) <= {*allowed, (7, 3)}
    assert results.diagnostics["n_links"].max() == 2
    assert results.links.query("source == 7 and target == 3")["stage"].item() == 0
    assert not model.select(method, candidates=[]).support.to_numpy().any()


@pytest.mark.parametrize("method", METHODS)
def test_sources_that_share_their_only_instrument(method):
    data = simulated(10, 80, 1)
    for unit in (2, 3):
        data.loc[data["unit"] == unit, "x1"] = data.loc[data["unit"] == 1, "x1"].to_numpy()
    model = model_of(data, instruments="x1")
    results = quiet_fit(model, method)
    assert (results.adjacency.loc[:, [1, 2, 3]] != 0).sum(axis=1).max() == 1
    skipped = model.select(method).skipped
    assert {(2, 1), (3, 1)} <= set(zip(skipped["source"], skipped["target"], strict=True))
    assert "constant or collinear" in " ".join(results.table("notes").notes)


@pytest.mark.parametrize("method", METHODS)
def test_blocks_recover_lagged_and_contextual_links(method):
    data, links = dynamic_panel()
    model = model_of(data, "y ~ lag(y) + x1 + x2", link_lags=1, contextual="x1")
    results = quiet_fit(model, method, delta=3)
    assert pairs(results) >= links and ("ocmt" in method or pairs(results) == links)
    names = ["lag(y)", "x1", "x2", "W.lag(y)", "W.x1"]
    np.testing.assert_allclose(results.params[names], [0.3, 1, -1, 0.2, 0.7], atol=0.04)
    assert {"W.lag(y)", "W.x1", "W.x1_std_err"} <= set(results.links)


@pytest.mark.parametrize("method", ["bolmt", "robust"])
def test_recovery_on_an_unbalanced_panel(method):
    scores = []
    for seed in range(5):
        truth = simulate("circular", 40, 100, seed=seed)
        scores.append(recovery(truth, model_of(with_gaps(truth.data, seed=seed)).select(method)))
    mean = pd.DataFrame(scores).mean()
    assert mean["tpr"] >= 0.95 and mean["fdr"] <= 0.10


@pytest.mark.parametrize("method", METHODS)
def test_a_short_unit_cuts_no_other_sample(method):
    data = simulated(10, 80).query("unit != 3 or period >= 60")
    results = quiet_fit(model_of(data), method)
    assert not (results.adjacency[3] != 0).any()
    others = results.diagnostics.drop(3)
    assert (others["dropped_links"] == 0).all() and (others["skipped_overlap"] == 1).all()


@pytest.mark.parametrize("overlap", [20, 0.25])
def test_min_overlap_can_be_lowered(overlap):
    model = model_of(simulated(10, 80).query("unit != 3 or period >= 60"))
    assert model.select("bolmt", min_overlap=overlap).support.loc[4, 3]
    assert not model.select("bolmt", min_overlap=21).support[3].any()


def test_the_whole_penn_world_table():
    with pytest.warns(netpanel.DataWarning, match="set aside"):
        model = netpanel.DualNetworkPanel.from_formula(
            "diff(log(rgdpna)) ~ diff(log(rnna)) + diff(log(emp))",
            netpanel.datasets.load_pwt(),
            entity="isocode",
            time="year",
        )
    results = quiet_fit(model)
    assert len(model.units) + len(model.set_aside) == 182
    assert np.isfinite(results.bse).all() and results.resid.notna().sum() == results.nobs
    assert "T min, mean, max" in str(results.summary())


def test_a_short_required_link_does_not_end_the_search():
    data = simulated(10, 100).query("unit != 5 or period < 45")
    support = model_of(data).select("bolmt", required=[(5, 0)]).support
    assert support.loc[0, [1, 2, 5, 9]].all()


@pytest.mark.parametrize("method", [*RULES, "robust"])
def test_a_balanced_panel_skips_nothing_for_overlap(method):
    data = simulated(15, 20)
    data["policy"] = 1.0 * ((data["unit"] % 2 == 0) & (data["period"] > data["unit"]))
    with pytest.warns(netpanel.NetPanelWarning):
        diagnostics = as_published(
            model_of(data, "y ~ x1 + x2 + policy"), method, p=0.9
        ).diagnostics
    assert not diagnostics["skipped_overlap"].any()
    assert diagnostics["at_cap"].any()
