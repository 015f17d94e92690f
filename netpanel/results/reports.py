"""Small results that are one labelled table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from netpanel._messages import listing, warn
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.lagrange import NAMES, Tests
from netpanel.exceptions import StabilityWarning
from netpanel.panel.arrays import Panel
from netpanel.panel.others import absorber
from netpanel.report import caveats
from netpanel.report.fitted_model import FittedModel
from netpanel.report.hypotheses import HypothesisTest
from netpanel.report.instability import steadying
from netpanel.report.notes import UNSEEN
from netpanel.report.parts import checked_columns
from netpanel.report.values import at_notes
from netpanel.resampling.validation import blow_up_note
from netpanel.selection.ties import Ties
from netpanel.storage.stored import Stored
from netpanel.tables.summary import Summary, summary_of


class Displayed(Stored):
    """Prints and displays as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@record("report")
class Report(Stored, pd.DataFrame):
    """A DataFrame that also has a ``summary()`` for print, as its slices and copies have."""

    _metadata: ClassVar = ["_about"]
    _about: tuple[str, tuple[str, ...], tuple[str, ...]] = "", (), ()

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        return self if method == "groupby" else super().__finalize__(other, method, **options)

    def _arith_method(self, other: Any, operator: Any) -> pd.DataFrame:
        # The notes would not hold of sums and differences.
        plain = pd.DataFrame(other) if isinstance(other, Report) else other
        return operator(pd.DataFrame(self), plain)

    @classmethod
    def _from_stored(
        cls, frame: pd.DataFrame, title: str, notes: Sequence[str], labels: Sequence[str]
    ) -> Self:
        report = cls(frame)
        report._about = title, tuple(notes), tuple(labels)
        return report

    def _stored(self) -> dict[str, Any]:
        about = zip(("title", "notes", "labels"), self._about, strict=True)
        return {"frame": pd.DataFrame(self), **dict(about)}

    def summary(self, **options: Any) -> Summary:
        """The table with its title and notes. :class:`Summary` lists the options."""
        return summary_of(pd.DataFrame(self), *self._about, options)


@record("network-test")
@dataclass(frozen=True, repr=False)
class NetworkTest(HypothesisTest):
    """A :class:`HypothesisTest` whose p-value comes from ``reps`` redrawn panels."""

    reps: int = 0

    @property
    def _distribution(self) -> str:
        return "statistic"

    def summary(self, **options: Any) -> Summary:
        """The test as a table. :class:`Summary` lists the options."""
        frame = pd.DataFrame({"statistic": [self.stat], "pval": [self.pval], "draws": [self.reps]})
        note = (
            f"The null hypothesis is that {self.null}. The draws are panels without links, made "
            "from this one's covariates and errors. They end early once the verdict is certain."
        )
        if self.pval <= 1 / (self.reps + 1):
            note += " None reached the statistic, so the p-value is the lowest that they can give."
        if self.pval > 0.05:
            note += " Many weak links can pass it, so it does not show that there is no spillover."
        return summary_of(frame, self.name, [note], [], options)


def report_of(
    frame: pd.DataFrame, title: str, notes: Sequence[str], labels: Sequence[str]
) -> Report:
    return Report._from_stored(frame, title, notes, labels)


def ties(found: Ties, panel: Panel, fdr: float) -> Report:
    units = panel.units
    frame = pd.DataFrame(
        found._asdict() | {"first": units[found.first], "second": units[found.second]}
    )
    note = (
        f"Partial correlations of the filtered residuals, at a false discovery rate of {fdr:g}. A "
        "tie has no direction, and may be a shared shock and not an effect."
    )
    if panel.rhos:
        note += " Pairs that W joins count only if they are tied both with and without its rhos."
    return report_of(frame, "Ties", [note], ["first", "second"])


def weights_test(found: Floats, panel: Panel, reps: int) -> Report:
    names = pd.Index([weights.name for weights in panel.weights], name="weights")
    beside = "beside the others' mean outcome"
    if controls := absorber(panel):
        beside = (
            f"beside {controls}, which absorb the others' mean outcome and so leave it as alone"
        )
    notes = [
        f"Rho is common to all units, and is {beside}. The p-value ranks its z-value among "
        f"{reps:,} shuffles of the units in W.",
        "A small p-value says that this W matters more than one of the same shape among other "
        "units. It does not prove spillover: a shock that neighbours share passes too, and so does "
        "a W that only resembles the true one.",
    ]
    frame = pd.DataFrame(found, names, ["rho", "rho_alone", "wald", "pval"])
    if panel.rhos:
        frame = frame.drop(columns="wald")
    else:
        frame = frame[["wald", "pval"]]
        notes[0] = (
            "The spatial lags of the covariates have common slopes, and stand beside the others' "
            f"means of those covariates. The p-value ranks their Wald statistic among {reps:,} "
            "shuffles of the units in W."
        )
    if panel.decaying is not None:
        notes.append("The decay is chosen anew for each shuffle, as it is for the true order.")
    return report_of(frame, "Test of the known weights", notes, ["weights"])


