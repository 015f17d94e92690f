"""The results of a fit are one flat class, whose members call the analyses."""

import sys
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._messages import warn
from netpanel._parallel import Workers, one_blas_thread
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Seed
from netpanel.analysis.checks import of_fit
from netpanel.analysis.connectedness.result import Connectedness, connectedness_of
from netpanel.analysis.counterfactuals.result import counterfactual_of
from netpanel.analysis.effects import spillover
from netpanel.analysis.effects.centrality import centrality
from netpanel.analysis.effects.result import Effects, effects_of, notes_for_plot
from netpanel.analysis.event_study import result as policies
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.fit.hypotheses import HypothesisTest, t_test, wald_test
from netpanel.analysis.forecasts import result as predictions
from netpanel.analysis.forecasts.measures import fit_measures
from netpanel.analysis.homophily.attributes import Homophily, homophily
from netpanel.analysis.homophily.overlap import Overlap, overlap_of
from netpanel.analysis.notes import caveats, strength
from netpanel.analysis.responses.result import ImpulseResponse, impulse_response_of
from netpanel.analysis.summary import overview, parts, pictures
from netpanel.analysis.summary.pictures import Labels
from netpanel.analysis.system import structure
from netpanel.exceptions import OptionError, ReliabilityWarning
from netpanel.inference.covariances import checked_covariance
from netpanel.inference.fits import RawFit
from netpanel.inference.plan import Plan
from netpanel.inference.resampling.bootstrap import Draws, bootstrap
from netpanel.inputs.networks.reader import read_weights
from netpanel.output.interop import graphs, maketables
from netpanel.output.interop.stargazer import teach_stargazer
from netpanel.output.plots import charts, over_time
from netpanel.output.plots.canvas import Names, with_caveats
from netpanel.output.report import Report
from netpanel.output.tables.summary import Summary
from netpanel.panel.specification import Specification
from netpanel.storage.stored import Saved


