"""Tell users about weak instruments, and about the shrinkage that tames them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netpanel._messages import count, listing
from netpanel._notes import CAVEAT, DETAIL, Note
from netpanel._typing import Bools, Floats
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.fit.frames import link_columns
from netpanel.estimation.diagnostics import FIRST_STAGE, USELESS_F, WEAK_F, is_weak
from netpanel.inference.corrections.shrinkage import FEWEST
from netpanel.inference.safeguards import WEAK_SHARE, Safeguards


def _rows(fitted: FittedModel) -> tuple[Floats, Floats]:
    """Return the first-stage statistics of the links, and of each unit's endogenous regressors."""
    fit, panel, width = fitted.fit, fitted.panel, len(FIRST_STAGE)
    first, n_own = panel.two_stage.n_purged, len(panel.endog)
    links: list[Floats] = [np.empty((0, width))]
    own = np.full((len(panel.units), n_own, width), np.nan)
    for k, unit in enumerate(fit.units):
        assert unit.tests is not None
        rows, n_links = unit.tests.first_stage, len(unit.equation.links)
        links.append(rows[:n_links])
        own[k, : len(rows) - n_links] = rows[n_links:]
    if fit.pooled is not None and fit.pooled.first_stage is not None:
        return links[0], fit.pooled.first_stage[None]
    return np.vstack(links), own[:, first:]


def first_stage(fitted: FittedModel) -> pd.DataFrame:
    """Tabulate the first stages: the links in their order, and then regressor by regressor."""
    panel, estimates, (links, own) = fitted.panel, fitted.estimates, _rows(fitted)
    frame = pd.DataFrame(links, columns=FIRST_STAGE).assign(regressor="link")
    frame.insert(0, "source", panel.units[estimates.sources])
    frame.insert(1, "target", panel.units[estimates.targets])
    which, units = np.nonzero(~np.isnan(own[..., 0].T))
    if not len(units):
        return frame
    targets = [None] * len(units) if fitted.fit.pooled else list(panel.units[units])
    names = panel.endog.names[panel.two_stage.n_purged :]
    # As objects, so that integer labels do not turn into floats.
    return pd.DataFrame(
        {
            "source": pd.Series([*frame["source"], *[None] * len(units)], dtype=object),
            "target": pd.Series([*frame["target"], *targets], dtype=object),
            **dict(zip(FIRST_STAGE, np.vstack([links, own[units, which]]).T, strict=True)),
            "regressor": [*frame["regressor"], *(names[k] for k in which)],
        }
    )


def _weak_units(
    fitted: FittedModel, links: Floats, own: Floats, for_links: float = WEAK_F
) -> Bools:
    weak = np.asarray(is_weak(own).any(axis=1))
    weak[fitted.estimates.targets[is_weak(links, for_links)]] = True
    return weak


def is_grave(fitted: FittedModel) -> bool:
    """Return whether many units have weak instruments, and the fit does not allow for that."""
    if fitted.fit.weak or fitted.fit.guards.borrowing or fitted.plan.guards.shrinkage:
        return False
    return bool(_weak_units(fitted, *_rows(fitted), USELESS_F).mean() >= WEAK_SHARE)


def weak_note(fitted: FittedModel, level: str) -> Note | None:
    panel, fit, (links, own) = fitted.panel, fitted.fit, _rows(fitted)
    if fit.guards.borrowing or (fit.pooled is not None and fit.weak):
        own = np.full(own.shape, np.nan)  # their intervals hold
    if not (units := _weak_units(fitted, links, own)).any():
        return None
    names, counts = panel.endog.names[panel.two_stage.n_purged :], is_weak(own).sum(axis=0)
    if fit.pooled is not None:
        weak = [name for name, n in zip(names, counts, strict=True) if n]
        return Note(
            level,
            "weak-instruments",
            f"The instruments are weak (F below {WEAK_F}) for {listing(weak, quote=False)}, in all "
            f"{len(panel.units)} units together, so the estimates lean towards least squares and "
            "their errors are too small",
            "Add covariates that explain more of the outcome, and see results.first_stage",
        )
    parts = [
        name if n == units.sum() else f"{name} in {count(n, 'unit')}"
        for name, n in zip(names, counts, strict=True)
        if n
    ]
    if n_links := int(is_weak(links).sum()):
        parts.append(f"{n_links} of {count(len(links), 'link')}")
    fact = (
        f"The instruments are weak (F below {WEAK_F}) in {units.sum()} of "
        f"{count(len(units), 'unit')}, for {listing(parts, quote=False)}"
    )
    remedies = []
    if fitted.plan.guards == Safeguards() and not fitted.plan.shrinkage and len(units) >= FEWEST:
        remedies.append("The default method and estimator guard against wild estimates")
    if n_links:
        remedies.append("Report links['lower'] and links['upper']")
    return Note(level, "weak-instruments", fact, ". ".join([*remedies, "See results.first_stage"]))


def distribution_notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield the notes on slopes whose intervals are Anderson-Rubin's, and not from their errors."""
    for bounded in (True, False):
        places = (
            k
            for k, distribution in fitted.fit.weak
            if np.isfinite(distribution.bounds()).all() == bounded
        )
        if names := listing((fitted.panel.regressors[k] for k in places), quote=False):
            yield Note(
                CAVEAT,
                "weak-slope",
                f"The instruments for {names} are weak. Its p-value and interval allow for that "
                "(Anderson-Rubin)"
                if bounded
                else f"{names} is not identified: its instruments are too weak to bound it, or the "
                "effects that rest on it",
            )


def interval_notes(unbounded: Bools) -> Iterator[Note]:
    if unbounded.any():
        yield Note(
            CAVEAT,
            "unbounded-links",
            f"The size of {unbounded.sum()} of {count(len(unbounded), 'link')} is not identified: "
            "the instruments are too weak to bound it",
            "See links['lower'] and links['upper']",
        )


def shrinkage_notes(fitted: FittedModel) -> Iterator[Note]:
    if (shrinkage := fitted.fit.corrections.shrinkage) is None:
        return
    panel, estimates = fitted.panel, fitted.estimates
    names = np.array([*panel.regressors, *({0: "links"} | link_columns(panel)).values()])
    present = np.concatenate(
        [np.isfinite(c).any(axis=0) for c in (estimates.slopes, estimates.blocks)]
    )
    pulled = np.isfinite(shrinkage.spreads)
    shares = [f"{n} {s:.0%}" for n, s in zip(names[pulled], shrinkage.shares[pulled], strict=True)]
    text = (
        "The units' estimates are shrunk to their mean by empirical Bayes, on average by: "
        f"{listing(shares, 12, quote=False) or 'nothing'}"
    )
    if len(few := names[present & ~pulled]):
        text += f". Not shrunk, as there are fewer than {FEWEST}: {listing(few, quote=False)}"
    yield Note(DETAIL, "shrinkage", text)
