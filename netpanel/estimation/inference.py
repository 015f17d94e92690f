"""Normal inference on a vector of estimates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from netpanel import _options as check
from netpanel._messages import listing
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.exceptions import OptionError
from netpanel.storage.stored import Stored


@record("hypothesis-test")
@dataclass(frozen=True)
class HypothesisTest(Stored):
    """The outcome of a test.

    Attributes
    ----------
    name, null : str
        The test and its null hypothesis.
    stat, pval : float
        The statistic and its p-value. ``statistic`` and ``pvalue`` are the same.
    df : int or None
        Degrees of freedom of a chi-square statistic; None for a standard normal one.
    effect, std_err : float or None
        For a t test, the value of the hypothesis's left side and its standard error.
    """

    name: str
    null: str
    stat: float
    pval: float
    df: int | None = None
    effect: float | None = None
    std_err: float | None = None

    @property
    def statistic(self) -> float:
        """The same as ``stat``."""
        return self.stat

    @property
    def pvalue(self) -> float:
        """The same as ``pval``."""
        return self.pval

    @property
    def _law(self) -> str:
        return "z" if self.df is None else f"chi2({self.df})"

    def __repr__(self) -> str:
        lines = [
            self.name,
            f"H0: {self.null}",
            f"{self._law} = {self.stat:.4f}, p-value = {self.pval:.4f}",
        ]
        if self.effect is not None:
            lines.insert(2, f"Estimate = {self.effect:.4g}, standard error = {self.std_err:.4g}")
        return "\n".join(lines)


def two_sided(z: Any) -> Any:
    """The p-value of a standard normal statistic."""
    return 2 * special.ndtr(-np.abs(z))


def normal_quantile(alpha: float) -> float:
    """The multiple of a standard error that gives a two-sided 1 - alpha interval."""
    return float(-special.ndtri(check.number("alpha", alpha, below=1) / 2))


class Inference:
    """What follows from ``params`` and ``cov_params()``."""

    @property
    def params(self) -> pd.Series:
        raise NotImplementedError

    def cov_params(self) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        covariance = self.cov_params()
        return pd.Series(np.sqrt(np.diag(covariance)), index=covariance.index, name="std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors; NaN for a rho that has no links."""
        params = self.params
        return pd.Series(ratio(params.to_numpy(), self.bse.to_numpy()), params.index, name="z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution."""
        return two_sided(self.tvalues).rename("pvalue")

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
        margin = normal_quantile(alpha) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    @check.known_keywords
    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table as a frame with a row a parameter.

        Its columns are ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
        ``conf_low`` and ``conf_high``.
        """
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "statistic": self.tvalues,
            "p_value": self.pvalues,
        }
        bounds = self.conf_int(alpha).set_axis(["conf_low", "conf_high"], axis=1)
        return pd.DataFrame(columns).join(bounds).rename_axis("term").reset_index()

    def t_test(self, hypothesis: str) -> HypothesisTest:
        """Test one linear hypothesis, such as ``"capital + employment = 1"``."""
        value, null, covariance = self._contrast(hypothesis)
        if len(value) != 1:
            raise OptionError(f"{hypothesis!r} has {len(value)} restrictions. Use wald_test.")
        error = np.sqrt(covariance[0])
        z = float(ratio(value - null, error)[0])
        return HypothesisTest(
            "t test",
            _text(hypothesis),
            z,
            float(two_sided(z)),
            None,
            float(value[0]),
            float(error[0]),
        )

    def wald_test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses jointly, such as ``"x1 = 0, x2 = 0"``."""
        value, null, covariance = self._contrast(hypotheses)
        errors = np.sqrt(np.diag(covariance))
        correlation = ratio(covariance, np.outer(errors, errors), 0.0)
        if np.linalg.eigvalsh(correlation).min() < 1e-10:
            raise OptionError(
                f"{_text(hypotheses)!r} cannot be tested: a restriction repeats the others, or "
                "concerns a parameter without variance, such as a rho with no links. Remove it."
            )
        z = (value - null) / errors
        stat = float(z @ np.linalg.solve(correlation, z))
        return HypothesisTest(
            "Wald test", _text(hypotheses), stat, float(special.chdtrc(len(z), stat)), len(z)
        )

    def _contrast(self, hypotheses: Any) -> tuple[Floats, Floats, Floats]:
        """The left sides' estimates, the right sides, and the estimates' covariance."""
        params = self.params
        try:
            text = _text(hypotheses)
            # patsy respaces a formula's terms, so lag(y,2) is called lag(y, 2).
            for name in (name for name in params.index if "(" in name):
                spaced = r"\s*".join(map(re.escape, "".join(name.split())))
                text = re.sub(spaced, name.replace("\\", r"\\"), text)
            constraint = patsy.DesignInfo(list(params.index)).linear_constraint(text)
        except (patsy.PatsyError, IndexError, TypeError, ValueError, ZeroDivisionError) as error:
            raise OptionError(
                f"Cannot read the hypothesis {hypotheses!r}: {getattr(error, 'message', error)}. "
                f"Write it like 'a + b = 1', with the names {listing(params.index, 20)}."
            ) from error
        used = constraint.coefs.any(axis=0)
        weights, covariance = (
            constraint.coefs[:, used],
            self.cov_params().to_numpy()[np.ix_(used, used)],
        )
        return (
            weights @ params.to_numpy()[used],
            constraint.constants[:, 0],
            weights @ covariance @ weights.T,
        )


def _text(hypotheses: Any) -> str:
    if isinstance(hypotheses, Mapping | pd.Series):
        hypotheses = [f"{name} = {value}" for name, value in hypotheses.items()]
    return hypotheses if isinstance(hypotheses, str) else ", ".join(hypotheses)
