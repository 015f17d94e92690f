"""Weigh each link against a shared cause and a direct spillover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netpanel._numerics import (
    first_largest,
    orthonormalise,
    ranks,
    robust_spread,
    row_products,
    slices_of,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.selection import tuning
from netpanel.selection.adaptive import mixture
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.lasting import by_lasting_shock
from netpanel.selection.adaptive.mixture import SHARED, SPILL, SPILL_BACK, Backgrounds
from netpanel.selection.adaptive.pairs import Pairs, reverse_of
from netpanel.selection.kernel.score import FirstStages
from netpanel.selection.prepared import Equation, Prepared
from netpanel.selection.search import DIRECT_SPILLOVER, LINK, SHARED_CAUSE, UNCLEAR


@dataclass(frozen=True)
class Causes:
    """These are each pair's chances of a link, and of each other cause without a link."""

    link: Floats
    shared: Floats
    spill: Floats
    suspect: Ints  # the source's column that reaches the target most
    backgrounds: Backgrounds | None
    judged: bool = (
        True  # False without instruments or a delay, where nothing tells the causes apart
    )

    @property
    def confounded(self) -> Floats:
        """The chance that what a pair shows is no link, though it is more than chance."""
        other = self.shared + self.spill
        return other / np.maximum(other + self.link, 0.5)

    def other(self, place: int) -> str:
        """Name the likelier of a pair's two causes that are no link."""
        return SHARED_CAUSE if self.shared[place] >= self.spill[place] else DIRECT_SPILLOVER

    def explanations(self, likely: Bools) -> list[str]:
        """Name each pair's explanation. ``likely`` marks those known to show more than chance."""
        confounded, shared = self.confounded, self.shared >= self.spill
        # A shared cause shows in both directions.
        recurs = np.where(shared, self.shared.sum() / 2, self.spill.sum()) >= tuning.FEWEST_PAIRS
        cases = {
            SHARED_CAUSE: (confounded > 0.5) & recurs & shared,
            DIRECT_SPILLOVER: (confounded > 0.5) & recurs,
            LINK: self.judged
            & (confounded < tuning.LINK_IF_BELOW)
            & ((likely & (self.backgrounds is not None)) | (self.link > 0.5)),
        }
        words = [*cases, UNCLEAR]  # one string each, and not one a pair
        return [words[k] for k in np.select(list(cases.values()), range(3), 3)]


def weigh_causes(
    examiner: Examiner, pairs: Pairs, wanted: Bools, old: Backgrounds | None
) -> Causes:
    """Judge the pairs whose reverse is among them, and those ``wanted``. The rest show nothing."""
    series, size = examiner.series, len(wanted)
    n_pairs = max(pairs.count.sum(), len(wanted)) / 2
    nothing = Causes(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, dtype=int), old)
    if series.exogenous_links:  # with a delay, common shocks and their lags are among the controls
        rare = 2 * special.ndtr(-np.abs(pairs.score)) * series.n_units**2 < 0.5
        shared = np.zeros(size)
        if series.weighed_lags and len(some := np.flatnonzero(wanted | rare)):
            shared[some] = by_lasting_shock(series, examiner.findings, pairs.take(some))
        return replace(nothing, link=rare * (1 - shared), shared=shared, judged=series.n_delays > 0)
    pairs = _with_reverses(examiner, pairs, wanted)
    back, strength = reverse_of(pairs, series.n_units), np.abs(pairs.score)
    rank = ranks(strength)
    first = np.where(rank == rank[back], pairs.target < pairs.source, rank > rank[back])
    lead = np.flatnonzero((back >= 0) & first)
    if not len(lead):
        return nothing
    alike = _alike(series, examiner.equations, pairs.target, pairs.source)
    values, rays = _signs(pairs, lead, back[lead], alike)
    if series.unit_signs is not None:
        signs_of = series.unit_signs
        values *= (signs_of[pairs.target[lead]] * signs_of[pairs.source[lead]])[:, None]
    confused = _confused_twins(values, alike[lead], pairs.nobs[lead], examiner.pooled)
    twins = np.r_[lead[confused], back[lead[confused]]]
    telling = (values**2).sum(axis=1) > values.shape[1] + np.sqrt(values.shape[1])
    if not telling.any():
        return nothing
    values, rays = values[telling], rays[:, telling]
    signs = mixture.Signs(
        values,
        rays,
        max(n_pairs - telling.sum(), 0),
        series.block - 1,
        series.n_units,
        series.mean_periods,
    )
    new, chances = mixture.learn(
        signs, old or Backgrounds.at_first(signs), tuning.LATER_STEPS if old else tuning.FIRST_STEPS
    )

    lead, follow = lead[telling], back[lead[telling]]
    found, shared = np.zeros((3, len(back))), chances[SHARED:SPILL].sum(axis=0)
    for places, way, spill in ((lead, 1, SPILL), (follow, 2, SPILL_BACK)):
        absent = [0, 3 - way]
        found[0, places] = chances[:, [way, 3]].sum(axis=(0, 1))
        found[1, places] = shared[absent].sum(axis=0)
        found[2, places] = chances[spill, absent].sum(axis=0)
    found[:, twins[strength[twins] > 1]] = [[0], [1], [0]]
    link, by_cause, by_spill = found[:, :size]
    return Causes(link, by_cause, by_spill, _suspects(series, pairs, back, found)[:size], new)


