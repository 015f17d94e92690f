"""Check the options of a selection, and run it."""

from typing import Any

import numpy as np
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import count, listing, suggestion, warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel.data.networks import read_links, read_weights
from netpanel.estimation.equation import build_regression
from netpanel.exceptions import DataError, OptionError
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_link_instruments, check_selectable
from netpanel.panel.spatial import unidentified_links
from netpanel.panel.specification import Specification
from netpanel.resampling.replication import Procedure
from netpanel.results.selection import Selection
from netpanel.selection.criteria import (
    Criteria,
    check_room_for_required,
    checked_overlap,
    checked_threshold,
)
from netpanel.selection.prepared import Equation
from netpanel.selection.select import METHODS

DEFAULT_FDR = 0.1
SELECTION_DEFAULTS: dict[str, Any] = {
    **{"fdr": DEFAULT_FDR, "prior": None, "p": 0.05, "c": 1, "delta": 1},
    **dict.fromkeys(("max_links", "candidates", "required", "min_overlap")),
}


def select(
    spec: Specification, method: str, options: dict[str, Any], workers: Workers
) -> Selection:
    procedure = procedure_of(spec, method, options)
    assert procedure.criteria is not None
    with one_blas_thread():
        findings = procedure.select(spec.panel, workers)
    return Selection(spec.panel, procedure.method, procedure.criteria, findings)


def procedure_of(spec: Specification, method: Any, options: dict[str, Any]) -> Procedure:
    """A method with some of the options of ``select``, checked."""
    panel, method = spec.panel, check.choice("method", method, METHODS)
    for name in options.keys() - SELECTION_DEFAULTS.keys():
        raise OptionError(
            f"There is no option {name!r}.{suggestion(name, SELECTION_DEFAULTS)} Those of "
            f"the selection are {', '.join(SELECTION_DEFAULTS)}."
        )
    if idle := [name for name in changed(options) if not applies(name, method)]:
        raise OptionError(
            f"{idle[0]}= has no effect on method={method!r}. Only method='adaptive' takes fdr "
            "and prior, and only the others take p, c and delta."
        )
    given = SELECTION_DEFAULTS | options
    max_links, candidates, required = (given[k] for k in ("max_links", "candidates", "required"))
    check_long_enough(spec.panel)
    criteria = Criteria(
        checked_threshold(given["p"], given["c"], given["delta"], len(panel.units)),
        None if max_links is None else check.whole("max_links", max_links),
        checked_overlap(given["min_overlap"], int(panel.as_target.sum(axis=1).max())),
        None if candidates is None else read_links(candidates, panel, "candidates"),
        None if required is None else estimable(spec, required, "required"),
        fdr=check.number("fdr", given["fdr"], below=1) if method == "adaptive" else None,
        prior=None if given["prior"] is None else _prior(panel, given["prior"]),
    )
    check_links_can_be_tested(spec)
    check_room_for_required(criteria, panel.units)
    return Procedure(method, criteria)


def check_long_enough(panel: Panel) -> None:
    if panel.coverage.too_short:
        raise DataError(f"{panel.coverage.too_short} For a short panel, use fit(pooled=True).")


def check_links_can_be_tested(spec: Specification) -> None:
    check_link_instruments(spec.panel, spec.inputs.formula.text)
    check_selectable(spec.panel)


def _prior(panel: Panel, network: Any) -> sparse.csr_matrix:
    weights = read_weights(network, panel, "prior")
    if weights.min() < 0 or not weights.max():
        raise DataError(
            "prior= needs weights of at least zero, and some above it. Give how plausible "
            "each link is, whatever its sign: for instance W.abs()."
        )
    return weights / weights.max()


def estimable(spec: Specification, network: Any, option: str) -> sparse.csr_matrix:
    """A given network, checked unit by unit before any time is spent on it."""
    panel, support, skipped = spec.panel, read_links(network, spec.panel, option), []
    if support.nnz:
        check_link_instruments(panel, spec.inputs.formula.text)
    weights = panel.weights if panel.delayed is None else ()  # W y spans no delayed link
    for target in np.flatnonzero(support.getnnz(axis=1)).tolist():
        links = row_of(support, target)
        if spanned := unidentified_links(weights, target, links):
            skipped += [(panel.units[source], panel.units[target]) for source in spanned]
            support[target, spanned] = False
        build_regression(panel, Equation(target, tuple(j for j in links if j not in spanned)))
    support.eliminate_zeros()
    if skipped:
        pairs = (f"{source} -> {target}" for source, target in skipped)
        warn(
            f"{count(len(skipped), 'link')} in {option}= skipped, as W accounts for them "
            f"already ({listing(pairs, quote=False)}). Remove them to silence this."
        )
    return support


def changed(options: dict[str, Any]) -> list[str]:
    """The options of a selection that are not at their defaults."""
    return [
        name
        for name, value in options.items()
        if not (
            value is None
            if SELECTION_DEFAULTS[name] is None
            else np.array_equal(value, SELECTION_DEFAULTS[name])
        )
    ]


def applies(option: str, method: str) -> bool:
    others = ("p", "c", "delta") if method == "adaptive" else ("fdr", "prior")
    return option not in others
