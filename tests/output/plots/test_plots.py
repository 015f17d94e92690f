import io
import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from netpanel import DataError, Math, OptionError, Results
from netpanel.output.plots import charts
from netpanel.output.plots.canvas import DISPLACEMENT, REINFORCING, Names
from netpanel.selection.search import OTHER_CAUSES
from tests.confounded import world
from tests.helpers import as_published, hostile_fit, model_of, quiet_fit, simulated
from tests.spatial import spatial_panel

PLOTS = {
    "network": lambda r, ax: r.plot_network(ax=ax),
    "neighbourhood": lambda r, ax: r.plot_network(ax=ax, unit=r.model.units[0]),
    "adjacency": lambda r, ax: r.plot_adjacency(ax=ax),
    "degrees": lambda r, ax: r.plot_degrees(ax=ax, direction="out"),
    "path": lambda r, ax: r.plot_path(r.model.units[0], ax=ax),
    "effects": lambda r, ax: r.plot_effects(ax=ax),
    "transmitters": lambda r, ax: r.plot_effects(ax=ax, kind="transmitters"),
    "unit_params": lambda r, ax: r.plot_unit_params(ax=ax),
    "stability": lambda r, ax: r.plot_stability(ax=ax, reps=3, seed=0),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module", params=["oecd", "empty", "large", "hostile"])
def results(request, oecd):
    return {
        "oecd": lambda: quiet_fit(oecd),
        "empty": lambda: as_published(oecd, p=1e-30),
        "large": lambda: quiet_fit(model_of(simulated(90, 40)), max_links=1),
        "hostile": hostile_fit,
    }[request.param]()


def drawn(ax, gid):
    return [collection for collection in ax.collections if collection.get_gid() == gid]


def unit_labels(ax):
    return [text for text in ax.texts if not isinstance(text, mpl.text.Annotation)]


def words_of(ax):
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    texts = [*labels_of(ax), *legend, ax.xaxis.label, ax.yaxis.label, ax.title]
    return " | ".join(text.get_text() for text in texts)


def labels_of(ax):
    ticks = [*ax.get_xticklabels(), *ax.get_yticklabels()] if ax.axison else []
    return [text for text in (*ax.texts, *ticks) if text.get_text()]


@pytest.mark.long
@pytest.mark.parametrize("name", PLOTS)
def test_labels_do_not_pile_up_and_no_style_changes(results, name):
    plt.figure()  # resolves the backend, which is itself a setting
    style = dict(mpl.rcParams)
    ax = PLOTS[name](results, None)
    ax.figure.savefig(io.BytesIO())
    boxes = [text.get_window_extent().padded(-1) for text in labels_of(ax)]
    assert boxes
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert dict(mpl.rcParams) == style


@pytest.mark.parametrize("name", PLOTS)
def test_plots_draw_on_the_axes_they_are_given(fit, name):
    _, (ax, other) = plt.subplots(1, 2)
    assert PLOTS[name](fit, ax) is ax
    assert ax.has_data()
    assert not other.has_data()
    assert len(plt.get_fignums()) == 1


def test_arrows_run_from_source_to_target_and_show_the_sign(oecd_fit):
    places = {unit: (k, k * k % 7) for k, unit in enumerate(oecd_fit.model.units)}
    ax = oecd_fit.plot_network(coordinates=places)
    lines = {
        (tuple(line[0].round(6)), tuple(line[-1].round(6)), kind == "reinforcing")
        for kind in ("reinforcing", "displacement")
        for line in drawn(ax, kind)[0].get_segments()
    }
    plain = oecd_fit.links[~oecd_fit.links["explanation"].isin(OTHER_CAUSES)]
    links = plain.itertuples()
    assert lines == {(places[k.source], places[k.target], k.coef > 0) for k in links}
    doubtful = plain.query("direction == 'undetermined' and coef > 0")
    head = max(drawn(ax, "undetermined"), key=lambda heads: heads.N)
    ways = np.array(
        [np.subtract(places[k.target], places[k.source]) for k in doubtful.itertuples()]
    )
    assert len(ways) == head.N > 0
    assert (ways[:, 0] * head.U + ways[:, 1] * head.V > 0.95 * np.linalg.norm(ways, axis=1)).all()
    assert "direction undetermined" in words_of(ax)


def test_links_with_another_explanation_are_drawn_apart():
    results = quiet_fit(model_of(world("regional shock", 0).data))
    ax, kinds = results.plot_network(), ("doubtful", "reinforcing", "displacement")
    doubtful, *signed = (sum(len(c.get_segments()) for c in drawn(ax, kind)) for kind in kinds)
    assert doubtful == results.links["explanation"].isin(OTHER_CAUSES).sum() > 5
    assert doubtful + sum(signed) == len(results.links)
    assert "shared cause or direct spillover" in words_of(ax)


def test_the_two_signs_differ_in_greyscale():
    light, dark = (
        np.dot(mpl.colors.to_rgb(look.colour), [0.3, 0.59, 0.11])
        for look in (DISPLACEMENT, REINFORCING)
    )
    assert light - dark > 0.25


def test_a_neighbourhood_shows_only_the_linked_units(oecd_fit):
    assert {t.get_text() for t in unit_labels(oecd_fit.plot_network(unit="CAN"))} == {
        "CAN",
        "USA",
        "DEU",
    }


def test_long_labels_stay_in_the_figure(data):
    results = quiet_fit(
        model_of(data.assign(unit="a rather long name " + data["unit"].astype(str)))
    )
    ax = results.plot_network()
    ax.figure.draw_without_rendering()
    assert len(unit_labels(ax)) == 10
    for box in (text.get_window_extent() for text in ax.texts):
        assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1


def test_groups_get_a_legend(oecd_fit):
    units = oecd_fit.model.units
    ax = oecd_fit.plot_network(groups=pd.Series(np.where(units < "G", "_early", "late"), units))
    assert {"_early", "late"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_the_matrix_has_a_row_for_each_target(oecd_fit):
    ((column, row),) = oecd_fit.plot_adjacency().collections[1].get_offsets().astype(int)
    assert oecd_fit.adjacency.iloc[row, column] < 0


def test_a_single_degree_gets_a_whole_tick():
    ax = quiet_fit(model_of(simulated(5, 80))).plot_degrees()
    low, high = ax.get_xlim()
    assert [tick for tick in ax.get_xticks() if low <= tick <= high] == [2]


def test_the_path_shows_the_statistics(oecd_fit):
    ax = oecd_fit.plot_path("CAN")
    assert [text.get_text() for text in ax.get_xticklabels()] == ["USA", "DEU", "DNK"]
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 1], [5.06, 3.61], atol=0.005)


