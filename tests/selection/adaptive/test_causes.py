"""Links against shared causes and direct spillovers, in panels whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netpanel
from netpanel import OptionError, ReliabilityWarning
from netpanel.selection.adaptive import mixture
from netpanel.simulation import recovery, simulate
from tests.confounded import WORLDS, bus_line, world
from tests.helpers import as_published, model_of, quiet_fit, wide, with_gaps
from tests.spatial import ring

CONFOUNDED = [name for name in WORLDS if name != "clean"]


def mean_recovery(truths, select):
    return pd.DataFrame([recovery(truth, select(truth.data)) for truth in truths]).mean()


def true_in(truth, frame):
    return truth.adjacency.to_numpy()[frame["target"], frame["source"]] != 0


@pytest.mark.long
@pytest.mark.parametrize("name", WORLDS)
def test_the_adaptive_method_keeps_its_promise(name):
    truths = [world(name, seed) for seed in range(4)]
    found = mean_recovery(truths, lambda data: model_of(data).select("adaptive"))
    assert found["tpr"] >= 0.9 and found["fdr"] <= 0.15


def test_links_inside_a_region_that_shares_a_shock_are_kept():
    truths = [world("regional shock", seed, near=True) for seed in range(4)]
    found = mean_recovery(truths, lambda data: model_of(data).select("adaptive"))
    assert found["tpr"] >= 0.7 and found["fdr"] <= 0.15


@pytest.mark.parametrize("factors", [None, "pca"])
def test_factors_do_not_make_linked_units_look_alike(factors):
    truth = simulate("circular", 30, 120, seed=1, n_factors=2, error_ar=0.7, covariate_ar=0.8)
    found = recovery(truth, model_of(truth.data, factors=factors).select("adaptive"))
    assert found["tpr"] >= 0.97 and found["fdr"] <= 0.05


def test_strong_factors_alone_make_no_links():
    panels = (simulate(np.zeros((40, 40)), seed=seed, n_factors=2).data for seed in range(4))
    assert np.mean([model_of(d).select("adaptive").support.sum().sum() for d in panels]) <= 1.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("formula", "model", "select", "holes"),
    [
        ("y ~ x1 + x2", {}, {}, 0.2),
        ("y ~ lag(y) + x1 + x2", {}, {}, 0),
        ("y ~ x1 + x2", {"link_lags": 1}, {}, 0),
        ("y ~ x1 + x2", {"contextual": "x2"}, {}, 0),
        ("y ~ x1 + x2", {"time_effects": True}, {}, 0),
        ("y ~ x1 + x2", {"factors": 1}, {}, 0),
        ("y ~ x1", {}, {}, 0),
        ("y ~ x1 + x2", {"spatial_weights": pd.DataFrame(np.roll(ring(40, 1), 20, 1))}, {}, 0),
        ("y ~ x1 + x2", {}, {"prior": pd.DataFrame(ring(40, 2))}, 0),
        ("y ~ x1 + x2", {}, {"required": [(39, 0)]}, 0),
    ],
)
def test_it_resists_with_the_other_features(formula, model, select, holes):
    def selection(data):
        return model_of(with_gaps(data, holes, 0), formula, **model).select("adaptive", **select)

    found = mean_recovery([world("regional shock", seed) for seed in range(2)], selection)
    assert found["tpr"] >= 0.7 and found["fdr"] <= 0.2


def test_a_reverse_that_is_no_candidate_still_gives_a_shared_cause_away():
    truth = world("regional shock", 0)
    allowed = pd.DataFrame(np.tri(40, k=-1, dtype=bool)) | (truth.adjacency != 0).to_numpy()
    found = recovery(truth, model_of(truth.data).select("adaptive", candidates=allowed))
    assert found["tpr"] >= 0.9 and found["false_links"] <= 4


@pytest.mark.long
def test_many_units_and_workers():
    truth = world("regional shock", 0, n_units=160)
    one, two = (model_of(truth.data).select("adaptive", n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.evidence, two.evidence)
    assert recovery(truth, one)["tpr"] >= 0.9 and recovery(truth, one)["fdr"] <= 0.15


def test_a_chain_is_kept_whole():
    data, chain = bus_line(0)
    found = recovery(pd.DataFrame(chain), model_of(data, "y ~ x1").select("adaptive"))
    assert found["tpr"] >= 0.9 and found["fdr"] <= 0.15


def test_strong_shared_errors_with_weak_instruments_are_no_chain():
    data = simulate(np.zeros((24, 24)), n_periods=160, seed=0, error_sd=8).data
    shocks = 40 * np.random.default_rng(0).normal(size=(8, 160))
    data["y"] += shocks[data["unit"] // 3, data["period"]]
    assert model_of(data).select("adaptive").support.sum().sum() <= 2


def test_an_endogenous_covariate_does_not_inflate_the_total_effect():
    truth = world("endogenous covariate", 0)
    effects = as_published(model_of(truth.data), "adaptive").effects().table.loc["x1"]
    multiplier = np.linalg.inv(np.eye(40) - truth.adjacency)
    expected = multiplier.sum() / np.trace(multiplier)
    assert effects["total"] / effects["direct"] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("name", CONFOUNDED)
def test_the_papers_rule_is_told_which_links_to_doubt(name):
    truth = world(name, 0)
    with pytest.warns(ReliabilityWarning, match="do not look valid.*x1.*the default") as caught:
        results = as_published(model_of(truth.data))
    links, right = results.links, "direct spillover" if "direct" in name else "shared cause"
    true, established = true_in(truth, links), links["direction"] == "established"
    assert (links["explanation"][~true] == right).mean() > 0.5
    assert (links["explanation"][established] == "link").all()
    assert true[established].mean() >= 0.9 and (true & established).sum() >= 15
    number = (links["explanation"] == right).sum()
    assert len(caught) == 1 and f"{number} look like {right}s" in str(caught[0].message)
    assert any(f"{number} {right}" in note for note in results.table("notes").notes)
    assert len(results.evidence.merge(links[["source", "target", "explanation"]])) == len(links)
    if name != "global shock":
        blamed = results.table("instruments").as_frame()[right.capitalize()].astype(int)
        assert blamed["x1"] > 4 * blamed["x2"]


@pytest.mark.parametrize("name", [name for name in CONFOUNDED if name != "global shock"])
def test_the_instruments_that_the_warning_advises_help(name):
    truth = world(name, 0)
    with pytest.warns(ReliabilityWarning, match=re.escape("instruments=['x2']")):
        before = as_published(model_of(truth.data))
    after = quiet_fit(model_of(truth.data, instruments=["x2"]))
    assert recovery(truth, after)["false_links"] < recovery(truth, before)["false_links"] / 3


def test_clean_panels_raise_no_doubt():
    for seed in range(4):
        links = as_published(model_of(world("clean", seed).data)).links
        assert set(links["explanation"]) <= {"link", "unclear"}


def test_the_adaptive_method_shows_what_it_set_aside(tmp_path):
    results = as_published(model_of(world("regional shock", 0).data), "adaptive")
    aside = results.evidence.query("explanation == 'shared cause' and not selected")
    assert len(aside) > 20 and (aside["source"] // 4 == aside["target"] // 4).mean() > 0.9
    assert f"set aside {len(aside)} pairs as a shared cause" in " ".join(
        results.table("notes").notes
    )
    assert "shared cause" in results.paths["reason"].tolist()
    results.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(netpanel.load(tmp_path / "fit").evidence, results.evidence)


def test_given_links_are_explained_too():
    truth = world("regional shock", 0)
    neighbours = [(unit, unit + 1) for unit in range(0, 40, 4)]
    true = [(source, target) for target, source in np.argwhere(truth.adjacency != 0).tolist()]
    links = as_published(model_of(truth.data), links=true + neighbours).links
    by_truth = links.groupby(true_in(truth, links))["explanation"]
    assert (by_truth.get_group(True) == "link").mean() > 0.9
    assert (by_truth.get_group(False) == "link").sum() <= 1


def test_the_instruments_strength_is_that_of_least_squares():
    import statsmodels.formula.api as smf

    data = with_gaps(world("clean", 0, n_units=8).data, 0.1)
    t_values = data.groupby("unit")[["y", "x1", "x2"]].apply(
        lambda unit: smf.ols("y ~ x1 + x2", unit).fit().tvalues
    )
    shown = quiet_fit(model_of(data)).table("instruments").as_frame()["Median F"].astype(float)
    np.testing.assert_allclose(shown, (t_values[["x1", "x2"]] ** 2).median(), atol=0.051)


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{"link_lags": 1}, {"contextual": "x1"}, {"factors": "two-stage"}]
)
def test_links_in_a_short_clean_panel_are_not_taken_for_a_shared_cause(options):
    truths = [world("clean", seed, 24, 60) for seed in range(6)]
    found = [recovery(t, model_of(t.data, **options).select("adaptive"))["tpr"] for t in truths]
    assert min(found) > 0.5


@pytest.mark.parametrize(
    ("formula", "contextual"), [("y ~ x1 + x2", None), ("y ~ x1", None), ("y ~ x1 + x2", "x2")]
)
def test_a_regional_shock_without_links_establishes_none(formula, contextual):
    for seed in range(3):
        data = simulate(np.zeros((40, 40)), seed=seed, confounding="regional").data
        links = quiet_fit(model_of(data, formula, contextual=contextual)).links
        assert len(links) > 5 and (links["direction"] == "undetermined").all()


@pytest.mark.parametrize("method", ["bolmt", "adaptive"])
def test_links_without_instruments_are_unclear(method):
    results = quiet_fit(model_of(world("clean", 0, n_units=8).data, exogenous_links=True), method)
    assert set(results.links["explanation"]) == {"unclear"}
    assert "no instruments" in str(results.table("instruments"))


@pytest.mark.long
@pytest.mark.parametrize("name", ["regional shock", "global shock", "direct spillover"])
def test_the_network_test_tells_shared_causes_from_links(name):
    without, linked = (model_of(world(name, 1, 24, 100, share).data) for share in (0, 0.5))
    assert without.network_test(9, seed=0).pval > 0.1 == linked.network_test(9, seed=0).pval


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 3))
def test_the_mixtures_chances_are_those_of_full_covariances(seed, width):
    rng, size = np.random.default_rng(seed), 3 * width + 1
    signs = mixture.Signs(
        3 * rng.normal(size=(6, size)), rng.normal(size=(2, 6, size)), 9, 0, 8, 99
    )
    learnt, chances = mixture.learn(signs, mixture.Backgrounds.at_first(signs), 2)
    (means, covariances), (lone, even, odd) = mixture._distributions(signs, learnt), learnt.sizes
    for pair, (this, other) in enumerate(signs.rays.swapaxes(0, 1)):
        both = even * np.outer(this + other, this + other) + odd * np.outer(
            this - other, this - other
        )
        by_way = [0, lone * np.outer(this, this), lone * np.outer(other, other), both]
        expected = learnt.shares * [
            [
                stats.multivariate_normal(m, c + r).pdf(signs.values[pair])
                for c, r in zip(row, by_way, strict=True)
            ]
            for m, row in zip(means, covariances, strict=True)
        ]
        np.testing.assert_allclose(chances[..., pair], expected / expected.sum(), atol=1e-9)


@pytest.mark.parametrize("kind", ["regional", "endogenous", "measurement", "spillover"])
def test_simulated_confounding_stays_in_its_region(kind):
    truth = simulate(np.zeros((8, 8)), n_periods=4000, seed=0, confounding=kind, region_size=2)
    data = truth.data.assign(e=lambda d: d["y"] - 2 * d["x1"] + d["x2"])
    errors, x1 = wide(data, "e"), wide(data, "x1")
    own = errors[1] - np.polyval(np.polyfit(x1[1], errors[1], 1), x1[1])
    noise = 1 / np.sqrt(4000)
    assert abs(own.corr(x1[0])) > 3 * noise > abs(own.corr(x1[6]))


def test_options_of_confounding_need_it():
    with pytest.raises(OptionError, match="no effect without confounding="):
        simulate("circular", 8, region_size=2)
    with pytest.raises(OptionError, match="regional"):
        simulate("circular", 8, confounding="region")
