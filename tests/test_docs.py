"""Run the manual's examples and the notebooks. As a script, store their output anew."""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import netpanel
from netpanel._combinations import REFUSALS

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if EXAMPLE.search(page.read_text(encoding="utf-8"))
]
COMBINATIONS = ROOT / "docs" / "combinations.md"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def with_fresh_output(text, folder):
    """The page, with each example followed by what it prints now. A warning is an error."""
    names = {}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example[1]}```\n" + (f"\n```text\n{lines}```\n" if lines else "")

    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error", netpanel.NetPanelWarning)
        fresh = EXAMPLE.sub(run, text)
    plt.close("all")
    return fresh


def combinations_page():
    """The page with the table of refusals, as the code has it now."""
    rows = []
    for given, beside, reason, unless, _ in REFUSALS:
        first, second, third = ([f"`{name}`" for name in part] for part in (given, beside, unless))
        what = " with ".join(filter(None, (" and ".join(first), " or ".join(second))))
        what += f", without {' or '.join(third)}" * bool(third)
        rows.append(f"| {what} | {reason.replace('{}', 'that option')} |\n")
    text = COMBINATIONS.read_text(encoding="utf-8")
    return text[: text.index("|---|---|\n")] + "|---|---|\n" + "".join(rows)


def executed(path, folder):
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(notebook, record_timing=False, resources=resources).execute()


def tables_in(notebook):
    shown = (o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", ()))
    return [data["text/plain"] for data in shown if "netpanel" in data.get("text/html", "")]


def stderr_in(notebook):
    outputs = (o for cell in notebook.cells for o in cell.get("outputs", ()))
    return [o["text"] for o in outputs if o.get("name") == "stderr"]


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=pytest.mark.long) if p.stem == "referee" else p for p in PAGES],
    ids=lambda page: page.name,
)
def test_examples_print_what_the_manual_shows(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert with_fresh_output(text, tmp_path) == text


@pytest.mark.long
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run_and_show_what_is_stored(path, tmp_path, monkeypatch, request):
    monkeypatch.delenv("MPLBACKEND")
    stored = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in stored.cells if cell.cell_type == "code")
    fresh = executed(path, tmp_path)
    assert tables_in(fresh) == tables_in(stored)
    assert stderr_in(fresh) == []
    if path.stem == "study":
        tables = r"\input{growth}\input{transmitters}"
        preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        assert request.getfixturevalue("compiled")(preamble + tables + r"\end{document}") <= 2


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_store_no_warning(path):
    assert stderr_in(nbformat.read(path, as_version=4)) == []


def test_the_manual_has_the_table_of_combinations():
    assert COMBINATIONS.read_text(encoding="utf-8") == combinations_page()


def test_the_manual_is_short_and_has_the_fields_terms():
    pages = (page for page in ROOT.glob("docs/*.md") if page != COMBINATIONS)
    words = " ".join(page.read_text(encoding="utf-8") for page in pages).lower().split()
    assert len(words) <= 20_000
    terms = "confidence interval, spatial autoregressive, cross-sectional dependence, peer effects"
    terms += ", exclusion restriction, nickell bias, heterogeneous slopes, stability selection"
    assert [term for term in terms.split(", ") if term not in " ".join(words)] == []


def store():
    COMBINATIONS.write_text(combinations_page(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for page in PAGES:
            fresh = with_fresh_output(page.read_text(encoding="utf-8"), folder)
            page.write_text(fresh, encoding="utf-8")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "images")
        for path in NOTEBOOKS:
            path.write_text(nbformat.writes(executed(path, folder)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    store()
