"""Report what other covariates would have changed, under the user's labels."""

from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from netpanel._messages import listing, period_text, warn
from netpanel._numerics import ratio
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.counterfactuals.intervention import Intervention
from netpanel.analysis.counterfactuals.solution import Counterfactual, by_cohorts, by_missed_links
from netpanel.analysis.effects.unseen import may_have_missed
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.instability import steadying, unsettled
from netpanel.estimation.mean_group import Coefficients
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import refuse_tangled_past, steadied
from netpanel.exceptions import StabilityWarning
from netpanel.inputs.design.changed import changed_frame
from netpanel.output.plots import gains
from netpanel.output.plots.canvas import Names, with_caveats
from netpanel.output.report import Report
from netpanel.output.tables.summary import Summary, summary_of

_COLUMNS = ("own", "received", "total", "lower", "upper")
_GROUPS = ("changed units", "unchanged units", "all units")
_TITLE = "Counterfactual change in {}"


@record("counterfactual")
@public
class CounterfactualReport(Report):
    """This :class:`Report` sums up its rows in its summary and plot. Slices are plain reports."""

    _metadata: ClassVar = ["_about", "_means", "_units"]
    _means: pd.DataFrame  # by group of units
    _units: pd.DataFrame  # by unit: its mean total, and whether it was changed

    @property
    def _constructor(self) -> Any:
        return Report

    @classmethod
    def _from_stored(cls, means: pd.DataFrame, units: pd.DataFrame, **report: Any) -> Self:  # type: ignore[override]
        return cls._summed_up(super()._from_stored(**report), means, units)

    def _summed_up(self, means: pd.DataFrame, units: pd.DataFrame) -> Self:
        self._means, self._units = means, units
        return self

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {"means": self._means, "units": self._units}

    def summary(self, **options: Any) -> Summary:
        """Tabulate the means of changed and unchanged units. :class:`Summary` lists the options."""
        title, notes, _ = self._about
        return summary_of(self._means, title, [self._span, *notes], [], options)

    def plot(self, ax: Any = None, *, coordinates: Any = None, labels: Any = None) -> Any:  # type: ignore[override]
        """Plot who gains and who loses; on a map, given ``coordinates`` as in ``plot_network``."""
        drawn = gains.draw_gains(self._units, self._about[0], ax, coordinates, Names(labels))
        return with_caveats(drawn, [self._span])

    @property
    def _span(self) -> str:
        return f"Means from {self._units.columns.name} on."


def counterfactual_of(fitted: FittedModel, data: Any) -> Report:
    panel, inputs = fitted.panel, fitted.inputs
    refuse_tangled_past(panel, "a change cannot be carried on")
    present = np.isfinite(inputs.rows.to_grid(np.ones(len(inputs.rows.unit))))
    present = present[inputs.rows.units.get_indexer(panel.units)]
    with np.errstate(over="ignore", invalid="ignore"):
        intervention = Intervention(
            panel, inputs, changed_frame(inputs, data), fitted.fit.deviations
        )
        if not intervention.totals:
            warn("The data changes no covariate of the model, so nothing else changes.")
        changed = intervention.changed.any(axis=1)
        first = int((intervention.changed | ~changed.any()).any(axis=0).argmax())
        # A period without untreated units shows no effect.
        unseen = panel.staggered.as_target & ~panel.as_target if panel.staggered else ~present
        rows = present & ~unseen & (np.arange(len(panel.periods)) >= first)
        weights = rows * panel.row_weights
        members = np.array([changed, ~changed, changed | True])
        counts = (members @ weights).sum(axis=1)
        groups = ratio(members[..., None] * weights, counts[:, None, None], 0.0)
        found = Counterfactual(intervention, _coefficients(fitted), groups)
        own, total = found.own.flat, found.total.flat
        received = np.where(np.abs(total - own) > 1e-12 * np.abs(total), total - own, 0)
        values = np.column_stack([own, received, total, *_bounds(fitted, found)]) + 0.0
        lost = fitted.without_equilibrium | ~stable_part(found.system, long=False)
        reached = np.asarray((found.total.cells != 0).any(axis=1))
        unknown, notes = unsettled(found.system, panel.units, lost, reached, "changes")
    if notes:
        warn(f"{notes[0]} {steadying(fitted)}", StabilityWarning)
    cells, means = values[: present.size].reshape(*present.shape, -1), values[present.size :]
    cells[unknown], means[(members & unknown).any(axis=1)] = np.nan, np.nan
    cells[unseen] = np.nan
    unit, period = np.nonzero(present)
    names = [panel.units.name or "unit", panel.periods.name or "period"]
    periods = pd.Index(list(panel.periods[period]))
    frame = pd.DataFrame(
        cells[present],
        pd.MultiIndex.from_arrays([panel.units[unit], periods], names=names),
        _COLUMNS,
    )
    by_group = pd.DataFrame(means, pd.Index(_GROUPS, name=" "), _COLUMNS)
    by_group.insert(0, "units", members.sum(axis=1))
    by_unit = {
        name: pd.DataFrame(np.where(rows, cells[..., k], np.nan)).mean(axis=1).to_numpy()
        for k, name in enumerate(_COLUMNS[:3])
    }
    since = period_text(panel.periods[first])
    return CounterfactualReport._from_stored(
        by_group[counts > 0],
        pd.DataFrame(by_unit | {"changed": changed}, panel.units).rename_axis(columns=since),
        frame=frame,
        title=_TITLE.format(panel.outcome.names[0]),
        notes=[*_notes(fitted), *notes, *caveats.printed(fitted)],
        labels=names,
    )


