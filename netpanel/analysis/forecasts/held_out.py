"""Show errors on held-out rows side by side, for several methods or fits."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from netpanel._combinations import refuse
from netpanel._messages import listing, show, warn
from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.forecasts import validation
from netpanel.exceptions import DataError, OptionError, StabilityWarning
from netpanel.output.report import Report, report_of

FOLDS = 5
_GIVEN = "Given links are not selected again, which flatters them if they came from these data."


def held_out_errors(
    fits: Mapping[Hashable, FittedModel],
) -> dict[Hashable, tuple[float, list[str]]]:
    """Return each fit's root mean squared error, and the notes that explain it."""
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


def cross_validation(
    errors: Floats,
    links: Floats,
    names: list[str],
    against: list[int],
    folds: list[Ints],
    blown: Bools,
    *,
    time_effects: bool,
) -> Report:
    """Report held-out errors. Models without links come last; ``against`` places each method's."""
    nobs, filled = int(np.isfinite(errors[0]).sum()), np.nan_to_num(errors)
    squares = np.array([(filled[..., fold] ** 2).sum(axis=(1, 2)) for fold in folds])
    shown = slice(len(names) + 1)
    squares, bare = squares[:, shown], squares[:, [*against, len(names)]]
    relative = np.sqrt(ratio(squares.sum(axis=0), bare.sum(axis=0)))
    void = blown[shown] | blown[[*against, len(names)]]
    relative[void] = np.nan
    # The delta method for a ratio of sums, with the folds as its observations.
    deviations = ratio(squares - relative**2 * bare, 2 * relative * bare.sum(axis=0))
    columns = {
        "rmse": np.sqrt(ratio(squares.sum(axis=0), np.array(nobs))),
        "mae": ratio(np.abs(filled[shown]).sum(axis=(1, 2)), np.array(nobs)),
        "relative_rmse": relative,
        "std_err": np.r_[np.sqrt(len(folds)) * deviations.std(axis=0, ddof=1)[:-1], np.nan],
        "mean_links": links[shown].mean(axis=1),
        "nobs": nobs,
    }
    note = (
        f"Each of {len(folds)} blocks of periods is predicted from covariates and earlier "
        "outcomes, with links selected and estimated on the others. The standard error is "
        "that of the RMSE relative to the same estimator without links."
    )
    if len(set(against)) > 1:
        note += f" The methods' estimators differ, and the last row has that of {names[0]}."
    if time_effects:
        note += " Time effects cannot be predicted, so all errors are net of their period's mean."
    frame = pd.DataFrame(columns, pd.Index([*names, "no links"], name="method"))
    if void.any():
        whose = f"behind {listing(frame.index[void], quote=False)}"
        warn(
            wild := f"{validation.blow_up_note(whose)} So no relative RMSE is given.",
            StabilityWarning,
        )
        note += f" {wild}"
    return report_of(frame, "Errors on held-out periods", [note], ["method"])
