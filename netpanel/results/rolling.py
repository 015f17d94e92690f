"""The network in moving windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import count
from netpanel._parallel import one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.network.roots import radius_of
from netpanel.network.structure import network_statistics
from netpanel.network.system import System
from netpanel.panel.arrays import Panel
from netpanel.plots import over_time
from netpanel.plots.canvas import with_caveats
from netpanel.resampling.windows import MEASURES, Window, has_connectedness, measures
from netpanel.results.reports import Displayed
from netpanel.tables.summary import Summary, summary_of

_BAND = (0.05, 0.95)


@record("rolling")
@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Displayed):
    """The network window by window, from :meth:`DualNetworkPanel.rolling`.

    Attributes
    ----------
    table : DataFrame
        A row for each window, by its last period: its ``start``, ``n_links``, both rhos,
        ``turnover`` (the share of the links in this or the last window that are not in both), the
        other network statistics, and the ``n_units`` that can be estimated in it. For the first
        four, ``_lower`` and ``_upper`` hold ``level`` of the values in panels whose network never
        changes. A dynamic model also has the total ``connectedness``.
    links : DataFrame
        ``end`` (the window), ``source``, ``target`` and ``coef``.
    level : float
        0.9; or less with fewer than 19 redrawn panels, whose range is then the band.
    method : str
        What selected the links; empty in objects stored before version 0.3.
    notes : tuple of str
        The windows that are empty, and the doubts of the same fit on the whole sample.
    """

    table: pd.DataFrame
    links: pd.DataFrame
    level: float
    method: str = ""
    notes: tuple[str, ...] = ()

    def summary(self, **options: Any) -> Summary:
        """Links and turnover by window, beside chance. :class:`Summary` lists the options."""
        frame = self.table[["start", "n_links", "turnover"]].reset_index()
        for name, place, digits in (("turnover", 4, 2), ("n_links", 3, 0)):
            bounds = zip(self.table[f"{name}_lower"], self.table[f"{name}_upper"], strict=True)
            texts = ["" if np.isnan(a) else f"{a:.{digits}f} to {b:.{digits}f}" for a, b in bounds]
            frame.insert(place, f"{name.removeprefix('n_')}_by_chance", texts)
        note = "Turnover is the share of the links in this or the last window that are not in both."
        if self.level:
            note += (
                f" By chance: {self.level:.0%} of the values in redrawn panels whose network never "
                "changes."
            )
        note += f" Selected by the {self.method} method." if self.method else ""
        frame = frame[["start", "end", *frame.columns[2:]]]
        if "connectedness" in self.table:
            frame["connectedness"] = self.table["connectedness"].to_numpy()
        return summary_of(
            frame, "The network in moving windows", [note, *self.notes], ["start", "end"], options
        )

    @check.known_keywords
    def plot(self, ax: Any = None, *, statistic: str = "n_links", labels: Any = None) -> Any:
        """One column of ``table`` over time, with the band of chance where it has one."""
        names = [name for name in self.table.columns[1:] if not name.endswith(("_lower", "_upper"))]
        name = check.choice("statistic", statistic, names)
        band = self.table.reindex(columns=[f"{name}_lower", f"{name}_upper"])
        drawn = over_time.draw_windows(self.table[name], band, self.level, ax, labels)
        return with_caveats(drawn, self.notes)


def rolling_of(
    panel: Panel,
    windows: Sequence[Window],
    found: Sequence[Coefficients],
    totals: Sequence[float],
    chance: Floats,
    method: str,
    caveats: Sequence[str],
) -> Rolling:
    starts, ends = (
        pd.Index([panel.periods[w.span][k] for w in windows], name="end") for k in (0, -1)
    )
    table = pd.DataFrame(measures(windows, found), ends, MEASURES).astype({"n_links": int})
    table.insert(0, "start", starts)
    bands = np.full((2, *chance.shape[1:]), np.nan)
    if len(chance):
        # At these ranks one more draw falls between them with the stated probability.
        bands = np.quantile(chance, _BAND, axis=0, method="weibull")
    for k, name in enumerate(MEASURES):
        table[f"{name}_lower"], table[f"{name}_upper"] = bands[..., k]
    pairs = list(zip(windows, found, strict=True))
    with one_blas_thread():
        statistics = [
            network_statistics(average(c).matrix(), radius_of(panel, System.of(w.of(panel), c)))
            | {"n_units": len(w.units)}
            for w, c in pairs
        ]
    table = table.join(pd.DataFrame(statistics, table.index).drop(columns="n_links"))
    notes = [f"On the whole sample: {text}" for text in caveats]
    if has_connectedness(panel):
        table["connectedness"] = totals
        if empty := int(np.isnan(totals).sum()):
            notes.append(
                f"In {count(empty, 'window')} the system is not stable or nearly singular, so its "
                "connectedness is left empty."
            )
    links = {
        "end": ends.repeat([len(c.targets) for c in found]),
        "source": panel.units[np.concatenate([w.units[c.sources] for w, c in pairs])],
        "target": panel.units[np.concatenate([w.units[c.targets] for w, c in pairs])],
        "coef": np.concatenate([c.sizes for c in found]),
    }
    level = min(max(len(chance) - 1, 0) / (len(chance) + 1), 0.9)
    return Rolling(table, pd.DataFrame(links), level, method, tuple(notes))
