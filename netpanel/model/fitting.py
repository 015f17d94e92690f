"""Run a selection or a fit, and warn of what is doubtful in it."""

from typing import Any

from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._records import fields_of
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.estimation import dropped_regressor_notes, jackknife_gaps_note
from netpanel.exceptions import ReliabilityWarning
from netpanel.inference.resampling.bootstrap import bootstrap
from netpanel.model.planning import plan_of, planned
from netpanel.panel.specification import Specification
from netpanel.results.results import Results, fitted_of
from netpanel.results.selection import Selection


def select(
    spec: Specification, method: str | None, options: dict[str, Any], workers: Workers
) -> Selection:
    plan = plan_of(spec, method, options)
    assert plan.method is not None and plan.criteria is not None
    return Selection(spec.panel, plan.method, plan.criteria, plan.select(spec.panel, workers))


def fit(model: Any, method: Any, options: dict[str, Any], workers: Workers, **how: Any) -> Results:
    spec, plan = planned((given := Specification.of(model)).as_written, method, options, **how)
    if (settled := plan.settled(spec.panel)) is not given.panel:
        spec = spec.with_panel(settled)
        model = spec.as_model()
    seeds = plan.covariance.seeds(how["reps"], how["seed"])
    found = fields_of(how["links"])["findings"] if plan.selects and how["links"] else ()
    done = plan.fit(spec.panel, found, workers)
    results = Results(model, plan := plan.after(done), done)
    # Before the draws, which take long. They do not take doubtful links out of the network.
    _warn_of(fitted_of(results))
    if not seeds:
        return results
    return Results(model, plan, done, bootstrap(spec.panel, plan, seeds, workers))


def _warn_of(fitted: FittedModel) -> None:
    panel, done = fitted.panel, fitted.fit
    if panel.coverage.for_pooling:
        warn(f"{panel.coverage.notes[-1]} The rest is estimated. fit(pooled=True) keeps more.")
    for note in (*dropped_regressor_notes(panel, done), jackknife_gaps_note(panel, done)):
        if note:
            warn(str(note))
    for caveat in caveats.alarming(fitted):
        warn(str(caveat), ReliabilityWarning)
