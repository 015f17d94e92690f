"""The diagnostics of a fit."""

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.report import frames, strength
from netpanel.report.fitted_model import FittedModel
from netpanel.report.hypotheses import HypothesisTest
from netpanel.results import refits
from netpanel.results.reports import Report


class ChecksMembers:
    _fitted: FittedModel

    @property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength: a row for each link, and then for each other ``regressor``.

        Those have no ``source``, and in a pooled fit no ``target``. Beside ``f_stat`` and
        ``partial_r2``, ``sw_f_stat`` is Sanderson and Windmeijer's F, given the other endogenous
        regressors. ``effective_f`` is that F made robust to serial correlation and volatility.
        """
        return strength.first_stage(self._fitted)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row a unit: its sample, Sargan's test, autocorrelation, and what was dropped."""
        return frames.diagnostics(self._fitted)

    @property
    def j_stat(self) -> HypothesisTest:
        """Hansen's J test of a pooled fit. For other fits it is NaN: see ``diagnostics``."""
        return self._fitted.j_stat

    def cd_test(self) -> HypothesisTest:
        """Pesaran's CD test on the residuals; under the robust method, on the filtered ones.

        It has no p-value under time effects, which make the residuals sum to zero in each period.
        """
        return self._fitted.cd_test

    def slope_test(self) -> HypothesisTest:
        """May the slopes be pooled? A score test that all units share them.

        It covers the regressors and the rho of each known W; links stay each unit's own. It
        allows for serial correlation, unequal variances and weak instruments. A small p-value
        speaks for heterogeneous slopes, and so against ``pooled=True``.
        """
        return refits.slope_test(self._fitted)

    @check.known_keywords
    def stability(
        self,
        reps: int = 100,
        seed: Seed = None,
        *,
        block_length: int | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Report:
        """How often each link is selected again when a quarter of the periods is left out.

        Parameters
        ----------
        reps : int
        seed : int or numpy Generator, optional
        block_length : int, optional
            Periods are left out in blocks of this length; by default the square root of T.
        n_jobs, progress
            As in :meth:`DualNetworkPanel.select`.

        Returns
        -------
        Report
            ``source``, ``target``, ``frequency`` and ``selected`` (by this fit), for every link
            that the fit or any subsample found.
        """
        return refits.stability(self._fitted, reps, seed, block_length, Workers(n_jobs, progress))

    @property
    def resid(self) -> pd.Series:
        """Residuals, aligned with the rows of the data; NaN where a row was not used."""
        return self._fitted.by_row(
            np.array([unit.residuals for unit in self._fitted.fit.units]), "residual"
        )

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less the residual, so given the sources' observed outcomes."""
        outcome = self._fitted.by_row(self._fitted.panel.outcome.values[:, :, 0], "fitted")
        return outcome - self.resid.to_numpy()

    @property
    def fit_measures(self) -> pd.Series:
        """Within R2 and RMSE in the user's scale, with and without the links.

        ``r2_within`` and ``rmse`` take the other units' observed outcomes as given, and the
        ``_no_links`` pair is the same estimator without links. A simultaneous outcome holds the
        unit's own error, so judge the links by the ``_solved`` pair, which is that of
        ``predict()``, against ``_solved_no_links``. Holes leave those ``nobs_solved`` rows.
        A fit by likelihood adds ``loglik``, ``aic`` and ``bic``, which count no fixed effect.
        """
        return self._fitted.fit_measures.copy()
