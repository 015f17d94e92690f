"""The model's methods that need no fit: ties, tests, power, validation and windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netpanel import _options as check
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Seed
from netpanel.estimation.period_effects import given_links
from netpanel.exceptions import DataError, OptionError
from netpanel.model.selecting import Selecting, applies
from netpanel.resampling import planting, validation, windows
from netpanel.resampling.network_test import network_test
from netpanel.resampling.replication import Procedure
from netpanel.results import reports
from netpanel.results.reports import NetworkTest, Report
from netpanel.results.rolling import Rolling
from netpanel.selection.prepared import outcome_scale, prepare_series
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS
from netpanel.selection.ties import MOST_UNITS, find_ties


class Inquiries(Selecting):
    @check.known_keywords
    def ties(self, fdr: float = 0.1) -> Report:
        """The undirected network: pairs whose errors move together, given all other units'.

        **A tie may be a shared shock, and not an effect.** It needs no instruments, so it also
        serves ``y ~ 1``, and panels in which the direction of links is out of reach.

        Returns
        -------
        Report
            A frame of ``first``, ``second``, ``partial_corr`` and ``qvalue``, strongest first,
            with the pairs whose q-value is at most ``fdr``. ``fdr=1`` gives all.
        """
        fdr, panel = (
            1.0 if np.array_equal(fdr, 1) else check.number("fdr", fdr, below=1),
            self._panel,
        )
        self._check_long_enough()
        if len(panel.units) > MOST_UNITS:
            raise DataError(
                f"ties() inverts an N x N matrix, and is limited to {MOST_UNITS:,} units. The "
                f"panel has {len(panel.units):,}: split it, for instance by region."
            )
        if self._options.factors == "cce":
            raise OptionError(
                "CCE's averages hold each unit's own errors, which would tie units that have "
                "nothing in common. Use factors='pca' or time_effects=True."
            )
        with one_blas_thread():
            panel = given_links(panel, [Finding(())] * len(panel.units))
            scale = outcome_scale(panel) if panel.time_effects else None
            return reports.ties(find_ties(prepare_series(panel), fdr, scale), panel.units, fdr)

    @check.known_keywords
    def network_test(
        self,
        reps: int = 499,
        seed: Seed = None,
        *,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> NetworkTest:
        """Test that no unit affects another; with ``spatial_weights``, none beyond W.

        The statistic pools the evidence of all pairs. Its law comes from ``reps`` panels without
        links, whose errors keep their persistence, volatility and dependence across units.
        """
        self._check_long_enough()
        self._check_links_can_be_tested()
        seeds = check.replications(reps, seed)
        stat, pval = network_test(self._panel, seeds, Workers(n_jobs, progress))
        null = "no unit affects another" + " beyond the known weights" * bool(self._panel.weights)
        return NetworkTest("Test for a network", null, stat, pval, reps=reps)

    def power(
        self,
        method: str = "adaptive",
        reps: int = 20,
        seed: Seed = None,
        *,
        size: float | Sequence[float] = 0.5,
        sources: int = 1,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Report:
        """What share of links of a given size this panel can reveal, and how many false ones.

        Each replication plants a network as :func:`netpanel.simulation.plant` does, and selects.

        Parameters
        ----------
        size : float or list of float
            The effect of one standard deviation of the source's outcome, in standard deviations
            of the target's. Zero plants nothing.
        sources : int
            Links planted for each unit.
        **options
            As in :meth:`select`. Links are planted among the ``candidates``, and ``required``
            ones are neither planted nor counted.

        Returns
        -------
        Report
            A row for each ``size``, with means over the replications: ``planted`` links, ``tpr``
            (the share of them found), ``false_links``, and ``fdr`` (their share of all found).
        """
        procedure, seeds = self._procedure(method, options), check.replications(reps, seed)
        sizes = [planting.checked_size(value) for value in check.several("size", size)]
        sources = check.whole("sources", sources, 0, len(self._panel.units) - 1)
        workers = Workers(n_jobs, progress)
        counts = planting.power(self._panel, procedure, sizes, sources, seeds, workers)
        return reports.power(counts, sizes, procedure.method)

    def cross_validate(
        self,
        methods: str | Sequence[str] = "adaptive",
        folds: int = 5,
        *,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Report:
        """Errors on held-out blocks of time, selection included, beside the model without links.

        A held-out period is predicted from covariates and earlier outcomes, by solving the
        system. No outcome of that period is used. Selection and estimation see nothing of the
        block, nor the rows after it whose lags reach into it. Time effects cannot be predicted, so
        with them the errors are net of their period's mean.

        Parameters
        ----------
        methods : str or list of str
        folds : int
            Consecutive blocks of periods, each of which is held out once.
        seed : int, optional
            Accepted and ignored: the blocks are not random.
        **options
            As in :meth:`select`, for the methods that take them.

        Returns
        -------
        Report
            A row for each method and for ``"no links"``: ``rmse``, ``mae``, ``relative_rmse`` (to
            no links) with its ``std_err`` across folds, ``mean_links``, and ``nobs``.
        """
        panel = self._panel
        names = [
            check.choice("methods", name, METHODS) for name in check.several("methods", methods)
        ]
        folds = check.whole("folds", folds, 2, len(panel.used_periods))
        if self._options.factors == "cce":
            raise OptionError(
                "CCE's averages hold the outcomes that are to be predicted, so they would leak "
                "into the prediction. Cross-validate with factors='pca'."
            )
        # An option that no method takes is refused by the first.
        idle = {key for key in options if not any(applies(key, name) for name in names)}
        procedures = {
            name: self._procedure(
                name, {k: v for k, v in options.items() if applies(k, name) or k in idle}
            )
            for name in names
        }
        procedures["no links"] = Procedure("bolmt", None, [Finding(())] * len(panel.units))
        workers = Workers(n_jobs, progress)
        errors, links = validation.cross_validate(panel, [*procedures.values()], folds, workers)
        return reports.cross_validation(
            errors,
            links,
            list(procedures),
            validation.folds_of(panel, folds),
            time_effects=panel.time_effects,
        )

    def rolling(
        self,
        window: int,
        step: int = 1,
        method: str = "adaptive",
        *,
        reps: int = 19,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Rolling:
        """Select and estimate in a moving window, and show how much would move by chance.

        Parameters
        ----------
        window, step : int
            The periods in a window, and between the starts of two. A unit with too few periods in
            a window is left out of it.
        reps : int
            Panels, redrawn from one network for the whole sample, that go through the same
            windows. Zero leaves them out.
        **options
            As in :meth:`select`.
        """
        panel, procedure = self._panel, self._procedure(method, options)
        window = check.whole(
            "window", window, panel.periods_to_test_a_link, len(panel.used_periods)
        )
        step, seeds = check.whole("step", step, 1), check.replications(reps, seed, 0)
        workers, spans = Workers(n_jobs, progress), windows.windows_of(panel, window, step)
        return Rolling._of(panel, spans, *windows.roll(panel, procedure, spans, seeds, workers))
