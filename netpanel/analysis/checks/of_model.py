"""Report the tests that a model answers without a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.fit.hypotheses import HypothesisTest
from netpanel.inference.diagnostics.lagrange import NAMES, Tests
from netpanel.output.report import Report, report_of
from netpanel.output.tables.summary import Summary, summary_of
from netpanel.panel.arrays import Panel
from netpanel.panel.others import absorber
from netpanel.selection.ties import Ties


@record("network-test")
@dataclass(frozen=True, repr=False)
class NetworkTest(HypothesisTest):
    """This is a :class:`HypothesisTest` whose p-value comes from ``reps`` redrawn panels."""

    reps: int = 0

    @property
    def _distribution(self) -> str:
        return "statistic"

    def summary(self, **options: Any) -> Summary:
        """Return the test as a table. :class:`Summary` lists the options."""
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
