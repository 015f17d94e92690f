"""Label the effects for users."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, show, suggestion, warn
from netpanel._notes import DETAIL, Note
from netpanel._numerics import ratio
from netpanel._parallel import one_blas_thread
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.effects.at import at_notes, checked_at
from netpanel.analysis.effects.corrected import less_bias, scaled_to
from netpanel.analysis.effects.spillover import interval_text, transmitter_notes
from netpanel.analysis.effects.transmitters import Transmitters, influence_of, transmitters_of
from netpanel.analysis.effects.unseen import OtherEffects, Unseen, may_have_missed, unseen_of
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.columns import EFFECTS, Column
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.estimation import SPANNED, UNSEEN
from netpanel.analysis.notes.instability import instability, steadying
from netpanel.analysis.system.fragility import MOST_SET_ASIDE
from netpanel.analysis.system.mean_response import Interval, mean_response, multiplier_interval
from netpanel.analysis.system.multiplier import MEASURES, Multiplier
from netpanel.analysis.variables.covariates import Covariate
from netpanel.estimation.distributions import normal_quantile, two_sided
from netpanel.exceptions import OptionError, StabilityWarning
from netpanel.inference.covariances import COVARIANCES
from netpanel.inference.resampling.bootstrap import bias_and_errors
from netpanel.output.report import Displayed, Report, report_of
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Document, Table
from netpanel.output.tables.headings import heading
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary


@record("effects")
@public
class Effects(Displayed):
    """This holds the average effects of each covariate, from :meth:`Results.effects`.

    With ``S = (I - A)^-1 diag(beta)``, the direct effect is ``trace(S) / N``. The indirect effect
    is the sum of the other entries over N, and its two parts sum the entries of each sign.
    """

    _bootstrap: Floats | None = None  # the bias and the standard errors
    _df_resid: int | None = None
    _drawn_spread: Floats | None = None  # the same of the multiplier
    _drawn_influence: Floats | None = None  # the bias, above the covariance
    _caveats: tuple[Note, ...] = ()
    # After a selection, what it may have missed; or what finds that on first use.
    _beyond: Unseen | Callable[[Multiplier | None], Unseen] | None = None

    def __init__(
        self,
        units: pd.Index,
        covariates: dict[str, Covariate],
        multiplier: Multiplier,
        horizon: str,
        slopes: str,
        cov_type: str,
        bootstrap: Floats | None = None,
        df_resid: int | None = None,
        drawn_spread: Floats | None = None,
        caveats: tuple[Note, ...] = (),
        drawn_influence: Floats | None = None,
        unseen: Unseen | Callable[[Multiplier | None], Unseen] | None = None,
    ) -> None:
        self._beyond = unseen
        self._caveats, self._drawn_influence = caveats, drawn_influence
        self._bootstrap, self._df_resid, self._drawn_spread = bootstrap, df_resid, drawn_spread
        self._units, self._covariates, self._multiplier = units, covariates, multiplier
        self._horizon, self._slopes, self._cov_type = horizon, slopes, cov_type

    @one_blas_thread()
    def _stored(self) -> dict[str, Any]:
        names = ("units", "covariates", "multiplier", "horizon", "slopes", "cov_type", "bootstrap")
        more = ("df_resid", "drawn_spread", "caveats", "drawn_influence")
        found = {name: getattr(self, f"_{name}") for name in (*names, *more)}
        return found | {"unseen": self._unseen_by_unit}

    @property
    def table(self) -> pd.DataFrame:
        """The effects by covariate: ``direct``, ``indirect``, its two parts, and ``total``."""
        return self._table.copy()

    @property
    def multiplier(self) -> pd.Series:
        """The mean response when every unit gets a shock of one: ``estimate``, and its 95%
        interval from ``lower`` to ``upper``.

        It is the mean row sum of ``(I - A)^-1``. The interval follows that of ``rho_global``, and
        is infinite where it holds an explosive system. After a selection it spans both readings
        of ``table("spillover")``, since weak links may have been missed.
        """
        return pd.Series(self._spread._asdict(), name="multiplier")

    @property
    def transmitters(self) -> Report:
        """The sum of the other units' responses to a shock of one in a unit, with a row for each.

        ``estimate`` has a 95% interval from ``lower`` to ``upper``, and ``rank`` one from
        ``rank_lower`` to ``rank_upper``; 1 is the strongest. After a selection they allow for
        missed links, and hold on average over the units. ``plot_effects(kind="transmitters")``
        draws them.
        """
        frame = pd.DataFrame(
            self._transmitters._asdict(), self._units.rename(self._units.name or "unit")
        )
        if self._multiplier.kept.all() and not self._multiplier.void:
            frame = frame.astype(dict.fromkeys(Transmitters._fields[3:], int))
        first = (
            f"The sum of the other units' {self._horizon}-run responses to a shock of one in the "
            "unit's equation, with 95% intervals for it and for its rank."
        )
        notes = [first, *notes_for_plot(self, transmitters=True)]
        return report_of(frame, "Who transmits", notes, [frame.index.name])

    @property
    def std_errors(self) -> pd.DataFrame:
        """Standard errors shaped as ``table``, under the fit's covariance."""
        return self._errors.copy()

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values. The signed parts have none, since their sign is by construction.

        None is given if over a quarter of the units were set aside.
        """
        frame = self._frame(
            two_sided(ratio(self._table.to_numpy(), self._errors.to_numpy()), self._df_resid)
        )
        if self._other is not None:
            both = self._frame(self._other.pvalues(self._table.to_numpy(), frame.to_numpy()))
            frame = both.assign(direct=frame["direct"])
        if self._mostly_set_aside:
            frame *= np.nan
        return frame.assign(indirect_positive=np.nan, indirect_negative=np.nan)

    @property
    def set_aside(self) -> list[Any]:
        """The units that make the system explosive or nearly singular."""
        return self._units[~self._multiplier.kept].tolist()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``1 - alpha`` intervals: ``["lower"]`` and ``["upper"]``, each as ``table``.

        After a selection, all but the direct effect's span both readings of ``table("spillover")``.
        """
        return self._bounds(alpha, self._other_signed)

    def _bounds(self, alpha: float, reading: OtherEffects | None) -> pd.DataFrame:
        margin = normal_quantile(alpha, self._df_resid) * self._errors
        bounds = {"lower": self._table - margin, "upper": self._table + margin}
        if reading is not None:
            ends = zip(bounds.items(), (np.minimum, np.maximum), reading.bounds(alpha), strict=True)
            bounds = {
                k: outer(own, other).assign(direct=own["direct"]) for (k, own), outer, other in ends
            }
        if self._unseen is not None:  # what no link shows need not be zero
            unknown = (bounds["upper"] - bounds["lower"]).le(self._rounding, axis=0)
            bounds = {side: frame.mask(unknown) for side, frame in bounds.items()}
        return pd.concat(bounds, axis=1)

    def matrix(self, covariate: str) -> pd.DataFrame:
        """Return the effect on each row's outcome of a unit change in each column's covariate.

        After a bootstrap it shares the table's correction, so the two agree.
        """
        if not isinstance(covariate, str) or covariate not in self._covariates:
            raise OptionError(
                f"{show(covariate)} is not a covariate.{suggestion(covariate, self._covariates)} "
                f"Use one of {listing(self._covariates, 12)}."
            )
        multiplier = self._multiplier
        matrix, kept = multiplier.matrix(self._covariates[covariate]), multiplier.kept
        if multiplier.tainted is not None:
            whole = np.full((len(kept),) * 2, np.nan)
            whole[np.ix_(kept, kept)] = np.where(multiplier.tainted[1][kept, None], np.nan, matrix)
            return frames.square(whole, self._units.copy())
        if self._bootstrap is not None:
            matrix = scaled_to(matrix, self._table.loc[covariate].to_numpy())
        return frames.square(matrix, self._units[kept])

    def summary(self, **options: Any) -> Summary:
        """Tabulate the effects and their standard errors. :class:`Summary` lists the options."""
        kind = COVARIANCES[self._cov_type]
        name = kind.short if kind.by_spread else kind.label
        how = f"(delta method, {name})" + (", given the links" if self._has_links else "")
        if self._bootstrap is not None:
            how = "(bootstrap). The estimates are corrected for bias"
        first = (
            f"Standard errors in parentheses {how}. Slopes are {self._slopes_text}."
            + " Positive and Negative add up to Indirect." * self._has_links
        )
        shown = [name for name in MEASURES if self._has_links or name not in MEASURES[2:4]]
        sections = [layouts.estimate_rows(*(frame[shown] for frame in self._shown))]
        if self._other is not None:
            bounds = self._bounds(0.05, self._other).drop(columns=list(MEASURES[2:4]), level=1)
            lower, upper = (bounds[side].reindex(columns=shown) for side in ("lower", "upper"))
            sections.append(layouts.interval_rows(lower, upper, "95% bounds, with missed links"))
        table = Table(("", *map(heading, shown)), tuple(sections))
        title = f"{self._horizon.capitalize()}-run direct and indirect effects"
        document = Document(title, (table,), (first, *self._notes(shown)))
        return Summary(document, Style(digits=4).updated(options))

    @property
    def _mostly_set_aside(self) -> bool:
        return bool((~self._multiplier.kept).mean() > MOST_SET_ASIDE)

    @property
    def _has_links(self) -> bool:
        return len(self._multiplier.estimates.targets) > 0

    @property
    def _slopes_text(self) -> str:
        if self._multiplier.estimates.pooled:
            return "pooled"
        kind = "mean-group" if self._slopes == "mean" else "by unit"
        return kind + ", shrunk" * self._multiplier.estimates.variance.spread.shrunk

    @property
    def _rounding(self) -> pd.Series:
        return 1e-13 * self._table.abs().max(axis=1)

    @property
    def _zeros(self) -> pd.DataFrame:
        """The effects that no path of the network carries."""
        rounding = self._rounding
        return self._table.abs().le(rounding, axis=0) & ~self._errors.gt(rounding, axis=0)

    @property
    def _shown(self) -> list[pd.DataFrame]:
        return [frame.mask(self._zeros) for frame in (self._table, self._errors, self.pvalues)]

    def _notes(self, measures: Sequence[str]) -> list[str | Note]:
        notes: list[str | Note] = []
        if self._horizon == "long" and any(name.startswith("diff(") for name in self._covariates):
            notes.append("The row of a difference is the effect of a permanent change in growth.")
        if caveat := instability(self._multiplier, self._units, self._horizon):
            notes.append(
                caveat
                + " They are too few to stand for the panel, and get no stars."
                * (self._mostly_set_aside and not self._multiplier.lacks_means)
            )
        estimates = self._multiplier.estimates
        if len(estimates.targets) and not self._multiplier.dynamic_terms[0]:
            notes.append("The links act with a delay, so only the long run holds their effects.")
        if self._zeros[list(measures)].any(axis=None):
            notes.append("An effect is left empty if no path of this fit carries it.")
        if self._other is not None:
            notes.append(SPANNED)
        elif estimates.rest is None:
            notes.append(UNSEEN)
        if estimates.rest is not None and not self._multiplier.lacks_means:
            reach = " The errors understate that doubt." * bool(
                np.isinf(self._spread.upper) and not estimates.unbounded
            )
            notes.append(
                f"The effects hold the rest, and their multiplier is {interval_text(self._spread)}."
                f"{reach}"
            )
        return [*notes, *self._caveats]

    @cached_property
    def _unseen(self) -> Unseen | None:
        return self._beyond(None) if callable(self._beyond) else self._beyond

    @cached_property
    def _unseen_by_unit(self) -> Unseen | None:
        return self._beyond(self._multiplier) if callable(self._beyond) else self._beyond

    @cached_property
    def _other(self) -> OtherEffects | None:
        return self._other_effects(signed=False)

    @cached_property
    def _other_signed(self) -> OtherEffects | None:
        return self._other_effects(signed=True)

    def _other_effects(self, *, signed: bool) -> OtherEffects | None:
        if self._unseen is None or self._unseen.multiplier is None or not self._covariates:
            return None
        return OtherEffects(self._unseen, [*self._covariates.values()], signed=signed)

    @cached_property
    def _spread(self) -> Interval:
        own = multiplier_interval(
            self._multiplier, self._cov_type, self._df_resid, self._drawn_spread
        )
        return own if self._unseen is None else self._unseen.spanning(own)

    @cached_property
    def _transmitters(self) -> Transmitters:
        multiplier = self._multiplier
        if self._slopes == "unit":
            # The jackknife's slopes are steadied, and stand for each unit's own.
            multiplier = replace(multiplier, own=np.isfinite(multiplier.estimates.slopes))
        missed = None if self._unseen_by_unit is None else self._unseen_by_unit.missed
        found = transmitters_of(multiplier, self._df_resid, self._drawn_influence, missed)
        if self._unseen is None:
            return found
        lower, upper = np.where(found.lower < found.upper, found[1:3], np.nan)
        return found._replace(lower=lower, upper=upper)

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = self._multiplier.measures([*self._covariates.values()])
        return self._frame(
            table if self._bootstrap is None else less_bias(table, self._bootstrap[0])
        )

    @cached_property
    def _errors(self) -> pd.DataFrame:
        if self._bootstrap is not None and not self._multiplier.lacks_means:
            return self._frame(self._bootstrap[1])
        return self._frame(self._multiplier.errors([*self._covariates.values()], self._cov_type))

    def _frame(self, values: Any) -> pd.DataFrame:
        index = pd.Index(list(self._covariates), name="covariate")
        return pd.DataFrame(np.reshape(values, (-1, len(MEASURES))), index=index, columns=MEASURES)


