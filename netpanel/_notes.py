"""The one type of diagnostic. Warnings, summaries, tables and plots only choose among these."""

from collections.abc import Hashable
from dataclasses import dataclass

from netpanel._records import record

# A fit warns of the first kind. The next are what it found, and what could change that conclusion.
LEVELS = WARNING, FINDING, CAVEAT, DETAIL = "warning", "finding", "caveat", "detail"


@record("note")
@dataclass(frozen=True)
class Note:
    """A fact about a fit, and what the user can do about it. Neither has its last full stop."""

    level: str
    code: str
    fact: str
    advice: str = ""
    rows: tuple[Hashable, ...] | None = None  # a table shows it only with one of these

    @property
    def printed(self) -> str:
        """A paper's readers get no advice."""
        return f"{self.fact}." * bool(self.fact)

    def __str__(self) -> str:
        return " ".join(f"{part}." for part in (self.fact, self.advice) if part)
