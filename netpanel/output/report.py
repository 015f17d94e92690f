"""Small results are one labelled table, or display as their summary."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, suggestion
from netpanel._records import record
from netpanel.exceptions import OptionError
from netpanel.output.tables.summary import Summary, summary_of
from netpanel.storage.stored import Stored


class Displayed(Stored):
    """A result of this kind prints and displays as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@record("report")
class Report(Stored, pd.DataFrame):
    """A report is a DataFrame with a ``summary()`` for print, which its slices and copies keep."""

    _metadata: ClassVar = ["_about"]
    _about: tuple[str, tuple[str, ...], tuple[str, ...]] = "", (), ()

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        return self if method == "groupby" else super().__finalize__(other, method, **options)

    def _arith_method(self, other: Any, operator: Any) -> pd.DataFrame:
        # The notes would not hold of sums and differences.
        plain = pd.DataFrame(other) if isinstance(other, Report) else other
        return operator(pd.DataFrame(self), plain)

    @classmethod
    def _from_stored(
        cls, frame: pd.DataFrame, title: str, notes: Sequence[str], labels: Sequence[str]
    ) -> Self:
        report = cls(frame)
        report._about = title, tuple(notes), tuple(labels)
        return report

    def _stored(self) -> dict[str, Any]:
        about = zip(("title", "notes", "labels"), self._about, strict=True)
        return {"frame": pd.DataFrame(self), **dict(about)}

    def summary(self, **options: Any) -> Summary:
        """Return the table with its title and notes. :class:`Summary` lists the options."""
        return summary_of(pd.DataFrame(self), *self._about, options)


def report_of(
    frame: pd.DataFrame, title: str, notes: Sequence[str], labels: Sequence[str]
) -> Report:
    return Report._from_stored(frame, title, notes, labels)


def checked_columns(columns: Any, frame: pd.DataFrame) -> list[Any]:
    names = check.several("columns", columns)
    if unknown := [name for name in names if name not in list(frame)]:
        raise OptionError(
            f"columns= names {listing(unknown)}, which the frame lacks."
            f"{suggestion(unknown[0], frame)} Its columns are {listing(frame, 20)}."
        )
    return list(dict.fromkeys(names))
