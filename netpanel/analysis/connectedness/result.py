"""Give the connectedness table the user's labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import count, listing, warn
from netpanel._public import public
from netpanel._records import record
from netpanel.analysis.connectedness.shares import (
    MOST_UNITS,
    Shares,
    holds_outcomes,
    margins_of,
    variance_shares,
)
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.instability import one_system_notes, steadying
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import refuse_tangled_past
from netpanel.exceptions import DataError, FormulaError, StabilityWarning
from netpanel.output.plots.canvas import Names, with_caveats
from netpanel.output.plots.network import draw_net_pairwise
from netpanel.output.report import Displayed
from netpanel.output.tables.document import Cell, Document, Name, Number, Row, Section, Table
from netpanel.output.tables.layouts import label_of
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary

_WHOLE_UP_TO = 8  # units; a larger matrix would not fit a page


@record("connectedness")
@public
@dataclass(frozen=True, eq=False, repr=False)
class Connectedness(Displayed):
    """This is Diebold and Yilmaz's table, in percent, from :meth:`Results.connectedness`.

    Attributes
    ----------
    matrix : DataFrame
        The share of the row's forecast-error variance that comes from shocks to the column.
    horizon : int
    notes : tuple of str
    """

    matrix: pd.DataFrame
    horizon: int
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """Each unit's shares: given ``to`` the others, taken ``from`` them, and ``net``."""
        given, taken = margins_of(self.matrix.to_numpy()).T
        columns = {"to": given, "from": taken, "net": given - taken}
        return pd.DataFrame(columns, self.matrix.index.rename("unit"))

    @property
    def total(self) -> float:
        """The mean share that comes from other units."""
        return float(self.table["from"].mean())

    @property
    def net_pairwise(self) -> pd.DataFrame:
        """The share that the row receives from the column, less the share that it gives to it.

        A column sums to its unit's ``net``. Diebold and Yilmaz divide these by the number of units.
        """
        return self.matrix - self.matrix.to_numpy().T

    def plot(
        self, ax: Any = None, *, coordinates: Any = None, groups: Any = None, labels: Any = None
    ) -> Any:
        """Plot ``net_pairwise`` as arrows from the net transmitter, wider for a larger share.

        The arguments are those of :meth:`Results.plot_network`. Among more than six units each
        gets only its largest arrow. Without ``groups``, the net transmitters are marked.
        """
        drawn = draw_net_pairwise(self.net_pairwise, ax, coordinates, groups, Names(labels))
        return with_caveats(drawn, self.notes)

    def summary(self, **options: Any) -> Summary:
        """Tabulate the matrix with its margins; beyond eight units, the margins alone.

        :class:`Summary` lists the options.
        """
        units, table, shares = list(self.matrix.index), self.table, self.matrix.to_numpy()
        words = {"to": "To others", "from": "From others", "net": "Net"}
        to, taken, net = (Name(key, text) for key, text in words.items())
        total, whole = Name("total", "Total"), len(units) <= _WHOLE_UP_TO

        def row(name: Cell, values: Any, *keys: Any) -> Row:
            return Row((name, *(Number(round(v, 6)) for v in values)), keys)

        header: tuple[Cell, ...]
        if whole:
            header = ("", *map(label_of, units), taken)
            body = np.column_stack([shares, table["from"]])
            margins = row(to, [*table["to"], np.nan]), row(net, [*table["net"], np.nan])
        else:
            header, body = ("", Name("own", "Own"), to, taken, net), np.c_[shares.diagonal(), table]
        mean = [self.total if cell is taken else np.nan for cell in header[1:]]
        sections = (
            Section(tuple(row(label_of(u), v, u) for u, v in zip(units, body, strict=True))),
            Section((*(margins if whole else ()), row(total, mean))),
        )
        note = (
            f"Percent of the variance of forecast errors {self.horizon} periods ahead, by the "
            f"generalised decomposition{'; a row receives from a column' * whole}. The total is "
            "the mean share from others. Shocks that units share count too, not only links."
        )
        document = Document(
            "Connectedness", (Table(header, sections, tight=True),), (note, *self.notes)
        )
        return Summary(document, Style(digits=2, stars=False).updated(options))


def connectedness_of(fitted: FittedModel, horizon: Any) -> Connectedness:
    panel, horizon = fitted.panel, check.whole("horizon", horizon, 1, 10_000)
    refuse_tangled_past(panel, "forecast errors depend on where they start")
    if not (system := fitted.system).lags:
        raise FormulaError(
            "Connectedness decomposes forecast errors, and this model has no dynamics. Add a lag "
            "of the outcome, as in 'y ~ lag(y)', or link_lags=[1]."
        )
    if holds_outcomes(panel):
        raise FormulaError(
            "CCE's averages, like time effects for two units, hold each unit's own errors, and "
            "would connect units that have nothing in common. Fit without them."
        )
    if len(panel.units) > MOST_UNITS:
        raise DataError(
            f"connectedness() returns an N x N matrix, and is limited to {MOST_UNITS:,} units. "
            f"The panel has {len(panel.units):,}: split it, for instance by region."
        )
    if (lost := fitted.without_equilibrium).any():
        raise DataError(
            "Within the period the system is not stable or nearly singular around "
            f"{listing(panel.units[lost])}, so it has no forecast errors. {steadying(fitted)}"
        )
    notes = []
    with np.errstate(over="ignore", invalid="ignore"):
        if not (stable := stable_part(system, long=True)).all():
            notes.append(
                f"The dynamics are not stable around {listing(panel.units[~stable])}, so the "
                "shares do not settle as the horizon grows."
            )
            warn(f"{notes[0]} {steadying(fitted)}", StabilityWarning)
    shares = variance_shares(fitted.panel, fitted.system, fitted.fit, horizon)
    notes += _noise_notes(shares, panel.units)
    if len(panel.factors) or panel.time_effects:
        notes.append("The errors are net of the factors and time effects.")
    return Connectedness(
        frames.square(shares.matrix, panel.units),
        horizon,
        (*notes, *one_system_notes(panel), *caveats.printed(fitted)),
    )


def _noise_notes(shares: Shares, units: pd.Index) -> Iterator[str]:
    if shares.clear is not None:
        yield (
            f"Noise in the errors' correlations would give independent units a total of about "
            f"{shares.chance:.0f}. So it is taken out: {count(shares.clear, 'pair')} of "
            f"{len(units) * (len(units) - 1) // 2:,} stand out from it and keep their correlation, "
            "and the others keep only what exceeds chance. Faint correlations can be lost, and "
            "so can those that rest on a few extreme periods, such as a crash."
        )
    elif shares.chance >= 1:
        yield f"Noise alone would give independent units a total of {shares.chance:.0f} or more."
    if len(apart := np.argwhere(np.triu(np.isnan(shares.matrix)))):
        pairs = listing((f"{units[a]} and {units[b]}" for a, b in apart[:5]), 4, quote=False)
        yield (
            f"The shares of {count(len(apart), 'pair')} are unknown, since the two have no periods "
            f"in common ({pairs}). The other shares and the total leave them out."
        )
