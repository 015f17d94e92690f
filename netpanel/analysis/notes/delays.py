"""Write the notes on links that act with a delay."""

from collections.abc import Iterator

import numpy as np

from netpanel._messages import listing
from netpanel._notes import CAVEAT, DETAIL, WARNING, Note
from netpanel._typing import Floats
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes.predictability import predicting_lag
from netpanel.inputs.time.dating import weekdays_of
from netpanel.noise.seasons import length_of, season_of

_ENOUGH = 2 / 3  # of the rows
_LOOKED_AT = 2  # the first lags that the links lack


def lags_text(lags: tuple[int, ...]) -> str:
    return f"lag{'s' * (len(lags) > 1)} {listing(lags, 8)}"


def delay_notes(fitted: FittedModel) -> Iterator[Note]:
    panel, fit, lags = fitted.panel, fitted.fit, fitted.options.lags
    if not fitted.plan.estimator.takes_links:
        return
    if panel.delayed is not None:
        yield Note(
            DETAIL,
            "delayed-links",
            "The links act with a delay, so the spectral radius includes all lags of the outcome",
        )
    if fit.controls.season:
        yield Note(
            DETAIL,
            "season-held",
            f"The outcomes have a season of {fit.controls.season} periods. It is held fixed, so "
            "that it passes for no link",
            "To forecast it, add its dummies to the formula, such as C(month)",
        )
    if panel.n_summed > 1:
        yield Note(
            DETAIL,
            "summed-lags",
            f"A link's size and sign are those of the sum over {lags_text(lags)}",
        )
    if idle := _lag_zero_is_idle(fitted):
        signs = "" if fitted.estimates.leading else ", yet it gives them their signs and the rhos"
        yield Note(
            CAVEAT,
            "idle-lag",
            f"Lag 0 adds nothing to the links{signs}",
            f"link_lags={list(lags[1:])} needs no instruments",
        )
    missing = [lag for lag in range(1, len(lags) + _LOOKED_AT + 1) if lag not in lags][:_LOOKED_AT]
    residuals = fit.innovations
    found = predicting_lag(residuals, panel.outcome.values[..., 0], missing)
    season = _season_in(fitted, residuals) if found else 0
    if season:
        if panel.delayed is None:
            yield _seasonal(CAVEAT, season)
    elif found:
        # Lag 0 stays where it has found something.
        kept = [k for k in lags if k or (len(fitted.estimates.targets) and not idle)]
        options = [f"link_lags={sorted([*kept, found])}"]
        options += [f"link_lags=[{found}]"] if kept == [0] else []
        if panel.weights and not any(t.lag and t.covariate is None for t in panel.spatial_terms):
            options.append(f"lag(splag({panel.outcome.names[0]})) in the formula")
        yield Note(
            CAVEAT,
            "missed-delay",
            f"Other units' outcomes at lag {found} predict the residuals beyond "
            "chance, so links may act with a delay",
            f"Try {' or '.join(options)}",
        )


def season_note(fitted: FittedModel) -> Note | None:
    """Return the warning of a season that may have passed for links with a delay, if it is due."""
    if fitted.panel.delayed is None or not len(fitted.estimates.targets):
        return None
    season = _season_in(fitted, fitted.fit.residuals)
    return _seasonal(WARNING, season) if season and not fitted.fit.controls.season else None


def unequal_lags_note(fitted: FittedModel) -> Note | None:
    """Return the caveat that a fit with every pair as a link is no VAR, if its lags are unequal."""
    own = tuple(sorted(set(fitted.panel.outcome_lags) - {0}))
    given = _has_every_link(fitted) and not fitted.plan.selects
    if not given or not own or min(own) < 0 or own == fitted.options.lags:
        return None
    return Note(
        CAVEAT,
        "unequal-lags",
        f"This is no unrestricted VAR: a unit's own outcome enters at {lags_text(own)}, and the "
        f"others' at {lags_text(fitted.options.lags)}",
        f"For one, give link_lags={list(own)}",
    )


def lost_rows_note(fitted: FittedModel) -> Note | None:
    """Return the warning that gaps cost an unrestricted system many rows, if it is due."""
    panel = fitted.panel
    left = fitted.nobs / panel.as_target.sum()
    if panel.delayed is None or not _has_every_link(fitted) or left > _ENOUGH:
        return None
    return Note(
        WARNING,
        "lost-rows",
        "Each equation needs every lag of every unit, so gaps such as holidays cost "
        f"{1 - left:.0%} of the rows. Fewer rows inflate connectedness",
        "Leave out links=, or close the gaps",
    )


def _has_every_link(fitted: FittedModel) -> bool:
    size = len(fitted.panel.units)
    return len(fitted.estimates.targets) == size * (size - 1)


def _season_in(fitted: FittedModel, residuals: Floats) -> int:
    return length_of(season_of(residuals, weekdays_of(fitted.panel.periods)))


def _seasonal(level: str, length: int) -> Note:
    return Note(
        level,
        "season",
        f"The residuals have a season of {length} periods, by which any unit predicts any other",
        "Add its dummies to the formula, such as C(month), or use seasonally adjusted data",
    )


def _lag_zero_is_idle(fitted: FittedModel) -> bool:
    """Return whether lag 0 is significant about as rarely as by chance, and a later lag mostly."""
    lags, estimates = fitted.options.lags, fitted.unshrunk.estimates
    if lags[0] or len(lags) == 1 or not len(estimates.targets):
        return False
    now = (fitted.intervals.prod(axis=1) > 0) & ~fitted.unbounded
    later = (np.abs(estimates.blocks) > 2 * estimates.block_errors)[:, 1 : len(lags)].any(axis=1)
    return bool(now.mean() <= 0.15 and later.mean() > 0.5)