def test_dollar_signs_are_not_mathematics():
    ax = hostile_fit().plot_adjacency()
    assert r"\$5 or \$6" in {text.get_text() for text in ax.get_yticklabels()}


def test_bad_arguments_are_refused(oecd, oecd_fit):
    with pytest.raises(DataError, match="nothing for 'AUS'"):
        oecd_fit.plot_network(groups={"USA": "a"})
    with pytest.raises(OptionError, match="Axes"):
        oecd_fit.plot_adjacency(plt.figure())
    with pytest.raises(OptionError, match="no parameter"):
        oecd_fit.plot_unit_params("labour")
    with pytest.raises(OptionError, match="no path"):
        as_published(oecd, links=[]).plot_path("CAN")


def test_isolated_units_are_counted_and_parts_do_not_overlap():
    results = as_published(
        model_of(simulated(30, 30)), links=[(0, 1), (1, 2), (2, 0), (5, 6), (8, 9)]
    )
    ax = results.plot_network()
    assert "23 isolated units" in words_of(ax)
    assert {text.get_text() for text in unit_labels(ax)} == set("0125689")
    (dots,) = (c for c in ax.collections if c.get_gid() is None)
    assert pdist(dots.get_offsets()).min() > 0.7


@pytest.mark.parametrize("upside_down", [False, True])
def test_a_map_keeps_its_frame_and_labels_keep_clear_of_the_dots(fit, upside_down):
    _, ax = plt.subplots()
    ax.set(xlim=(-2, 11), ylim=(9, -2) if upside_down else (-2, 9), aspect=0.7)
    frame = ax.axis()
    # As a file gives them: text, in another order, and with a unit that the model lacks.
    places = {f"{k:02d}": (k, k * k % 7) for k in range(10, -1, -1)}
    fit.plot_network(ax, coordinates=places)
    ax.figure.draw_without_rendering()
    assert (ax.get_aspect(), ax.axis(), ax.axison) == (0.7, frame, True)
    dots = ax.transData.transform([places[f"{k:02d}"] for k in range(10)])
    assert len(unit_labels(ax)) == 10
    for text in unit_labels(ax):
        box = text.get_window_extent()
        assert not box.padded(2).count_contains(dots)
        assert box.padded(30).contains(*dots[int(text.get_text())])


