"""Report the network in moving windows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import count
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.rolling.fits import MULTIPLIER, InWindow, has_connectedness
from netpanel.analysis.rolling.windows import MEASURES, Window, measures
from netpanel.output.plots import over_time
from netpanel.output.plots.canvas import with_caveats
from netpanel.output.report import Displayed
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Cell, Document, Name
from netpanel.output.tables.headings import PARAMETERS, heading, parameter
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.panel.arrays import RHO_NAMES, Panel

_MOST_ROWS, _SHOWN = 200, 30
_BAND = (0.05, 0.95)
MARGINS = ["to", "from", "net"]


@record("rolling")
@public
@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Displayed):
    """This holds a fit window by window, from :meth:`DualNetworkPanel.rolling`.

    Attributes
    ----------
    table : DataFrame
        A row for each window, by its last period: its ``start``, ``n_links``, each rho, the
        ``multiplier``, ``turnover`` (the share of the links in this or the last window that are
        not in both), the other network statistics, and the ``n_units`` that can be estimated in
        it. A dynamic model also has the total ``connectedness``. ``_lower`` and ``_upper`` hold
        95% confidence intervals for the columns in ``intervals``. For the others they hold
        ``level`` of the values in panels whose network never changes.
    links : DataFrame
        ``end`` (the window), ``source``, ``target`` and ``coef``.
    level : float
        0.9; or less with fewer than 19 redrawn panels, whose range is then the band.
    method : str
        What selected the links; empty if nothing did, and in objects stored before version 0.3.
    notes : tuple of str
        The windows that are empty, and the doubts of the same fit on the whole sample.
    intervals : tuple of str
        The columns that have confidence intervals.
    by_unit : DataFrame or None
        In a dynamic model, the connectedness of each unit: ``by_unit["to"]``, ``["from"]`` and
        ``["net"]`` have a row for each window and a column for each unit.
    """

    table: pd.DataFrame
    links: pd.DataFrame
    level: float
    method: str = ""
    notes: tuple[str, ...] = ()
    intervals: tuple[str, ...] = ()
    by_unit: pd.DataFrame | None = None

    def summary(self, **options: Any) -> Summary:
        """Tabulate the main columns by window. :class:`Summary` lists the options."""
        frame, notes = self.table[["start"]].reset_index()[["start", "end"]], []
        if self._selected:
            for name, digits in (("n_links", 0), ("turnover", 2)):
                frame[name] = self.table[name].to_numpy()
                frame[f"{name.removeprefix('n_')}_by_chance"] = self._ranges(name, digits)
            note = "Turnover is the share of this and the last window's links that are not in both."
            if self.level:
                note += (
                    f" By chance: {self.level:.0%} of the values in redrawn panels whose network "
                    "never changes."
                )
            notes.append(note + f" Selected by the {self.method} method." * bool(self.method))
        header: dict[Hashable, Cell] = {}
        for name in self._estimates:
            frame[name], frame[f"{name} bounds"] = (
                self.table[name].to_numpy(),
                self._ranges(name, 2),
            )
            header |= {name: _name(name), f"{name} bounds": Name("interval", "95% interval")}
        if "connectedness" in self.table:
            frame["connectedness"] = self.table["connectedness"].to_numpy()
        title = f"The {'network' if self._selected else 'fit'} in moving windows"

        def document(rows: pd.DataFrame, *more: str) -> Document:
            table = layouts.frame_table(rows, ["start", "end"], header)
            return Document(title, (table,), (*notes, *more, *self.notes))

        style = Style(stars=False).updated(options)
        if len(frame) <= _MOST_ROWS:
            return Summary(document(frame), style)
        step = len(frame) // _SHOWN
        note = f"One window in {step} of {len(frame):,} is shown. The table and the CSV have all."
        shown = document(frame.iloc[(len(frame) - 1) % step :: step], note)
        return Summary(shown, style, document(frame))

    def plot(self, ax: Any = None, *, statistic: str | None = None, labels: Any = None) -> Any:
        """Plot one column of ``table`` over time, with its band, or each unit's connectedness.

        ``statistic`` is a column's name, or ``"to"``, ``"from"`` or ``"net"``. By default it is the
        number of links where they are selected, and otherwise the first rho, the total
        connectedness or the multiplier.
        """
        names = [name for name in self.table.columns[1:] if not name.endswith(("_lower", "_upper"))]
        names += MARGINS if self.by_unit is not None else []
        if statistic is None:
            usual = [*self._estimates, "connectedness", MULTIPLIER]
            statistic = "n_links" if self._selected else next(k for k in usual if k in names)
        name = statistic if statistic in names else check.choice("statistic", statistic, names)
        notes = list[str]()
        if self.by_unit is not None and name in MARGINS:
            drawn, notes = over_time.draw_margins(self.by_unit[name], name, ax, labels)
        else:
            band = self.table.reindex(columns=[f"{name}_lower", f"{name}_upper"])
            words = "95% interval" if name in self.intervals else f"{self.level:.0%} by chance"
            drawn = over_time.draw_windows(self.table[name], band, words, _name(name), ax, labels)
        return with_caveats(drawn, [*notes, *self.notes])

    @property
    def _selected(self) -> bool:
        return bool(self.method) or not self.intervals

    @property
    def _estimates(self) -> list[str]:
        """The estimates that the summary shows. Beside selected links it has room for one."""
        names = [name for name in self.intervals if name not in RHO_NAMES]
        names = [k for k in names if not k.startswith("lambda_") or len(names) <= 2]
        varying = [k for k in names if k != MULTIPLIER or not self.table[k].eq(1).all()]
        return names[:-1][:1] if self._selected else varying

    def _ranges(self, name: str, digits: int) -> list[str]:
        bounds = zip(self.table[f"{name}_lower"], self.table[f"{name}_upper"], strict=True)
        return ["" if np.isnan(a) else f"{a:.{digits}f} to {b:.{digits}f}" for a, b in bounds]


def _name(column: str) -> Name:
    if column.startswith("rho_") or "(" in column or column in PARAMETERS:
        return parameter(
            column, [column] * (column.startswith("rho_") and column not in PARAMETERS)
        )
    return heading(column)


def rolling_of(
    whole: FittedModel, windows: Sequence[Window], found: Sequence[InWindow], chance: Floats
) -> Rolling:
    panel, plan, coefficients = whole.panel, whole.plan, [one.coefficients for one in found]
    starts, ends = (
        pd.Index([panel.periods[w.span][k] for w in windows], name="end") for k in (0, -1)
    )
    columns: dict[str, Any] = {"start": starts}
    columns |= dict(zip(MEASURES, measures(windows, coefficients).T, strict=True))
    bands = np.full((2, *chance.shape[1:]), np.nan)
    if len(chance):
        # At these ranks one more draw falls between them with the stated probability.
        bands = np.quantile(chance, _BAND, axis=0, method="weibull")
    for k, name in enumerate(MEASURES):
        columns[f"{name}_lower"], columns[f"{name}_upper"] = bands[..., k]
    for name in (name for name in found[0].statistics if name != "n_links"):
        columns[name] = [one.statistics[name] for one in found]
    columns["n_units"] = [len(window.units) for window in windows]
    intervals = tuple(k for k in found[0].estimates if not (plan.selects and k in RHO_NAMES))
    for name in intervals:
        values = np.array([one.estimates[name] for one in found]).T
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
    table = pd.DataFrame(columns, ends).astype({"n_links": int})
    notes, by_unit = [f"On the whole sample: {text}" for text in caveats.printed(whole)], None
    if has_connectedness(panel):
        by_unit = _by_unit(panel, windows, found).set_axis(ends)
        table["connectedness"] = by_unit["from"].mean(axis=1).to_numpy()
        if empty := sum(one.shares is None for one in found):
            notes.append(
                f"In {count(empty, 'window')} of {len(found):,} the system is not stable or nearly "
                "singular, so its connectedness is left empty."
            )
        if table["n_units"].nunique() > 1:
            notes.append("The total steps where the number of units changes: see n_units.")
    pairs = list(zip(windows, coefficients, strict=True))
    links = {
        "end": ends.repeat([len(c.targets) for c in coefficients]),
        "source": panel.units[np.concatenate([w.units[c.sources] for w, c in pairs])],
        "target": panel.units[np.concatenate([w.units[c.targets] for w, c in pairs])],
        "coef": np.concatenate([c.sizes for c in coefficients]),
    }
    level = min(max(len(chance) - 1, 0) / (len(chance) + 1), 0.9)
    method = str(plan.method) * plan.selects
    return Rolling(table, pd.DataFrame(links), level, method, tuple(notes), intervals, by_unit)


def _by_unit(panel: Panel, windows: Sequence[Window], found: Sequence[InWindow]) -> pd.DataFrame:
    shares = np.full((2, len(windows), len(panel.units)), np.nan)
    for k, (window, one) in enumerate(zip(windows, found, strict=True)):
        if one.shares is not None:
            shares[:, k, window.units] = one.shares.T
    parts = (pd.DataFrame(v, columns=panel.units) for v in (*shares, shares[0] - shares[1]))
    return pd.concat(dict(zip(MARGINS, parts, strict=True)), axis=1)
