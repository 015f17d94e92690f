import json
import sys

import docx
import pytest
import typst
from markdown_it import MarkdownIt

from netpanel import DataWarning, Math, MissingExtraError, OptionError, compare
from tests.helpers import (
    HOSTILE,
    as_published,
    dynamic_panel,
    hostile_fit,
    model_of,
    quiet_fit,
    simulated,
)
from tests.output.tables.test_tables import Page

TEXTS = [*HOSTILE, "@a // b", "`c` -- d...", "1. e", "- f", "SLOT0X", "R² ±", "&amp; :x:"]


@pytest.fixture(scope="module")
def table(fit):
    """Users' text in each place that takes it."""
    return compare(
        {"*a": fit, "$b": fit, "c": fit},
        statistics="sample",
        add_rows={text: [text, "", ""] for text in TEXTS},
        spans={"#_": ["$b", "c"]},
        caption=" ".join(TEXTS),
        notes=TEXTS,
    )


def typst_text(node):
    if isinstance(node, list):
        return "".join(map(typst_text, node))
    assert node["func"] in ("text", "symbol", "space", "sequence", "cell", "caption"), node
    if node["func"] == "space":
        return " "
    return node.get("text") or typst_text(node.get("children") or node.get("body") or [])


def typst_elements(source, selector, folder):
    (folder / "t.typ").write_text(source, encoding="utf-8")
    return json.loads(typst.query(str(folder / "t.typ"), selector, ignore_system_fonts=True))


def test_text_stays_text_in_markdown(table):
    page = Page(MarkdownIt().enable("table").render(table.as_markdown()))
    assert page.tags == {"table", "thead", "tbody", "tr", "th", "td", "p", "em"}
    assert {*TEXTS, "*a", "#_: $b"} <= set(page.texts)
    assert "{#tbl-growth}\n" in table.as_markdown(label="tab:growth")


def test_text_stays_text_in_typst(table, tmp_path):
    source = table.as_typst(label="tab:a") + "@tab:a"
    (found,) = typst_elements(source, "table", tmp_path)
    (header,) = (child["children"] for child in found["children"] if child["func"] == "header")
    cells = [typst_text(c) for c in header + found["children"] if c["func"] == "cell"]
    assert cells[:7] == ["", "", "#_", "", "*a", "$b", "c"]
    assert all(cells.count(text) >= 2 for text in TEXTS)
    (figure,) = typst_elements(source, "<tab:a>", tmp_path)
    assert typst_text(figure["caption"]) == " ".join(TEXTS)
    with pytest.raises(OptionError, match="Typst key"):
        table.as_typst(label="a b")


def test_typst_has_all_of_a_summary_and_the_first_heading(fit, tmp_path):
    source = fit.summary().as_typst() + fit.table("links").as_typst()
    settings, _, _, links = typst_elements(source, "table", tmp_path)
    assert typst_text(next(c for c in settings["children"] if c["func"] == "cell")) == "Outcome"
    (header,) = (child for child in links["children"] if child["func"] == "header")
    assert typst_text(header["children"][0]) == "Source"


def test_text_stays_text_in_word(table, tmp_path):
    table.as_docx(tmp_path / "t.docx")
    word = docx.Document(tmp_path / "t.docx")
    *rows, notes = ([cell.text for cell in row.cells] for row in word.tables[0].rows)
    assert word.paragraphs[0].text == "Table 1: " + " ".join(TEXTS)
    assert rows[:2] == [["", "", "#_", "#_"], ["", "*a", "$b", "c"]]
    assert rows[-len(TEXTS) :] == [[text, text, "", ""] for text in TEXTS]
    assert rows[6][0] == "\N{GREEK SMALL LETTER RHO}₁ (reinforcing)"
    assert notes[0].endswith(" ".join(TEXTS))
    with pytest.raises(OptionError, match="folder that exists"):
        table.as_docx(tmp_path / "absent" / "t.docx")


