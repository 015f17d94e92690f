"""The object that users print, display and export."""

import os
from pathlib import Path
from typing import Any, TypeAlias

from netpanel import _options as check
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.storage.stored import Stored
from netpanel.tables.document import Document
from netpanel.tables.html import to_html
from netpanel.tables.latex import to_latex
from netpanel.tables.style import Style, styled
from netpanel.tables.text import to_csv, to_text

Target: TypeAlias = str | os.PathLike[str] | None


@record("summary")
class Summary(Stored):
    """Tables with a title and notes. They print as text, and display as HTML in Jupyter.

    The options below can be given where the tables are made (``summary``, ``table``,
    ``compare``) and to each ``as_*`` method. Those return text, and write it to ``path`` too if
    one is given.

    Other Parameters
    ----------------
    labels : dict
        What to print for a variable, unit or heading. Text is escaped; see :class:`Math`.
    order, keep, drop : list
        Rows to put first, to show alone, or to leave out, by their original names. In tables of
        links the names are units.
    digits : int
        Decimal places. Very small and very large numbers go into powers of ten.
    stars : bool
        Mark significance at 10%, 5% and 1%.
    caption : str
        Replaces the title.
    label : str
        The key for LaTeX's ``\\ref``.
    notes : str or list of str
        Added below the table.
    default_notes : bool
        False leaves out the notes that netpanel writes.
    """

    def __init__(self, document: Document, style: Style) -> None:
        self._document, self._style = document, style
        # A mistaken option should fail where it was written, not when the table is shown.
        self._styled = styled(document, style)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes below the tables."""
        return tuple(map(str, self._styled.notes))

    def as_text(self, path: Target = None, **options: Any) -> str:
        """Plain text."""
        return _written(to_text(self._with(options)._styled), path)

    def as_html(self, path: Target = None, **options: Any) -> str:
        """An HTML fragment."""
        text = to_html(self._with(options)._styled)
        # A fragment declares no encoding, so other characters go as references.
        return _written(text.encode("ascii", "xmlcharrefreplace").decode() if path else text, path)

    def as_latex(self, path: Target = None, *, standalone: bool = False, **options: Any) -> str:
        """A LaTeX table for ``\\input``, or with ``standalone=True`` a whole document."""
        summary = self._with(options)
        whole = check.flag("standalone", standalone)
        return _written(to_latex(summary._styled, summary._style.label, standalone=whole), path)

    def as_csv(self, path: Target = None, **options: Any) -> str:
        """CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        return _written(to_csv(self._with(options)._styled), path)

    def _stored(self) -> dict[str, Any]:
        return {"document": self._document, "style": self._style}

    def _with(self, options: dict[str, Any]) -> "Summary":
        return Summary(self._document, self._style.updated(options)) if options else self

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _written(text: str, path: Target) -> str:
    if path is not None:
        try:
            Path(path).write_text(text, encoding="utf-8")
        except (OSError, TypeError) as error:
            raise OptionError(
                f"Cannot write to {path!r} ({error}). Give a file name in a folder that exists."
            ) from error
    return text