def column_of_effects(effects: Effects) -> Column:
    """Return the column that ``compare`` shows for these effects."""
    shown, bootstrap = effects._shown, effects._bootstrap is not None
    facts = {
        "n_units": effects._multiplier.size,
        "horizon": f"{effects._horizon} run",
        "slopes": effects._slopes_text,
        "covariance": effects._cov_type,
        "bias_correction": "bootstrap" if bootstrap else None,
    }
    return Column(
        facts,
        effects={key: pd.concat([part[key] for part in shown], axis=1) for key in EFFECTS},
        given_links=not bootstrap if effects._has_links else None,
        notes=tuple(effects._notes(list(EFFECTS))),
    )


def effects_of(fitted: FittedModel, horizon: str, slopes: str, at: Any, units: str) -> Effects:
    horizon = check.choice("horizon", horizon, ("short", "long"))
    slopes = check.choice("slopes", slopes, ("unit", "mean"))
    panel, stable = fitted.panel, check.choice("units", units, ("all", "stable")) == "stable"
    how: dict[str, Any] = {"long": horizon == "long", "mean_slopes": slopes == "mean"}
    how["at"] = checked_at(fitted, at)
    covariates = how["at"].covariates.rows(long=how["long"])
    if disguised := how["at"].covariates.disguised:
        warn(
            f"The effects treat {listing(disguised, quote=False)} as a covariate of its own, "
            "though it looks like a spatial lag, so what neighbours bring through it counts as "
            "direct. To trace it, write it in the formula with splag()."
        )

    def measures(of: Multiplier) -> Floats:
        found = np.append(of.measures([*covariates.values()]), mean_response(of))
        return np.append(found, influence_of(of)[multiplier.kept])

    multiplier = fitted.multiplier(**how, stable=stable)
    drawn = influence = fitted.over_draws(measures, multiplier, **how)
    if drawn is not None:
        split = drawn.shape[1] - multiplier.size
        influence = np.vstack([drawn[0, split:], drawn[1 + split :, split:]])
        drawn = bias_and_errors(drawn)[:, :split]
    effects = Effects(
        panel.units,
        covariates,
        multiplier,
        horizon,
        slopes,
        fitted.covariance.name,
        None if drawn is None else drawn[:, :-1],
        fitted.df_resid,
        None if drawn is None else drawn[:, -1],
        (
            *(Note(DETAIL, "at", text[:-1]) for text in at_notes(panel, how["at"], at)),
            *caveats.of(fitted),
        ),
        influence,
        partial(unseen_of, fitted, **how, stable=stable)
        if may_have_missed(fitted, long=how["long"])
        else None,
    )
    if caveat := instability(multiplier, panel.units, horizon):
        others = " effects(units='stable') gives those among the others."
        others *= multiplier.tainted is not None
        warn(f"{caveat}{others} {steadying(fitted)}", StabilityWarning)
    return effects


def notes_for_plot(effects: Effects, *, transmitters: bool = False) -> list[str]:
    notes = [instability(effects._multiplier, effects._units, effects._horizon)]
    if transmitters:
        notes += transmitter_notes(
            effects._multiplier, effects._unseen_by_unit, drawn=effects._drawn_influence is not None
        )
    return [*filter(None, notes), *(note.printed for note in effects._caveats)]