def test_word_has_all_of_a_summary_and_the_first_heading(fit):
    assert [t.cell(0, 0).text for t in fit.summary().as_docx().tables] == ["Outcome", "", "Links"]
    assert all(table.rows[-1].cells[0].text for table in fit.summary().as_docx().tables)
    assert fit.table("degrees").as_docx().tables[0].cell(0, 0).text == "Unit"


def test_word_and_typst_say_what_they_lack(fit, monkeypatch):
    table = fit.table("coefficients", labels={"x1": Math(r"\beta")})
    with pytest.warns(DataWarning, match="cannot typeset LaTeX"):
        table.as_typst()
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(MissingExtraError, match=r"\[tables\]"):
        table.as_docx()


def test_advice_stays_off_the_page(oecd_fit):
    table = oecd_fit.summary()
    assert "leave out method" in " ".join(table.notes)
    word = table.as_docx().tables[-1].cell(-1, 0).text
    for text in (table.as_latex(), table.as_markdown(), table.as_typst(), word):
        assert "common shocks can pass for links." in text
        assert not any(advice in text for advice in ("Try", "Use ", "see res", "stricter"))


def test_a_frame_holds_all_of_a_summary(oecd_fit):
    frame = oecd_fit.summary().as_frame()
    assert frame.loc["capital", "std err"] == "0.0781"
    assert frame.loc["Observations"].iloc[0] == "1650"


def test_an_empty_table_says_so(fit):
    table = as_published(fit.model, links=[]).table("links")
    for form in (table.as_text, table.as_html, table.as_latex, table.as_markdown, table.as_typst):
        assert "No links." in form()
    assert table.as_frame().empty


def test_the_links_table_fits_80_columns_and_offers_its_other_columns():
    data = simulated()
    results = quiet_fit(
        model_of(data.assign(unit="a rather long name " + data["unit"].astype(str)))
    )
    with_terms = as_published(model_of(dynamic_panel(4, 40)[0], contextual="x2"), links=[(1, 0)])
    for fit in (results, hostile_fit(), with_terms):
        table = fit.table("links")
        assert max(map(len, table.as_text().splitlines())) <= 80
        assert {"q-value", "Direction"} <= set(table.as_frame())
    error = with_terms.links["W.x2_std_err"].item()
    assert with_terms.table("links").as_frame()["W.x2"].iloc[1] == f"({error:.3f})"
    assert list(results.table("links", columns=["kind"]).as_frame()) == ["Target", "Kind"]
    with pytest.raises(OptionError, match="Did you mean 'weight'"):
        results.table("links", columns="weights")


def test_tests_export_like_other_results(fit):
    t, wald = fit.t_test("x1 = 2"), fit.wald_test("x1 = 2, rho_reinforcing = 0")
    near = fit.homophily(dict(enumerate(range(10))))
    alike = fit.homophily({unit: "ab"[unit // 5] for unit in range(10)})
    for result, expected in (
        (t, ["x1 = 2", f"{t.effect:.3f}", f"{t.std_err:.3f}", f"{t.pval:.3f}"]),
        (wald, [r"rho\_reinforcing = 0", "chi2(2)", f"{wald.stat:.2f}"]),
        (fit.cd_test(), ["uncorrelated", f"{abs(fit.cd_test().stat):.2f}"]),
        (near, ["RHI", f"{near.rhi:.3f}", f"{near.pval_permutation:.3f}", "rank-sum"]),
        (alike, [f"{alike.share_within:.3f}", f"{alike.share_expected:.3f}", "Fisher"]),
    ):
        latex = result.summary(caption="Mine").as_latex()
        assert [text for text in ("Mine", *expected) if text not in latex] == []


def test_reports_have_proper_headings(fit):
    assert list(fit.model.ties(fdr=1).summary().as_frame())[1:] == [
        "Partial correlation",
        "q-value",
    ]
    assert {"RMSE", "Observations"} <= set(
        fit.model.cross_validate("bolmt", 2).summary().as_frame()
    )
    assert list(fit.model.network_test(9, seed=0).summary().as_frame()) == ["p-value", "Draws"]
