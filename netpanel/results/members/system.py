"""What follows from the fitted system."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.exceptions import OptionError
from netpanel.report import predictions
from netpanel.report.fitted_model import FittedModel
from netpanel.results.connectedness import Connectedness, connectedness_of
from netpanel.results.counterfactual import counterfactual_of
from netpanel.results.effects import Effects, effects_of
from netpanel.results.impulse import ImpulseResponse, impulse_response_of
from netpanel.results.reports import Report


class SystemMembers:
    _fitted: FittedModel

    def predict(self, data: Any = None) -> pd.Series:
        """Solve the system for the covariates in ``data``; by default those of the fit.

        The result is aligned with its rows. Lags of the outcome come from ``data`` where it has
        them, and otherwise from the predictions for earlier periods or from the fitted sample.
        """
        return predictions.predict(self._fitted, data)

    @check.known_keywords
    def forecast(
        self, data: Any = None, *, steps: int | None = None, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """Carry the model past the sample.

        Lags reach back into the fitted sample, and the outcome's later lags are the forecasts
        themselves. Errors that persist, time effects and a season that the fit found are carried
        on, and an outcome that is published late is filled in.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, in a row for each unit and future period. Any outcome in it is ignored,
            and so is a column that holds its lag. A model of lags alone needs none.
        steps : int, optional
            The periods to forecast.
        alpha : float
            With ``steps``, the intervals cover ``1 - alpha``. They allow for the errors to come and
            for those of the coefficients, given the links and the covariates.

        Returns
        -------
        DataFrame or Series
            With ``steps``: ``mean``, ``lower`` and ``upper`` by ``unit`` and ``step``. Otherwise
            the means, aligned with the rows of ``data``; those within the sample are NaN.
        """
        if steps is not None:
            return predictions.forecast_steps(self._fitted, data, steps, alpha)
        if data is None or isinstance(data, int):
            raise OptionError("Say how far, as in forecast(steps=5), or give future rows as data.")
        return predictions.forecast(self._fitted, data)

    @check.known_keywords
    def effects(
        self,
        horizon: str = "short",
        slopes: str = "unit",
        *,
        at: Any = None,
        units: str = "all",
    ) -> Effects:
        """Direct, indirect and total effects of the covariates, as means over the sample.

        A row is a variable, with all the terms that are made from it: ``x`` for
        ``x + I(x**2) + lag(x)``. A 0/1 variable gets the change from 0 to 1.

        Parameters
        ----------
        horizon : {"short", "long"}
            The long run is the effect of a permanent change, which all lags carry on.
        slopes : {"unit", "mean"}
            Each unit's own slopes, or the mean-group ones as in the paper's table.
        at : dict, optional
            Values for columns in interactions or non-linear terms, such as ``{"post": 1}``. The
            others keep their own. A period under the name of the time column picks its rows and W.
        units : {"all", "stable"}
            ``"stable"`` holds fixed the units that make the system explosive or nearly singular,
            and gives the effects among the others, as the paper's table does.

        Warns
        -----
        StabilityWarning
            If there are such units. What depends on them is NaN.
        """
        return effects_of(self._fitted, horizon, slopes, at, units)

    def counterfactual(self, data: Any) -> Report:
        """How the outcomes would have differed under other covariates, with the same errors.

        Parameters
        ----------
        data : DataFrame
            The frame of the fit, with some covariates changed. Rows and columns that it lacks stay
            as they were. Lags, spatial lags and other terms follow, as do the outcome's lags.

        Returns
        -------
        Report
            By unit and period: ``own``, from the unit's own change; ``received``, from the others';
            their ``total``; and its 95% interval from ``lower`` to ``upper``. ``summary()`` gives
            the means of the changed and the unchanged units. ``plot()`` shows who gains and loses,
            and ``plot(coordinates=...)`` does so on a map.
        """
        return counterfactual_of(self._fitted, data)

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

        Under the adaptive and the robust method the error carries the shock on, as its filter says.
        Summed over the periods, the response to a covariate tends to its long-run effect.

        Parameters
        ----------
        source : label
        periods : int
            The periods after that of the shock.
        covariate : str, optional
            Shock this covariate in the place of the error. Its lags follow.
        alpha, reps, seed
            The bands hold ``1 - alpha`` of ``reps`` draws of the coefficients, from their HAC
            covariances and given the links. A bootstrapped fit uses its own draws. Draws that
            explode are left out, and if most do, the bands are NaN.
        """
        shock = (
            self._fitted.panel.position(source),
            covariate,
            check.whole("periods", periods, 0, 10_000),
        )
        alpha, seeds = check.number("alpha", alpha, below=1), check.replications(reps, seed, 2)
        return impulse_response_of(self._fitted, shock, alpha, seeds, Workers(n_jobs, progress))

    @check.known_keywords
    def connectedness(self, horizon: int = 10) -> Connectedness:
        """Diebold and Yilmaz's table: who accounts for whose forecast errors, in a dynamic fit.

        ``horizon`` is the number of periods ahead. The covariates are taken as known.
        """
        return connectedness_of(self._fitted, horizon)