@record("results")
@public
class Results(Saved):
    """This immutable object holds what :meth:`DualNetworkPanel.fit` found. Save it, or pickle it.

    In every matrix a row is the target and a column the source. Each ``plot_`` method draws on
    ``ax``, or on a new figure, and returns the axes. Its ``labels`` map units, variables, groups
    and the words of a legend to what is written for them, as in tables.
    """

    _model: Any
    _fit: RawFit
    _fitted: FittedModel

    @one_blas_thread()
    def __init__(self, model: Any, plan: Plan, fit: RawFit, draws: Draws | None = None) -> None:
        fitted = FittedModel.of(Specification.of(model), plan, fit, draws)
        vars(self).update(_model=model, _fit=fit, _fitted=fitted)
        if "stargazer.stargazer" in sys.modules:
            register_stargazer()
        if "maketables.extractors" in sys.modules:
            maketables.teach(Results)

    @property
    def model(self) -> Any:
        """The :class:`DualNetworkPanel` that was fitted."""
        return self._model

    @property
    def method(self) -> str | None:
        """The rule that selected the links, or None if they were given."""
        return self._fitted.plan.method if self._fitted.plan.selects else None

    @property
    def cov_type(self) -> str:
        """The covariance, as :meth:`DualNetworkPanel.fit` names it."""
        return self._fitted.covariance.name

    @property
    def nobs(self) -> int:
        """The number of rows in all units' regressions."""
        return self._fitted.nobs

    def with_covariance(
        self,
        cov_type: str,
        bandwidth: int | None = None,
        *,
        reps: int | None = None,
        seed: Seed = None,
        coordinates: Any = None,
        cutoff: float | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Self:
        """Return the same fit under another covariance or bandwidth.

        ``"bootstrap"`` redraws the errors ``reps`` times (199), and selects and estimates again.
        It also corrects the coefficients and ``effects()`` for the bias that it finds.
        ``"conley"`` takes ``coordinates`` and ``cutoff``, as in :meth:`DualNetworkPanel.fit`.
        """
        fitted = self._fitted
        panel, kept = fitted.panel, fitted.covariance.bandwidth if bandwidth is None else bandwidth
        plan = replace(
            fitted.plan,
            covariance=checked_covariance(cov_type, panel, kept, coordinates, cutoff),
            chosen=tuple(choice for choice in fitted.plan.chosen if choice.option != "cov_type"),
        )
        given: dict[str, Any] = {"bandwidth": bandwidth, "reps": reps, "seed": seed}
        given |= {"coordinates": coordinates, "cutoff": cutoff}
        refuse(replace(fitted, plan=plan).features, given)
        plan.covariance.check(panel)
        seeds = plan.covariance.seeds(reps, seed)
        draws = bootstrap(panel, plan, seeds, Workers(n_jobs, progress)) if seeds else None
        results = type(self)(self._model, plan, self._fit, draws)
        # The review of the links does not depend on the covariance, and takes long.
        vars(results._fitted).update({k: v for k, v in vars(fitted).items() if k == "near"})
        for caveat in caveats.on_errors(results._fitted):
            warn(str(caveat), ReliabilityWarning)
        return results

    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Summarise sample, coefficients, network and key notes. :class:`Summary` lists options."""
        return overview.summary(self._fitted, alpha, options)

    def table(self, name: str, **options: Any) -> Summary:
        """Return one part of the results, ready for export. :class:`Summary` lists the options.

        Parameters
        ----------
        name : str
            ``"coefficients"``, ``"spillover"``, ``"effects"``, ``"links"``, ``"evidence"``,
            ``"paths"``, ``"first_stage"``, ``"instruments"``, ``"diagnostics"``, ``"degrees"``,
            ``"centrality"``, ``"fit_measures"``, ``"unit_params"`` or ``"influence"``, which has
            the estimates without each unit. ``"spillover"`` is the
            multiplier by the links alone and with the rest, and takes ``horizon``. The effects
            take the options of :meth:`effects`. The tables by unit or link take ``columns``, a
            list of any of their frame's. ``"event study"`` has a 0/1 policy's own and spillover
            effects by the time since its adoption; of several, ``policy`` names one. ``"notes"``
            has every note on the fit.
        """
        name = check.choice("name", name, parts.NAMES)
        if name == "effects":
            how = {
                key: options.pop(key)
                for key in ("horizon", "slopes", "at", "units")
                if key in options
            }
            return self.effects(**how).summary(**options)
        if name == "spillover":
            return spillover.table(self._fitted, options)
        if name == policies.EVENT_STUDY:
            return policies.table(self._fitted, options)
        if name == "centrality":
            return centrality(self._fitted, options.pop("columns", None)).summary(**options)
        return parts.table(self._fitted, name, options)

    @property
    def params(self) -> pd.Series:
        """Mean-group estimates: regressors, ``rho_reinforcing``, ``rho_displacement``.

        The slopes on known weights, and ``rho_global``, follow the regressors. Terms that links
        bring come last as ``W.<term>``, summed over each unit's links. Without a link of its sign
        a rho is NaN, and a fit that neither has links nor sought any lacks these terms.
        """
        return self._fitted.reported.table()["estimate"].rename("coef")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``."""
        inference = self._fitted.reported
        return pd.DataFrame(inference.covariance.copy(), inference.names, inference.names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._fitted.reported.table()["std_error"].rename("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """The ratios ``params / bse``; NaN for the two rhos that are signed by construction."""
        return self._fitted.reported.table()["statistic"].rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution, or Student's where the summary has t."""
        return self._fitted.reported.table()["p_value"].rename("pvalue")

    @property
    def std_errors(self) -> pd.Series:
        """linearmodels' name for ``bse``."""
        return self.bse

    @property
    def tstats(self) -> pd.Series:
        """linearmodels' name for ``tvalues``."""
        return self.tvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals at level ``1 - alpha``, as ``lower`` and ``upper``."""
        bounds = self._fitted.reported.table(alpha)[["conf_low", "conf_high"]]
        return bounds.set_axis(["lower", "upper"], axis=1)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficient table as a frame with a row for each parameter.

        Its columns are ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
        ``conf_low`` and ``conf_high``.
        """
        return self._fitted.reported.table(alpha).rename_axis("term").reset_index()

    def t_test(self, hypothesis: str) -> HypothesisTest:
        """Test one linear hypothesis, such as ``"capital + employment = 1"``."""
        return t_test(self._fitted.reported, hypothesis)

    def wald_test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses jointly, such as ``"x1 = 0, x2 = 0"``."""
        return wald_test(self._fitted.reported, hypotheses)

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's estimates; NaN where a regressor does not vary within the unit."""
        return frames.unit_params(self._fitted)

    def unit(self, label: Hashable) -> Any:
        """Return one unit's linearmodels results, with HAC errors. Links are named ``y[source]``.

        Under the adaptive and the robust method they are those of the filtered and weighted data.
        """
        return of_fit.unit(self._fitted, label)

    @property
    def links(self) -> pd.DataFrame:
        """The links, one to a row: ``source``, ``target``, ``coef``, ``std_err``, ``pvalue``, etc.

        ``kind`` is its sign, ``weight`` its entry in W1 or W2, and ``stage`` when it was added
        (0 if it was given). The p-values ignore that the link was selected for being large;
        ``qvalue`` does not. ``explanation`` is what accounts best for the pair: ``"link"``,
        ``"shared cause"``, ``"direct spillover"`` of the source's covariate, or ``"unclear"``.
        ``direction`` is ``"established"`` for a ``"link"`` that the reverse one would not explain,
        and otherwise ``"undetermined"``. ``lower`` and ``upper`` bound a 95% interval that is valid
        under weak instruments. They are infinite if the link's size is not identified, and such a
        link is never established. They and ``pvalue`` rest on the link's own data, also under
        shrinkage. If links have no lag 0, ``coef`` is the sum of the columns ``W.lag(...)``.
        If some links were ``required``, the column ``imposed`` marks them.
        """
        return frames.links(self._fitted)

    @property
    def evidence(self) -> pd.DataFrame:
        """The pairs that came near selection, one to a row, as in :attr:`Selection.evidence`."""
        return frames.evidence(self._fitted.near, self._units)

    @property
    def paths(self) -> pd.DataFrame:
        """The selection's steps: ``target``, ``stage``, ``source``, ``statistic``, ``threshold``.

        ``action`` is add, drop or stop, with its ``reason`` and the ``nobs`` behind it. A stop
        shows the best candidate that was refused. The statistic is t, or Wald for a block.
        """
        return frames.paths(self._fitted.fit.findings, self._units)

    @property
    def adjacency(self) -> pd.DataFrame:
        """The discovered links A: ``A.loc[i, j]`` is the effect of j's outcome on i's.

        A row is the target. networkx's matrices have a row for each source.
        """
        return frames.square(self._fitted.estimates.matrix().toarray(), self._units)

    @property
    def reinforcing(self) -> pd.DataFrame:
        """W1: the positive links, with rows that sum to one or are zero."""
        return self._signed(1)

    @property
    def displacement(self) -> pd.DataFrame:
        """W2: the negative links as positive weights, with rows that sum to one or are zero."""
        return self._signed(-1)

    @property
    def network_stats(self) -> pd.Series:
        """The number of links, the density, spectral radius, in-degrees and shares by sign."""
        return pd.Series(self._fitted.network_stats, name="network", dtype=float)

    @property
    def degrees(self) -> pd.DataFrame:
        """Each unit's number of sources (``in_``) and targets (``out_``), in all and by sign."""
        return frames.degrees(self._fitted)

    @property
    def centrality(self) -> Report:
        """Each unit's ``influence`` on the others by its shock, and its ``exposure`` to theirs.

        They sum its column and its row of ``(I - A)^-1`` off the diagonal, known weights included.
        Each also comes in a ``_positive`` and a ``_negative`` part. They are effects within the
        period of the shock; if links act only with a delay, summed over time.
        """
        return centrality(self._fitted)

    def homophily(self, attribute: Any, kind: str | None = None) -> Homophily:
        """Test whether linked units are more alike than unlinked ones.

        Parameters
        ----------
        attribute : Series, dict or DataFrame
            By unit label: a number for each unit, a group for each unit, or a distance matrix.
        kind : {"distance", "groups"}, optional
            By default numbers are distances apart, and anything else is a group.
        """
        return homophily(self._fitted.estimates.matrix() != 0, self._units, attribute, kind)

    def overlap(
        self,
        graph: Any,
        reps: int = 999,
        seed: Seed = None,
        *,
        directed: bool = True,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Overlap:
        """Count the links that lie on a known graph, against networks with the same degrees.

        Parameters
        ----------
        graph : network
            In any form that ``links`` takes. If its weights differ, as distances do, the links
            are also counted by quarter of the weights.
        reps, seed
            The rewirings, in which every unit keeps its numbers of sources and targets. A pair
            that is linked both ways moves as one.
        directed : bool
            False counts a pair of the graph both ways, as for a list of borders.
        """
        weights = read_weights(graph, self._fitted.panel, "graph")
        if not check.flag("directed", directed):
            weights = weights + (weights.T - weights.T.multiply(weights != 0))
        seeds = check.spawn_seeds(seed, 1 + check.whole("reps", reps, 1, 1_000_000))
        workers = Workers(n_jobs, progress)
        return overlap_of(self._fitted.estimates.coefficients, weights.tocsr(), seeds, workers)

    def to_networkx(self, weight: str = "coef") -> Any:
        """Return a ``DiGraph`` whose edges, from source to target, carry the columns of ``links``.

        networkx writes a matrix with a row for each *source*, the transpose of ``adjacency``.
        To hand one back, use ``netpanel.edge_list(matrix, rows="source")``, or the graph itself.

        Parameters
        ----------
        weight : {"coef", "weight"}
            The column of ``links`` that becomes the edges' ``weight``. The default is the signed
            entry in A. ``"weight"`` is the entry in W1 or W2, which has no sign.
        """
        weight = check.choice("weight", weight, ("weight", "coef"))
        return graphs.to_networkx(self._units, self.links, weight)

    def to_libpysal(self, kind: str | None = None) -> Any:
        """Make a libpysal ``W``: ``"reinforcing"`` (W1), ``"displacement"`` (W2), ``"adjacency"``.

        As in ``adjacency``, a row is the *target*: a unit's neighbours are its sources. Only
        ``"adjacency"`` keeps the signs. Without a kind it is W1, if that has all the links.
        """
        return graphs.to_libpysal(self._units, self.links, kind)

    @property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength: a row for each link, and then for each other ``regressor``.

        Those have no ``source``, and in a pooled fit no ``target``. Beside ``f_stat`` and
        ``partial_r2``, ``sw_f_stat`` is Sanderson and Windmeijer's F, given the other endogenous
        regressors. ``effective_f`` is that F made robust to serial correlation and volatility.
        """
        return strength.first_stage(self._fitted)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each unit's sample, Sargan test and autocorrelation, and what was dropped from it."""
        return frames.diagnostics(self._fitted)

    @property
    def j_stat(self) -> HypothesisTest:
        """Hansen's J test of a pooled fit. For other fits it is NaN: see ``diagnostics``."""
        return self._fitted.j_stat

    def cd_test(self) -> HypothesisTest:
        """Return Pesaran's CD test of the residuals; under the robust method, of the filtered ones.

        It has no p-value under time effects, which make the residuals sum to zero in each period.
        """
        return self._fitted.cd_test

    def slope_test(self) -> HypothesisTest:
        """Test whether the slopes may be pooled, by a score test that all units share them.

        It covers the regressors and the rho of each known W; links stay each unit's own. It
        allows for serial correlation, unequal variances and weak instruments. A small p-value
        speaks for heterogeneous slopes, and so against ``pooled=True``.
        """
        return of_fit.slope_test(self._fitted)

    def stability(
        self,
        reps: int = 100,
        seed: Seed = None,
        *,
        block_length: int | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Report:
        """Measure how often each link is selected again when a quarter of the periods is left out.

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
        Report
            ``source``, ``target``, ``frequency`` and ``selected`` (by this fit), for every link
            that the fit or any subsample found.
        """
        return of_fit.stability(self._fitted, reps, seed, block_length, Workers(n_jobs, progress))

    @property
    def resid(self) -> pd.Series:
        """Residuals, aligned with the rows of the data; NaN where a row was not used."""
        return self._fitted.by_row(self._fitted.fit.residuals, "residual")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less the residual, so given the sources' observed outcomes."""
        outcome = self._fitted.by_row(self._fitted.panel.outcome.values[:, :, 0], "fitted")
        return outcome - self.resid.to_numpy()

    @property
    def fit_measures(self) -> pd.Series:
        """Within R2 and RMSE in the user's scale, with and without the links.

        ``r2_within`` and ``rmse`` take the other units' observed outcomes as given, and the
        ``_no_links`` pair is the same estimator without links. A simultaneous outcome holds the
        unit's own error, so judge the links by the ``_solved`` pair, which is that of
        ``predict()``, against ``_solved_no_links``. Holes leave those ``nobs_solved`` rows.
        A fit by likelihood adds ``loglik``, ``aic`` and ``bic``, which count no fixed effect.
        """
        return fit_measures(self._fitted).copy()

    def predict(self, data: Any = None) -> pd.Series:
        """Solve the system for the covariates in ``data``; by default those of the fit.

        The result is aligned with its rows. Lags of the outcome come from ``data`` where it has
        them, and otherwise from the predictions for earlier periods or from the fitted sample.
        """
        return predictions.predict(self._fitted, data)

    def forecast(
        self, data: Any = None, *, steps: int | None = None, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """Carry the model past the sample.

        Lags reach back into the fitted sample, and the outcome's later lags are the forecasts
        themselves. Errors that persist, time effects and a season that the fit found are carried
        on, and an outcome that is published late is filled in.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, in a row for each unit and future period. Any outcome in it is ignored,
            and so is a column that holds its lag. A model of lags alone needs none.
        steps : int, optional
            The periods to forecast.
        alpha : float
            With ``steps``, the intervals cover ``1 - alpha``. They allow for the errors to come and
            for those of the coefficients, given the links and the covariates.

        Returns
        -------
        DataFrame or Series
            With ``steps``: ``mean``, ``lower`` and ``upper`` by ``unit`` and ``step``. Otherwise
            the means, aligned with the rows of ``data``; those within the sample are NaN.
        """
        if steps is not None:
            return predictions.forecast_steps(self._fitted, data, steps, alpha)
        if data is None or isinstance(data, int):
            raise OptionError("Say how far, as in forecast(steps=5), or give future rows as data.")
        return predictions.forecast(self._fitted, data)

    def effects(
        self,
        horizon: str = "short",
        slopes: str = "unit",
        *,
        at: Any = None,
        units: str = "all",
    ) -> Effects:
        """Return the covariates' direct, indirect and total effects, as means over the sample.

        A row is a variable, with all the terms that are made from it: ``x`` for
        ``x + I(x**2) + lag(x)``. A 0/1 variable gets the change from 0 to 1.

        Parameters
        ----------
        horizon : {"short", "long"}
            The long run is the effect of a permanent change, which all lags carry on.
        slopes : {"unit", "mean"}
            Each unit's own slopes, or the mean-group ones as in the paper's table.
        at : dict, optional
            Values for columns in interactions or non-linear terms, such as ``{"post": 1}``. The
            others keep their own. A period under the name of the time column picks its rows and W.
        units : {"all", "stable"}
            ``"stable"`` holds fixed the units that make the system explosive or nearly singular,
            and gives the effects among the others, as the paper's table does.

        Warns
        -----
        StabilityWarning
            If there are such units. What depends on them is NaN.
        """
        return effects_of(self._fitted, horizon, slopes, at, units)

    def counterfactual(self, data: Any) -> Report:
        """Compute how the outcomes would differ under other covariates, with the same errors.

        Parameters
        ----------
        data : DataFrame
            The frame of the fit, with some covariates changed. Rows and columns that it lacks stay
            as they were. Lags, spatial lags and other terms follow, as do the outcome's lags.

        Returns
        -------
        Report
            By unit and period: ``own``, from the unit's own change; ``received``, from the others';
            their ``total``; and its 95% interval from ``lower`` to ``upper``. ``summary()`` gives
            the means of the changed and the unchanged units. ``plot()`` shows who gains and loses,
            and ``plot(coordinates=...)`` does so on a map.
        """
        return counterfactual_of(self._fitted, data)

    def impulse_response(
        self,
        source: Hashable,
        periods: int = 10,
        *,
        covariate: str | None = None,
        alpha: float = 0.05,
        reps: int = 199,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> ImpulseResponse:
        """Return every unit's response to a rise of one, for one period, in one unit's error.

        Under the adaptive and the robust method the error carries the shock on, as its filter says.
        Summed over the periods, the response to a covariate tends to its long-run effect.

        Parameters
        ----------
        source : label
        periods : int
            The periods after that of the shock.
        covariate : str, optional
            Shock this covariate in the place of the error. Its lags follow.
        alpha, reps, seed
            The bands hold ``1 - alpha`` of ``reps`` draws of the coefficients, from their HAC
            covariances and given the links. A bootstrapped fit uses its own draws. Draws that
            explode are left out, and if most do, the bands are NaN.
        """
        shock = (
            self._fitted.panel.position(source),
            covariate,
            check.whole("periods", periods, 0, 10_000),
        )
        alpha, seeds = check.number("alpha", alpha, below=1), check.replications(reps, seed, 2)
        return impulse_response_of(self._fitted, shock, alpha, seeds, Workers(n_jobs, progress))

    def connectedness(self, horizon: int = 10) -> Connectedness:
        """Return Diebold and Yilmaz's decomposition of a dynamic fit's forecast error variances.

        ``horizon`` is the number of periods ahead. The covariates are taken as known.
        """
        return connectedness_of(self._fitted, horizon)

    def plot_network(
        self,
        ax: Any = None,
        *,
        coordinates: Any = None,
        groups: Any = None,
        unit: Hashable = None,
        labels: Labels = None,
    ) -> Any:
        """Draw arrows from source to target: solid if reinforcing, dashed if displacing.

        An arrowhead is hollow if the direction is undetermined. A link that looks like a shared
        cause or a direct spillover is dotted and grey. A known W lies behind, in light grey.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            If it holds a map, that keeps its aspect and its frame.
        coordinates : DataFrame or dict, optional
            x and y by unit label, or columns named for latitude and longitude. Without them the
            connected parts are laid out, and a note counts the units that have no link.
        groups : Series or dict, optional
            A group by unit label, shown by marker and colour.
        unit : label, optional
            Show only this unit, its sources and its targets.
        labels : dict, optional
        """
        return self._doubted(pictures.network(self._fitted, ax, coordinates, groups, unit, labels))

    def plot_adjacency(
        self, ax: Any = None, *, units: Sequence[Hashable] | None = None, labels: Labels = None
    ) -> Any:
        """Draw the matrix A over a known W, with a marker's area growing with the link's size.

        A new figure fits a page. To make room, empty rows and columns go, and then some labels.
        ``units`` shows just these, in this order.
        """
        return self._doubted(pictures.adjacency(self._fitted, ax, units, labels))

    def plot_degrees(self, ax: Any = None, *, direction: str = "in", labels: Labels = None) -> Any:
        """Draw the distribution of sources (``"in"``) or targets (``"out"``) per unit, by sign."""
        direction = check.choice("direction", direction, ("in", "out"))
        beyond_w = bool(self._fitted.panel.weights)
        return charts.draw_degrees(self.degrees, direction, ax, Names(labels), beyond_w)

    def plot_path(self, unit: Hashable, ax: Any = None, *, labels: Labels = None) -> Any:
        """Draw the statistics behind one unit's selection, each against its threshold."""
        return pictures.path(self._fitted, unit, ax, labels)

    def plot_effects(
        self,
        ax: Any = None,
        *,
        horizon: str = "short",
        slopes: str = "unit",
        alpha: float = 0.05,
        labels: Labels = None,
        kind: str = "covariates",
        at: Any = None,
        units: str = "all",
        policy: str | None = None,
    ) -> Any:
        """Draw the direct, indirect and total effects with their intervals; see :meth:`effects`.

        In a new figure, covariates on different scales get their own axes, and the first is
        returned. ``kind="transmitters"`` draws :attr:`Effects.transmitters` as a sorted forest,
        and ``kind="event study"`` that table, for the one ``policy``.
        """
        kind = check.choice("kind", kind, ("covariates", "transmitters", policies.EVENT_STUDY))
        idle = (horizon, slopes, units) != ("short", "unit", "all") or at is not None
        if idle if kind == policies.EVENT_STUDY else policy is not None:
            raise OptionError("An event study takes policy= and alpha=, and only it takes policy=.")
        if kind == policies.EVENT_STUDY:
            name, estimates, margins, notes = policies.for_plot(self._fitted, policy, alpha)
            title = f"effect of {Names(labels)(name)}, with {100 * (1 - alpha):g}% interval"
            drawn = over_time.draw_event_study(estimates, margins, title, ax, Names(labels))
            return with_caveats(drawn, notes)
        if kind == "transmitters" and alpha != 0.05:
            raise OptionError("The transmitters' intervals are at 95%. Leave out alpha.")
        effects = self.effects(horizon, slopes, at=at, units=units)
        if kind == "transmitters":
            title = f"{horizon}-run response of all other units, with 95% interval"
            drawn = charts.draw_transmitters(effects.transmitters, title, ax, Names(labels))
            return with_caveats(drawn, notes_for_plot(effects, transmitters=True))
        bounds = effects.conf_int(alpha)
        title = f"{horizon}-run effect, with {100 * (1 - alpha):g}% interval"
        drawn = charts.draw_effects(effects.table, bounds, title, ax, Names(labels))
        return with_caveats(drawn, notes_for_plot(effects))

    def plot_unit_params(
        self, parameter: str | None = None, ax: Any = None, *, labels: Labels = None
    ) -> Any:
        """Draw the units' estimates of one parameter, by default the first, around the mean group.

        Each has its 95% interval, given the links. ``"links"`` shows the links themselves.
        """
        return self._doubted(pictures.unit_params(self._fitted, parameter, ax, labels))

    def plot_stability(
        self,
        stability: pd.DataFrame | None = None,
        ax: Any = None,
        *,
        reps: int = 100,
        seed: Seed = None,
        labels: Labels = None,
    ) -> Any:
        """Draw the frame from :meth:`stability`, which is computed if it is not given.

        Links that the fit missed are shown if their frequency is at least 0.25.
        """
        if stability is None:
            stability = self.stability(reps, seed)
        if not {"source", "target", "frequency", "selected"} <= set(
            getattr(stability, "columns", ())
        ):
            raise OptionError("stability must be the frame that results.stability() returns.")
        return charts.draw_stability(stability, ax, Names(labels))

    @property
    def _units(self) -> pd.Index:
        return self._fitted.panel.units.copy()

    def _signed(self, sign: int) -> pd.DataFrame:
        weights = structure.signed_weights(self._fitted.estimates.matrix(signed=True), sign)
        return frames.square(weights, self._units)

    def _doubted(self, ax: Any) -> Any:
        return with_caveats(ax, caveats.printed(self._fitted))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. with_covariance() returns new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        links, units = len(self._fitted.estimates.targets), len(self._fitted.panel.units)
        return f"<Results {self._model.formula!r}: {links} links, {units} units; see .summary()>"

    def _stored(self) -> dict[str, Any]:
        fitted = self._fitted
        return {"model": self._model, "plan": fitted.plan, "fit": self._fit, "draws": fitted.draws}


def fitted_of(results: Results) -> FittedModel:
    return results._fitted


def register_stargazer() -> None:
    """Let ``Stargazer([results, ...])`` take netpanel's results.

    This happens by itself if stargazer was imported before the fit.
    """
    teach_stargazer(Results)


def register_maketables() -> None:
    """Let maketables' ``ETable`` show the network's statistics, and leave an absent rho empty.

    This happens by itself if maketables was imported before the fit.
    """
    if not maketables.teach(Results):
        warn("This version of maketables takes no reader before its own. Use netpanel.compare().")
