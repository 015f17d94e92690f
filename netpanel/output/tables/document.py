"""Every format is rendered from this one table model."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from netpanel._notes import Note
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.storage.stored import Stored

STAR_LEVELS = (0.1, 0.05, 0.01)


@record("math")
@dataclass(frozen=True)
class Math(Stored):
    r"""Mark a label, caption or note as LaTeX on purpose. All other text is escaped.

    Parameters
    ----------
    latex : str
        Mathematics, such as ``r"\beta_1"``; or, if it has dollar signs, a whole piece of LaTeX,
        such as ``r"Growth, $\Delta \log y$"``.
    text : str, optional
        What plain text, HTML and CSV show instead. By default they show the LaTeX, which
        Jupyter typesets.
    unicode : str, optional
        What Word, Typst and Markdown show, such as ``"β₁"``. By default Word and Typst show
        ``text``, and Markdown the LaTeX.
    """

    latex: str
    text: str | None = None
    unicode: str | None = None

    def __post_init__(self) -> None:
        others = (isinstance(other, str | None) for other in (self.text, self.unicode))
        if not isinstance(self.latex, str) or not all(others):
            raise OptionError("Math takes text, such as Math(r'\\beta_1').")

    @property
    def delimited(self) -> str:
        """The LaTeX, with dollar signs around the mathematics."""
        return self.latex if "$" in self.latex else f"${self.latex}$"

    def __str__(self) -> str:
        return self.delimited if self.text is None else self.text


@record("name")
@dataclass(frozen=True)
class Name:
    """A name stands for a variable, unit or heading that users can relabel by its key."""

    key: Hashable
    default: str | Math | None = None


@record("number")
@dataclass(frozen=True)
class Number:
    """A number without ``digits`` takes the table's, and may go into powers of ten."""

    value: float
    digits: int | None = None
    pvalue: float = math.nan  # for stars
    parentheses: bool = False
    dagger: bool = False
    is_error: bool = False  # as it is in parentheses too; so it must not read as zero


@record("figure")
@dataclass(frozen=True)
class Figure:
    """A figure is a number as it will be printed."""

    mantissa: str
    exponent: int | None = None
    stars: int = 0
    parentheses: bool = False
    dagger: bool = False

    @property
    def marks(self) -> str:
        return "*" * self.stars + ("†" if self.dagger else "")

    @property
    def plain(self) -> str:
        return self.mantissa + ("" if self.exponent is None else f"e{self.exponent:+03d}")

    @property
    def tail(self) -> str:
        """The text that is printed after the whole number. Columns line up where it starts."""
        return str(self).lstrip("(-").lstrip("0123456789")

    @property
    def decimals(self) -> int:
        return len(self.mantissa.partition(".")[2])

    def __str__(self) -> str:
        return f"({self.plain})" if self.parentheses else self.plain + self.marks


# Names and Numbers are for builders. Styling turns them into text and Figures for renderers.
Cell: TypeAlias = str | Math | Name | Number | Figure


@record("row")
@dataclass(frozen=True)
class Row:
    """A row is a line of cells. ``keep``, ``drop`` and ``order`` act on the rows with keys."""

    cells: tuple[Cell, ...]
    keys: tuple[Hashable, ...] = ()
    attached: bool = False  # stays with the row above, as a standard error does


@record("section")
@dataclass(frozen=True)
class Section:
    rows: tuple[Row, ...]
    title: str = ""


@record("table")
@dataclass(frozen=True)
class Table:
    """A table has sections under one header. Without one, its rows are pairs of name and value."""

    header: tuple[Cell, ...]
    sections: tuple[Section, ...]
    spans: tuple[tuple[Cell, int, int], ...] = ()  # a heading, and the range of columns under it
    tight: bool = False  # plain text may wrap at any space to stay within its width
    blanks: bool = False  # its empty rows stay, since its notes say why they are
    one_scale: bool = False  # its columns share their format, as estimates and their bounds do

    @property
    def spanners(self) -> list[tuple[Cell, int, int]]:
        """The spans, with a blank one over each column that has none."""
        covered = {k for _, start, stop in self.spans for k in range(start, stop)}
        blanks = (("", k, k + 1) for k in range(self.width) if k not in covered)
        return sorted([*self.spans, *blanks], key=lambda span: span[1])

    @property
    def over(self) -> list[Cell]:
        """The spanning heading over each column."""
        return [cell for cell, start, stop in self.spanners for _ in range(start, stop)]

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section.rows]

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0].cells)

    def figures(self, column: int) -> list[Figure]:
        return [cell for row in self.rows if isinstance(cell := row.cells[column], Figure)]

    def longest_tail(self, column: int, width: Callable[[Figure], float]) -> float:
        """Return the room that a column needs after its whole numbers, by a renderer's measure."""
        return max(map(width, self.figures(column)), default=0) if self.header else 0

    def is_decorated(self, column: int) -> bool:
        """Say whether stars or parentheses push the numbers from the edge, so text is centred."""
        return any(figure.marks or figure.parentheses for figure in self.figures(column))

    def is_right_aligned(self, column: int) -> bool:
        return bool(self.figures(column)) if self.header else column % 2 == 1


@record("document")
@dataclass(frozen=True)
class Document:
    title: str | Math
    tables: tuple[Table, ...]
    notes: tuple[str | Math | Note, ...] = ()


def sides_of(table: Table) -> list[str]:
    return [
        "center" if table.is_decorated(k) else "right" if table.is_right_aligned(k) else "left"
        for k in range(table.width)
    ]


def figure(number: Number, places: int | None, levels: Sequence[float]) -> Figure | Math | str:
    """Round a number to so many places, or without any into powers of ten."""
    value, marks = number.value, (number.parentheses, number.dagger)
    if not math.isfinite(value):
        sign = "-" if value < 0 else ""
        return "" if math.isnan(value) else Math(rf"{sign}\infty", f"{sign}inf", f"{sign}∞")
    count = sum(number.pvalue < level for level in levels)
    if places is None:
        mantissa, exponent = f"{value:z.2e}".split("e")
        return Figure(mantissa, int(exponent), count, *marks)
    return Figure(f"{value:z.{places}f}", None, count, *marks)
