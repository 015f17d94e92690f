"""Write the notes on a policy that units adopt at different dates."""

from collections.abc import Iterator

import numpy as np

from netpanel._messages import count, listing, period_text
from netpanel._notes import CAVEAT, FINDING, WARNING, Note
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.inputs.design.groups import WEIGHTS
from netpanel.panel.policies import (
    adoption_of,
    cells_of,
    switches_on,
    treated_rows,
)


def heading(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    for policy in fitted.panel.policies:
        treated = treated_rows(fitted.panel, policy)
        dates = np.unique(adoption_of(policy.values)[treated.any(axis=1)])
        yield "Staggered policy", f"{policy.name}, mean of {count(len(dates), 'cohort')}"


def notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield the notes, for every table, on what a policy's row is and what was left out for it."""
    panel = fitted.panel
    for policy in panel.policies:
        mean = "weighted mean" if panel.grouped_by(WEIGHTS) else "mean"
        rows, terms = treated_rows(panel, policy).sum(), listing(policy.terms, quote=False)
        text = f"{policy.name} has an effect for each cohort and period"
        if len(policy.terms) > 1:
            text += f". The slopes of {terms} are their best fit"
        else:
            text += f". Its estimate is their {mean} over the {rows:,} treated rows"
        if policy.growth:
            text += f". Its spillover is a line in its age, from the mean of {policy.centre:.3g}"
        if (free := cells_of(panel, policy).free).any():
            text += f". {listing(panel.units[free])} adopted too early to show an effect"
        yield Note(FINDING, "cohorts", text)
    if panel.staggered is not None and (lost := panel.staggered.as_target & ~panel.as_target).any():
        periods = [period_text(p) for p in panel.periods[lost.any(axis=0)]]
        whole = lost.any(axis=0) <= ~panel.as_target.any(axis=0)
        who = "no unit" + " of their group" * (not whole.all())
        yield Note(
            CAVEAT,
            "no-controls",
            f"{count(int(lost.sum()), 'row')} left out, as {who} is untreated in "
            f"{listing(periods, quote=False)}",
        )


def alarm(fitted: FittedModel) -> Note | None:
    """Return the warning that earlier adopters serve as controls, unless the user asked for it."""
    panel, plan = fitted.panel, fitted.plan
    named = not plan.choice("bias_correction") and (plan.correction == "none" or plan.published)
    if panel.policies or named or not panel.time_effects or not (names := switches_on(panel)):
        return None
    return Note(
        WARNING,
        "forbidden-comparison",
        f"Units adopt {listing(names, quote=False)} at different dates, and earlier adopters serve "
        "as controls here. If its effect changes with time, the estimate is biased",
        "Leave out bias_correction" if plan.estimator.pooled else "Use fit(pooled=True)",
    )
