"""The model's ``select``, and the checks on its options."""

import inspect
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


class Selecting(Specification):
    @check.known_keywords
    def select(
        self,
        method: str = "bolmt",
        *,
        fdr: float = DEFAULT_FDR,
        prior: Any = None,
        p: float = 0.05,
        c: float = 1,
        delta: float = 1,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Selection:
        """Select each unit's sources, without estimating the model.

        Parameters
        ----------
        method : {"adaptive", "bolmt", "bolmtp", "ocmt", "mocmt", "robust"}
            ``"adaptive"`` is the one for real data. The next four are the paper's, and
            ``"robust"`` is BOLMT on filtered data.
        fdr : float
            For ``"adaptive"``: the share of the selected links that may be false, on average.
        prior : network, optional
            For ``"adaptive"``: weights of at least zero on pairs, such as trade or borders. How
            much they count is learnt from the data, and zero rules no pair out.
        p, c, delta : float
            For the other methods: an irrelevant candidate passes with probability
            ``p / (c N^delta)``. So ``delta=1`` lets about ``p`` false links through for each
            unit, and ``delta=2`` in all.
        max_links : int, optional
            The most sources that one unit may have.
        candidates, required : network, optional
            The only links to consider, and links to include untested. Each is a Selection, a list
            of ``(source, target)`` pairs, a frame with those columns, a networkx graph, a libpysal
            weights object, a labelled square frame or ``(matrix, labels)``. **A matrix has a row
            for each target.** networkx writes its own the other way: see :func:`edge_list`.
        min_overlap : int or float, optional
            The periods that a link must leave to its target: a number, or a share of the
            target's own. By default half of them, and at least 15 (all, if it has fewer).
        n_jobs : int
            joblib workers; -1 for all cores. The result does not depend on it.
        progress : bool, optional
            By default long runs show a bar in terminals and notebooks, and nowhere else.
        """
        workers = Workers(n_jobs, progress)
        procedure = self._procedure(
            method,
            {"fdr": fdr, "prior": prior, "p": p, "c": c, "delta": delta, "max_links": max_links}
            | {"candidates": candidates, "required": required, "min_overlap": min_overlap},
        )
        assert procedure.criteria is not None
        with one_blas_thread():
            findings = procedure.select(self._panel, workers)
        return Selection(self._panel, procedure.method, procedure.criteria, findings)

    def _procedure(self, method: Any, options: dict[str, Any]) -> Procedure:
        """A method with some of the options of ``select``, checked."""
        panel, method = self._panel, check.choice("method", method, METHODS)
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
        max_links, candidates, required = (
            given[k] for k in ("max_links", "candidates", "required")
        )
        self._check_long_enough()
        criteria = Criteria(
            checked_threshold(given["p"], given["c"], given["delta"], len(panel.units)),
            None if max_links is None else check.whole("max_links", max_links),
            checked_overlap(given["min_overlap"], int(panel.as_target.sum(axis=1).max())),
            None if candidates is None else read_links(candidates, panel, "candidates"),
            None if required is None else self._estimable(required, "required"),
            fdr=check.number("fdr", given["fdr"], below=1) if method == "adaptive" else None,
            prior=None if given["prior"] is None else self._prior(given["prior"]),
        )
        self._check_links_can_be_tested()
        check_room_for_required(criteria, panel.units)
        return Procedure(method, criteria)

    def _check_long_enough(self) -> None:
        if self._panel.too_short:
            raise DataError(f"{self._panel.too_short} For a short panel, use fit(pooled=True).")

    def _check_links_can_be_tested(self) -> None:
        check_link_instruments(self._panel, self.formula)
        check_selectable(self._panel)

    def _prior(self, network: Any) -> sparse.csr_matrix:
        weights = read_weights(network, self._panel, "prior")
        if weights.min() < 0 or not weights.max():
            raise DataError(
                "prior= needs weights of at least zero, and some above it. Give how plausible "
                "each link is, whatever its sign: for instance W.abs()."
            )
        return weights / weights.max()

    def _estimable(self, network: Any, option: str) -> sparse.csr_matrix:
        """A given network, checked unit by unit before any time is spent on it."""
        panel, support, skipped = self._panel, read_links(network, self._panel, option), []
        if support.nnz:
            check_link_instruments(panel, self.formula)
        for target in np.flatnonzero(support.getnnz(axis=1)).tolist():
            links = row_of(support, target)
            if spanned := unidentified_links(panel.weights, target, links):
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


SELECTION_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(Selecting.select).parameters.items()
    if name not in ("self", "method", "n_jobs", "progress")
}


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