def _coefficients(fitted: FittedModel) -> Coefficients:
    """Return the fit's coefficients, with the feedback steadied as in the effects."""
    given, steady = fitted.estimates.coefficients, fitted.fit.corrections.steady_slopes
    return given._replace(slopes=steadied(fitted.panel, given.slopes, steady))


def _bounds(fitted: FittedModel, found: Counterfactual) -> Floats:
    value, selected = found.total.flat, may_have_missed(fitted, long=True)
    other = fitted.counterpart if selected else ""
    more = by_cohorts(found, fitted.fit.residuals)
    if isinstance(other, FittedModel) and (rest := fitted.rest or other.rest) is not None:
        more = chain(more, by_missed_links(found, rest.rho))
    if (draws := fitted.draws) is None:
        bounds = found.bounds(fitted.estimates, fitted.df_resid, more)
    else:
        drawn = np.array([found.at(draw).total.flat for draw in draws.estimates])
        errors = np.abs(drawn - np.median(drawn, axis=0))
        bounds = value + np.outer([-1, 1], np.quantile(errors, 0.95, axis=0, method="weibull"))
    if not selected:
        return bounds
    if isinstance(other, FittedModel):
        theirs = found.at(_coefficients(other)).bounds(other.estimates, other.df_resid)
        bounds = np.array([np.minimum(bounds[0], theirs[0]), np.maximum(bounds[1], theirs[1])])
    # What no link carries need not be zero, once something has changed.
    after = np.broadcast_to(found.total.cells.any(axis=0).cumsum() > 0, found.total.cells.shape)
    open_to_links = np.r_[after.ravel(), np.full(len(found.groups), after.any())]
    return np.where((bounds[0] == bounds[1]) & open_to_links, np.nan, bounds)


def _notes(fitted: FittedModel) -> list[str]:
    panel, links = fitted.panel, ", given the links" * bool(len(fitted.estimates.targets))
    if may_have_missed(fitted, long=True) and isinstance(fitted.counterpart, FittedModel):
        links = ", and allows for links that were missed"
    notes = [
        "Own is from the unit's own change, with what comes back to it, and received is from the "
        f"others'. The 95% interval is the total's{links}."
    ]
    if panel.time_effects or len(panel.factors) or panel.two_stage.defactored:
        notes.append("What all units share is held fixed.")
    if panel.set_aside:
        notes.append(
            f"The outcomes of {listing(panel.set_aside)} were set aside, and are held fixed."
        )
    return notes
