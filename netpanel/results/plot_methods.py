"""The ``plot_*`` methods of the results. matplotlib is imported only when one is called."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show
from netpanel._typing import Seed
from netpanel.exceptions import OptionError
from netpanel.plots import charts
from netpanel.plots.network import draw_network
from netpanel.results.resampling_methods import ResamplingMethods


class PlotMethods(ResamplingMethods):
    """Each method draws on ``ax``, or on a new figure, and returns the axes."""

    @check.known_keywords
    def plot_network(
        self, ax: Any = None, *, coordinates: Any = None, groups: Any = None, unit: Hashable = None
    ) -> Any:
        """Arrows from source to target: solid if reinforcing, dashed if displacing.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        coordinates : DataFrame or dict, optional
            x and y by unit label, such as longitude and latitude.
        groups : Series or dict, optional
            A group by unit label, shown by marker and colour.
        unit : label, optional
            Show only this unit, its sources and its targets.
        """
        focus = None if unit is None else self._model._panel.position(unit)
        return draw_network(self.adjacency, ax, coordinates, groups, focus)

    @check.known_keywords
    def plot_adjacency(self, ax: Any = None) -> Any:
        """The matrix A, with a marker's area growing with the link's size."""
        return charts.draw_adjacency(self.adjacency, ax)

    @check.known_keywords
    def plot_degrees(self, ax: Any = None, *, direction: str = "in") -> Any:
        """How many units have each number of sources (``"in"``) or targets (``"out"``), by sign."""
        return charts.draw_degrees(
            self.degrees, check.choice("direction", direction, ("in", "out")), ax
        )

    @check.known_keywords
    def plot_path(self, unit: Hashable, ax: Any = None) -> Any:
        """The statistics behind one unit's selection, against the threshold."""
        panel, paths = self._model._panel, self.paths
        label = panel.units[panel.position(unit)]
        if paths.empty:
            raise OptionError(
                "This fit was given its links, so it has no path. Fit without links=."
            )
        return charts.draw_path(
            paths[[target == label for target in paths["target"]]], len(panel.link_terms) > 0, ax
        )

    @check.known_keywords
    def plot_effects(
        self, ax: Any = None, *, horizon: str = "short", slopes: str = "unit", alpha: float = 0.05
    ) -> Any:
        """Direct, indirect and total effects with their intervals; see :meth:`effects`."""
        effects = self.effects(horizon, slopes)
        bounds = effects.conf_int(alpha)
        return charts.draw_effects(
            effects.table, bounds, f"{horizon}-run effect, with {100 * (1 - alpha):g}% interval", ax
        )

    @check.known_keywords
    def plot_unit_params(self, parameter: str | None = None, ax: Any = None) -> Any:
        """The units' estimates of one parameter, by default the first, around the mean group."""
        params = self.params
        name = params.index[0] if parameter is None else parameter
        if not isinstance(name, str) or name not in params:
            raise OptionError(
                f"There is no parameter {show(name)}. Use one of {listing(params.index, 12)}."
            )
        bounds = self.conf_int().loc[name]
        return charts.draw_unit_params(self.unit_params[name], params[name], bounds, ax)

    @check.known_keywords
    def plot_stability(
        self,
        stability: pd.DataFrame | None = None,
        ax: Any = None,
        *,
        reps: int = 100,
        seed: Seed = None,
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
        return charts.draw_stability(stability, ax)
