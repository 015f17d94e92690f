"""Check the options of a fit, and run it."""

from typing import Any

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._records import fields_of
from netpanel.data.networks import read_links
from netpanel.estimation.corrections.shrinkage import FEWEST
from netpanel.estimation.fit import Fit, estimate, estimate_by_likelihood, estimate_pooled
from netpanel.exceptions import OptionError, ReliabilityWarning
from netpanel.model.selecting import (
    changed,
    check_long_enough,
    estimable,
    select,
)
from netpanel.panel.arrays import Panel
from netpanel.panel.specification import Specification
from netpanel.report.causes import alarm
from netpanel.report.fitted import Fitted
from netpanel.report.notes import (
    dropped_regressor_notes,
    jackknife_gaps_note,
    many_instruments_note,
)
from netpanel.report.spillover import weak_rest_note
from netpanel.report.strength import weak_warning
from netpanel.results.selection import Selection
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS


class _Default(str):
    """A default that can be told from the same word given on purpose."""


BOLMT, MG = _Default("bolmt"), _Default("mg")


def warn_of(fitted: Fitted) -> None:
    panel, fit = fitted.panel, fitted.fit
    for note in filter(
        None, (*dropped_regressor_notes(panel, fit), jackknife_gaps_note(panel, fit))
    ):
        warn(note)
    if many := many_instruments_note(panel, fit):
        warn(many, ReliabilityWarning)
    if unbounded := weak_rest_note(fitted):
        warn(unbounded, ReliabilityWarning)
    if weak := weak_warning(fitted):
        warn(weak.text, ReliabilityWarning)
    # The bootstrap allows for such links in the estimates, but they are still in the network.
    if due := alarm(fitted):
        warn(due.text, ReliabilityWarning)


def checked_shrinkage(shrinkage: Any, panel: Panel, pooled: bool) -> bool:
    if not check.flag("shrinkage", shrinkage):
        return False
    if pooled:
        raise OptionError(
            "In a pooled fit all units share their slopes, so there is nothing to shrink. Use "
            "shrinkage=True or pooled=True, not both."
        )
    if len(panel.units) < FEWEST:
        raise OptionError(
            f"shrinkage=True learns how units differ, which takes at least {FEWEST} of them. The "
            f"panel has {len(panel.units)}: fit without it."
        )
    return True


def by_unit(
    spec: Specification,
    method: str,
    links: Any,
    options: dict[str, Any],
    workers: Workers,
    **corrections: bool,
) -> Fit:
    panel = spec.panel
    if method is BOLMT and isinstance(links, Selection):
        method = links.method
    method = check.choice("method", method, METHODS)
    check_long_enough(spec.panel)
    if links is None:
        links = select(spec, method, options, workers)
    elif changed(options):
        raise OptionError(
            "links= skips selection, so the options of select() would be ignored. Remove "
            "them, or use required= to keep some links and search for more."
        )
    if (
        isinstance(links, Selection)
        and method == links.method
        and (made := fields_of(links))["panel"].same_as(panel)
    ):
        criteria, findings = made["criteria"], made["findings"]
        return estimate(panel, method, criteria, findings, workers, **corrections)
    support = estimable(spec, links, "links")
    given = [Finding(row_of(support, target)) for target in range(len(panel.units))]
    return estimate(panel, method, None, given, workers, **corrections)


def without_links(
    spec: Specification,
    method: str,
    links: Any,
    options: dict[str, Any],
    estimator: str | None,
    *,
    pooled: bool,
    jackknife: bool,
) -> Fit:
    """A pooled fit, or one by likelihood."""
    panel, linked = spec.panel, links is not None and read_links(links, spec.panel, "links").nnz
    if method is not BOLMT or linked or changed(options):
        why = "pooled=True has common slopes" if pooled else "estimator='ml' is for a known W"
        raise OptionError(
            f"{why}, so it neither selects nor estimates links. Write fit(links=[], "
            f"{why.split()[0]}), and give a network as the model's spatial_weights=."
        )
    if not pooled:
        check_long_enough(panel)
        return estimate_by_likelihood(panel)
    if spec.options.instrument_lags and len(panel.endog) == panel.two_stage.n_purged:
        raise OptionError(
            "This pooled fit has no endogenous regressor and no W, so instrument_lags= would "
            "be ignored. Remove it."
        )
    return estimate_pooled(panel, estimator, jackknife=jackknife)
