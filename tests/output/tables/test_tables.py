import csv
import io
import itertools
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import netpanel
from netpanel import Math, OptionError, compare
from tests.helpers import HOSTILE, as_published, hostile_fit, model_of, quiet_fit, simulated


def rows_of(table, **options):
    return list(csv.reader(io.StringIO(table.as_csv(**options))))


def names_in(table, **options):
    """The coefficients' names, in order."""
    first = [row[0] for row in rows_of(table, **options) if row]
    return [name for name, below in itertools.pairwise(first) if below == "std. err."]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def table():
    data = simulated()
    fits = {"Full": model_of(data), "Dynamic": model_of(data, "y ~ x2 + lag(y) + x1")}
    return compare({name: quiet_fit(model) for name, model in fits.items()})


def test_compare_has_the_layout_of_the_papers_table(oecd, oecd_fit):
    text = compare({"BOLMT": oecd_fit, "None": as_published(oecd, links=[])}).as_text()
    lines = [line.split() for line in text.splitlines()]
    at = [line[:2] for line in lines].index(["capital", "0.628***"])
    assert lines[at - 2] == ["BOLMT", "None"]
    assert lines[at + 1][0] == "(0.078)"
    assert lines.index(["Links", "18", "0"]) > lines.index(["Network", "diagnostics"]) > at
    assert "and many links may be false." in " ".join(text.split())


def test_fits_may_have_different_regressors(table):
    assert names_in(table) == ["x1", "x2", "lag(y)", "rho_reinforcing", "rho_displacement"]
    (row,) = (row for row in rows_of(table, stars=False) if row[:1] == ["lag(y)"])
    assert row[1] == ""
    assert abs(float(row[2])) < 0.05


def test_rows_can_be_chosen_ordered_and_labelled(table):
    assert names_in(table, keep=["x2", "x1"]) == ["x1", "x2"]
    assert names_in(table, drop="x1")[0] == "x2"
    assert names_in(table, order=["lag(y)", "x2"])[:3] == ["lag(y)", "x2", "x1"]
    assert names_in(table, keep="x1", labels={"x1": "Capital"}) == ["Capital"]
    assert names_in(table)[0] == "x1"


def test_digits_stars_caption_label_and_notes(oecd_fit):
    table = compare([oecd_fit], digits=5, caption="Growth", label="tab:a_b", notes="Source: PWT.")
    latex = table.as_latex()
    assert r"\caption{Growth}\label{tab:a_b}" in latex
    assert f"{oecd_fit.params['capital']:.5f}^{{***}}" in latex
    assert table.notes[-1] == "Source: PWT."
    assert "*" not in table.as_text(stars=False)
    assert "signed" not in table.as_text(default_notes=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digit": 2}, "Did you mean 'digits'"),
        ({"keep": ["x3"]}, "'x3', which the table lacks"),
        ({"digits": -1}, "digits"),
        ({"labels": ["a"]}, "maps names"),
        ({"label": "a}b"}, "LaTeX key"),
    ],
)
def test_bad_options_are_refused(table, options, message):
    with pytest.raises(OptionError, match=message):
        table.as_latex(**options)


@pytest.mark.parametrize("fits", [{}, [], {"a": 1}, "fit"])
def test_compare_takes_only_results(fits):
    with pytest.raises(OptionError, match="takes netpanel results"):
        compare(fits)


@pytest.mark.parametrize("form", ["text", "html", "latex", "csv", "markdown", "typst"])
def test_tables_are_written_to_a_file(table, form, tmp_path):
    write = getattr(table, f"as_{form}")
    assert write(tmp_path / "t", caption="Côte") == (tmp_path / "t").read_text(encoding="utf-8")
    with pytest.raises(OptionError, match="folder that exists"):
        write(tmp_path / "absent" / "t")


@pytest.mark.parametrize(
    ("name", "column"), [("links", "coef"), ("paths", "statistic"), ("first_stage", "f_stat")]
)
def test_exported_frames_hold_every_row(oecd_fit, name, column):
    frame, (header, *rows) = getattr(oecd_fit, name), rows_of(oecd_fit.table(name))
    place = header.index({"coef": "Coef.", "statistic": "Statistic", "f_stat": "F"}[column])
    values = [float(row[place]) for row in rows[: rows.index([])]]
    np.testing.assert_allclose(values, frame[column], atol=0.0051)


def test_tiny_and_huge_coefficients_stay_readable(data):
    results = quiet_fit(model_of(data.assign(x1=data["x1"] * 1e9, x2=data["x2"] / 1e9)))
    table = compare([results])
    assert re.search(r"x1 +[12]\.\d\de-09\*", table.as_text())
    assert re.search(r"\$-\d\.\d\d\{\\times\}10\^\{[89]\}", table.as_latex())


def test_decimal_points_line_up_in_text(oecd_fit):
    lines = compare([oecd_fit], default_notes=False, star_legend=False).as_text().splitlines()
    assert len({line.index(".") for line in lines if "." in line}) == 1


def test_labels_stay_text_in_html():
    page = Page(hostile_fit().table("links", caption="<b>x</b>", notes=["<img src=a>"]).as_html())
    assert page.tags <= {"div", "table", "thead", "tbody", "tr", "th", "td", "span"}
    assert {*HOSTILE, "<b>x</b>", "<img src=a>"} <= set(page.texts)


def test_labels_stay_text_in_csv_and_in_print(fit):
    table = hostile_fit().table("degrees", notes=["@a", "+1", "-1"])
    first = {row[0] for row in rows_of(table) if row}
    assert {*HOSTILE, "'=1+1", "'@a", "'+1", "'-1"} - first == {"=1+1"}
    assert all(label in table.as_text() for label in HOSTILE)
    assert rows_of(compare({"=A1": fit}))[0][1] == "'=A1"
    assert rows_of(fit.summary(caption="=A1"))[0] == ["'=A1"]


def test_mathematics_is_asked_for_explicitly(table):
    assert r"\$\textbackslash{}beta\$" in table.as_latex(labels={"x1": r"$\beta$"})
    labels = {"x1": Math(r"\beta_1", "beta 1"), "x2": netpanel.Math(r"Growth, $\Delta y$")}
    assert "\n$\\beta_1$ &" in table.as_latex(labels=labels)
    assert "\nGrowth, $\\Delta y$ &" in table.as_latex(labels=labels)
    assert "beta 1" in table.as_text(labels=labels)


def test_the_csv_of_links_has_every_column(fit):
    header = fit.table("links").as_csv().splitlines()[0]
    assert header.startswith("Source,Target,Coef.,Std. err.,p-value,Kind,Weight,Stage,")
