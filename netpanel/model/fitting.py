"""The model's ``fit``."""

from typing import Any

from netpanel import _options as check
from netpanel._graphs import row_of
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.data.networks import read_links
from netpanel.estimation.covariance import checked_covariance
from netpanel.estimation.fit import Fit, estimate, estimate_pooled
from netpanel.exceptions import OptionError, ReliabilityWarning
from netpanel.model.selecting import DEFAULT_FDR, Selecting, changed
from netpanel.results import Results
from netpanel.results.causes import alarm
from netpanel.results.notes import dropped_regressor_notes, jackknife_gaps_note
from netpanel.results.resampling_methods import BOOTSTRAP_REPS, checked_bootstrap
from netpanel.results.selection import Selection
from netpanel.selection.search import Finding
from netpanel.selection.select import METHODS


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_BOLMT, _MG = _Default("bolmt"), _Default("mg")


class Fitting(Selecting):
    @check.known_keywords
    def fit(
        self,
        method: str = _BOLMT,
        *,
        links: Any = None,
        cov_type: str = _MG,
        bandwidth: int | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Seed = None,
        pooled: bool = False,
        bias_correction: str | None = None,
        fdr: float = DEFAULT_FDR,
        prior: Any = None,
        p: float = 0.05,
        c: float = 1,
        delta: float = 1,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Results:
        """Select the links, estimate each unit by 2SLS, and average.

        Parameters
        ----------
        method : str
            The selection rule; use ``"adaptive"`` for real data. It and ``"robust"`` also estimate
            on filtered data, with given links too.
        links : network, optional
            Estimate these links and skip selection; ``[]`` is the model without any. It takes the
            same forms as ``candidates`` in :meth:`select`: a matrix has a row for each target. A
            Selection brings its method, unless one is named.
        cov_type : {"mg", "hac", "bootstrap"}
            ``"mg"`` uses the spread of the unit estimates, and targets the population mean.
            ``"hac"`` sums the units' Newey-West covariances, and targets the mean of these units.
            So does ``"bootstrap"``, which allows for the selection and corrects its bias.
        bandwidth : int, optional
            Lags in the Newey-West covariances. By default ``floor(4 (T / 100)^(2/9))``.
        reps, seed
            The bootstrap's draws.
        pooled : bool
            Common slopes by two-step GMM, with errors clustered by unit. It suits short panels,
            and has no links beyond ``spatial_weights``.
        bias_correction : {"jackknife"}, optional
            The half-panel jackknife, for the bias that a lagged outcome brings at small T.
        fdr, prior, p, c, delta, max_links, candidates, required, min_overlap, n_jobs, progress
            As in :meth:`select`.

        Warns
        -----
        ReliabilityWarning
            If serial correlation or shifting volatility makes the paper's threshold too lax, or if
            many links of a method other than ``"adaptive"`` look like shared causes or direct
            spillovers.
        """
        options = {"fdr": fdr, "prior": prior, "p": p, "c": c, "delta": delta}
        options |= {"max_links": max_links, "candidates": candidates, "required": required}
        options |= {"min_overlap": min_overlap}
        workers, pooled = Workers(n_jobs, progress), check.flag("pooled", pooled)
        jackknife = bias_correction is not None and bool(
            check.choice("bias_correction", bias_correction, ("jackknife",))
        )
        cov_type, bandwidth = checked_covariance(
            "clustered" if pooled and cov_type is _MG else cov_type, bandwidth, self._panel, pooled
        )
        seeds = checked_bootstrap(cov_type, reps, seed, jackknife)
        model = self
        if pooled:
            if self._panel.for_pooling is not None:
                model = self._from_stored(self._panel.for_pooling, self._inputs, self._options)
            fit = model._pooled(method, links, options, jackknife)
        else:
            fit = self._by_unit(method, links, options, jackknife, workers)
        for note in filter(
            None,
            (*dropped_regressor_notes(model._panel, fit), jackknife_gaps_note(model._panel, fit)),
        ):
            warn(note)
        results = Results(model, fit, "mg" if seeds else cov_type, bandwidth)
        # The bootstrap allows for such links in the estimates, but they are still in the network.
        selected = fit.criteria is not None and any(found.links for found in fit.findings)
        if note := alarm(model._panel, fit, results._near if selected else ()):
            warn(note.text, ReliabilityWarning)
        return results._bootstrapped(seeds, workers)

    def _by_unit(
        self, method: str, links: Any, options: dict[str, Any], jackknife: bool, workers: Workers
    ) -> Fit:
        panel = self._panel
        if method is _BOLMT and isinstance(links, Selection):
            method = links.method
        method = check.choice("method", method, METHODS)
        self._check_long_enough()
        if links is None:
            links = self.select(method, n_jobs=workers.n_jobs, progress=workers.progress, **options)
        elif changed(options):
            raise OptionError(
                "links= skips selection, so the options of select() would be ignored. Remove "
                "them, or use required= to keep some links and search for more."
            )
        if isinstance(links, Selection) and links._panel.same_as(panel) and method == links.method:
            criteria, findings = links._criteria, links._findings
            return estimate(panel, method, criteria, findings, workers, jackknife=jackknife)
        support = self._estimable(links, "links")
        given = [Finding(row_of(support, target)) for target in range(len(panel.units))]
        return estimate(panel, method, None, given, workers, jackknife=jackknife)

    def _pooled(self, method: str, links: Any, options: dict[str, Any], jackknife: bool) -> Fit:
        linked = links is not None and read_links(links, self._panel, "links").nnz
        if method is not _BOLMT or linked or changed(options):
            raise OptionError(
                "pooled=True has common slopes, so it neither selects nor estimates links. Write "
                "fit(links=[], pooled=True), and give a network as the model's spatial_weights=."
            )
        if self._options.instrument_lags and len(self._panel.endog) == self._panel.n_purged:
            raise OptionError(
                "This pooled fit has no endogenous regressor and no W, so instrument_lags= would "
                "be ignored. Remove it."
            )
        return estimate_pooled(self._panel, jackknife=jackknife)
