"""The coefficients of a fit, and tests of them."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel.report import frames
from netpanel.report.fitted_model import FittedModel
from netpanel.report.hypotheses import HypothesisTest, t_test, wald_test
from netpanel.results import refits


class EstimatesMembers:
    _fitted: FittedModel

    @property
    def params(self) -> pd.Series:
        """Mean-group estimates: regressors, ``rho_reinforcing``, ``rho_displacement``.

        The slopes on known weights, and ``rho_global``, follow the regressors. Terms that links
        bring come last as ``W.<term>``, summed over each unit's links. Without a link of its sign
        a rho is NaN, and a fit that neither has links nor sought any lacks these terms.
        """
        return self._fitted.reported.table()["estimate"].rename("coef")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        inference = self._fitted.reported
        return pd.DataFrame(inference.covariance.copy(), inference.names, inference.names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        return self._fitted.reported.table()["std_error"].rename("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their errors; NaN for the two rhos that are signed by construction."""
        return self._fitted.reported.table()["statistic"].rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution, or Student's where the summary has t."""
        return self._fitted.reported.table()["p_value"].rename("pvalue")

    @property
    def std_errors(self) -> pd.Series:
        """linearmodels' name for ``bse``."""
        return self.bse

    @property
    def tstats(self) -> pd.Series:
        """linearmodels' name for ``tvalues``."""
        return self.tvalues

    @check.known_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at level ``1 - alpha``, in the columns ``lower`` and ``upper``."""
        bounds = self._fitted.reported.table(alpha)[["conf_low", "conf_high"]]
        return bounds.set_axis(["lower", "upper"], axis=1)

    @check.known_keywords
    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table as a frame with a row a parameter.

        Its columns are ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
        ``conf_low`` and ``conf_high``.
        """
        return self._fitted.reported.table(alpha).rename_axis("term").reset_index()

    def t_test(self, hypothesis: str) -> HypothesisTest:
        """Test one linear hypothesis, such as ``"capital + employment = 1"``."""
        return t_test(self._fitted.reported, hypothesis)

    def wald_test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses jointly, such as ``"x1 = 0, x2 = 0"``."""
        return wald_test(self._fitted.reported, hypotheses)

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's estimates; NaN where a regressor does not vary within the unit."""
        return frames.unit_params(self._fitted)

    def unit(self, label: Hashable) -> Any:
        """One unit's linearmodels results, with HAC errors. Links are named ``y[source]``.

        Under the adaptive and the robust method they are those of the filtered and weighted data.
        """
        return refits.unit(self._fitted, label)
