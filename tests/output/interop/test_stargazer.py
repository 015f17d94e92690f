import copy
import html
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import netpanel
from tests.helpers import HOSTILE, as_published, model_of, simulated


def table_of(*fits):
    netpanel.register_stargazer()
    return Stargazer(list(fits))


def cells(table):
    """For each term in the HTML, each column's estimate and the bracket under it."""
    rows = [
        [html.unescape(re.sub("</?sup>", "", c)) for c in re.findall("<td[^>]*>(.*?)</td>", line)]
        for line in table.render_html().splitlines()
        if line.startswith('<tr><td style="text-align:left">') and "colspan" not in line
    ]
    pairs = zip(rows[::2], rows[1::2], strict=False)
    return {top[0]: list(zip(top[1:], under[1:], strict=True)) for top, under in pairs}


def document(table, **options):
    latex = table.render_latex(**options)
    return f"\\documentclass{{article}}\\begin{{document}}\n{latex}\n\\end{{document}}"


@pytest.fixture(scope="module")
def hostile():
    """A fit whose outcome and terms mean something in LaTeX or HTML."""
    data = simulated(5, 60)
    data["kind"] = np.array(["!", *HOSTILE])[data["period"] % (len(HOSTILE) + 1)]
    return as_published(
        model_of(data.rename(columns={"y": "<b>_&"}), "Q('<b>_&') ~ x1 + C(kind)"), links=[]
    )


def test_our_fit_stands_beside_ols(oecd_fit):
    ols = smf.ols("gdp ~ capital + employment", netpanel.datasets.load_oecd_growth()).fit()
    table = table_of(ols, oecd_fit)
    assert cells(table)["capital"][1] == ("0.628***", "(0.078)")
    assert cells(table)["capital"][0][0] == f"{ols.params['capital']:.3f}***"
    for text in (table.render_latex(), table.render_html()):
        assert all(part in text for part in ("0.628", "(0.078)", "1650", "variable: gdp"))


def test_stars_follow_the_p_values(oecd_fit):
    p = 2 * stats.norm.sf(abs(oecd_fit.params / oecd_fit.bse)["rho_displacement"])
    table = table_of(oecd_fit)
    for scale, stars in ((0.999, ""), (1.001, "*")):
        table.significance_levels([float(scale * p), 0.05, 0.01])
        assert cells(table)["rho_displacement"] == [(f"-0.035{stars}", "(0.035)")]


def test_bounds_are_those_of_a_95_percent_interval(oecd_fit):
    table = table_of(oecd_fit)
    table.show_confidence_intervals(True)
    for name, estimate in oecd_fit.params.items():
        low, high = stats.norm.interval(0.95, estimate, oecd_fit.bse[name])
        assert cells(table)[name][0][1] == f"({low:.3f} , {high:.3f})"


@pytest.mark.parametrize("cov_type", ["mg", "hac"])
def test_what_only_links_bring_is_blank_without_them(data, cov_type):
    model = model_of(data, contextual="x1")
    table = table_of(
        *(as_published(model, links=links, cov_type=cov_type) for links in ([], [(1, 0)]))
    )
    found = cells(table)
    assert [found[name][0] for name in ("rho_reinforcing", "W.x1")] == [("", "")] * 2
    assert all(found["W.x1"][1]) and all(found["x1"][0])
    assert sorted(any(found[f"rho_{k}"][1]) for k in ("reinforcing", "displacement")) == [0, 1]
    assert "0.000$" not in table.render_latex()


def test_an_estimate_without_a_standard_error_has_no_stars(data):
    data["policy"] = 1.0 * ((data["unit"] == 0) & (data["period"] > 20))
    with pytest.warns(netpanel.DataWarning, match="policy is constant"):
        results = as_published(model_of(data, "y ~ x1 + policy"), links=[])
    assert cells(table_of(results))["policy"] == [(f"{results.params['policy']:.3f}", "(nan)")]


def test_terms_are_ordered_and_renamed_by_their_plain_names(data):
    table = table_of(as_published(model_of(data), links=[]))
    table.covariate_order(["x2", "rho_displacement", "x1"])
    assert list(cells(table)) == ["x2", "rho_displacement", "x1"]
    table.reset_covariate_order()
    table.rename_covariates({"rho_reinforcing": r"$\rho_1$"})
    latex = copy.deepcopy(table).render_latex()
    assert r" $\rho_1$ &" in latex and r" rho\_displacement &" in latex


@pytest.mark.parametrize("escape", [False, True])
def test_latex_compiles_and_is_escaped_once(hostile, compiled, escape):
    source = document(table_of(hostile), escape=escape)
    for part in (r" rho\_reinforcing &", r"C(kind)[T.AT\&T]", r"\textless{}b\textgreater{}\_\&"):
        assert part in source
    assert compiled(source.replace("{article}", r"{article}\textheight=30cm")) == 1


def test_html_keeps_text_as_text(hostile):
    table = table_of(hostile)
    assert set(cells(table)) == set(hostile.params.index)
    text = table.render_html()
    assert "<script>" not in text and "<b>" not in text
    assert "Dependent variable: Q('&lt;b&gt;_&amp;')" in text


def test_summary_col_gives_no_stars_to_a_rho_without_links(data, compiled):
    table = summary_col([as_published(model_of(data), links=[])], stars=True)
    assert table.tables[0].loc["rho_reinforcing", "y"] == "0.0000"
    assert compiled(
        rf"\documentclass{{article}}\begin{{document}}{table.as_latex()}\end{{document}}"
    )
