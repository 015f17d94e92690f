"""Test linear hypotheses, and hold the outcome of any test."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from netpanel._messages import listing
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.distributions import hotelling, two_sided
from netpanel.exceptions import OptionError
from netpanel.inference.coefficients import Inference
from netpanel.output.tables.summary import Summary, summary_of
from netpanel.storage.stored import Stored


@record("hypothesis-test")
@dataclass(frozen=True)
class HypothesisTest(Stored):
    """A hypothesis test holds a statistic, its p-value and the null hypothesis.

    Attributes
    ----------
    name,null : str
        The test and its null hypothesis.
    stat,pval : float
        The statistic and its p-value. ``statistic`` and ``pvalue`` are the same.
    df : int or None
        Degrees of freedom of a chi-square statistic; None for a standard normal one.
    effect,std_err : float or None
        For a t test, the value of the hypothesis's left side and its standard error.
    df_resid : int or None
        After a pooled fit the statistic is t or F, with so many degrees of freedom below.
    """

    name: str
    null: str
    stat: float
    pval: float
    df: int | None = None
    effect: float | None = None
    std_err: float | None = None
    df_resid: int | None = None

    @property
    def statistic(self) -> float:
        """The same as ``stat``."""
        return self.stat

    @property
    def pvalue(self) -> float:
        """The same as ``pval``."""
        return self.pval

    @property
    def _distribution(self) -> str:
        if self.df_resid is not None:
            return f"t({self.df_resid})" if self.df is None else f"F({self.df}, {self.df_resid})"
        return "z" if self.df is None else f"chi2({self.df})"

    def summary(self, **options: Any) -> Summary:
        """Return the test as a table. :class:`Summary` lists the options."""
        columns: dict[str, Any] = {"null": self.null}
        if self.effect is not None:
            columns |= {"estimate": self.effect, "std_err": self.std_err}
        columns |= {"distribution": self._distribution, "statistic": self.stat, "pval": self.pval}
        return summary_of(pd.DataFrame([columns]), self.name, [], ["null"], options)

    def __repr__(self) -> str:
        lines = [
            self.name,
            f"H0: {self.null}",
            f"{self._distribution} = {self.stat:.4f}, p-value = {self.pval:.4f}",
        ]
        if self.effect is not None:
            lines.insert(2, f"Estimate = {self.effect:.4g}, standard error = {self.std_err:.4g}")
        return "\n".join(lines)


def t_test(inference: Inference, hypothesis: str) -> HypothesisTest:
    value, null, covariance = _contrast(inference, hypothesis)
    if len(value) != 1:
        raise OptionError(f"{hypothesis!r} has {len(value)} restrictions. Use wald_test.")
    error, df = np.sqrt(covariance[0]), inference.df_resid
    z = float(ratio(value - null, error)[0])
    numbers = z, float(two_sided(z, df)), None, float(value[0]), float(error[0]), df
    return HypothesisTest("t test", _text(hypothesis), *numbers)


def wald_test(inference: Inference, hypotheses: str | list[str]) -> HypothesisTest:
    value, null, covariance = _contrast(inference, hypotheses)
    errors = np.sqrt(np.diag(covariance))
    correlation = ratio(covariance, np.outer(errors, errors), 0.0)
    if np.linalg.eigvalsh(correlation).min() < 1e-10:
        raise OptionError(
            f"{_text(hypotheses)!r} cannot be tested: a restriction repeats the others, or "
            "concerns a parameter without variance, such as a rho with no links. Remove it."
        )
    z = (value - null) / errors
    stat = float(z @ np.linalg.solve(correlation, z))
    pval, df = special.chdtrc(len(z), stat), inference.df_resid
    if df is not None:
        stat, pval, df = hotelling(stat, len(z), df)
    return HypothesisTest("Wald test", _text(hypotheses), stat, float(pval), len(z), df_resid=df)


def _contrast(inference: Inference, hypotheses: Any) -> tuple[Floats, Floats, Floats]:
    """Return ``R b``, ``r`` and ``R V R'`` for the hypotheses ``R b = r``."""
    params = pd.Series(inference.estimates, inference.names)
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
    weights = constraint.coefs[:, used]
    covariance = inference.covariance[np.ix_(used, used)]
    return (
        weights @ params.to_numpy()[used],
        constraint.constants[:, 0],
        weights @ covariance @ weights.T,
    )


def _text(hypotheses: Any) -> str:
    if isinstance(hypotheses, Mapping | pd.Series):
        hypotheses = [f"{name} = {value}" for name, value in hypotheses.items()]
    return hypotheses if isinstance(hypotheses, str) else ", ".join(hypotheses)
