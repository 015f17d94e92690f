"""The pictures of a fit."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._typing import Seed
from netpanel.exceptions import OptionError
from netpanel.plots import charts, over_time
from netpanel.plots.canvas import Names, with_caveats
from netpanel.report import caveats, pictures, policies
from netpanel.report.pictures import Labels
from netpanel.results.effects import notes_for_plot
from netpanel.results.members.checks import ChecksMembers
from netpanel.results.members.links import LinksMembers
from netpanel.results.members.system import SystemMembers


class PlotsMembers(LinksMembers, ChecksMembers, SystemMembers):
    @check.known_keywords
    def plot_network(
        self,
        ax: Any = None,
        *,
        coordinates: Any = None,
        groups: Any = None,
        unit: Hashable = None,
        labels: Labels = None,
    ) -> Any:
        """Arrows from source to target: solid if reinforcing, dashed if displacing.

        An arrowhead is hollow if the direction is undetermined. A link that looks like a shared
        cause or a direct spillover is dotted and grey. A known W lies behind, in light grey.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            If it holds a map, that keeps its aspect and its frame.
        coordinates : DataFrame or dict, optional
            x and y by unit label, or columns named for latitude and longitude. Without them the
            connected parts are laid out, and a note counts the units that have no link.
        groups : Series or dict, optional
            A group by unit label, shown by marker and colour.
        unit : label, optional
            Show only this unit, its sources and its targets.
        labels : dict, optional
        """
        return self._doubted(pictures.network(self._fitted, ax, coordinates, groups, unit, labels))

    @check.known_keywords
    def plot_adjacency(
        self, ax: Any = None, *, units: Sequence[Hashable] | None = None, labels: Labels = None
    ) -> Any:
        """The matrix A, with a marker's area growing with the link's size, over a known W.

        A new figure fits a page. To make room, empty rows and columns go, and then some labels.
        ``units`` shows just these, in this order.
        """
        return self._doubted(pictures.adjacency(self._fitted, ax, units, labels))

    @check.known_keywords
    def plot_degrees(self, ax: Any = None, *, direction: str = "in", labels: Labels = None) -> Any:
        """How many units have each number of sources (``"in"``) or targets (``"out"``), by sign."""
        direction = check.choice("direction", direction, ("in", "out"))
        beyond_w = bool(self._fitted.panel.weights)
        return charts.draw_degrees(self.degrees, direction, ax, Names(labels), beyond_w)

    @check.known_keywords
    def plot_path(self, unit: Hashable, ax: Any = None, *, labels: Labels = None) -> Any:
        """The statistics behind one unit's selection, each against its threshold."""
        return pictures.path(self._fitted, unit, ax, labels)

    @check.known_keywords
    def plot_effects(
        self,
        ax: Any = None,
        *,
        horizon: str = "short",
        slopes: str = "unit",
        alpha: float = 0.05,
        labels: Labels = None,
        kind: str = "covariates",
        at: Any = None,
        units: str = "all",
        policy: str | None = None,
    ) -> Any:
        """Direct, indirect and total effects with their intervals; see :meth:`effects`.

        In a new figure, covariates on different scales get their own axes, and the first is
        returned. ``kind="transmitters"`` draws :attr:`Effects.transmitters` as a sorted forest,
        and ``kind="event study"`` that table, for the one ``policy``.
        """
        kind = check.choice("kind", kind, ("covariates", "transmitters", policies.EVENT_STUDY))
        idle = (horizon, slopes, units) != ("short", "unit", "all") or at is not None
        if idle if kind == policies.EVENT_STUDY else policy is not None:
            raise OptionError("An event study takes policy= and alpha=, and only it takes policy=.")
        if kind == policies.EVENT_STUDY:
            name, estimates, margins, notes = policies.for_plot(self._fitted, policy, alpha)
            title = f"effect of {Names(labels)(name)}, with {100 * (1 - alpha):g}% interval"
            drawn = over_time.draw_event_study(estimates, margins, title, ax, Names(labels))
            return with_caveats(drawn, notes)
        if kind == "transmitters" and alpha != 0.05:
            raise OptionError("The transmitters' intervals are at 95%. Leave out alpha.")
        effects = self.effects(horizon, slopes, at=at, units=units)
        if kind == "transmitters":
            title = f"{horizon}-run response of all other units, with 95% interval"
            drawn = charts.draw_transmitters(effects.transmitters, title, ax, Names(labels))
            return with_caveats(drawn, notes_for_plot(effects, transmitters=True))
        bounds = effects.conf_int(alpha)
        title = f"{horizon}-run effect, with {100 * (1 - alpha):g}% interval"
        drawn = charts.draw_effects(effects.table, bounds, title, ax, Names(labels))
        return with_caveats(drawn, notes_for_plot(effects))

    @check.known_keywords
    def plot_unit_params(
        self, parameter: str | None = None, ax: Any = None, *, labels: Labels = None
    ) -> Any:
        """The units' estimates of one parameter, by default the first, around the mean group.

        Each has its 95% interval, given the links. ``"links"`` shows the links themselves.
        """
        return self._doubted(pictures.unit_params(self._fitted, parameter, ax, labels))

    @check.known_keywords
    def plot_stability(
        self,
        stability: pd.DataFrame | None = None,
        ax: Any = None,
        *,
        reps: int = 100,
        seed: Seed = None,
        labels: Labels = None,
    ) -> Any:
        """The frame from :meth:`stability`, which is computed if it is not given.

        Links that the fit missed are shown if their frequency is at least 0.25.
        """
        if stability is None:
            stability = self.stability(reps, seed)
        if not {"source", "target", "frequency", "selected"} <= set(
            getattr(stability, "columns", ())
        ):
            raise OptionError("stability must be the frame that results.stability() returns.")
        return charts.draw_stability(stability, ax, Names(labels))

    def _doubted(self, ax: Any) -> Any:
        return with_caveats(ax, caveats.printed(self._fitted))