def _with_reverses(examiner: Examiner, pairs: Pairs, wanted: Bools) -> Pairs:
    """Add the wanted pairs' reverses: one that is no candidate, or too weak, is still evidence."""
    lacking = pairs.take(wanted & (reverse_of(pairs, examiner.series.n_units) < 0))
    more = examiner.pairs(lacking.source, lacking.target)[0]
    return Pairs.joined([pairs, replace(more, count=0 * more.count)])


def _alike(series: Prepared, equations: Sequence[Equation], first: Ints, second: Ints) -> Floats:
    """Correlate each of two units' columns, once filtered and net of all that is common."""
    lag = np.mean([equation.ar[0] if equation.ar else 0.0 for equation in equations])
    parts = slices_of(series.n_units, series.columns.size)
    basis = np.concatenate([_own_parts(series, float(lag), some) for some in parts])
    by_column = np.ascontiguousarray(basis.transpose(2, 0, 1))
    if series.n_units**2 <= 20 * len(first):  # one product of all pairs is then quicker
        return (by_column @ by_column.swapaxes(1, 2))[:, first, second].T
    return np.column_stack([row_products(rows, first, second) for rows in by_column])


def _own_parts(series: Prepared, lag: float, units: slice) -> Floats:
    """Return, for some units, an orthonormal basis of the columns that they bring."""
    seen = series.as_source[:-1][units] & series.as_target.any(axis=0)
    ar_poly, brought = ar_polys([(lag,)] * len(seen)), series.sources[1:, :-1][:, units].copy()
    common = np.concatenate([seen[None], series.common[:, units], series.shocks[:, units]])
    brought[: series.n_link_lags] = 0  # a link makes the outcomes alike too
    columns = apply_filter(np.concatenate([common, brought]), ar_poly)
    columns *= with_lags(seen, ar_poly) * series.weights
    basis = orthonormalise(columns.transpose(1, 2, 0))[0][..., len(common) :]
    return basis * np.sign(np.einsum("ntk,knt->nk", basis, columns[len(common) :]))[:, None]


def _signs(pairs: Pairs, lead: Ints, follow: Ints, alike: Floats) -> tuple[Floats, Floats]:
    """Return ``Signs.values`` and ``Signs.rays``. The tie is that of the stronger direction."""
    beside = np.column_stack([alike, pairs.tie_correlation]) * np.sqrt(pairs.nobs)[:, None]
    # What most pairs have is no sign of anything.
    k, usual = alike.shape[1], pairs.count * (np.abs(pairs.score) < 2)
    enough = usual.sum() >= 2 * tuning.FEWEST_FOR_SPREAD
    spread = np.array([robust_spread(column, usual) if enough else 1.0 for column in beside.T])
    values = np.column_stack([pairs.reach[lead], pairs.reach[follow], beside[lead] / spread])
    rays = np.zeros((2, *values.shape))
    rays[0, :, :k], rays[1, :, k : 2 * k] = pairs.reach_gain[lead], pairs.reach_gain[follow]
    rays[:, :, -1] = pairs.tie_gain[np.array([lead, follow])] / spread[-1]
    return values, rays


def _confused_twins(values: Floats, alike: Floats, nobs: Ints, pooled: FirstStages) -> Bools:
    """Mark the pairs with nearly the same instruments, if in such pairs they tend to reach across.

    What sets the two apart is then mostly error of measurement, and tells of both units.
    """
    weights = pooled.mean**2 / max((pooled.mean**2).sum(), 1e-100)
    twins = np.sqrt(alike**2 @ weights) > tuning.TWINS + 1 / np.sqrt(nobs)
    squares = values[twins, : 2 * len(weights)].reshape(-1, len(weights)) ** 2
    if (
        len(squares) < 2 * tuning.FEWEST_TWINS
        or (squares @ weights).mean() > 1 + tuning.STRONGEST**2 * nobs.mean()
    ):
        return np.zeros_like(twins)
    # Capped, so that a few true links do not speak for all.
    return twins & ((np.minimum(squares, 9) @ weights).mean() > 1.2 + 3 * np.sqrt(2 / len(squares)))


def _suspects(series: Prepared, pairs: Pairs, back: Ints, found: Floats) -> Ints:
    """Find the column that reaches most. A shared cause adds the reverse, free of selection."""
    reach = pairs.by_variable(series)
    reach += reach[back] * (found[1] > found[2])[:, None]
    return first_largest(np.abs(reach))