def test_a_dense_known_w_is_drawn_behind_and_thinned(monkeypatch):
    weights = 1 / (1 + np.abs(np.subtract.outer(range(14), range(14)))) - np.eye(14)
    results = as_published(
        model_of(simulated(14, 40), spatial_weights=pd.DataFrame(weights / 5)), links=[(0, 7)]
    )
    monkeypatch.setattr(Results, "adjacency", None)
    ax = results.plot_network()
    known, (link,) = drawn(ax, "known"), drawn(ax, "reinforcing") or drawn(ax, "displacement")
    assert all(lines.get_zorder() < link.get_zorder() for lines in known)
    assert 70 <= sum(len(lines.get_segments()) for lines in known) <= 140
    assert "10 largest weights" in words_of(ax)
    cells = [c for c in results.plot_adjacency().collections if "known W" in c.get_label()]
    assert sum(len(c.get_offsets()) for c in cells) == 14 * 13


def test_a_known_w_is_drawn_times_each_units_rho():
    weights, rhos = np.roll(np.eye(6), 1, axis=1), np.array([0.6, 0.3, 0.6, -0.6, 0.3, 0.3])
    data = spatial_panel(rhos[:, None] * weights, 200, noise=0.01)
    ax = as_published(
        model_of(data, spatial_weights=pd.DataFrame(weights)), links=[]
    ).plot_adjacency()
    positive, negative = ax.collections
    assert negative.get_offsets().tolist() == [[4, 3]] and "times the rho" in words_of(ax)
    sizes = positive.get_sizes()[np.argsort(positive.get_offsets()[:, 1])]
    np.testing.assert_allclose(sizes / sizes[0], (0.2 + 0.7 * rhos[rhos > 0] / 0.6) / 0.9, 0.01)


def test_a_large_matrix_fits_a_page_and_its_legend_grows_with_the_users_figure():
    ring = as_published(
        model_of(simulated(500, 12)), links=[(k, (k + 1) % 500) for k in range(500)]
    )
    own, given = ring.plot_adjacency(), ring.plot_adjacency(plt.subplots(figsize=(20, 20))[1])
    assert own.figure.get_size_inches().max() <= 8 and "is labelled" in words_of(own)
    assert sum(len(c.get_offsets()) for c in own.collections if "not" not in c.get_label()) == 500
    small, large = (ax.get_legend().get_texts()[0].get_size() for ax in (own, given))
    assert small == pytest.approx(8.33, abs=0.01) and large > 1.8 * small


def test_effects_on_different_scales_get_their_own_axes(data):
    assert len(as_published(model_of(data), links=[]).plot_effects().figure.axes) == 1
    results = as_published(model_of(data.assign(x2=1000 * data["x2"])), links=[(0, 1)])
    for ax, (name, row) in zip(
        results.plot_effects().figure.axes, results.effects().table.iterrows(), strict=True
    ):
        assert ax.get_yticklabels()[0].get_text() == name
        assert 0.3 < abs(row["total"]) / np.ptp(ax.get_xlim()) < 1


def test_each_units_estimate_has_its_interval(fit):
    ax = fit.plot_unit_params("x1")
    first = fit.unit_params["x1"].idxmin()
    ends = ax.collections[-1].get_segments()[0][:, 1]
    assert np.ptp(ends) == pytest.approx(2 * 1.959964 * fit.unit(first).std_errors["x1"], rel=1e-5)


def test_transmitters_are_a_sorted_forest(fit):
    ax = fit.plot_effects(kind="transmitters")
    table = fit.effects().transmitters.sort_values("estimate", ascending=False, kind="stable")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, table.index))
    ends = [segment[:, 0] for segment in ax.collections[-1].get_segments()]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])
    assert "selection" in words_of(ax) and ax.yaxis_inverted()


