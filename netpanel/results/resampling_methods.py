"""The methods of the results that select again on other data."""

import math

import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.exceptions import DataError, OptionError
from netpanel.resampling.stability import KEPT_SHARE, selection_counts
from netpanel.results import frames
from netpanel.results.system_methods import SystemMethods
from netpanel.selection.prepared import prepare_series


class ResamplingMethods(SystemMethods):
    @check.known_keywords
    def stability(
        self,
        reps: int = 100,
        seed: Seed = None,
        *,
        block_length: int | None = None,
        n_jobs: int = 1,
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
        seeds = check.spawn_seeds(seed, check.whole("reps", reps, 1, 1_000_000))
        counts = selection_counts(
            prepare_series(panel), self._fit.criteria, self._fit.method, length, seeds, workers
        )
        return frames.stability(counts, reps, self._fit.findings, panel.units)
