"""A column holds what a comparison shows of each thing that it is given."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from netpanel._notes import Note
from netpanel.analysis.fit.fitted_model import FittedModel

EFFECTS = {"direct": "Direct effects", "indirect": "Indirect effects", "total": "Total effects"}


@dataclass(frozen=True)
class Column:
    """A column has frames of estimate, error and p-value by term, and facts by their row's key."""

    facts: dict[str, Any]
    terms: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=range(3)))
    effects: dict[str, pd.DataFrame] = field(default_factory=dict)
    fit: FittedModel | None = None
    # Whether the standard errors take the links as given; None for a fit of ours that has none.
    given_links: bool | None = False
    notes: tuple[str | Note, ...] = ()
