"""The methods of the results that select again on other data."""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.estimation.covariance import checked_covariance
from netpanel.exceptions import DataError, OptionError
from netpanel.resampling.bootstrap import bootstrap
from netpanel.resampling.replication import Procedure
from netpanel.resampling.stability import KEPT_SHARE, selection_counts
from netpanel.results import frames
from netpanel.results.system_methods import SystemMethods

BOOTSTRAP_REPS = 199


def checked_bootstrap(
    cov_type: str, reps: Any, seed: Seed, jackknife: bool
) -> list[np.random.SeedSequence]:
    """The seeds of the draws; none for another covariance."""
    if cov_type != "bootstrap":
        if not np.array_equal(reps, BOOTSTRAP_REPS) or seed is not None:
            raise OptionError("reps= and seed= have no effect without cov_type='bootstrap'.")
        return []
    if jackknife:
        raise OptionError(
            "The bootstrap corrects the bias of a lagged outcome too, so with the jackknife it "
            "would be removed twice. Use one of the two."
        )
    return check.replications(reps, seed, 2)


class ResamplingMethods(SystemMethods):
    @check.known_keywords
    def with_covariance(
        self,
        cov_type: str,
        bandwidth: int | None = None,
        *,
        reps: int = BOOTSTRAP_REPS,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Self:
        """The same fit under another covariance or bandwidth.

        ``"bootstrap"`` redraws the errors ``reps`` times, and selects and estimates again. It
        also corrects ``params`` and ``effects()`` for the bias that it finds.
        """
        fit = self._fit
        cov_type, lags = checked_covariance(
            cov_type, bandwidth, self._model._panel, bool(fit.pooled)
        )
        seeds = checked_bootstrap(cov_type, reps, seed, fit.uncorrected is not None)
        lags = self._bandwidth if lags is None else lags
        results = type(self)(self._model, fit, "mg" if seeds else cov_type, lags)
        return results._bootstrapped(seeds, Workers(n_jobs, progress))

    @property
    def _procedure(self) -> Procedure:
        return Procedure(self._fit.method, self._fit.criteria, self._fit.findings)

    def _bootstrapped(self, seeds: list[np.random.SeedSequence], workers: Workers) -> Self:
        if not seeds:
            return self
        draws = bootstrap(self._model._panel, self._procedure, seeds, workers)
        return type(self)(self._model, self._fit, "bootstrap", self._bandwidth, draws)

    @check.known_keywords
    def stability(
        self,
        reps: int = 100,
        seed: Seed = None,
        *,
        block_length: int | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How often each link is selected again when a quarter of the periods is left out.

        Parameters
        ----------
        reps : int
        seed : int or numpy Generator, optional
        block_length : int, optional
            Periods are left out in blocks of this length; by default the square root of T.
        n_jobs, progress
            As in :meth:`DualNetworkPanel.select`.

        Returns
        -------
        DataFrame
            ``source``, ``target``, ``frequency`` and ``selected`` (by this fit), for every link
            that the fit or any subsample found.
        """
        if self._fit.criteria is None:
            raise OptionError(
                "This fit was given its links, so no selection can be repeated. Fit without links=."
            )
        panel, workers = self._model._panel, Workers(n_jobs, progress)
        periods = len(panel.used_periods)
        if (kept := round(KEPT_SHARE * periods)) < panel.periods_to_test_a_link:
            raise DataError(
                f"A subsample keeps {kept} of the {periods} periods, and testing a link takes "
                f"{panel.periods_to_test_a_link}. Use fewer terms, or a longer panel."
            )
        length = (
            math.isqrt(periods)
            if block_length is None
            else check.whole("block_length", block_length, 1, periods)
        )
        counts = selection_counts(
            panel, self._procedure, length, check.replications(reps, seed), workers
        )
        return frames.stability(counts, reps, self._fit.findings, panel.units)
