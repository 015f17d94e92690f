"""Several fits' errors on the same held-out rows."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from netpanel._combinations import refuse
from netpanel._messages import show
from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.exceptions import DataError, OptionError
from netpanel.report.fitted_model import FittedModel
from netpanel.resampling import validation

FOLDS = 5
_GIVEN = "Given links are not selected again, which flatters them if they came from these data."


def held_out_errors(
    fits: Mapping[Hashable, FittedModel],
) -> dict[Hashable, tuple[float, list[str]]]:
    """Each fit's root mean squared error, and the notes that explain it."""
    if not fits:
        raise OptionError("held_out=True estimates netpanel's fits again, and none is given.")
    first, *others = (fitted.panel for fitted in fits.values())
    units, periods = first.units, first.used_periods
    for panel in others:
        units, periods = units[units.isin(panel.units)], periods[periods.isin(panel.used_periods)]
    if len(periods) < FOLDS or not len(units):
        raise DataError("The fits share too few units or periods for held_out=True. Leave it out.")

    def common(fitted: FittedModel, values: Floats) -> Floats:
        return values[fitted.panel.units.get_indexer(units)][:, _places(fitted, periods)]

    outcomes = {name: common(f, f.panel.outcome.values[..., 0]) for name, f in fits.items()}
    for name, fitted in fits.items():
        refuse({"cross-validation", *fitted.features})
        difference = np.abs(outcomes[name] - next(iter(outcomes.values())))
        if np.nanmax(difference, initial=0) > 1e-6 * np.nanmax(np.abs(outcomes[name])):
            raise DataError(
                f"{show(name)} has another outcome than the first fit, so their errors cannot be "
                "compared. Leave out that fit, or held_out=True."
            )
    errors = np.array([common(fitted, _errors(fitted, periods)) for fitted in fits.values()])
    scored = np.isfinite(errors).all(axis=0)
    timed = any(f.panel.time_effects for f in fits.values())
    if not scored.any():
        raise DataError("No row can be predicted by all fits. Fill the holes, or drop held_out=.")
    errors[:, ~scored] = np.nan
    errors = validation.net_of_periods(errors) if timed else errors
    note = (
        f"Held out: each of {FOLDS} blocks of periods is predicted from covariates and earlier "
        f"outcomes, with all selection and estimation on the others, in the same {scored.sum():,} "
        f"rows{', net of the means of their periods' * timed}."
    )
    found, blown = {}, validation.blown_up(errors, next(iter(outcomes.values())))
    for (name, fitted), own, wild in zip(fits.items(), errors, blown, strict=True):
        notes = [note, *[validation.blow_up_note("here")] * int(wild)]
        if not fitted.plan.selects and len(fitted.estimates.targets):
            notes.append(_GIVEN)
        found[name] = float(np.sqrt(np.nanmean(own**2))), notes
    return found


def _places(fitted: FittedModel, periods: pd.Index) -> np.ndarray:
    place = {label: k for k, label in enumerate(fitted.panel.periods)}
    return np.array([place[label] for label in periods])


def _errors(fitted: FittedModel, periods: pd.Index) -> Floats:
    folds = np.array_split(_places(fitted, periods), FOLDS)
    errors = validation.on_folds(fitted.panel, [fitted.plan], folds, Workers())[0][0]
    return np.where(fitted.panel.as_target, errors, np.nan)