def lm_tests(tests: Tests, panel: Panel) -> Report:
    frame = pd.DataFrame(
        {"stat": tests.statistics, "pval": tests.pvalues}, pd.Index(NAMES, name="test")
    )
    notes = [
        _suggested(tests),
        f"They start from least squares with effects of units{' and periods' * panel.time_effects}"
        ". A robust test allows for a little of the other kind of dependence.",
        "The statistics are the textbook's. The p-values are not chi-square's: they allow for "
        "serial correlation, unequal variances and common shocks, by asking whether W's neighbours "
        "move together more than other units do. A shock to one region passes for spatial errors.",
    ]
    return report_of(frame, "LM tests for spatial dependence", notes, ["test"])


def _suggested(tests: Tests) -> str:
    if np.isnan(tests.pvalues[1]):
        return "With fewer than four units in a period, nothing tells W from a common shock."
    lag, error, robust_lag, robust_error = tests.pvalues < 0.05
    if not (lag or error):
        return "At 5% they suggest neither a spatial lag nor spatial errors."
    if lag and error and robust_lag == robust_error:
        if not robust_lag:
            return "At 5% they show spatial dependence, and cannot tell a lag from errors."
        first = "a lag" if tests.pvalues[2] < tests.pvalues[3] else "errors"
        return f"At 5% they suggest both a spatial lag and spatial errors, and {first} the more."
    is_lag = robust_lag if lag and error else lag
    return f"At 5% they suggest {'a spatial lag' if is_lag else 'spatial errors'}."


def power(counts: Floats, sizes: Sequence[float], method: str, weak_weights: bool) -> Report:
    planted, found, false = np.moveaxis(counts, 2, 0)
    columns = {
        "planted": planted.mean(axis=1).astype(int),
        "tpr": ratio(found, planted).mean(axis=1),
        "false_links": false.mean(axis=1),
        "fdr": ratio(false, found + false, 0.0).mean(axis=1),
    }
    note = (
        f"Means over {counts.shape[1]} networks, planted in this panel's covariates and errors "
        f"and selected by the {method} method. Size is in standard deviations."
    )
    if weak_weights:
        note += " W y has weak instruments, so its spillover stays in the errors."
    frame = pd.DataFrame(columns, pd.Index(sizes, name="size"))
    return report_of(frame, "Links that this panel can reveal", [note], ["size"])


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
    """The models without links come last, and ``against`` has the place of each method's."""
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
        warn(wild := f"{blow_up_note(whose)} So no relative RMSE is given.", StabilityWarning)
        note += f" {wild}"
    return report_of(frame, "Errors on held-out periods", [note], ["method"])


def centrality(fitted: FittedModel, shown: Any = None) -> Report:
    sums, units = fitted.centrality, fitted.panel.units
    if (unstable := np.isnan(sums).all(axis=1)).any():
        warn(
            f"The network is not stable, or nearly singular, around {listing(units[unstable])}. "
            f"What depends on those is left empty. {steadying(fitted)}",
            StabilityWarning,
        )
    columns: dict[str, Floats] = {}
    for name, (positive, negative) in zip(
        ("influence", "exposure"), (sums.T[:2], sums.T[2:]), strict=True
    ):
        columns |= {
            name: positive + negative,
            f"{name}_positive": positive,
            f"{name}_negative": negative,
        }
    notes = [
        "Influence is the total effect on all other units of a shock of one to the unit's error. "
        "Exposure is the effect on the unit of such a shock to each of the others. Each is "
        "followed by its two parts.",
        *(
            ["What depends on an explosive or nearly singular part of the system is left empty."]
            if np.isnan(sums).any()
            else []
        ),
    ]
    notes += at_notes(fitted.panel)
    if fitted.rest is None:
        notes.append(UNSEEN.printed)
    if fitted.panel.delayed is not None:
        notes.append("The links act with a delay, so these are summed over time.")
    frame = pd.DataFrame(columns, units.rename(units.name or "unit"))
    frame = frame if shown is None else frame[checked_columns(shown, frame)]
    return report_of(
        frame, "Influence and exposure", [*notes, *caveats.printed(fitted)], [frame.index.name]
    )
