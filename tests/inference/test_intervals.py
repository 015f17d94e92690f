"""The links' intervals under weak instruments."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

import netpanel
from netpanel.inference.diagnostics import intervals
from tests.helpers import as_published, model_of, simulated, weak_instruments, wide

N = 60
LINKS = [(source, target) for target in range(0, N, 3) for source in (target + 1, target + 2)]


def triples(strength, n_periods, ar, seed):
    """In each group of three, the first follows the others by 0.4, and all share their errors."""
    rng = np.random.default_rng(seed)
    x1, x2, e = signal.lfilter([1], [1, -ar], rng.normal(size=(3, N, n_periods)))
    y = strength * (x1 - x2) + e + 1.5 * e[::3].repeat(3, axis=0)
    y[::3] += 0.4 * (y[1::3] + y[2::3])
    index = pd.MultiIndex.from_product([range(N), range(n_periods)], names=["unit", "period"])
    return pd.DataFrame({"y": y.ravel(), "x1": x1.ravel(), "x2": x2.ravel()}, index).reset_index()


@pytest.mark.long
@pytest.mark.parametrize(("n_periods", "ar"), [(25, 0), (100, 0), (100, 0.5)])
@pytest.mark.parametrize("strength", [0.02, 0.4, 2])
@weak_instruments
def test_they_cover_whatever_the_strength(strength, n_periods, ar):
    fits = (
        as_published(model_of(triples(strength, n_periods, ar, seed)), links=LINKS)
        for seed in range(4)
    )
    bounds = np.vstack([fit._fitted.intervals for fit in fits])
    assert ((bounds[:, 0] <= 0.4) & (bounds[:, 1] >= 0.4)).mean() >= 0.9
    if strength == 2 and n_periods == 100:
        assert np.median(np.ptp(bounds, axis=1)) < 0.8


@weak_instruments
def test_a_link_without_a_bound_is_not_established():
    results = as_published(model_of(triples(0.02, 100, 0, 0)), links=LINKS)
    unbounded = results.links[np.isinf(results.links["upper"])]
    assert len(unbounded) > 30 and set(unbounded["direction"]) == {"undetermined"}
    assert f"size of {len(unbounded)} of 40 links is not" in " ".join(results.table("notes").notes)


def test_the_bounds_are_where_the_instruments_f_test_rejects(monkeypatch):
    monkeypatch.setattr(intervals, "hac_covariance", lambda fit, _: np.zeros((4, 4)))
    data = simulated(6, 60, design=0.5 * np.eye(6, k=1), error_sd=3)
    link = as_published(model_of(data, instruments="x1"), links=[(1, 0)]).links.iloc[0]
    y, x1, x2 = (wide(data, name) for name in ("y", "x1", "x2"))
    design = sm.add_constant(np.column_stack([x1[0], x2[0], x1[1]]))
    for bound in link[["lower", "upper"]]:
        assert sm.OLS(y[0] - bound * y[1], design).fit().pvalues.iloc[-1] == pytest.approx(0.05)


@weak_instruments
def test_tables_and_plots_show_the_bounds_and_mark_links_without_any():
    results = as_published(model_of(triples(0.8, 60, 0, 0)), links=LINKS)
    links = results.links
    unbounded = np.isinf(links["upper"])
    assert 0 < unbounded.sum() < len(links)
    assert results.table("links").as_frame()["0.975]"][::2].tolist() == [
        f"{v:.3f}" for v in links["upper"]
    ]
    assert r"\infty" in results.table("links").as_latex()
    compared = str(netpanel.compare_links([results], intervals=True))
    assert compared.count("not identified") == unbounded.sum() == 40 - compared.count("[")
    for ax in (results.plot_network(), results.plot_adjacency(), results.plot_unit_params("links")):
        assert "size not identified" in [text.get_text() for text in ax.get_legend().get_texts()]
        plt.close(ax.figure)
