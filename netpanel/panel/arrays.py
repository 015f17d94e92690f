"""Define the checked panel that every later step reads."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel._messages import listing, show, suggestion
from netpanel._notes import Note
from netpanel._numerics import ratio, shift
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.design.decay import DECAY
from netpanel.inputs.design.groups import CLUSTERS, REGIONS, WEIGHTS
from netpanel.inputs.design.moderators import Interaction
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.inputs.matching import match_labels

RHO_NAMES = ("rho_reinforcing", "rho_displacement")
RHO_GLOBAL, LAMBDA = "rho_global", "lambda_spatial"
# The names of the last factors. The first kind is made from errors, and the second from covariates.
SHOCKS = _SHOCK, _MEAN = "common shock", "common mean"


def own_width(exog: Columns, instruments: Columns, n_timed: int, time_effects: bool) -> int:
    """Count own instruments. Time effects add at most one per regressor and link term, plus one."""
    return len(exog) + len(instruments) + (n_timed + 1 if time_effects else 0)


@record("spatial-term")
class SpatialTerm(NamedTuple):
    """A spatial term is a regressor: W times the outcome or a covariate, some periods back."""

    regressor: int
    weights: int
    lag: int
    covariate: str | None  # None for the outcome
    scale: float = 1.0


@record("coverage")
class Coverage(NamedTuple):
    """The coverage records what was left out of the data, and why."""

    set_aside: dict[Hashable, str]
    notes: tuple[Note, ...]
    too_short: str = ""  # why units cannot have their own regressions, if only pooling will do
    for_pooling: "Panel | None" = None  # with the units that were set aside, and can be pooled


@record("two-stage")
class TwoStage(NamedTuple):
    """This record says what the two-stage estimator has done to the instruments."""

    defactored: tuple[int, ...] = ()  # the factors that left them at each lag
    pooled_instruments: Columns | None = None
    n_purged: int = 0  # exogenous regressors that lead endog, each instrumented by itself


@record("before-weights")
class BeforeWeights(NamedTuple):
    """This record holds what W multiplies in each spatial lag, with or without a moderator.

    The values have all their lags. An origin's lag is that of its W.
    """

    units: pd.Index  # with those that are set aside
    columns: Columns


@record("policy")
class Policy(NamedTuple):
    """A policy is a 0/1 regressor that has an effect for each cohort and period."""

    name: str
    values: Floats  # by unit and period, without holes
    terms: tuple[str, ...] = ()  # it and the other regressors that those decide
    growth: tuple[tuple[str, int], ...] = ()  # added regressors: a W times the policy's age
    centre: float = 0.0  # from which that age is counted
    instruments: tuple[str, ...] = ()  # the same, where W times the policy instruments W y


@record("staggered")
class Staggered(NamedTuple):
    policies: tuple[Policy, ...]
    as_target: Bools  # with the periods that have no untreated unit


@record("panel")
@dataclass(frozen=True)
class Panel:
    """A panel holds each unit's variables, by their part in its own and others' equations."""

    units: pd.Index
    periods: pd.Index
    outcome: Columns
    exog: Columns
    endog: Columns
    own_instruments: Columns  # for endog
    factors: Columns
    link_terms: Columns  # what a link brings beside the source's outcome: lags, then contextual
    link_instruments: Columns  # excluded instruments for the source's outcome
    as_target: Bools  # periods in which the unit's own equation is complete
    as_source: Bools  # periods in which all that it brings to others is observed
    exogenous_links: bool
    coverage: Coverage
    weights: tuple[Weights, ...] = ()
    time_effects: bool = False
    two_stage: TwoStage = field(default_factory=TwoStage)
    # If links act only with a delay: the first of their lags, in the place of the outcome.
    delayed: Columns | None = None
    n_summed: int = 1  # and the number of their lags, whose sum is a link's size
    global_spillover: bool = False
    interactions: tuple[Interaction, ...] = ()
    moderators: Columns | None = None
    before_weights: BeforeWeights | None = None
    # What a pooled fit estimates beside the regressors' slopes, but for the decay.
    error_terms: tuple[str, ...] = ()
    groups: Columns | None = None  # weights, clusters and regions, by the option that names each
    n_own_slopes: int = 0  # the first factors, which are the formula's own trends
    staggered: Staggered | None = None
    offset: Floats | None = None  # a known part of the outcome, by unit and period

    def grouped_by(self, option: str) -> str | None:
        """Return the name of the data's column that an option names, or None."""
        if self.groups is None or option not in self.groups.names:
            return None
        return self.groups.origins[self.groups.names.index(option)].variable

    def _group(self, option: str, otherwise: Any) -> Floats:
        given = self.groups is not None and option in self.groups.names
        values = np.nan_to_num(self.groups.column(option)) if self.groups and given else otherwise
        return np.broadcast_to(values, self.as_target.shape)

    @property
    def row_weights(self) -> Floats:
        return self._group(WEIGHTS, 1.0)

    @property
    def weighed(self) -> Bools:
        """The rows of the fit that have a weight."""
        return self.as_target & (self.row_weights > 0)

    @property
    def unit_weights(self) -> Floats | None:
        """Each unit's mean row weight, scaled to a mean of one; None without weights."""
        if not self.grouped_by(WEIGHTS):
            return None
        means = ratio(
            (self.row_weights * self.as_target).sum(axis=1), self.as_target.sum(axis=1), 0.0
        )
        return means / means.mean()

    @property
    def clusters(self) -> Ints:
        """Each unit's cluster, numbered from zero. By default each unit is its own cluster."""
        labels = self._group(CLUSTERS, np.arange(len(self.units))[:, None])
        return np.unique(labels.max(axis=1), return_inverse=True)[1]

    @property
    def regions(self) -> Ints:
        """Each unit's region, numbered from zero. Each region has its own time effects."""
        return np.unique(self._group(REGIONS, 0).max(axis=1), return_inverse=True)[1]

    @property
    def policies(self) -> tuple[Policy, ...]:
        return () if self.staggered is None else self.staggered.policies

    @property
    def has_plain_effects(self) -> bool:
        """Whether a pooled fit takes out nothing but plain means and factors."""
        grouped = self.grouped_by(WEIGHTS) or self.grouped_by(REGIONS)
        return not (grouped or self.n_own_slopes or self.policies)

    @property
    def is_uneven(self) -> bool:
        """Whether a few clusters or units may hold much of an estimate."""
        return bool(self.grouped_by(WEIGHTS) or self.grouped_by(CLUSTERS) or self.policies)

    @property
    def set_aside(self) -> dict[Hashable, str]:
        return self.coverage.set_aside

    @property
    def origins(self) -> tuple[Origin, ...]:
        """The origin of each regressor."""
        return self.exog.origins + self.endog.origins

    @property
    def rhos(self) -> tuple[Weights, ...]:
        """The Ws whose spatial lags of the outcome are regressors, the last ones of ``endog``."""
        return tuple(weights for weights in self.weights if weights.has_rho)

    @property
    def decaying(self) -> int | None:
        """The place of the W whose decay is estimated."""
        return next((k for k, weights in enumerate(self.weights) if weights.decay), None)

    @property
    def extras(self) -> tuple[str, ...]:
        """The parameters that follow the regressors' slopes, and have no column."""
        return (DECAY,) * (self.decaying is not None) + self.error_terms

    @property
    def regimes(self) -> tuple[Interaction, ...]:
        """The interactions through which outcomes act on outcomes."""
        return tuple(one for one in self.interactions if one.origin.variable is None)

    def moderator(self, name: str) -> Floats:
        assert self.moderators is not None
        return self.moderators.column(name)

    @property
    def sent(self) -> Columns:
        """The regressor that heads a link's block."""
        return self.outcome if self.delayed is None else self.delayed

    @property
    def link_block(self) -> Columns:
        return self.sent + self.link_terms

    @property
    def outcome_lags(self) -> tuple[int, ...]:
        return self.exog.outcome_lags + self.endog.outcome_lags

    @property
    def link_term_lags(self) -> tuple[int, ...]:
        return self.link_terms.outcome_lags

    @property
    def spatial_terms(self) -> tuple[SpatialTerm, ...]:
        return tuple(
            SpatialTerm(k, weights, lag, variable, scale)
            for k, (variable, lag, weights, scale, function, _) in enumerate(self.origins)
            if weights is not None and not function
        )

    @property
    def past_outcomes(self) -> Columns:
        """The plain lags of the outcome among the terms, and all instruments made from it."""
        terms = self.link_block + self.endog + self.exog
        instruments = self.link_instruments + self.own_instruments
        plain = [o.variable is None and o.lag and not o.function for o in terms.origins]
        return instruments.take(instruments.of_outcome) + terms.take(plain)

    def moved(
        self, change: Floats, by_weights: Callable[[Weights, Floats], Floats]
    ) -> dict[str, Floats]:
        """Return each part's change for a ``change`` in the outcome, given how a W lags that."""

        @cache
        def spread(which: int | None, inside: int) -> Floats:
            earlier = shift(change, inside)
            return earlier if which is None else by_weights(self.weights[which], earlier)

        def followed(origin: Origin) -> Floats:
            changing = origin.weights is not None and self.weights[origin.weights].schedule
            inside = origin.inside if changing else 0
            return shift(spread(origin.weights, inside), origin.lag - inside)

        moves, regimes = {}, {one.regressor: one for one in self.regimes}
        for part in (
            *("outcome", "exog", "endog", "own_instruments", "link_terms", "link_instruments"),
            *(["delayed"] if self.delayed is not None else []),
        ):
            columns = getattr(self, part)
            moves[part] = np.zeros(columns.values.shape)
            for k, (name, origin) in enumerate(zip(columns.names, columns.origins, strict=True)):
                if (regime := regimes.get(name)) and part in ("exog", "endog"):
                    product = followed(regime.origin) * self.moderator(regime.by)
                    moves[part][..., k] = np.nan_to_num(product)
                elif origin.variable is None and not origin.function:
                    moves[part][..., k] = np.nan_to_num(followed(origin))
        return moves

    def plus(self, moves: dict[str, Floats]) -> "Panel":
        parts = ((part, getattr(self, part), values) for part, values in moves.items())
        changed: dict[str, Any] = {k: replace(c, values=c.values + more) for k, c, more in parts}
        return replace(self, **changed)

    @property
    def explained(self) -> Columns:
        """The left side of each unit's equation."""
        return replace(self.outcome, values=self.explained_of(slice(None))[..., None])

    def explained_of(self, units: Ints | slice) -> Floats:
        return self.outcome.values[units, :, 0] - (0 if self.offset is None else self.offset[units])

    def with_offset(self, values: Floats) -> "Panel":
        return replace(self, offset=np.broadcast_to(values, self.as_target.shape))

    def with_shocks(self, shocks: Floats | None, n_means: int = 0) -> "Panel":
        """Put these controls ``(shocks, units, periods)`` last, in the place of earlier ones."""
        if shocks is None:
            return self
        kinds = [_SHOCK] * (len(shocks) - n_means) + [_MEAN] * n_means
        names = tuple(f"{kind} {k}" for k, kind in enumerate(kinds, 1))
        own = self.factors.take([not name.startswith(SHOCKS) for name in self.factors.names])
        return replace(self, factors=own + Columns(names, np.moveaxis(shocks, 0, 2)))

    @property
    def n_factors(self) -> int:
        return (*self.two_stage.defactored, len(self.factors) - self.n_own_slopes)[0]

    @property
    def regressors(self) -> tuple[str, ...]:
        return self.exog.names + self.endog.names

    @property
    def bracketed(self) -> tuple[str, ...]:
        """The endogenous regressors but W y."""
        return self.endog.names[self.two_stage.n_purged : len(self.endog) - len(self.rhos)]

    @property
    def uninstrumented(self) -> bool:
        """Whether W y has no instrument at all."""
        return bool(self.rhos or any(one.has_w_y for one in self.regimes)) and not len(
            self.own_instruments
        )

    @property
    def is_about_links(self) -> bool:
        """Whether the model has options that only links use."""
        return bool(len(self.link_terms)) or self.exogenous_links

    @property
    def link_term_labels(self) -> tuple[str, ...]:
        """Names for a source's terms that cannot be taken for the unit's own."""
        return tuple(f"W.{name}" for name in self.link_terms.names[self.n_summed - 1 :])

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the mean-group parameters."""
        rest = (RHO_GLOBAL,) * self.global_spillover
        return self.regressors + self.extras + rest + RHO_NAMES + self.link_term_labels

    @property
    def used_periods(self) -> pd.Index:
        """The labels of the periods in which some unit's equation is complete."""
        return self.periods[self.as_target.any(axis=0)]

    @property
    def periods_to_test_a_link(self) -> int:
        """The periods needed to test a link: the instruments with one link, plus spare periods."""
        link = len(self.link_terms) + max(len(self.link_instruments), 1)
        return 1 + self.own_width + link + SPARE_PERIODS

    @property
    def own_width(self) -> int:
        """The number of instruments of an equation without links, not counting the constant."""
        n_timed = len(self.regressors) - len(self.rhos) + len(self.link_terms)
        n_timed += self.delayed is not None
        return own_width(self.exog + self.factors, self.own_instruments, n_timed, self.time_effects)

    def same_as(self, other: "Panel") -> bool:
        """Tell whether two panels hold the same data in the same roles, as a stored copy does."""
        columns = [name for name, value in vars(self).items() if isinstance(value, Columns)]
        columns = [name for name in columns if name != "moderators"]  # older files lack them
        return self is other or (
            self.units.tolist() == other.units.tolist()
            and (self.exogenous_links, self.time_effects, self.sent.names)
            == (other.exogenous_links, other.time_effects, other.sent.names)
            and self.global_spillover == other.global_spillover
            and all(getattr(self, name).same_as(getattr(other, name)) for name in columns)
        )

    def position(self, label: Any) -> int:
        """Return a unit's position in the arrays."""
        if isinstance(label, Hashable) and label in self.set_aside:
            raise DataError(
                f"{show(label)} was set aside ({self.set_aside[label]}). Choose another unit."
            )
        if not isinstance(label, Hashable) or (place := match_labels([label], self.units)[0]) < 0:
            raise DataError(
                f"There is no unit {show(label)}.{suggestion(label, self.units)} "
                f"The units are {listing(self.units)}."
            )
        return int(place)

    def sample(self, target: int, sources: Iterable[int]) -> Bools:
        """Mark the periods that a target shares with these sources."""
        return self.as_target[target] & self.as_source[list(sources)].all(axis=0)
