"""Errors on held-out blocks of time, with the selection repeated for each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Floats, Ints
from netpanel.estimation.fit import quick_fits, settle
from netpanel.exceptions import DataError
from netpanel.network.prediction import Scenario, solve_scenario
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import less_period_means
from netpanel.resampling.replication import Procedure


def folds_of(panel: Panel, n_folds: int) -> list[Ints]:
    return np.array_split(np.flatnonzero(panel.as_target.any(axis=0)), n_folds)


def cross_validate(
    panel: Panel, procedures: Sequence[Procedure], n_folds: int, workers: Workers
) -> tuple[Floats, Floats]:
    """Errors (procedures, units, periods), NaN unless all predict; and each fold's links."""
    folds = folds_of(panel, n_folds)
    tasks = [(p.on_share(1 - 1 / n_folds), fold) for p in procedures for fold in folds]
    done = workers.map(_held_out, panel, tasks, "Cross-validating")
    errors = np.full((len(procedures), *panel.as_target.shape), np.nan)
    for k, ((_, fold), (values, _)) in enumerate(zip(tasks, done, strict=True)):
        errors[k // n_folds][:, fold] = values
    errors[:, ~(np.isfinite(errors).all(axis=0) & panel.as_target)] = np.nan
    if panel.time_effects:  # those of a held-out period are not known
        columns = replace(
            panel.outcome, names=("",) * len(errors), values=np.moveaxis(errors, 0, 2)
        )
        errors = np.moveaxis(less_period_means(columns).values, 2, 0)
    return errors, np.reshape([n_links for _, n_links in done], (len(procedures), n_folds))


def _held_out(panel: Panel, task: tuple[Procedure, Ints]) -> tuple[Floats, int]:
    """The system is solved, so no outcome of a period helps to predict any other of that period."""
    procedure, fold = task
    training = panel.as_target.copy()
    training[:, fold] = False
    part = replace(panel, as_target=training)
    try:
        setting = settle(part, procedure.method, procedure.select(part))
        fits = quick_fits(setting)
    except DataError as error:
        raise DataError(
            f"With {panel.periods[fold[0]]} to {panel.periods[fold[-1]]} held out, {error} Or use "
            "more folds."
        ) from error
    solved = solve_scenario(
        part, fits, setting.panel.period_effects, Scenario.observed(panel), fold.tolist()
    )
    errors = (panel.outcome.values[..., 0] - solved.outcome)[:, fold]
    return errors, sum(len(equation.links) for equation in setting.equations)
