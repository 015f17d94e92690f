"""What the summary says of links that act with a delay."""

from collections.abc import Iterator

import numpy as np

from netpanel._messages import listing
from netpanel._parallel import one_blas_thread
from netpanel.network.delays import predicting_lag
from netpanel.report.fitted import Fitted
from netpanel.report.notes import advised
from netpanel.tables.document import Note

_LOOKED_AT = 2  # the first lags that the links lack


def lags_text(lags: tuple[int, ...]) -> str:
    return f"lag{'s' * (len(lags) > 1)} {listing(lags, 8)}"


def delay_notes(fitted: Fitted) -> Iterator[str | Note]:
    panel, fit, lags = fitted.panel, fitted.fit, fitted.options.lags
    if not fitted.plan.estimator.takes_links:
        return
    if panel.delayed is not None:
        yield "The links act with a delay, so the spectral radius includes all lags of the outcome."
    if panel.n_summed > 1:
        yield f"A link's size and sign are those of the sum over {lags_text(lags)}."
    if idle := _lag_zero_is_idle(fitted):
        yield advised(
            "Lag 0 adds nothing to the links, yet it gives them their signs and the rhos",
            f". Use link_lags={list(lags[1:])}, which needs no instruments",
        )
    missing = [lag for lag in range(1, len(lags) + _LOOKED_AT + 1) if lag not in lags][:_LOOKED_AT]
    with one_blas_thread():
        residuals = np.array([unit.innovations for unit in fit.units])
        found = predicting_lag(residuals, panel.outcome.values[..., 0], missing)
    if found:
        # Lag 0 stays where it has found something.
        kept = [k for k in lags if k or (len(fitted.estimates.targets) and not idle)]
        options = [f"link_lags={sorted([*kept, found])}"]
        options += [f"link_lags=[{found}]"] if kept == [0] else []
        if panel.weights and not any(t.lag and t.covariate is None for t in panel.spatial_terms):
            options.append(f"lag(splag({panel.outcome.names[0]})) in the formula")
        yield advised(
            f"Other units' outcomes at lag {found} predict the residuals beyond "
            "chance, so links may act with a delay",
            f". Try {' or '.join(options)}",
        )


def _lag_zero_is_idle(fitted: Fitted) -> bool:
    """Whether it is significant in about as few links as by chance, and a later lag in most."""
    lags, estimates = fitted.options.lags, fitted.unshrunk.estimates
    if lags[0] or len(lags) == 1 or not len(estimates.targets):
        return False
    now = (fitted.intervals.prod(axis=1) > 0) & ~fitted.unbounded
    later = (np.abs(estimates.blocks) > 2 * estimates.block_errors)[:, 1 : len(lags)].any(axis=1)
    return bool(now.mean() <= 0.15 and later.mean() > 0.5)
