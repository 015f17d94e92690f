"""Compute impulse responses, and give them the user's labels."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show, suggestion, warn
from netpanel._numerics import largest_first
from netpanel._parallel import Workers
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.analysis.effects.unseen import may_have_missed
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.instability import one_system_notes, steadying, unsettled
from netpanel.analysis.responses.shocks import Shock, explodes
from netpanel.analysis.system.draws import NormalDraws
from netpanel.analysis.variables.covariates import Covariates
from netpanel.estimation.mean_group import Coefficients
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import System, refuse_tangled_past
from netpanel.exceptions import OptionError, StabilityWarning
from netpanel.inputs.formula.parts import unlagged
from netpanel.inputs.limits import MAX_CELLS
from netpanel.inputs.matching import match_labels
from netpanel.output.plots import over_time
from netpanel.output.plots.canvas import with_caveats
from netpanel.output.report import Displayed
from netpanel.output.tables.summary import Summary, summary_of
from netpanel.panel.arrays import Panel

Job: TypeAlias = tuple[Panel, Shock]
_SHOWN = 6
# Shares of explosive draws: from the first they are a warning, and from the second no band is left.
_FEW_EXPLOSIVE, _MOST_EXPLOSIVE = 0.1, 0.5
_EXAMINED = 20  # of them, to find the units at fault


@record("impulse-response")
@public
@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse(Displayed):
    """An impulse response shows how a shock travels. See :meth:`Results.impulse_response`.

    Attributes
    ----------
    table,lower,upper : DataFrame
        The responses and their bands, with a row for each period from that of the shock and a
        column for each unit.
    source : label
    covariate : str or None
    alpha : float
    notes : tuple of str
        Why responses or bands are NaN, how many draws were left out, and the fit's doubts.
    """

    table: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    source: Hashable
    covariate: str | None
    alpha: float
    notes: tuple[str, ...] = ()

    @property
    def cumulative(self) -> pd.DataFrame:
        """The responses summed up to each period. They tend to the long-run effects."""
        return self.table.cumsum()

    def summary(self, **options: Any) -> Summary:
        """Tabulate each unit that responds. :class:`Summary` lists the options."""
        order = self._by_size()
        columns = {
            "on_impact": self.table.iloc[0],
            "lower": self.lower.iloc[0],
            "upper": self.upper.iloc[0],
            "cumulative": self.table.sum(skipna=False),
        }
        frame = pd.DataFrame(columns).iloc[order].rename_axis("unit")
        note = (
            f"The band holds {100 * (1 - self.alpha):g}% of the draws. Cumulative sums the period "
            f"of the shock and {len(self.table) - 1} more. Units that no path of this fit "
            "reaches are left out, which does not show that they are unaffected."
        )
        return summary_of(frame, self._title, [note, *self.notes], ["unit"], options)

    def plot(
        self, ax: Any = None, *, units: Sequence[Hashable] | None = None, labels: Any = None
    ) -> Any:
        """Plot the responses of ``units``, or of the six that respond most, with their bands."""
        which = self._by_size()[:_SHOWN]
        if units is not None:
            which = match_labels(wanted := check.several("units", units), self.table.columns)
            if (which < 0).any():
                unknown = listing(u for u, k in zip(wanted, which, strict=True) if k < 0)
                raise OptionError(
                    f"There is no unit {unknown}. The units are {listing(self.table)}."
                )
        parts = (frame.iloc[:, which] for frame in (self.table, self.lower, self.upper))
        drawn = over_time.draw_responses(*parts, title=self._title, ax=ax, labels=labels)
        return with_caveats(drawn, self.notes)

    def _by_size(self) -> Any:
        size = self.table.abs().sum(skipna=False).to_numpy()
        return largest_first(size)[: np.count_nonzero(size)]

    @property
    def _title(self) -> str:
        return f"Response to a shock in the {self.covariate or 'error'} of {self.source}"


def _variable(covariates: Covariates, given: Any) -> str:
    """Return the row of the variable that the user names. A shock is to its present value."""
    rows = {unlagged(name)[0]: name for name in covariates.lags}
    rows |= {name: name for name, lags in covariates.lags.items() if not lags[0]}
    key, lag = unlagged(given) if isinstance(given, str) else ("", 0)
    if (found := None if lag else rows.get(given if given in list(rows) else key)) is None:
        known = [
            name if not lags[0] else unlagged(name)[0] for name, lags in covariates.lags.items()
        ]
        remedy = f"Use one of {listing(known, 12)}; the terms that are made from them follow."
        raise OptionError(
            f"{show(given)} is not a covariate.{suggestion(given, known)} "
            f"{remedy if known else 'The model has none: leave covariate= out.'}"
        )
    return found


def _parts(job: Job, coefficients: Coefficients) -> tuple[System, Floats]:
    return System.of(job[0], coefficients), job[1].drive(job[0], coefficients)


@np.errstate(over="ignore", invalid="ignore")
def _respond(system: System, drive: Floats) -> Floats:
    return system.solve(drive)


def _unless_explosive(job: Job, coefficients: Coefficients) -> Floats:
    system, drive = _parts(job, coefficients)
    return np.full(drive.shape, np.nan) if explodes(system, drive) else system.solve(drive)


def _respond_to_draw(drawing: tuple[Job, NormalDraws], seed: np.random.SeedSequence) -> Floats:
    return _unless_explosive(drawing[0], drawing[1].draw(np.random.default_rng(seed)))


def impulse_response_of(
    fitted: FittedModel,
    asked: tuple[int, str | None, int],
    alpha: float,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> ImpulseResponse:
    panel, estimates, draws = fitted.panel, fitted.as_estimated.estimates, fitted.draws
    if fitted.fit.corrections.steady_slopes is not None:
        estimates = replace(estimates, slopes=fitted.fit.corrections.steady_slopes)
    refuse_tangled_past(panel, "a response depends on where it starts")
    source, covariate, periods = asked
    shock = Shock(source, periods, fitted.fit.equations[source].ar)
    if covariate is not None:
        covariates = Covariates(panel, fitted.inputs)
        shock = Shock.of(covariates, _variable(covariates, covariate), source, periods)
    job = panel, shock
    reps = len(seeds if draws is None else draws.estimates)
    if (cells := reps * len(panel.units) * (periods + 1)) > MAX_CELLS:
        raise OptionError(
            f"{reps:,} draws of {periods + 1:,} periods for {len(panel.units):,} units make "
            f"{cells:,} values, and the limit is {MAX_CELLS:,}. Use fewer periods or reps."
        )
    system, drive = _parts(job, estimates.coefficients)
    point = _respond(system, drive)
    reached = system.reached_from(np.asarray(drive.any(axis=1)))
    unknown, notes = unsettled(
        system, panel.units, fitted.without_equilibrium, reached, "responses"
    )
    if draws is None:
        normal = NormalDraws(estimates, fitted.df_resid)
        drawn = (normal.draw(np.random.default_rng(seed)) for seed in seeds)
        paths = np.array(workers.map(_respond_to_draw, (job, normal), seeds, "Drawing responses"))
    else:
        drawn = (draw for draw in draws.estimates)
        paths = np.array(workers.map(_unless_explosive, job, draws.estimates, "Responses"))
        paths = point - (paths - _respond(*_parts(job, draws.truth)))
    explosive = np.isnan(paths).any(axis=(1, 2))
    bands = np.where(point == 0, 0, np.full((2, *point.shape), np.nan))
    if explosive.mean() <= _MOST_EXPLOSIVE:
        # At these ranks one more draw falls between them with the stated probability.
        bands = np.quantile(paths[~explosive], [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        if draws is not None:  # corrected for bias, as its bands are
            point = np.where(point != 0, np.median(paths[~explosive], axis=0), 0)
    if may_have_missed(fitted, long=True):  # what no link carries need not be zero
        later = np.arange(point.shape[1]) >= fitted.options.lags[0]
        bands[:, (bands[0] == bands[1]) & later] = np.nan
    if explosive.any() and not unknown[point.any(axis=1)].all():
        notes.append(_on_explosive(panel, explosive, compress(drawn, explosive)))
    if notes and (len(notes) > explosive.any() or explosive.mean() > _FEW_EXPLOSIVE):
        warn(" ".join([*notes, steadying(fitted)]), StabilityWarning)
    index = pd.RangeIndex(point.shape[1], name="period")
    table, lower, upper = (
        pd.DataFrame(np.where(unknown, np.nan, v.T + 0.0), index.copy(), panel.units.copy())
        for v in (point, *bands)
    )
    return ImpulseResponse(
        table,
        lower,
        upper,
        panel.units[source],
        covariate,
        alpha,
        (*notes, *one_system_notes(panel), *caveats.printed(fitted)),
    )


def _on_explosive(panel: Panel, explosive: Bools, drawn: Iterable[Coefficients]) -> str:
    text = f"The system explodes in {explosive.sum()} of {len(explosive)} draws"
    if explosive.mean() > _FEW_EXPLOSIVE:
        systems = (System.of(panel, draw) for draw in islice(drawn, _EXAMINED))
        blame = np.sum([~stable_part(s, long=True) for s in systems], axis=0)
        order = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame >= blame.max() / 2)]
        text += f", chiefly around {listing(panel.units[order])}" if len(order) < len(blame) else ""
    if explosive.mean() > _MOST_EXPLOSIVE:
        return f"{text}, so the bands are left empty."
    return f"{text}. The bands leave those out."
