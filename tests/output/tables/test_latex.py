import pytest

from netpanel import DataWarning, Math, OptionError, compare
from netpanel.output.tables.latex_text import escape
from tests.helpers import (
    HOSTILE,
    METHODS,
    as_published,
    hostile_fit,
    model_of,
    quiet_fit,
    simulated,
)

PARTS = "coefficients effects links paths first_stage diagnostics degrees unit_params"
PARTS += " evidence centrality fit_measures"


def paper(*tables):
    body = "\n\\clearpage\n".join(table.as_latex() for table in tables)
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    return f"{preamble}\n{body}\n\\end{{document}}"


def test_the_table_has_booktabs_minus_signs_and_rho(oecd_fit):
    latex = compare([oecd_fit]).as_latex()
    for part in (r"\toprule", r"\midrule", r"\bottomrule", "$-0.035$", r"$\rho_1$", r"$\rho_2$"):
        assert part in latex
    assert r"\hline" not in latex
    assert r"\hspace" not in latex


def test_a_bare_tabular_goes_into_the_users_own_float(compiled, oecd_fit):
    table = compare([oecd_fit] * 3, spans={"A & B": ["(2)", "(3)"]}, caption="Growth")
    latex = table.as_latex(bare=True)
    assert latex.startswith(r"\begin{tabular}") and latex.endswith("\\end{tabular}\n")
    assert " &  & \\multicolumn{2}{c}{A \\& B} \\\\\n\\cmidrule(lr){3-4}" in latex
    assert compiled(table.as_latex(bare=True, standalone=True)) == 1
    with pytest.raises(OptionError, match="no caption"):
        table.as_latex(bare=True, notes="Source")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("AT&T a_b 50%", r"AT\&T a\_b 50\%"),
        ("x^2 {a}", r"x\textasciicircum{}2 \{a\}"),
        (r"\input", r"\textbackslash{}input"),
        ("<script>", r"\textless{}script\textgreater{}"),
        ("[1] a--b", "{}[1] a-{}-b"),
        ("Δβ", r"$\Delta$$\beta$"),
    ],
)
def test_text_is_escaped(text, latex):
    assert escape(text) == latex


def test_every_table_compiles(compiled, oecd_fit):
    tables = [oecd_fit.summary(), *map(oecd_fit.table, PARTS.split())]
    assert compiled(paper(*tables)) >= len(tables)


def test_a_wide_comparison_fits_the_page(compiled, data):
    model = model_of(data.assign(x1=data["x1"] * 1e9, x2=data["x2"] / 1e9))
    table = compare({m: quiet_fit(model, m) for m in METHODS}, labels={"x1": Math(r"\beta_1")})
    assert compiled(table.as_latex(standalone=True)) == 1
    long = table.as_latex(standalone=True, notes="A long note. " * 250)
    assert "longtable" in long
    assert compiled(long) == 2


def test_users_text_compiles_everywhere(compiled, fit):
    text = {"caption": " ".join(HOSTILE), "notes": HOSTILE, "label": "tab:a_b"}
    results = hostile_fit()
    tables = [results.summary(**text), results.table("links", **text), results.table("degrees")]
    tables += [compare({label: fit}, labels={"x1": label}) for label in HOSTILE]
    assert compiled(paper(*tables)) >= len(tables)


def test_long_tables_break_across_pages(compiled):
    results = quiet_fit(model_of(simulated(50, 60)))
    latex = results.table("links").as_latex(standalone=True)
    assert compiled(latex) >= 4
    assert r"\footnotesize" in latex
    assert "q-value & Direction" in latex


def test_a_summary_with_many_regressors_breaks_across_pages(compiled):
    results = as_published(model_of(simulated(5, 150), "y ~ x1 + C(period % 45)"), links=[])
    assert compiled(results.summary().as_latex(standalone=True)) >= 2
    assert compiled(compare([results]).as_latex(standalone=True)) >= 3


def test_tables_of_an_empty_network_compile(compiled, oecd):
    results = as_published(oecd, links=[])
    assert compiled(paper(results.summary(), *map(results.table, PARTS.split()))) == 13


def test_european_and_vietnamese_names_compile(compiled, fit):
    names = "Śląskie Međimurje Þingeyjar «a» CO₂ m⁴ Việt Hawai\u02bbi Brașov Łódź 5€ “a” ±1°"
    assert compiled(fit.table("degrees", notes=names).as_latex(standalone=True)) == 1


def test_what_pdflatex_cannot_print_is_named(fit):
    with pytest.warns(DataWarning, match="cannot print '北', '京'"):
        assert "北京" in fit.summary().as_latex(caption="北京")


def test_headings_wrap_in_a_wide_table_and_a_hopeless_one_warns(compiled, fit):
    latex = compare({f"Model number {k}": fit for k in range(8)}).as_latex(standalone=True)
    assert "& Model & Model" in latex
    assert r"\scriptsize" in latex
    assert compiled(latex) == 1
    with pytest.warns(DataWarning, match="wider than a page"):
        compare([fit] * 16).as_latex()
