"""Every diagnostic is a note. Warnings, summaries, tables and plots only choose among notes."""

from collections.abc import Hashable
from dataclasses import dataclass

from netpanel._records import record

# A fit warns of the first kind. The next are what it found, and what could change that conclusion.
LEVELS = WARNING, FINDING, CAVEAT, DETAIL = "warning", "finding", "caveat", "detail"


@record("note")
@dataclass(frozen=True)
class Note:
    """A note holds a fact about a fit, and advice to the user. Neither has its last full stop."""

    level: str
    code: str
    fact: str
    advice: str = ""
    rows: tuple[Hashable, ...] | None = None  # a table shows it only with one of these

    @property
    def printed(self) -> str:
        """The fact as a sentence, without the advice, which a paper's readers do not get."""
        return f"{self.fact}." * bool(self.fact)

    def __str__(self) -> str:
        return " ".join(f"{part}." for part in (self.fact, self.advice) if part)
