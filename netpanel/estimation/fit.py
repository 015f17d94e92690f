"""From selected links to everything that the results rest on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netpanel._parallel import Workers, one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.units import UnitFit, fit_units
from netpanel.panel.arrays import Panel
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, Prepared, prepare_series
from netpanel.selection.reliability import Reliability, check_reliability
from netpanel.selection.robust import whiten
from netpanel.selection.search import Finding
from netpanel.selection.select import select_links

_WHITENING_ROUNDS = 5


@record("fit")
@dataclass(frozen=True)
class Fit:
    """The unit fits, and how their links were chosen."""

    method: str
    criteria: Criteria | None  # None if the links were given
    findings: tuple[Finding, ...]
    units: tuple[UnitFit, ...]
    weights: Floats | None
    reliability: Reliability | None


def estimate(
    panel: Panel,
    method: str,
    criteria: Criteria | None,
    findings: Sequence[Finding],
    workers: Workers,
) -> Fit:
    """Fit every unit on its links, and check the assumptions behind the selection."""
    reliability = None
    with one_blas_thread():
        series = prepare_series(panel)
        equations, weights = final_equations(series, method, findings)
        if (
            criteria
            and method != "robust"
            and any(d.stage and d.action == "add" for f in findings for d in f.decisions)
        ):
            # Links that a rule missed or was denied would pass for serial correlation.
            free = replace(criteria, max_links=None, candidates=None)
            complete = (
                method == "bolmt" and criteria.max_links is None and criteria.candidates is None
            )
            basis = findings if complete else select_links(series, free, "bolmt", workers)
            reliability = check_reliability(series, free, basis)
    units = fit_units(panel, equations, weights, workers)
    return Fit(method, criteria, tuple(findings), tuple(units), weights, reliability)


def final_equations(
    series: Prepared, method: str, findings: Sequence[Finding]
) -> tuple[list[Equation], Floats | None]:
    """Each unit's equation, and the period weights. Only the robust method filters and weights."""
    # In a fixed order, so that the same links give the same bits however they were found.
    findings = [Finding(tuple(sorted(found.links))) for found in findings]
    if method == "robust":
        series, findings = whiten(series, Criteria(cautious=True), findings, _WHITENING_ROUNDS)
    return [Equation(k, found.links, found.ar) for k, found in enumerate(findings)], series.weights


def unestimable(panel: Panel, fit: Fit) -> dict[str, list[int]]:
    """For each regressor that some units cannot estimate, those units."""
    known = np.array([unit.estimable[unit.layout.slopes] for unit in fit.units])
    missing = {
        name: np.flatnonzero(~known[:, k]).tolist() for k, name in enumerate(panel.regressors)
    }
    return {name: units for name, units in missing.items() if units}
