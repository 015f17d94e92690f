"""The methods of the results that solve the fitted system."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Floats, Seed
from netpanel.data.networks import read_weights
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.covariates import covariates_of, disguised_spatial_lags
from netpanel.network.effects import MEASURES, Multiplier
from netpanel.network.homophily import Homophily, homophily
from netpanel.results import predictions, reports
from netpanel.results.effects import Effects
from netpanel.results.fitted import Fitted
from netpanel.results.impulse import ImpulseResponse
from netpanel.results.overlap import Overlap
from netpanel.results.reports import Report


class SystemMethods(Fitted):
    def predict(self, data: Any = None) -> pd.Series:
        """Solve the system for the covariates in ``data``; by default those of the fit.

        The result is aligned with its rows. Lags of the outcome come from ``data`` where it has
        them, and otherwise from the predictions for earlier periods or from the fitted sample.
        """
        return predictions.predict(self, data)

    def forecast(self, data: Any) -> pd.Series:
        """Carry the model past the sample, along the covariates in ``data``.

        ``data`` has a row for each unit and future period. Lags reach back into the fitted
        sample, and the outcome's later lags are the forecasts themselves: any outcome in
        ``data`` is ignored, and so is a column that holds its lag. Errors are taken as zero. Rows
        up to the last period with an outcome in the fit are NaN.
        """
        return predictions.forecast(self, data)

    @cached_property
    def _fit_measures(self) -> pd.Series:
        return predictions.fit_measures(self)

    @property
    def fit_measures(self) -> pd.Series:
        """Within R2 and RMSE in the user's scale, with and without the links.

        ``r2_within`` and ``rmse`` take the other units' observed outcomes as given, and the
        ``_no_links`` pair is the same estimator without links. A simultaneous outcome holds the
        unit's own error, so judge the links by the ``_solved`` pair, which is that of
        ``predict()``, against ``_solved_no_links``. Holes leave those ``nobs_solved`` rows.
        """
        return self._fit_measures.copy()

    @check.known_keywords
    def effects(self, horizon: str = "short", slopes: str = "unit", seed: Seed = None) -> Effects:
        """Direct, indirect and total effects of the covariates.

        Parameters
        ----------
        horizon : {"short", "long"}
            The long run adds the coefficients on the outcome's lags to A.
        slopes : {"unit", "mean"}
            Each unit's own slopes, or the mean-group ones as in the paper's table.
        seed : int, optional
            Accepted and ignored: effects draw no random numbers.

        Warns
        -----
        StabilityWarning
            If units had to be set aside to make the system stable.
        """
        horizon = check.choice("horizon", horizon, ("short", "long"))
        slopes = check.choice("slopes", slopes, ("unit", "mean"))
        panel = self._model._panel
        how = {"long": horizon == "long", "mean_slopes": slopes == "mean"}
        covariates, bootstrap = covariates_of(panel, long=horizon == "long"), None
        if disguised := disguised_spatial_lags(panel):
            warn(
                f"The effects treat {listing(disguised, quote=False)} as a covariate of its own, "
                "so what neighbours bring through it counts as direct. To trace it, put splag() "
                "outermost, as in splag(x / 100)."
            )

        def measures(draw: Coefficients) -> Floats:
            try:
                return Multiplier.of(panel, average(draw), **how).measures([*covariates.values()])
            except DataError:  # no part of it is stable
                return np.full((len(covariates), len(MEASURES)), np.nan)

        with one_blas_thread():
            multiplier = Multiplier.of(panel, self._estimates, **how)
            if self._draws is not None:
                bias, covariance = self._draws.summarise(measures)
                bootstrap = np.array([bias, np.sqrt(covariance.diagonal())])
        effects = Effects(
            panel.units, covariates, multiplier, horizon, slopes, self._cov_type, bootstrap
        )
        if effects.set_aside:
            warn(
                f"{effects._instability()} Fewer links (a lower fdr, or delta=2) often cure this.",
                StabilityWarning,
            )
        return effects

    @check.known_keywords
    def homophily(self, attribute: Any, kind: str | None = None) -> Homophily:
        """Whether linked units are more alike than unlinked ones.

        Parameters
        ----------
        attribute : Series, dict or DataFrame
            By unit label: a number for each unit, a group for each unit, or a distance matrix.
        kind : {"distance", "groups"}, optional
            By default numbers are distances apart, and anything else is a group.
        """
        return homophily(self._estimates.matrix() != 0, self._model.units, attribute, kind)

    @check.known_keywords
    def impulse_response(
        self,
        source: Hashable,
        periods: int = 10,
        *,
        covariate: str | None = None,
        alpha: float = 0.05,
        reps: int = 199,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> ImpulseResponse:
        """The response of every unit to a rise of one, for one period, in one unit's error.

        Summed over the periods it tends to the long-run effect.

        Parameters
        ----------
        source : label
        periods : int
            The periods after that of the shock.
        covariate : str, optional
            Shock this covariate in the place of the error. Its lags follow.
        alpha, reps, seed
            The bands hold ``1 - alpha`` of ``reps`` draws of the coefficients, from their HAC
            covariances and given the links. A bootstrapped fit uses its own draws.
        """
        panel, workers = self._model._panel, Workers(n_jobs, progress)
        shock = panel.position(source), covariate, check.whole("periods", periods, 0, 10_000)
        alpha, seeds = check.number("alpha", alpha, below=1), check.replications(reps, seed, 2)
        return ImpulseResponse._of(
            panel, self._estimates, self._draws, shock, alpha, seeds, workers
        )

    @cached_property
    def _centrality(self) -> Floats:
        with one_blas_thread():
            how = {"long": False, "mean_slopes": False}
            return Multiplier.of(self._model._panel, self._estimates, **how).centrality()

    @property
    def centrality(self) -> Report:
        """By unit: the ``influence`` of its shock on the others, and its ``exposure`` to theirs.

        They sum its column and its row of ``(I - A)^-1`` off the diagonal, known weights included.
        Each also comes in a ``_positive`` and a ``_negative`` part. They are effects within the
        period of the shock.
        """
        if (unstable := np.isnan(self._centrality[:, 0])).any():
            warn(
                f"The network is not stable around {listing(self._model.units[unstable])}, which "
                "are left empty and held fixed for the others. Select fewer links.",
                StabilityWarning,
            )
        return reports.centrality(self._centrality, self._model.units)

    @check.known_keywords
    def overlap(
        self,
        graph: Any,
        reps: int = 999,
        seed: Seed = None,
        *,
        directed: bool = True,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Overlap:
        """How many links lie on a known graph, against networks with the same degrees.

        Parameters
        ----------
        graph : network
            In any form that ``links`` takes. If its weights differ, as distances do, the links
            are also counted by quarter of the weights.
        reps, seed
            The rewirings, in which every unit keeps its numbers of sources and targets. A pair
            that is linked both ways moves as one.
        directed : bool
            False counts a pair of the graph both ways, as for a list of borders.
        """
        weights = read_weights(graph, self._model._panel, "graph")
        if not check.flag("directed", directed):
            weights = weights + (weights.T - weights.T.multiply(weights != 0))
        seeds = check.spawn_seeds(seed, 1 + check.whole("reps", reps, 1, 1_000_000))
        workers = Workers(n_jobs, progress)
        return Overlap._of(self._estimates.coefficients, weights.tocsr(), seeds, workers)
