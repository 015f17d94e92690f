"""The model: data and a specification, ready to select links and to be fitted."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._records import record
from netpanel.data.frame import as_frame
from netpanel.data.networks import read_links
from netpanel.data.objects import from_objects
from netpanel.estimation.covariance import checked_covariance
from netpanel.estimation.equation import build_regression
from netpanel.estimation.fit import estimate
from netpanel.exceptions import OptionError, ReliabilityWarning
from netpanel.formula.parse import parse_formula
from netpanel.panel.build import ModelOptions
from netpanel.panel.checks import check_link_instruments, check_selectable
from netpanel.panel.inputs import Inputs
from netpanel.panel.specification import Specification
from netpanel.results import Results
from netpanel.results.notes import dropped_regressor_notes, reliability_note
from netpanel.results.selection import Selection
from netpanel.selection.criteria import (
    Criteria,
    check_room_for_required,
    checked_overlap,
    checked_threshold,
)
from netpanel.selection.prepared import Equation, prepare_series
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS, select_links

__all__ = ["DualNetworkPanel"]


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_BOLMT = _Default("bolmt")


@record("model")
class DualNetworkPanel(Specification):
    """A panel whose units affect each other through an unknown, signed, directed network.

    The model is ``y_it = eta_i + beta_i' x_it + sum_j alpha_ij y_jt + e_it``, with a sparse
    matrix of alphas. Most users start from :meth:`from_formula`.

    Parameters
    ----------
    dependent : Series or DataFrame
        The outcome, with a two-level (entity, time) index.
    exog : Series or DataFrame, optional
        Exogenous regressors, on the same index. Each unit has its own intercept already.
    endog, endog_instruments : Series or DataFrame, optional
        Endogenous own regressors, and their excluded instruments.
    instruments, contextual : Series, DataFrame, or names of columns, optional
        As in :meth:`from_formula`.
    exogenous_links, link_lags, factors
        As in :meth:`from_formula`.
    """

    @check.known_keywords
    def __init__(
        self,
        dependent: pd.Series | pd.DataFrame,
        exog: pd.Series | pd.DataFrame | None = None,
        *,
        endog: pd.Series | pd.DataFrame | None = None,
        endog_instruments: pd.Series | pd.DataFrame | None = None,
        instruments: Any = None,
        exogenous_links: bool = False,
        link_lags: int = 0,
        contextual: Any = None,
        factors: str | int | None = None,
    ) -> None:
        options = ModelOptions.checked(exogenous_links, link_lags, factors)
        own = {
            "dependent": dependent,
            "exog": exog,
            "endog": endog,
            "endog_instruments": endog_instruments,
        }
        formula, frame = from_objects({**own, "instruments": instruments, "contextual": contextual})
        self._build(Inputs.capture(formula, frame, None, None, {}), options)

    @classmethod
    @check.known_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        instruments: str | list[str] | None = None,
        exogenous_links: bool = False,
        link_lags: int = 0,
        contextual: str | list[str] | None = None,
        factors: str | int | None = None,
    ) -> "DualNetworkPanel":
        """Specify a model by a patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ lag(y) + log(x) + [w ~ z]"``. It sees the data's columns, the caller's
            names, ``np``, ``log``, ``lag(x, k=1)``, ``diff(x, k=1)`` and ``trend()``.
        data : pandas or polars DataFrame
            One row for each unit and period, balanced or not. It is never modified.
        entity, time : column names, optional
            Without them, the data's two-level (entity, time) index serves.
        instruments : str or list of str, optional
            Terms of a source that instrument its outcome. By default its exogenous regressors,
            without common ones, and without lags of the outcome unless those are all there is.
        exogenous_links : bool
            Treat the sources' outcomes as exogenous: least squares in place of IV.
        link_lags : int
            Each link also brings this many lags of the source's outcome, as predetermined
            regressors. They are screened with it as a block.
        contextual : str or list of str, optional
            Each link also brings these terms of the source (spatial Durbin), in the same block.
        factors : {"pca", "cce"} or int, optional
            Control for common factors: principal components of the regressors, counted by the
            eigenvalue ratio or as given, or cross-section averages. ``"pca"`` is recommended.
        """
        # Two frames up, past the keyword check.
        scope = patsy.EvalEnvironment.capture(2).namespace
        options = ModelOptions.checked(exogenous_links, link_lags, factors)
        frame = as_frame(data)
        parsed = parse_formula(formula, instruments, contextual, frame.columns)
        model = cls.__new__(cls)
        model._build(Inputs.capture(parsed, frame, entity, time, scope), options)
        return model

    @check.known_keywords
    def select(
        self,
        method: str = "bolmt",
        *,
        p: float = 0.05,
        c: float = 1,
        delta: float = 1,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Selection:
        """Select each unit's sources, without estimating the model.

        Parameters
        ----------
        method : {"bolmt", "bolmtp", "ocmt", "mocmt", "robust"}
            The first four are the paper's. ``"robust"`` is our extension to serially correlated
            and unevenly volatile errors, and is recommended for real data.
        p, c, delta : float
            An irrelevant candidate passes with probability ``p / (c N^delta)``. So ``delta=1``
            lets about ``p`` false links through for each unit, and ``delta=2`` in all.
        max_links : int, optional
            The most sources that one unit may have.
        candidates, required : network, optional
            The only links to consider, and links to include untested. Each is a Selection, a list
            of ``(source, target)`` pairs, a frame with those columns, a labelled square frame
            with a row for each target, a networkx graph or a libpysal weights object.
        min_overlap : int or float, optional
            The periods that a link must leave to its target: a number, or a share of the
            target's own. By default half of them, and at least 15 (all, if it has fewer).
        n_jobs : int
            joblib workers; -1 for all cores. The result does not depend on it.
        progress : bool, optional
            By default long runs show a bar in terminals and notebooks, and nowhere else.
        """
        panel, workers = self._panel, Workers(n_jobs, progress)
        method = check.choice("method", method, METHODS)
        criteria = Criteria(
            checked_threshold(p, c, delta, len(panel.units)),
            None if max_links is None else check.whole("max_links", max_links),
            checked_overlap(min_overlap, int(panel.as_target.sum(axis=1).max())),
            None if candidates is None else read_links(candidates, panel, "candidates"),
            None if required is None else self._estimable(required, "required"),
        )
        check_link_instruments(panel, self.formula)
        check_selectable(panel)
        check_room_for_required(criteria, panel.units)
        with one_blas_thread():
            findings = select_links(prepare_series(panel), criteria, method, workers)
        return Selection(panel, method, criteria, findings)

    @check.known_keywords
    def fit(
        self,
        method: str = _BOLMT,
        *,
        links: Any = None,
        cov_type: str = "mg",
        bandwidth: int | None = None,
        p: float = 0.05,
        c: float = 1,
        delta: float = 1,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Results:
        """Select the links, estimate each unit by 2SLS, and average.

        Parameters
        ----------
        method : str
            The selection rule. ``"robust"`` also estimates on filtered data, with given links too.
        links : network, optional
            Estimate these links and skip selection; ``[]`` is the plain mean-group estimator.
            It takes the same forms as ``candidates`` in :meth:`select`. A Selection brings its
            method, unless one is named.
        cov_type : {"mg", "hac"}
            ``"mg"`` uses the spread of the unit estimates, and targets the population mean.
            ``"hac"`` sums the units' Newey-West covariances, and targets the mean of these units.
        bandwidth : int, optional
            Lags in the Newey-West covariances. By default ``floor(4 (T / 100)^(2/9))``.
        p, c, delta, max_links, candidates, required, min_overlap, n_jobs, progress
            As in :meth:`select`.

        Warns
        -----
        ReliabilityWarning
            If serial correlation or shifting volatility makes the paper's threshold too lax.
        """
        if method is _BOLMT and isinstance(links, Selection):
            method = links.method
        method, workers = check.choice("method", method, METHODS), Workers(n_jobs, progress)
        cov_type, bandwidth = checked_covariance(cov_type, bandwidth, self._panel)
        limits = {
            "max_links": max_links,
            "candidates": candidates,
            "required": required,
            "min_overlap": min_overlap,
        }
        if links is None:
            links = self.select(
                method, p=p, c=c, delta=delta, n_jobs=n_jobs, progress=progress, **limits
            )
        elif (p, c, delta) != (0.05, 1, 1) or any(value is not None for value in limits.values()):
            raise OptionError(
                "links= skips selection, so the options of select() would be ignored. Remove "
                "them, or use required= to keep some links and search for more."
            )
        ours = isinstance(links, Selection) and links._panel.same_as(self._panel)
        if ours and method == links.method:
            fit = estimate(self._panel, method, links._criteria, links._findings, workers)
        else:
            support = self._estimable(links, "links")
            given = [Finding(row_of(support, target)) for target in range(support.shape[0])]
            fit = estimate(self._panel, method, None, given, workers)
        for note in dropped_regressor_notes(self._panel, fit):
            warn(note)
        if alarm := reliability_note(fit):
            warn(alarm, ReliabilityWarning)
        return Results(self, fit, cov_type, bandwidth)

    def _estimable(self, network: Any, option: str) -> sparse.csr_matrix:
        """A given network, checked unit by unit before any time is spent on it."""
        support = read_links(network, self._panel, option)
        if support.nnz:
            check_link_instruments(self._panel, self.formula)
        for target in np.flatnonzero(support.getnnz(axis=1)).tolist():
            build_regression(self._panel, Equation(target, row_of(support, target)))
        return support
