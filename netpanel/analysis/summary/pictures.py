"""Put a fit into the form that the plots take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._messages import listing, show
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes.instability import one_system_notes
from netpanel.analysis.summary.overview import spatial_names
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.system import System
from netpanel.exceptions import OptionError
from netpanel.inference.diagnostics.direction import of_links
from netpanel.output.plots import charts
from netpanel.output.plots.adjacency import draw_adjacency
from netpanel.output.plots.canvas import Names
from netpanel.output.plots.graph import Graph
from netpanel.output.plots.network import draw_network
from netpanel.output.tables import headings
from netpanel.selection.search import OTHER_CAUSES

Labels: TypeAlias = Mapping[Hashable, Any] | None


def _graph(fitted: FittedModel) -> Graph:
    panel, estimates, unbounded = fitted.panel, fitted.estimates, fitted.unbounded
    weights, notes = [abs(w.matrix) / (abs(w.matrix).max() or 1) for w in panel.weights], []
    if panel.rhos:
        none = estimates.coefficients._replace(blocks=0 * estimates.blocks)
        weights = [System.of(panel, none).current]
        notes = [
            "The known W is drawn times "
            f"{'rho' if fitted.fit.pooled else 'the rho of each target'}."
        ]
    notes += one_system_notes(panel)
    graph = Graph.of(panel.units, estimates.matrix(signed=True), weights)._replace(
        notes=tuple(notes)
    )
    return graph.doubting(estimates.targets, estimates.sources, unbounded=unbounded)


def network(
    fitted: FittedModel, ax: Any, coordinates: Any, groups: Any, unit: Hashable, labels: Labels
) -> Any:
    focus = None if unit is None else fitted.panel.position(unit)
    suspect = [link.explanation in OTHER_CAUSES for link in of_links(fitted.near)]
    graph = _graph(fitted).doubting(
        fitted.estimates.targets,
        fitted.estimates.sources,
        undetermined=~fitted.established,
        suspect=np.array(suspect, dtype=bool),
    )
    return draw_network(graph, ax, coordinates, groups, focus, Names(labels))


def adjacency(
    fitted: FittedModel, ax: Any, units: Sequence[Hashable] | None, labels: Labels
) -> Any:
    graph = _graph(fitted)
    if units is not None:
        places = map(fitted.panel.position, check.several("units", units))
        graph = graph.among(np.array(list(dict.fromkeys(places))))
    return draw_adjacency(graph, ax, Names(labels), whole=units is not None)


def path(fitted: FittedModel, unit: Hashable, ax: Any, labels: Labels) -> Any:
    panel, paths = fitted.panel, frames.paths(fitted.fit.findings, fitted.panel.units)
    label = panel.units[panel.position(unit)]
    if paths.empty:
        raise OptionError(
            "This fit selected no links, so it has no path. Fit without links= and pooled=."
        )
    statistic = "Wald statistic" if len(panel.link_terms) else "|t|"
    own = paths[[target == label for target in paths["target"]]]
    return charts.draw_path(own, "|z|" if fitted.plan.adaptive else statistic, ax, Names(labels))


def unit_params(fitted: FittedModel, parameter: str | None, ax: Any, labels: Labels) -> Any:
    refuse({"plot_unit_params()", *fitted.features})
    table = fitted.inference.table()
    params = table["estimate"]
    name = params.index[0] if parameter is None else parameter
    if isinstance(name, str) and name == "links" and name not in params:
        return charts.draw_links(frames.links(fitted), ax, Names(labels))
    if not isinstance(name, str) or name not in params:
        raise OptionError(
            f"There is no parameter {show(name)}. Use one of "
            f"{listing([*params.index, 'links'], 12)}."
        )
    bounds = table.loc[name, ["conf_low", "conf_high"]].set_axis(["lower", "upper"])
    title = headings.parameter(name, spatial_names(fitted)).default
    margins = normal_quantile(0.05, fitted.df_resid) * frames.unit_errors(fitted)[name]
    return charts.draw_unit_params(
        frames.unit_params(fitted)[name], margins, params[name], bounds, title, ax, Names(labels)
    )
