"""Judge, beside a W, whether the units share shocks and whether their rhos need pooling."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from netpanel._numerics import on_grid, ratio, standardise
from netpanel.estimation.diagnostics import is_weak, pesaran_cd, unit_first_stages
from netpanel.estimation.equation import Regression
from netpanel.estimation.units import solved
from netpanel.exceptions import DataError
from netpanel.inference.covariances.two_way import is_significant
from netpanel.inference.guards.borrowing import Borrowing, can_borrow
from netpanel.inference.guards.solver import Regressions
from netpanel.inference.safeguards import CLEAR, WEAK_SHARE, Safeguards
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.panel.others import absorber, movers
from netpanel.panel.roles import is_common

_PERIODS_PER_MEAN = 8
_BY_CHANCE = 6  # three standard deviations of a variance ratio, if the covariates persist


def may_hide_shocks(panel: Panel) -> bool:
    """Return whether W's instruments move together. A shock that moves them and the outcomes can
    then go into rho or the rest whole, and leave no trace in the residuals."""
    if panel.global_spillover or not panel.weights:
        return panel.global_spillover
    own = movers(panel)
    seen = panel.as_target & own.observed
    values = standardise(own.values, seen)
    together = ratio((values.sum(axis=0) ** 2).sum(axis=0), (values**2).sum(axis=(0, 1)), 0.0)
    return bool((together > 1 + _BY_CHANCE / np.sqrt(len(panel.used_periods))).any())


def beside_weights(
    given: Regressions, guards: Safeguards, *, dynamic: bool
) -> tuple[Regressions, Safeguards]:
    """Settle whether the slopes on W y rest on what sets the units apart, and borrow strength.

    In a ``dynamic`` model they always borrow: their noise would pass for errors that persist.
    """
    panel = given.panel
    if not panel.weights or (guards.apart is False and guards.borrowing is False):
        return given, guards._replace(apart=False, borrowing=False)
    plain = given.built()
    wider, shared, weak = _with_means(given, plain), guards.apart, dynamic
    try:
        pooled = Borrowing(panel, plain) if can_borrow(panel) else None
    except DataError:
        pooled = None
    if shared is None:
        shared = (may_hide_shocks(panel) and not absorber(panel)) or _share_shocks(
            given, plain, pooled, wider
        )
    if pooled is not None and guards.borrowing is None and not (shared or weak):
        stages = unit_first_stages(panel, given.equations, given.controls.period_weights)
        weak = bool(np.mean([is_weak(s[-len(panel.endog) :]).any() for s in stages]) >= WEAK_SHARE)
    wanted = (shared or weak) if guards.borrowing is None else guards.borrowing
    guards = guards._replace(borrowing=pooled is not None and bool(wanted))
    if shared and wider is not None:
        return wider, guards._replace(apart=True)
    return given, guards._replace(apart=False)


def _with_means(given: Regressions, plain: Sequence[Regression]) -> Regressions | None:
    """Add the periods' means of the covariates, or their leading components, to the shocks.

    Return None if the model controls for them already, or if W's instruments would be lost.
    """
    panel, controls = given.panel, given.controls
    if absorber(panel):
        return None
    own = panel.exog.take([o.weights is None for o in panel.exog.origins])
    own = (own.take(~own.of_outcome & ~is_common(own)) + movers(panel)).without()
    used = np.asarray(panel.as_target.any(axis=0))
    means = np.nan_to_num(cross_section_averages(own).values[0])
    vectors, sizes, _ = np.linalg.svd(standardise(means, used), full_matrices=False)
    means = vectors[:, sizes > 1e-6][:, : max(used.sum() // _PERIODS_PER_MEAN, 1)].T
    if not len(means):
        return None
    room = [len(r.periods) - r.n_exogenous - r.excluded.shape[1] - SPARE_PERIODS for r in plain]
    means = means[:, None] * (np.arange(len(means))[:, None] < room)[..., None]
    shocks = means if controls.shocks is None else np.concatenate([controls.shocks, means])
    wider = Regressions(
        panel.with_shocks(shocks, len(means)),
        given.equations,
        controls._replace(shocks=shocks, n_means=len(means)),
    )
    try:
        built = wider.built()
    except DataError:
        return None
    lost = sum(
        a.estimable[a.layout.slopes].sum() - b.estimable[b.layout.slopes].sum()
        for a, b in zip(plain, built, strict=True)
    )
    return None if lost > len(plain) / 2 else wider


def _share_shocks(
    given: Regressions,
    plain: Sequence[Regression],
    pooled: Borrowing | None,
    wider: Regressions | None,
) -> bool:
    """Return whether shocks are shared: by the residuals, or by a move in a rho that hides them."""
    controls, panel = given.controls, given.panel
    # Beside delayed links, components that may be noise are controlled for too.
    if len(controls.common_shocks) and panel.delayed is None:
        return True
    if absorber(panel):
        return False
    if pooled is None:
        rows = [on_grid(r.errors(solved(r, 0.0)), r.periods, len(r.observed)) for r in plain]
        errors = np.array(rows)
    else:
        slopes, _, errors = pooled.summary()
    if abs(pesaran_cd(np.where(errors == 0, np.nan, errors))) > CLEAR:
        return True
    if pooled is not None and wider is not None:
        with suppress(DataError):
            apart, cells, _ = Borrowing(wider.panel, wider.built()).summary()
            moves = enumerate(apart - slopes)
            return any(is_significant(panel, move, cells[..., k], 2.0) for k, move in moves)
    return False
