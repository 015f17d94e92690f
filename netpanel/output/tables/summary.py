"""Users print, display and export tables through a ``Summary``."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from netpanel import _options as check
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.output.tables import layouts, office
from netpanel.output.tables.document import Cell, Document, Name
from netpanel.output.tables.frame import to_frame
from netpanel.output.tables.html import to_html
from netpanel.output.tables.latex import to_latex
from netpanel.output.tables.markdown import to_markdown
from netpanel.output.tables.style import Style, styled
from netpanel.output.tables.text import to_csv, to_text
from netpanel.storage.stored import Stored

Target: TypeAlias = str | os.PathLike[str] | None


@record("summary")
class Summary(Stored):
    """A summary holds tables, a title and notes. It prints as text, and shows as HTML in Jupyter.

    The options below can be given where the tables are made (``summary``, ``table``,
    ``compare``) and to each ``as_*`` method. Those that return text write it to ``path`` too if
    one is given. LaTeX, Markdown, Word and Typst are for readers, so their notes give no advice.

    Other Parameters
    ----------------
    labels : dict
        What to print for a variable, unit or heading. Text is escaped; see :class:`Math`.
    order, keep, drop : list
        Rows to put first, to show alone, or to leave out, by their original names. In tables of
        links the names are units. ``drop`` also takes the statistics below a comparison.
    add_rows : dict
        Your own rows at the foot, with a value for each column: ``{"Controls": ["Yes", "No"]}``.
    spans : dict
        Headings over neighbouring columns: ``{"Network": ["(2)", "(3)"]}``.
    digits : int
        Decimal places. A column takes more, or powers of ten, if it would hide a number otherwise.
    stars : bool or tuple of float
        Mark significance at 10%, 5% and 1%, or at these levels.
    caption : str
        Replaces the title.
    label : str
        The key for references in LaTeX, Typst and Quarto.
    notes : str or list of str
        Added below the table.
    default_notes : bool
        False leaves out the notes that netpanel writes, but not the legend of the stars.
    star_legend : bool
        False leaves out that legend.
    """

    _whole: Document | None = None  # for CSV, with the rows and columns that no page has room for

    def __init__(self, document: Document, style: Style, whole: Document | None = None) -> None:
        self._document, self._style, self._whole = document, style, whole
        # A mistaken option should fail where it was written, not when the table is shown.
        self._styled = styled(document, style)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes below the tables."""
        return tuple(map(str, self._styled.notes))

    def as_text(self, path: Target = None, **options: Any) -> str:
        """Return the tables as plain text."""
        return _written(to_text(self._with(options)._styled), path)

    def as_html(self, path: Target = None, **options: Any) -> str:
        """Return the tables as an HTML fragment."""
        text = to_html(self._with(options)._styled)
        # A fragment declares no encoding, so other characters go as references.
        return _written(text.encode("ascii", "xmlcharrefreplace").decode() if path else text, path)

    def as_latex(
        self, path: Target = None, *, standalone: bool = False, bare: bool = False, **options: Any
    ) -> str:
        """Return a LaTeX table for ``\\input``, or with ``standalone=True`` a whole document.

        ``bare=True`` gives the ``tabular`` alone, for your own float, caption and notes.
        """
        whole, bare = check.flag("standalone", standalone), check.flag("bare", bare)
        if bare and any(options.get(name) for name in ("caption", "label", "notes")):
            raise OptionError(
                "A bare tabular has no caption, label or notes. Write them in your own float, or "
                "leave out bare=True."
            )
        return _written(to_latex(*self._for_paper(options), standalone=whole, bare=bare), path)

    def as_markdown(self, path: Target = None, **options: Any) -> str:
        """Return Markdown pipe tables, with the caption as Quarto and Pandoc read it."""
        return _written(to_markdown(*self._for_paper(options)), path)

    def as_typst(self, path: Target = None, **options: Any) -> str:
        """Return a Typst figure for ``#include``."""
        return _written(office.to_typst(*self._for_paper(options)), path)

    def as_docx(self, path: Target = None, **options: Any) -> Any:
        """Return a Word file, as python-docx's ``Document``. It needs the extra ``tables``."""
        word = office.to_docx(self._for_paper(options)[0])
        _save(path, lambda file: word.save(str(file)))
        return word

    def as_frame(self, **options: Any) -> pd.DataFrame:
        """Return the cells as they are printed, with the title and the notes in ``attrs``.

        The first column is the index. The facts of ``summary()`` follow its coefficients.
        """
        return to_frame(self._with(options)._styled)

    def as_csv(self, path: Target = None, **options: Any) -> str:
        """Return CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        return _written(
            to_csv(styled(self._whole or self._document, self._style.updated(options))), path
        )

    def _stored(self) -> dict[str, Any]:
        keys = set(_keys((self._document, self._whole)))
        style = replace(
            self._style, labels={k: v for k, v in self._style.labels.items() if k in keys}
        )
        return {"document": self._document, "style": style, "whole": self._whole}

    def _with(self, options: dict[str, Any]) -> "Summary":
        return (
            Summary(self._document, self._style.updated(options), self._whole) if options else self
        )

    def _for_paper(self, options: dict[str, Any]) -> tuple[Document, str | None]:
        style = self._style.updated(options)
        return styled(self._document, style, paper=True), style.label

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _keys(part: Any) -> Iterator[Hashable]:
    """Yield every key in a document that labels can apply to."""
    if isinstance(part, Name):
        yield part.key
    elif is_dataclass(part) or isinstance(part, tuple | list):
        for inner in vars(part).values() if is_dataclass(part) else part:
            yield from _keys(inner)


def _written(text: str, path: Target) -> str:
    _save(path, lambda file: file.write_text(text, encoding="utf-8"))
    return text


def _save(path: Target, write: Callable[[Path], object]) -> None:
    if path is not None:
        try:
            write(Path(path))
        except (OSError, TypeError) as error:
            raise OptionError(
                f"Cannot write to {path!r} ({error}). Give a file name in a folder that exists."
            ) from error


def summary_of(
    frame: pd.DataFrame,
    title: str,
    notes: Sequence[str],
    labels: Sequence[str],
    options: dict[str, Any],
) -> Summary:
    """Turn a frame into a table for print. The columns ``labels`` hold the names of its rows."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, names)) for names in frame.columns], axis=1)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name if name not in frame else f"{name} " for name in frame.index.names]
        frame = frame.reset_index(names=[name or " " * k for k, name in enumerate(names)])
        labels = [*frame.columns[: len(names)], *labels]
    labels = [name for name in dict.fromkeys(labels) if name in frame]
    # A part is headed by its sign alone only beside its whole.
    parts = (k for k in frame if str(k).endswith(("_positive", "_negative")))
    lone = (k for k in parts if k.rpartition("_")[0] not in frame)
    header: dict[Hashable, Cell] = {k: Name(k, k.capitalize().replace("_", ", ")) for k in lone}
    table = layouts.frame_table(frame, labels, header, empty="The table is empty.")
    return Summary(Document(title, (table,), tuple(notes)), Style(stars=False).updated(options))
