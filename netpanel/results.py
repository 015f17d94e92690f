"""The results of a fit."""

import math
import sys
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Floats, Seed
from netpanel.estimation.covariance import checked_covariance
from netpanel.estimation.diagnostics import pesaran_cd
from netpanel.estimation.fit import Fit
from netpanel.estimation.inference import HypothesisTest, Inference, two_sided
from netpanel.estimation.mean_group import Estimates, mean_group
from netpanel.exceptions import DataError, OptionError, StabilityWarning
from netpanel.network import structure
from netpanel.network.effects import Multiplier, covariates_of
from netpanel.network.homophily import Homophily, homophily
from netpanel.network.prediction import predict
from netpanel.report import frames, handover, overview
from netpanel.report.effects import Effects
from netpanel.report.plot_methods import PlotMethods
from netpanel.report.summary import Summary
from netpanel.selection.resampling import KEPT_SHARE, selection_counts
from netpanel.selection.series import prepare_series
from netpanel.storage.stored import Saved

if TYPE_CHECKING:
    from netpanel.model import DualNetworkPanel

__all__ = ["Results", "register_stargazer"]


@record("results")
class Results(Inference, PlotMethods, Saved):
    """What :meth:`DualNetworkPanel.fit` found. It is immutable, and can be saved and pickled.

    In every matrix a row is the target and a column the source.
    """

    _model: "DualNetworkPanel"
    _fit: Fit
    _cov_type: str
    _bandwidth: int | None

    def __init__(
        self, model: "DualNetworkPanel", fit: Fit, cov_type: str, bandwidth: int | None
    ) -> None:
        vars(self).update(_model=model, _fit=fit, _cov_type=cov_type, _bandwidth=bandwidth)
        if "stargazer.stargazer" in sys.modules:
            register_stargazer()

    @property
    def model(self) -> "DualNetworkPanel":
        """The model that was fitted."""
        return self._model

    @property
    def method(self) -> str | None:
        """The rule that selected the links, or None if they were given."""
        return None if self._fit.criteria is None else self._fit.method

    @property
    def cov_type(self) -> str:
        """``"mg"`` or ``"hac"``."""
        return self._cov_type

    @property
    def nobs(self) -> int:
        """The number of rows in all units' regressions."""
        return sum(len(unit.periods) for unit in self._fit.units)

    @property
    def params(self) -> pd.Series:
        """Mean-group estimates: regressors, ``rho_reinforcing``, ``rho_displacement``.

        Terms that links bring follow as ``W.<term>``, summed over each unit's links.
        """
        return pd.Series(self._estimates.params.copy(), self._model.exog_names, name="coef")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        names = self._model.exog_names
        return pd.DataFrame(self._estimates.covariances[self._cov_type].copy(), names, names)

    @check.known_keywords
    def with_covariance(self, cov_type: str, bandwidth: int | None = None) -> "Results":
        """The same fit under another covariance or bandwidth, without estimating again."""
        cov_type, bandwidth = checked_covariance(cov_type, bandwidth, self._model._panel)
        return Results(
            self._model, self._fit, cov_type, self._bandwidth if bandwidth is None else bandwidth
        )

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's estimates; NaN where a regressor does not vary within the unit."""
        return pd.DataFrame(
            self._estimates.unit_params.copy(), self._model.units, self._model.exog_names
        )

    def unit(self, label: Hashable) -> Any:
        """One unit's linearmodels results, with HAC errors. Links are named ``y[source]``.

        Under the robust method they are those of the filtered and weighted data.
        """
        from netpanel.estimation.labelled import labelled_results  # loads linearmodels

        panel = self._model._panel
        return labelled_results(
            panel, self._fit.units[panel.position(label)], self._fit.weights, self._bandwidth
        )

    @property
    def adjacency(self) -> pd.DataFrame:
        """The interaction matrix A: ``A.loc[i, j]`` is the effect of j's outcome on i's."""
        return frames.square(self._estimates.matrix(), self._model.units)

    @property
    def reinforcing(self) -> pd.DataFrame:
        """W1: the positive links, with rows that sum to one or are zero."""
        return frames.square(
            structure.signed_weights(self._estimates.matrix(), 1), self._model.units
        )

    @property
    def displacement(self) -> pd.DataFrame:
        """W2: the negative links as positive weights, with rows that sum to one or are zero."""
        return frames.square(
            structure.signed_weights(self._estimates.matrix(), -1), self._model.units
        )

    @property
    def links(self) -> pd.DataFrame:
        """A row a link: ``source``, ``target``, ``coef``, ``std_err``, ``pvalue``, and more.

        ``kind`` is its sign, ``weight`` its entry in W1 or W2, and ``stage`` when it was added
        (0 if it was given). The p-values ignore that the link was selected for being large.
        """
        return frames.links(self._model._panel, self._fit, self._estimates)

    @property
    def paths(self) -> pd.DataFrame:
        """A row a decision: ``target``, ``stage``, ``source``, ``statistic``, ``threshold``.

        ``action`` is add, drop or stop, with its ``reason`` and the ``nobs`` behind it. A stop
        shows the best candidate that was refused. The statistic is t, or Wald for a block.
        """
        return frames.paths(self._fit.findings, self._model.units)

    @property
    def first_stage(self) -> pd.DataFrame:
        """A row a link: the excluded instruments' ``f_stat``, ``sw_f_stat`` and ``partial_r2``.

        ``sw_f_stat`` is Sanderson and Windmeijer's F, given the unit's other endogenous regressors.
        """
        return frames.first_stage(self._model._panel, self._fit, self._estimates)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row a unit: its sample, Sargan's test, autocorrelation, and what was dropped."""
        panel, rows = self._model._panel, self._model._inputs.rows
        return frames.diagnostics(
            panel, self._fit, np.bincount(rows.unit)[rows.units.get_indexer(panel.units)]
        )

    @property
    def network_stats(self) -> pd.Series:
        """Number of links, density, spectral radius, in-degrees and shares by sign."""
        return pd.Series(self._network_stats, name="network", dtype=float)

    @property
    def degrees(self) -> pd.DataFrame:
        """Each unit's number of sources (``in_``) and targets (``out_``), in all and by sign."""
        return pd.DataFrame(structure.degrees(self._estimates.matrix()), self._model.units)

    @property
    def resid(self) -> pd.Series:
        """Residuals, aligned with the rows of the data; NaN where a row was not used."""
        return self._by_row(np.array([unit.residuals for unit in self._fit.units]), "residual")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less the residual, so given the sources' observed outcomes."""
        outcome = self._by_row(self._model._panel.outcome.values[:, :, 0], "fitted")
        return outcome - self.resid.to_numpy()

    def predict(self, data: Any = None) -> pd.Series:
        """Solve the system for the covariates in ``data``; by default those of the fit.

        The result is aligned with its rows. Lags of the outcome come from ``data`` where it has
        them, and otherwise from the predictions for earlier periods or from the fitted sample.
        """
        return predict(
            self._model._inputs, self._model._panel, self._fit.units, self._estimates, data
        )

    @check.known_keywords
    def effects(self, horizon: str = "short", slopes: str = "unit", seed: Seed = None) -> Effects:
        """Direct, indirect and total effects of the covariates.

        Parameters
        ----------
        horizon : {"short", "long"}
            The long run adds the coefficients on the outcome's lags to A.
        slopes : {"unit", "mean"}
            Each unit's own slopes, or the mean-group ones as in the paper's table.
        seed : int, optional
            Changes nothing: the delta method draws no random numbers.

        Warns
        -----
        StabilityWarning
            If units had to be set aside to make the system stable.
        """
        horizon = check.choice("horizon", horizon, ("short", "long"))
        slopes = check.choice("slopes", slopes, ("unit", "mean"))
        panel = self._model._panel
        multiplier = Multiplier.of(
            panel, self._estimates, long=horizon == "long", mean_slopes=slopes == "mean"
        )
        effects = Effects(
            panel.units, covariates_of(panel), multiplier, horizon, slopes, self._cov_type
        )
        if effects.set_aside:
            warn(
                f"{effects._instability()} Fewer links (delta=2) often cure this.", StabilityWarning
            )
        return effects

    def cd_test(self) -> HypothesisTest:
        """Pesaran's CD test on the residuals; under the robust method, on the filtered ones."""
        null = "the errors are uncorrelated across units"
        return HypothesisTest("Pesaran's CD test", null, self._cd, float(two_sided(self._cd)))

    @check.known_keywords
    def homophily(self, attribute: Any, kind: str | None = None) -> Homophily:
        """Whether linked units are more alike than unlinked ones.

        Parameters
        ----------
        attribute : Series, dict or DataFrame
            By unit label: a number for each unit, a group for each unit, or a distance matrix.
        kind : {"distance", "groups"}, optional
            By default numbers are distances apart, and anything else is a group.
        """
        return homophily(self._estimates.matrix() != 0, self._model.units, attribute, kind)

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

    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Sample, coefficients, network and notes. :class:`Summary` lists the options."""
        return overview.summary(self, alpha, options)

    def table(self, name: str, **options: Any) -> Summary:
        """One part of the results, ready for export. :class:`Summary` lists the options.

        Parameters
        ----------
        name : str
            ``"coefficients"``, ``"effects"``, ``"links"``, ``"paths"``, ``"first_stage"``,
            ``"diagnostics"``, ``"degrees"`` or ``"unit_params"``. The effects also take
            ``horizon`` and ``slopes``.
        """
        return overview.table(self, name, options)

    def to_networkx(self) -> Any:
        """A ``DiGraph`` with edges from source to target, which carry the columns of ``links``."""
        return handover.to_networkx(self._model.units, self.links)

    @check.known_keywords
    def to_libpysal(self, kind: str = "reinforcing") -> Any:
        """A libpysal ``W``: ``"reinforcing"`` (W1), ``"displacement"`` (W2), ``"adjacency"``."""
        kind = check.choice("kind", kind, ("reinforcing", "displacement", "adjacency"))
        return handover.to_libpysal(getattr(self, kind))

    @cached_property
    def _estimates(self) -> Estimates:
        return mean_group(self._fit.units, self._bandwidth)

    @cached_property
    def _network_stats(self) -> dict[str, float]:
        return structure.network_statistics(self._estimates.matrix())

    @cached_property
    def _cd(self) -> float:
        return float(pesaran_cd(np.array([unit.innovations for unit in self._fit.units])))

    def _by_row(self, values: Floats, name: str) -> pd.Series:
        return self._model._inputs.rows.to_series(values, self._model.units, name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. with_covariance() returns new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _stored(self) -> dict[str, Any]:
        return {name: vars(self)[f"_{name}"] for name in ("model", "fit", "cov_type", "bandwidth")}

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Format 1 held its number, and then the constructor's arguments."""
        type(self).__init__(self, *state[1:])

    def __repr__(self) -> str:
        links, units = len(self._estimates.targets), len(self._fit.units)
        return f"<Results {self._model.formula!r}: {links} links, {units} units; see .summary()>"


def register_stargazer() -> None:
    """Let ``Stargazer([results, ...])`` take netpanel's results.

    This happens by itself if stargazer was imported before the fit.
    """
    handover.teach_stargazer(Results)