def test_every_cell_of_a_large_matrix_can_be_read():
    links = {(k, (7 * k + 1) % 70) for k in range(60)}
    results = as_published(model_of(simulated(70, 20)), links=list(links))
    ax = results.plot_adjacency()
    sources, targets = (
        [int(t.get_text()) for t in a.get_ticklabels()] for a in (ax.xaxis, ax.yaxis)
    )
    cells = np.vstack([c.get_offsets() for c in ax.collections]).astype(int)
    assert {(sources[x], targets[y]) for x, y in cells} == links
    assert "is labelled" in words_of(results.plot_adjacency(plt.subplots(figsize=(2, 2))[1]))
    assert [t.get_text() for t in results.plot_adjacency(units=[8, 1]).get_xticklabels()] == [
        "8",
        "1",
    ]


def test_a_failed_trial_is_refused_and_a_threshold_may_be_missing():
    decisions = [
        ("a", 5.0, 3.0, "add", "over the threshold"),
        ("b", 2.0, 3.0, "add", "on trial"),
        ("c", 4.0, 3.0, "add", "over the threshold"),
        ("b", 1.9, 3.0, "drop", "below the threshold"),
        ("c", 1.0, 2.5, "drop", "q-value above fdr"),
        ("d", -0.5, np.nan, "stop", "q-value above fdr"),
    ]
    path = pd.DataFrame(decisions, columns=["source", "statistic", "threshold", "action", "reason"])
    ax = charts.draw_path(path.assign(target="t"), "|z|", None, Names())
    shown = {c.get_label(): c.get_offsets()[:, 1].tolist() for c in ax.collections}
    expected = {"added": [5], "added for a time": [4], "dropped": [1], "refused": [2, 0.5]}
    assert expected.items() <= shown.items()
    assert ax.get_ylim() == (0, 5.5)


def test_the_adaptive_path_is_in_z(fit):
    assert as_published(fit.model, "adaptive").plot_path(0).get_ylabel() == "|z|"


def test_every_plot_takes_labels(fit):
    labels = {0: "Zero $", "x1": Math(r"\beta_1"), "x2": Math(r"\unknown", "two"), "units": "Firms"}
    windows = fit.model.rolling(40, 8, "bolmt", reps=3, seed=0)
    for ax, expected in (
        (fit.plot_network(labels=labels), r"Zero \$"),
        (fit.plot_adjacency(labels=labels), r"Zero \$"),
        (fit.plot_degrees(labels=labels), "Firms"),
        (fit.plot_path(0, labels=labels), r"Zero \$"),
        (fit.plot_effects(labels=labels), r"$\beta_1$ | two"),
        (fit.plot_unit_params(labels=labels), r"$\beta_1$"),
        (fit.plot_stability(reps=2, seed=0, labels=labels), r"Zero \$"),
        (fit.impulse_response(0, 1, reps=2, seed=0).plot(labels=labels), r"Zero \$"),
        (windows.plot(labels={"n_links": "Ties"}), "Ties"),
        (windows.plot(), "50% by chance"),
    ):
        assert expected in words_of(ax)
    with pytest.raises(OptionError, match="maps names"):
        fit.plot_network(labels=["a"])


def test_a_map_is_the_right_way_up_and_fills_its_figure(fit):
    places = pd.DataFrame({"Lat": np.arange(10) % 3 * 10.0, "lon": np.arange(10) * 6.0})
    ax = fit.plot_network(coordinates=places)
    ax.figure.canvas.draw()
    extent = np.ptp(ax.transData.transform(places[["lon", "Lat"]]), axis=0)
    assert (extent / ax.figure.bbox.size > [0.85, 0.5]).all()


@pytest.mark.parametrize(
    "names",
    [
        ("lat", "lon", "population"),
        ("INTPTLAT", "INTPTLONG"),
        ("capLat", "capLon"),
        ("latitud", "longitud"),
        ("y", "x"),
    ],
)
def test_named_coordinates_come_out_upright(fit, names):
    north, east = np.arange(10) % 3 * 2.0, np.arange(10) * 6.0 + 100
    places = pd.DataFrame(dict(zip(names, (north, east, east), strict=False)))
    assert fit.plot_network(coordinates=places).get_xlim()[0] > 50
