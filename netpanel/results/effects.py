"""The labelled effects that users see."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import count, listing, show, suggestion
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel.estimation.inference import normal_quantile, two_sided
from netpanel.exceptions import OptionError
from netpanel.network.effects import MEASURES, Covariate, Multiplier
from netpanel.results import frames
from netpanel.storage.stored import Stored
from netpanel.tables import layouts
from netpanel.tables.document import Document, Table
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary


@record("effects")
class Effects(Stored):
    """Average effects of each covariate, from :meth:`Results.effects`.

    With ``S = (I - A)^-1 diag(beta)``, the direct effect is ``trace(S) / N``. The indirect effect
    is the sum of the other entries over N, and its two parts sum the entries of each sign.
    """

    def __init__(
        self,
        units: pd.Index,
        covariates: dict[str, Covariate],
        multiplier: Multiplier,
        horizon: str,
        slopes: str,
        cov_type: str,
    ) -> None:
        self._units, self._covariates, self._multiplier = units, covariates, multiplier
        self._horizon, self._slopes, self._cov_type = horizon, slopes, cov_type

    def _stored(self) -> dict[str, Any]:
        names = ("units", "covariates", "multiplier", "horizon", "slopes", "cov_type")
        return {name: vars(self)[f"_{name}"] for name in names}

    @property
    def table(self) -> pd.DataFrame:
        """A row a covariate: ``direct``, ``indirect``, its two parts, and ``total``."""
        return self._table.copy()

    @property
    def std_errors(self) -> pd.DataFrame:
        """Standard errors shaped as ``table``, given the links, under the fit's covariance."""
        return self._errors.copy()

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values. The signed parts have none, since their sign is by construction."""
        frame = self._frame(two_sided(ratio(self._table.to_numpy(), self._errors.to_numpy())))
        return frame.assign(indirect_positive=np.nan, indirect_negative=np.nan)

    @property
    def set_aside(self) -> list[Any]:
        """The units that were left out to make the system stable."""
        return self._units[~self._multiplier.kept].tolist()

    @check.known_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at level ``1 - alpha``: ``["lower"]`` and ``["upper"]``, each as ``table``."""
        margin = normal_quantile(alpha) * self._errors
        return pd.concat({"lower": self._table - margin, "upper": self._table + margin}, axis=1)

    def matrix(self, covariate: str) -> pd.DataFrame:
        """The effect on each row's outcome of a unit change in each column's covariate."""
        if not isinstance(covariate, str) or covariate not in self._covariates:
            raise OptionError(
                f"{show(covariate)} is not a covariate.{suggestion(covariate, self._covariates)} "
                f"Use one of {listing(self._covariates, 12)}."
            )
        matrix = self._multiplier.matrix(self._covariates[covariate])
        return frames.square(matrix, self._units[self._multiplier.kept])

    def summary(self, **options: Any) -> Summary:
        """The effects with their standard errors. :class:`Summary` lists the options."""
        notes = [
            f"Standard errors in parentheses (delta method, {self._cov_type.upper()}), given the "
            f"links. Slopes are {'mean-group' if self._slopes == 'mean' else 'by unit'}. "
            "Positive and Negative add up to Indirect."
        ]
        if self._horizon == "long" and (split := self._in_several_rows()):
            notes.append(
                f"A permanent change in {listing(split, quote=False)} has the sum of its own row "
                "and those of its lags; its differences do not count in the long run."
            )
        if self.set_aside:
            notes.append(self._instability())
        rows = layouts.estimate_rows(self._table, self._errors, self.pvalues)
        table = Table(("", *map(layouts.heading, MEASURES)), (rows,))
        title = f"{self._horizon.capitalize()}-run direct and indirect effects"
        return Summary(Document(title, (table,), tuple(notes)), Style(digits=4).updated(options))

    def _in_several_rows(self) -> list[str]:
        inner = (
            re.fullmatch(r"(?:lag|diff)\((.*?)(?:, (?:k=)?\d+)?\)", c) for c in self._covariates
        )
        names = {match[1] for match in inner if match}
        return [name for name in self._covariates if name in names]

    def _instability(self) -> str:
        return (
            f"The system is not stable in the {self._horizon} run, so "
            f"{count(len(self.set_aside), 'unit')} had to be set aside "
            f"({listing(self.set_aside, 12)}). The effects are those among the other "
            f"{self._multiplier.size}, with the outcomes of these held fixed."
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._frame([self._multiplier.measures(c) for c in self._covariates.values()])

    @cached_property
    def _errors(self) -> pd.DataFrame:
        return self._frame(
            [self._multiplier.errors(c, self._cov_type) for c in self._covariates.values()]
        )

    def _frame(self, values: Any) -> pd.DataFrame:
        index = pd.Index(list(self._covariates), name="covariate")
        return pd.DataFrame(np.reshape(values, (-1, len(MEASURES))), index=index, columns=MEASURES)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
