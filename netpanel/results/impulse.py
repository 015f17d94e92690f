"""Impulse responses under the user's labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show, suggestion, warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.data.limits import MAX_CELLS
from netpanel.data.matching import match_labels
from netpanel.estimation.mean_group import Coefficients
from netpanel.exceptions import OptionError, StabilityWarning
from netpanel.network.covariates import covariates_of, families, held_fixed, unlagged
from netpanel.network.responses import NormalDraws, response
from netpanel.network.roots import stable_units
from netpanel.network.system import System, refuse_tangled_past
from netpanel.panel.arrays import Panel
from netpanel.plots import over_time
from netpanel.report.fitted import Fitted
from netpanel.results.reports import Displayed, summary_of
from netpanel.tables.summary import Summary

Shock: TypeAlias = tuple[int, str | None, int]  # the source, the covariate, and the periods
Job: TypeAlias = tuple[Panel, Shock, tuple[float, ...]]  # and the filter of the source's error
_SHOWN = 6


@record("impulse-response")
@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse(Displayed):
    """How a shock travels, from :meth:`Results.impulse_response`.

    Attributes
    ----------
    table, lower, upper : DataFrame
        The responses and their bands, with a row for each period from that of the shock and a
        column for each unit.
    source : label
    covariate : str or None
    alpha : float
    """

    table: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    source: Hashable
    covariate: str | None
    alpha: float

    @property
    def cumulative(self) -> pd.DataFrame:
        """The responses summed up to each period. They tend to the long-run effects."""
        return self.table.cumsum()

    def summary(self, **options: Any) -> Summary:
        """A row for each unit that responds. :class:`Summary` lists the options."""
        order = self._by_size()
        columns = {
            "on_impact": self.table.iloc[0],
            "lower": self.lower.iloc[0],
            "upper": self.upper.iloc[0],
            "cumulative": self.table.sum(),
        }
        frame = pd.DataFrame(columns).iloc[order].rename_axis("unit")
        note = (
            f"The band holds {100 * (1 - self.alpha):g}% of the draws. Cumulative sums the period "
            f"of the shock and {len(self.table) - 1} more. Units that do not respond are left out."
        )
        return summary_of(frame, self._title, [note], ["unit"], options)

    @check.known_keywords
    def plot(
        self, ax: Any = None, *, units: Sequence[Hashable] | None = None, labels: Any = None
    ) -> Any:
        """The responses with their bands: of ``units``, or of the six that respond most."""
        which = self._by_size()[:_SHOWN]
        if units is not None:
            which = match_labels(wanted := check.several("units", units), self.table.columns)
            if (which < 0).any():
                unknown = listing(u for u, k in zip(wanted, which, strict=True) if k < 0)
                raise OptionError(
                    f"There is no unit {unknown}. The units are {listing(self.table)}."
                )
        parts = (frame.iloc[:, which] for frame in (self.table, self.lower, self.upper))
        return over_time.draw_responses(*parts, title=self._title, ax=ax, labels=labels)

    def _by_size(self) -> Any:
        size = self.table.abs().sum().to_numpy()
        return np.argsort(-size, kind="stable")[: np.count_nonzero(size)]

    @property
    def _title(self) -> str:
        return f"Response to a shock in the {self.covariate or 'error'} of {self.source}"


def _variable(panel: Panel, covariate: Any) -> str:
    variables = families(covariates_of(panel))
    if (
        not isinstance(covariate, str)
        or (found := unlagged(covariate))[0] not in variables
        or found[1]
    ):
        remedy = f"Use one of {listing(variables, 12)}; their lags follow them."
        raise OptionError(
            f"{show(covariate)} is not a covariate.{suggestion(covariate, variables)} "
            f"{remedy if variables else 'The model has none: leave covariate= out.'}"
        )
    if fixed := held_fixed(found[0], variables):
        warn(
            f"The shock moves {covariate} and its lags, and holds {listing(fixed, quote=False)} "
            "fixed. To move all terms together, compare two runs of predict()."
        )
    return found[0]


# A drawn system may explode, and then its band is rightly without end.
@np.errstate(over="ignore", invalid="ignore")
def _respond(job: Job, coefficients: Coefficients) -> Floats:
    return response(job[0], coefficients, *job[1], job[2])


def _respond_to_draw(drawing: tuple[Job, NormalDraws], seed: np.random.SeedSequence) -> Floats:
    return _respond(drawing[0], drawing[1].draw(np.random.default_rng(seed)))


def impulse_response_of(
    fitted: Fitted,
    shock: Shock,
    alpha: float,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> ImpulseResponse:
    panel, estimates, draws = fitted.panel, fitted.estimates, fitted.draws
    if fitted.fit.steady_slopes is not None:
        estimates = replace(estimates, slopes=fitted.fit.steady_slopes)
    refuse_tangled_past(panel, "a response depends on where it starts")
    source, covariate, periods = shock
    if covariate is not None:
        shock = source, (covariate := _variable(panel, covariate)), periods
    job = panel, shock, fitted.fit.units[source].equation.ar
    reps = len(seeds if draws is None else draws.estimates)
    if (cells := reps * len(panel.units) * (periods + 1)) > MAX_CELLS:
        raise OptionError(
            f"{reps:,} draws of {periods + 1:,} periods for {len(panel.units):,} units make "
            f"{cells:,} values, and the limit is {MAX_CELLS:,}. Use fewer periods or reps."
        )
    with one_blas_thread():
        system = System.of(panel, estimates.coefficients)
        if not (stable := stable_units(system.current, system.lags)).all():
            warn(
                f"The system is not stable around {listing(panel.units[~stable])}, so "
                "responses there do not die out. Select fewer links.",
                StabilityWarning,
            )
        point = _respond(job, estimates.coefficients)
    if draws is None:
        drawing = job, NormalDraws(estimates, fitted.df_resid)
        paths = np.array(workers.map(_respond_to_draw, drawing, seeds, "Drawing responses"))
    else:
        paths = np.array(workers.map(_respond, job, draws.estimates, "Responses"))
        paths = point - (paths - _respond(job, draws.truth))
        # Corrected for bias, as its bands are. By the median, since a draw may explode.
        point = np.where(point != 0, np.median(paths, axis=0), 0)
    index = pd.RangeIndex(point.shape[1], name="period")
    # At these ranks one more draw falls between them with the stated probability.
    with np.errstate(invalid="ignore"):
        bands = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
    table, lower, upper = (
        pd.DataFrame(v.T + 0.0, index.copy(), panel.units.copy()) for v in (point, *bands)
    )
    return ImpulseResponse(table, lower, upper, panel.units[source], covariate, alpha)
