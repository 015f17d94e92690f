"""Track which units stay in the sample."""

from collections import defaultdict
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from netpanel._messages import count, listing
from netpanel._typing import Ints
from netpanel.exceptions import DataError


class Roster:
    """A roster lists the units still in the sample, and why the others left."""

    def __init__(self, units: pd.Index) -> None:
        self.units = units
        self.kept: Ints = np.arange(len(units))
        self.reasons: dict[Hashable, str] = {}

    def set_aside(self, check: Callable[[Ints], dict[int, str]]) -> None:
        found = check(self.kept)
        self.reasons.update({self.units[self.kept[k]]: why for k, why in sorted(found.items())})
        self.kept = np.delete(self.kept, list(found))
        if len(self.kept) < 2:
            raise DataError(
                f"Fewer than two units can be estimated. {self.describe()}. Check the data."
            )

    def describe(self) -> str:
        groups = defaultdict(list)
        for unit, reason in self.reasons.items():
            groups[reason].append(unit)
        parts = [f"{listing(units, 10)} ({reason})" for reason, units in groups.items()]
        more = "; and more" if len(parts) > 8 else ""
        return f"{count(len(self.reasons), 'unit')} set aside: {'; '.join(parts[:8])}{more}"
