import io
import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyArrowPatch

from netpanel import DataError, OptionError
from netpanel.plots.canvas import DISPLACEMENT, REINFORCING
from tests.helpers import hostile_fit, model_of, quiet_fit, simulated

PLOTS = {
    "network": lambda r, ax: r.plot_network(ax=ax),
    "neighbourhood": lambda r, ax: r.plot_network(ax=ax, unit=r.model.units[0]),
    "adjacency": lambda r, ax: r.plot_adjacency(ax=ax),
    "degrees": lambda r, ax: r.plot_degrees(ax=ax, direction="out"),
    "path": lambda r, ax: r.plot_path(r.model.units[0], ax=ax),
    "effects": lambda r, ax: r.plot_effects(ax=ax),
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
        "empty": lambda: oecd.fit(p=1e-30),
        "large": lambda: quiet_fit(model_of(simulated(90, 40)), max_links=1),
        "hostile": hostile_fit,
    }[request.param]()


def labels_of(ax):
    ticks = [*ax.get_xticklabels(), *ax.get_yticklabels()] if ax.axison else []
    return [text for text in (*ax.texts, *ticks) if text.get_text()]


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
    arrows = (a for a in ax.get_children() if isinstance(a, FancyArrowPatch) and a.get_linewidth())
    drawn = {(*map(tuple, a._posA_posB), a.get_linestyle() == "-") for a in arrows}
    links = oecd_fit.links.itertuples()
    assert drawn == {(places[k.source], places[k.target], k.coef > 0) for k in links}


def test_the_two_signs_differ_in_greyscale():
    light, dark = (
        np.dot(mpl.colors.to_rgb(look.colour), [0.3, 0.59, 0.11])
        for look in (DISPLACEMENT, REINFORCING)
    )
    assert light - dark > 0.25


def test_a_neighbourhood_shows_only_the_linked_units(oecd_fit):
    assert {t.get_text() for t in oecd_fit.plot_network(unit="CAN").texts} == {"CAN", "USA", "DEU"}


def test_long_labels_stay_in_the_figure(data):
    results = quiet_fit(
        model_of(data.assign(unit="a rather long name " + data["unit"].astype(str)))
    )
    ax = results.plot_network()
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == 10
    for box in (text.get_window_extent() for text in ax.texts):
        assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1


def test_groups_get_a_legend(oecd_fit):
    units = oecd_fit.model.units
    ax = oecd_fit.plot_network(groups=pd.Series(np.where(units < "G", "_early", "late"), units))
    assert {"_early", "late"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_the_matrix_has_a_row_for_each_target(oecd_fit):
    ((column, row),) = oecd_fit.plot_adjacency().collections[1].get_offsets().astype(int)
    assert oecd_fit.adjacency.iloc[row, column] < 0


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
        oecd.fit(links=[]).plot_path("CAN")
