"""The ``plot_*`` methods of the results. matplotlib is imported only when one is called."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show
from netpanel._typing import Seed
from netpanel.estimation.direction import of_links
from netpanel.exceptions import OptionError
from netpanel.plots import charts
from netpanel.plots.adjacency import draw_adjacency
from netpanel.plots.canvas import Names
from netpanel.plots.graph import Graph
from netpanel.plots.network import draw_network
from netpanel.results.overview import spatial_names
from netpanel.results.resampling_methods import ResamplingMethods
from netpanel.selection.search import OTHER_CAUSES
from netpanel.tables import headings

Labels: TypeAlias = Mapping[Hashable, Any] | None


class PlotMethods(ResamplingMethods):
    """Each method draws on ``ax``, or on a new figure, and returns the axes.

    ``labels`` maps units, variables, groups and the words of a legend to what is written for
    them, as in tables.
    """

    @property
    def _graph(self) -> Graph:
        weights = [w.matrix for w in self._model._panel.weights]
        return Graph.of(self._model.units, self._estimates.matrix(), weights)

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
            x and y by unit label, such as longitude and latitude. Without them the connected
            parts are laid out, and a note counts the units that have no link.
        groups : Series or dict, optional
            A group by unit label, shown by marker and colour.
        unit : label, optional
            Show only this unit, its sources and its targets.
        labels : dict, optional
        """
        focus = None if unit is None else self._model._panel.position(unit)
        suspect = [link.explanation in OTHER_CAUSES for link in of_links(self._near)]
        graph = self._graph.doubting(
            self._estimates.targets,
            self._estimates.sources,
            ~self._established,
            np.array(suspect, dtype=bool),
        )
        return draw_network(graph, ax, coordinates, groups, focus, Names(labels))

    @check.known_keywords
    def plot_adjacency(
        self, ax: Any = None, *, units: Sequence[Hashable] | None = None, labels: Labels = None
    ) -> Any:
        """The matrix A, with a marker's area growing with the link's size, over a known W.

        Every row and column is labelled. To make room, empty ones go, and a new figure grows.
        ``units`` shows just these, in this order.
        """
        graph = self._graph
        if units is not None:
            places = map(self._model._panel.position, check.several("units", units))
            graph = graph.among(np.array(list(dict.fromkeys(places))))
        return draw_adjacency(graph, ax, Names(labels), whole=units is not None)

    @check.known_keywords
    def plot_degrees(self, ax: Any = None, *, direction: str = "in", labels: Labels = None) -> Any:
        """How many units have each number of sources (``"in"``) or targets (``"out"``), by sign."""
        direction = check.choice("direction", direction, ("in", "out"))
        beyond_w = bool(self._model._panel.weights)
        return charts.draw_degrees(self.degrees, direction, ax, Names(labels), beyond_w)

    @check.known_keywords
    def plot_path(self, unit: Hashable, ax: Any = None, *, labels: Labels = None) -> Any:
        """The statistics behind one unit's selection, each against its threshold."""
        panel, paths = self._model._panel, self.paths
        label = panel.units[panel.position(unit)]
        if paths.empty:
            raise OptionError(
                "This fit selected no links, so it has no path. Fit without links= and pooled=."
            )
        statistic = "Wald statistic" if len(panel.link_terms) else "|t|"
        own = paths[[target == label for target in paths["target"]]]
        return charts.draw_path(
            own, "|z|" if self.method == "adaptive" else statistic, ax, Names(labels)
        )

    @check.known_keywords
    def plot_effects(
        self,
        ax: Any = None,
        *,
        horizon: str = "short",
        slopes: str = "unit",
        alpha: float = 0.05,
        labels: Labels = None,
    ) -> Any:
        """Direct, indirect and total effects with their intervals; see :meth:`effects`."""
        effects = self.effects(horizon, slopes)
        bounds = effects.conf_int(alpha)
        title = f"{horizon}-run effect, with {100 * (1 - alpha):g}% interval"
        return charts.draw_effects(effects.table, bounds, title, ax, Names(labels))

    @check.known_keywords
    def plot_unit_params(
        self, parameter: str | None = None, ax: Any = None, *, labels: Labels = None
    ) -> Any:
        """The units' estimates of one parameter, by default the first, around the mean group."""
        if self._fit.pooled is not None:
            raise OptionError(
                "In a pooled fit all units share their slopes. Fit with pooled=False."
            )
        params = self.params
        name = params.index[0] if parameter is None else parameter
        if not isinstance(name, str) or name not in params:
            raise OptionError(
                f"There is no parameter {show(name)}. Use one of {listing(params.index, 12)}."
            )
        bounds, title = (
            self.conf_int().loc[name],
            headings.parameter(name, spatial_names(self)).default,
        )
        return charts.draw_unit_params(
            self.unit_params[name], params[name], bounds, title, ax, Names(labels)
        )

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
