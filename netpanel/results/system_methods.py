"""The methods of the results that solve the fitted system."""

from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._messages import warn
from netpanel._typing import Seed
from netpanel.exceptions import StabilityWarning
from netpanel.network.effects import Multiplier, covariates_of
from netpanel.network.homophily import Homophily, homophily
from netpanel.network.prediction import predict
from netpanel.results.effects import Effects
from netpanel.results.fitted import Fitted


class SystemMethods(Fitted):
    def predict(self, data: Any = None) -> pd.Series:
        """Solve the system for the covariates in ``data``; by default those of the fit.

        The result is aligned with its rows. Lags of the outcome come from ``data`` where it has
        them, and otherwise from the predictions for earlier periods or from the fitted sample.
        """
        return predict(
            self._model._inputs, self._model._panel, self._fit.units, self._estimates, data
        )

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
        multiplier = Multiplier.of(
            panel, self._estimates, long=horizon == "long", mean_slopes=slopes == "mean"
        )
        effects = Effects(
            panel.units, covariates_of(panel), multiplier, horizon, slopes, self._cov_type
        )
        if effects.set_aside:
            warn(
                f"{effects._instability()} Fewer links (delta=2) often cure this.", StabilityWarning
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
