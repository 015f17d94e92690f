"""The numbers of a fit, under the user's labels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netpanel._parallel import one_blas_thread
from netpanel._typing import Bools, Floats
from netpanel.estimation.diagnostics import pesaran_cd
from netpanel.estimation.direction import established, reviewed
from netpanel.estimation.fit import Fit
from netpanel.estimation.inference import HypothesisTest, Inference, two_sided
from netpanel.estimation.mean_group import Estimates, average, mean_group, shared_slopes
from netpanel.estimation.period_effects import given_links
from netpanel.network import structure
from netpanel.network.system import System
from netpanel.panel.specification import Specification
from netpanel.resampling.bootstrap import Draws
from netpanel.results import frames
from netpanel.selection.search import Finding
from netpanel.storage.stored import Saved


class Fitted(Inference, Saved):
    """The estimates and frames of :class:`Results`, on which its other methods build."""

    _model: Specification
    _fit: Fit
    _cov_type: str
    _bandwidth: int | None
    _draws: Draws | None

    def __init__(
        self,
        model: Specification,
        fit: Fit,
        cov_type: str,
        bandwidth: int | None,
        draws: Draws | None = None,
    ) -> None:
        vars(self).update(
            _model=model, _fit=fit, _cov_type=cov_type, _bandwidth=bandwidth, _draws=draws
        )

    @property
    def model(self) -> Any:
        """The :class:`DualNetworkPanel` that was fitted."""
        return self._model

    @property
    def method(self) -> str | None:
        """The rule that selected the links, or None if they were given."""
        return None if self._fit.criteria is None else self._fit.method

    @property
    def cov_type(self) -> str:
        """``"mg"``, ``"hac"``, ``"bootstrap"``, or for a pooled fit ``"clustered"``."""
        return self._cov_type

    @property
    def nobs(self) -> int:
        """The number of rows in all units' regressions."""
        return sum(len(unit.periods) for unit in self._fit.units)

    @property
    def params(self) -> pd.Series:
        """Mean-group estimates: regressors, ``rho_reinforcing``, ``rho_displacement``.

        The slopes on known weights follow the regressors. Terms that links bring come last as
        ``W.<term>``, summed over each unit's links. The bootstrap corrects all for their bias.
        """
        return pd.Series(self._inference[0].copy(), self._model.exog_names, name="coef")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        names = self._model.exog_names
        return pd.DataFrame(self._inference[1].copy(), names, names)

    @property
    def j_stat(self) -> HypothesisTest:
        """Hansen's J test of a pooled fit. For other fits it is NaN: see ``diagnostics``."""
        null, pooled = "the instruments are valid", self._fit.pooled
        if pooled is None:
            return HypothesisTest("Hansen's J test (needs pooled=True)", null, np.nan, np.nan, 0)
        pval = float(special.chdtrc(max(pooled.j_df, 1), pooled.j_stat))
        return HypothesisTest("Hansen's J test", null, pooled.j_stat, pval, pooled.j_df)

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's estimates; NaN where a regressor does not vary within the unit."""
        return pd.DataFrame(
            self._estimates.unit_params.copy(), self._model.units, self._model.exog_names
        )

    @property
    def adjacency(self) -> pd.DataFrame:
        """The discovered links A: ``A.loc[i, j]`` is the effect of j's outcome on i's.

        A row is the target. networkx's matrices have a row for each source.
        """
        return frames.square(self._estimates.matrix().toarray(), self._model.units)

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
        (0 if it was given). The p-values ignore that the link was selected for being large;
        ``qvalue`` does not. ``explanation`` is what accounts best for the pair: ``"link"``,
        ``"shared cause"``, ``"direct spillover"`` of the source's covariate, or ``"unclear"``.
        ``direction`` is ``"established"`` for a ``"link"`` that the reverse one would not explain,
        and otherwise ``"undetermined"``.
        """
        return frames.links(
            self._model._panel, self._fit, self._estimates, self._near, self._established
        )

    @property
    def evidence(self) -> pd.DataFrame:
        """A row for each pair that came near, as in :attr:`Selection.evidence`."""
        return frames.evidence(self._near, self._model.units)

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

    def cd_test(self) -> HypothesisTest:
        """Pesaran's CD test on the residuals; under the robust method, on the filtered ones.

        It has no p-value under time effects, which make the residuals sum to zero in each period.
        """
        null = "the errors are uncorrelated across units"
        pval = np.nan if self._model._panel.time_effects else float(two_sided(self._cd))
        return HypothesisTest("Pesaran's CD test", null, self._cd, pval)

    @cached_property
    def _estimates(self) -> Estimates:
        if self._fit.pooled is not None:
            return shared_slopes(self._fit.units, self._fit.pooled.covariance)
        return mean_group(self._fit.units, self._bandwidth)

    @cached_property
    def _inference(self) -> tuple[Floats, Floats]:
        params = self._estimates.params
        if self._draws is None:
            return params, self._estimates.covariances[self._cov_type]
        bias, covariance = self._draws.summarise(lambda draw: average(draw).params)
        return params - bias, covariance

    @cached_property
    def _near(self) -> Sequence[Finding]:
        fit = self._fit
        return reviewed(self._model._panel, fit.method, fit.criteria, fit.findings)

    @cached_property
    def _established(self) -> Bools:
        fit = self._fit
        if not len(self._estimates.targets):
            return np.zeros(0, dtype=bool)
        with one_blas_thread():
            panel = given_links(self._model._panel, fit.findings, fit.period_effects)
            return established(panel, self._near)

    @cached_property
    def _system(self) -> System:
        return System.of(self._model._panel, self._estimates.coefficients)

    @cached_property
    def _network_stats(self) -> dict[str, float]:
        with one_blas_thread():
            return structure.network_statistics(self._estimates.matrix(), self._system.current)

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
        return {
            name: vars(self)[f"_{name}"]
            for name in ("model", "fit", "cov_type", "bandwidth", "draws")
        }

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Format 1 held its number, and then the constructor's arguments."""
        type(self).__init__(self, *state[1:])

    def __repr__(self) -> str:
        links, units = len(self._estimates.targets), len(self._fit.units)
        return f"<Results {self._model.formula!r}: {links} links, {units} units; see .summary()>"
