"""The model is one flat class, whose methods call the functions beside it."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import pandas as pd
import patsy

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._public import public
from netpanel._records import record
from netpanel._typing import Seed
from netpanel.analysis.checks.of_model import NetworkTest
from netpanel.analysis.rolling.result import Rolling
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.terms import columns_used
from netpanel.inputs.formula.parse import parse_formula
from netpanel.inputs.frames.frame import as_frame, of_tables
from netpanel.inputs.frames.objects import from_objects
from netpanel.inputs.frames.wide import is_wide
from netpanel.model import fitting, inquiries
from netpanel.output.report import Report
from netpanel.panel.arrays import Panel
from netpanel.panel.build import ModelOptions
from netpanel.panel.specification import Specification
from netpanel.results import Results
from netpanel.results.selection import Selection
from netpanel.storage.stored import Saved

__all__ = ["DualNetworkPanel"]


@record("model")
@public
class DualNetworkPanel(Saved):
    """Model a panel whose units affect each other through an unknown, signed, directed network.

    The model is ``y_it = eta_i + beta_i' x_it + sum_j alpha_ij y_jt + e_it``, with a sparse
    matrix of alphas. Most users start from :meth:`from_formula`.

    Parameters
    ----------
    dependent : Series or DataFrame
        The outcome, with a two-level (entity, time) index.
    exog : Series or DataFrame, optional
        Exogenous regressors, on the same index. Each unit has its own intercept already.
    endog, endog_instruments : Series or DataFrame, optional
        Endogenous own regressors, and their excluded instruments.
    instruments, contextual : Series, DataFrame, or names of columns, optional
        As in :meth:`from_formula`.
    exogenous_links, link_lags, factors, spatial_weights, normalize, instrument_lags, time_effects
        As in :meth:`from_formula`.
    weight_powers, global_spillover, spatial_lag
        Likewise.
    """

    @check.known_keywords
    def __init__(
        self,
        dependent: pd.Series | pd.DataFrame,
        exog: pd.Series | pd.DataFrame | None = None,
        *,
        endog: pd.Series | pd.DataFrame | None = None,
        endog_instruments: pd.Series | pd.DataFrame | None = None,
        instruments: Any = None,
        exogenous_links: bool = False,
        link_lags: int | Sequence[int] = 0,
        contextual: Any = None,
        factors: str | int | None = None,
        spatial_weights: Any = None,
        normalize: str | None = None,
        instrument_lags: int = 0,
        time_effects: bool = False,
        weight_powers: int = 1,
        global_spillover: bool = False,
        spatial_lag: bool = True,
    ) -> None:
        options = ModelOptions.checked(
            exogenous_links,
            link_lags,
            factors,
            instrument_lags,
            time_effects,
            weight_powers,
            global_spillover,
        )
        own = {
            "dependent": dependent,
            "exog": exog,
            "endog": endog,
            "endog_instruments": endog_instruments,
        }
        formula, frame = from_objects({**own, "instruments": instruments, "contextual": contextual})
        inputs = Inputs.capture(formula, frame, None, None, {})
        self._panel, self._inputs, self._options = Specification.built(
            inputs, options, spatial_weights, normalize, spatial_lag
        )

    @classmethod
    @check.known_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        instruments: str | list[str] | None = None,
        exogenous_links: bool = False,
        link_lags: int | Sequence[int] = 0,
        contextual: str | list[str] | None = None,
        factors: str | int | None = None,
        spatial_weights: Any = None,
        normalize: str | None = None,
        instrument_lags: int = 0,
        time_effects: bool | str = False,
        weight_powers: int = 1,
        global_spillover: bool = False,
        spatial_lag: bool = True,
        weights: Hashable = None,
        clusters: Hashable = None,
    ) -> "DualNetworkPanel":
        """Specify a model by a patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ lag(y) + log(x) + [w ~ z]"``. It sees the data's columns, the caller's
            names, ``np``, ``log``, ``lag(x, k=1)``, ``diff(x, k=1)``, ``trend()`` and
            ``splag(x)``. ``C(state):trend()`` on the units' column absorbs their own trends.
        data : pandas or polars DataFrame, or dict
            One row for each unit and period, balanced or not. It is never modified. Wide tables,
            with a column for each unit, go in a dict by variable, such as ``{"y": returns}``. If
            their rows are days, those count as consecutive.
        entity, time : column names, optional
            Without them, the data's two-level (entity, time) index serves, or a wide table's index.
        instruments : str or list of str, optional
            Terms of a source that instrument its outcome. By default its exogenous regressors,
            without common ones, and without lags of the outcome unless those are all there is.
        exogenous_links : bool
            Treat the sources' outcomes as exogenous: least squares in place of IV.
        link_lags : int or list of int
            The lags of the source's outcome that a link brings, screened as a block. A number
            means lags 0 to that. Without lag 0, as in ``[1]``, links need no instruments, and a
            link's size is the sum over its lags.
        contextual : str or list of str, optional
            Each link also brings these terms of the source (spatial Durbin), in the same block.
        factors : {"pca", "cce", "two-stage"} or int, optional
            Control for common factors: principal components of the regressors, counted by the
            eigenvalue ratio or as given, or cross-section averages. ``"two-stage"`` takes them
            out of the instruments, as Stata's spxtivdfreg does.
        spatial_weights : network or dict of networks, optional
            A known W, in any form that :meth:`select` takes for ``candidates``. Each unit gets a
            slope on ``W y``, instrumented by ``W X``. Their mean is ``rho_spatial``, or
            ``rho_<name>`` for a dict. The weights are used as given. A W that changes is a dict
            from period to network, or a list of edges with the panel's time column.
            :class:`Decay` is a W whose fall with distance is estimated.
        normalize : {"row", "spectral"}, optional
            Divide each row of W by its absolute sum, or all of W by its spectral radius, in each
            period.
        instrument_lags : int
            Add this many lags of every instrument.
        time_effects : bool or column name
            An effect for each period, common to all units. ``TimeEffects`` in the formula does
            the same. A column that groups the units gives each group its own, in a pooled fit.
        weight_powers : int
            2 adds ``W W X`` to the instruments of ``W y``, as Kelejian and Prucha do.
        global_spillover : bool
            Add the rest: the others' mean outcome, instrumented by their covariates, with one
            coefficient ``rho_global``. It sums the links that are too weak to be told apart, but
            also any common shock that moves covariates and outcomes alike. Its interval and
            p-value hold under weak instruments. Time effects and CCE absorb it.
        spatial_lag : bool
            False leaves ``W y`` out, so that ``y ~ x + splag(x)`` is the SLX model.
        weights : column name, optional
            Regression weights, such as the population, for pooled least squares and IV. By unit
            they weigh the mean group, and must be fixed in time.
        clusters : column name, optional
            Groups of units, such as the states of counties, for the default and the clustered
            errors.
        """
        # Two frames up, past the keyword check.
        scope = patsy.EvalEnvironment.capture(2).namespace
        options = ModelOptions.checked(
            exogenous_links,
            link_lags,
            factors,
            instrument_lags,
            time_effects,
            weight_powers,
            global_spillover,
            weights,
            clusters,
        )
        frame, from_wide = as_frame(data, entity, time), is_wide(data)
        parsed = parse_formula(formula, instruments, contextual, frame.columns)
        if from_wide:
            frame = of_tables(data, [*columns_used(parsed, frame), *options.groups.values()], frame)
            entity = time = None
        inputs = Inputs.capture(parsed, frame, entity, time, scope, from_wide=from_wide)
        spec = Specification.built(inputs, options, spatial_weights, normalize, spatial_lag)
        return cls._from_stored(*spec)

    def select(
        self,
        method: str | None = None,
        *,
        fdr: float | None = None,
        prior: Any = None,
        p: float | None = None,
        c: float | None = None,
        delta: float | None = None,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Selection:
        """Select each unit's sources, without estimating the model.

        Parameters
        ----------
        method : {"adaptive", "bolmt", "bolmtp", "ocmt", "mocmt", "robust"}
            ``"adaptive"``, the default, is the one for real data. The next four are the paper's,
            and ``"robust"`` is BOLMT on filtered data. ``p``, ``c`` or ``delta`` alone mean BOLMT.
        fdr : float
            For ``"adaptive"``: the share of the selected links that may be false, on average.
            By default 0.1.
        prior : network, optional
            For ``"adaptive"``: weights of at least zero on pairs, such as trade or borders. How
            much they count is learnt from the data, and zero rules no pair out.
        p, c, delta : float
            For the other methods: an irrelevant candidate passes with probability
            ``p / (c N^delta)``. So ``delta=1`` lets about ``p`` false links through for each
            unit, and ``delta=2`` in all. By default 0.05, 1 and 1.
        max_links : int, optional
            The most sources that one unit may have.
        candidates, required : network, optional
            The only links to consider, and links to include untested. Each is a Selection, a list
            of ``(source, target)`` pairs, a frame with those columns, a networkx graph, a libpysal
            weights object, a labelled square frame or ``(matrix, labels)``. **A matrix has a row
            for each target.** networkx writes its own the other way: see :func:`edge_list`.
        min_overlap : int or float, optional
            The periods that a link must leave to its target: a number, or a share of the
            target's own. By default half of them, and at least 15 (all, if it has fewer).
        n_jobs : int
            joblib workers; -1 for all cores. The result does not depend on it.
        progress : bool, optional
            By default long runs show a bar in terminals and notebooks, and nowhere else.
        """
        options = {"fdr": fdr, "prior": prior, "p": p, "c": c, "delta": delta}
        options |= {"max_links": max_links, "candidates": candidates, "required": required}
        options |= {"min_overlap": min_overlap}
        return fitting.select(self._spec, method, options, Workers(n_jobs, progress))

    def fit(
        self,
        method: str | None = None,
        *,
        links: Any = None,
        cov_type: str | None = None,
        bandwidth: int | None = None,
        reps: int | None = None,
        seed: Seed = None,
        pooled: bool | None = None,
        estimator: str | None = None,
        bias_correction: str | None = None,
        shrinkage: bool | None = None,
        spatial_errors: bool = False,
        random_effects: bool = False,
        coordinates: Any = None,
        cutoff: float | None = None,
        fdr: float | None = None,
        prior: Any = None,
        p: float | None = None,
        c: float | None = None,
        delta: float | None = None,
        max_links: int | None = None,
        candidates: Any = None,
        required: Any = None,
        min_overlap: float | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Results:
        """Select the links, estimate each unit by 2SLS, and average.

        What you name is done as published. What you leave out is chosen to suit the data, and the
        summary's header says how.

        Parameters
        ----------
        method : str
            The selection rule, by default ``"adaptive"``; ``"bolmt"`` is the paper's estimator.
            The first and ``"robust"`` also estimate on filtered data, with given links too.
        links : network, optional
            Estimate these links and skip selection; ``[]`` is the model without any, and ``"all"``
            the unrestricted system. It takes the same forms as ``candidates`` in :meth:`select`: a
            matrix has a row for each target. A Selection brings its method, unless one is named.
        cov_type : {"two-way", "mg", "clustered", "hac", "driscoll-kraay", "bootstrap", "conley", \
"unadjusted"}
            ``"two-way"``, the default, is the units' spread plus what they share within nearby
            periods. ``"mg"``, or ``"clustered"`` if pooled, is the spread alone. These target the
            population mean. ``"hac"`` sums the units' Newey-West covariances, and targets the mean
            of these units. So do ``"driscoll-kraay"``, which lets units move together, and
            ``"bootstrap"``, which also allows for the selection and corrects its bias.
            ``"conley"`` lets units within ``cutoff`` of each other move together.
            ``"unadjusted"`` is the textbook's, for likelihood and pooled 2SLS.
        bandwidth : int, optional
            Lags in the Newey-West covariances. By default ``floor(4 (T / 100)^(2/9))``.
        reps, seed
            The bootstrap's draws, by default 199.
        coordinates, cutoff
            For ``"conley"``: a frame of ``lat`` and ``lon`` by unit, and a distance in kilometres.
        pooled : bool, optional
            Common slopes, and no links beyond ``spatial_weights``. With no method or links named,
            that is the default below 24 periods, and where another argument needs it.
        estimator : {"2sls", "gmm", "ml"}, optional
            By default 2SLS, guarded against common shocks and weak instruments. ``"gmm"`` is pooled
            two-step GMM. ``"ml"`` is quasi-maximum likelihood for ``spatial_weights``: pooled, or
            in a balanced panel with a rho for each unit. It has no links, and takes the errors as
            independent across units.
        bias_correction : {"none", "jackknife", "lee-yu", "heteroskedasticity"}, optional
            By default the bias of a lagged outcome is corrected by formula, and so is that of the
            pooled likelihood. The half-panel jackknife is another way for the first. The last two
            correct the pooled likelihood: for its fixed effects, and also for error variances that
            differ by unit. Beside time effects, a pooled fit by default gives a 0/1 policy that is
            adopted at different dates an effect for each cohort and period, and reports their mean.
        spatial_errors : bool
            For the pooled likelihood: errors ``u = lambda W u + e``, with ``lambda_spatial``.
        random_effects : bool
            For the pooled likelihood: random effects of the units, as in Baltagi's form, so that
            covariates which are fixed in time can be kept.
        shrinkage : bool, optional
            Pull each unit's slopes, rhos and links to their mean, as far as they are imprecise
            (empirical Bayes). All that is derived from the fit uses them. By default that is done
            where instruments are weak, unless an estimator or another method is named.
        fdr, prior, p, c, delta, max_links, candidates, required, min_overlap, n_jobs, progress
            As in :meth:`select`.

        Warns
        -----
        ReliabilityWarning
            If serial correlation or shifting volatility makes the paper's threshold too lax, or if
            many links of a method other than ``"adaptive"`` look like shared causes or direct
            spillovers. Also if the instruments are weak for a fifth of the units or more.
        """
        options = {"fdr": fdr, "prior": prior, "p": p, "c": c, "delta": delta}
        options |= {"max_links": max_links, "candidates": candidates, "required": required}
        options |= {"min_overlap": min_overlap}
        return fitting.fit(
            self,
            method,
            options,
            Workers(n_jobs, progress),
            links=links,
            pooled=pooled,
            estimator=estimator,
            bias_correction=bias_correction,
            shrinkage=shrinkage,
            spatial_errors=spatial_errors,
            random_effects=random_effects,
            coordinates=coordinates,
            cutoff=cutoff,
            cov_type=cov_type,
            bandwidth=bandwidth,
            reps=reps,
            seed=seed,
        )

    def ties(self, fdr: float = 0.1) -> Report:
        """Find the undirected network: pairs whose errors move together, given all other units'.

        **A tie may be a shared shock, and not an effect.** It needs no instruments, so it also
        serves ``y ~ 1``, and panels in which the direction of links is out of reach.

        Returns
        -------
        Report
            A frame of ``first``, ``second``, ``partial_corr`` and ``qvalue``, strongest first,
            with the pairs whose q-value is at most ``fdr``. ``fdr=1`` gives all.
        """
        return inquiries.ties(self._spec, fdr)

    def network_test(
        self,
        reps: int = 499,
        seed: Seed = None,
        *,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> NetworkTest:
        """Test that no unit affects another; with ``spatial_weights``, none beyond W.

        The statistic pools the evidence of all pairs. Its distribution comes from ``reps`` panels
        without links, whose errors keep their persistence, volatility and dependence. The
        draws end early once the p-value is sure to exceed 0.1, or sure to be below 0.01.
        """
        return inquiries.network_test(self._spec, reps, seed, Workers(n_jobs, progress))

    def weights_test(
        self,
        reps: int = 199,
        seed: Seed = None,
        *,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Report:
        """Test whether it is this W that matters, and not just any W.

        A wrong W is a noisy measure of the others' mean outcome, and so gets a significant rho.
        Here each W stands beside that mean, and is ranked among ``reps`` shuffles of its units.
        **A pass does not prove spillover**: a shock that neighbours share passes too.

        Returns
        -------
        Report
            A row for each W: ``rho`` beside the rest, ``rho_alone``, and ``pval``. Each rho is
            common to all units, so it differs somewhat from a fit's mean of the units' rhos. With
            ``spatial_lag=False`` the spatial lags of the covariates are tested, by ``wald``.
        """
        return inquiries.weights_test(self._spec, reps, seed, Workers(n_jobs, progress))

    def lm_tests(self) -> Report:
        """Run the Lagrange multiplier tests for a spatial lag and for spatial errors, as in splm.

        They start from least squares with the model's effects. The statistics are splm's, and the
        p-values are not chi-square's: they allow for serial correlation, unequal variances, holes
        and common shocks. A shock to one region passes for spatial errors.

        Returns
        -------
        Report
            ``stat`` and ``pval`` in the rows ``"lag"``, ``"error"``, ``"robust lag"`` and
            ``"robust error"``. Its ``summary()`` says what they suggest.
        """
        return inquiries.lm_tests(self._spec)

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
        """Estimate the share of links of a given size that this panel reveals, and the false ones.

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
        workers = Workers(n_jobs, progress)
        return inquiries.power(self._spec, method, reps, seed, size, sources, options, workers)

    def cross_validate(
        self,
        methods: str | Sequence[str] = "adaptive",
        folds: int = 5,
        *,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Report:
        """Compare errors on held-out blocks of time, selection included, with those without links.

        A held-out period is predicted from covariates and earlier outcomes, by solving the
        system. No outcome of that period is used. Selection and estimation see nothing of the
        block, nor the rows after it whose lags reach into it. Time effects cannot be predicted, so
        with them the errors are net of their period's mean.

        Parameters
        ----------
        methods : str or list of str
        folds : int
            Consecutive blocks of periods, each of which is held out once.
        **options
            As in :meth:`select`, for the methods that take them.

        Returns
        -------
        Report
            A row for each method and for ``"no links"``: ``rmse``, ``mae``, ``relative_rmse`` (to
            the same estimator without links) with its ``std_err`` across folds, ``mean_links``, and
            ``nobs``. The row ``"no links"`` has the first method's estimator.
        """
        return inquiries.cross_validate(
            self._spec, methods, folds, options, Workers(n_jobs, progress)
        )

    def rolling(
        self,
        window: int,
        step: int = 1,
        method: str | None = None,
        *,
        reps: int = 19,
        seed: Seed = None,
        horizon: int = 10,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Rolling:
        """Fit in a moving window. Where links are selected, show how much would move by chance.

        Parameters
        ----------
        window, step : int
            The periods in a window, and between the starts of two. A unit with too few periods in
            a window is left out of it.
        method : str
            As in :meth:`fit`.
        reps : int
            Panels, redrawn from one network for the whole sample, that go through the same
            windows. Zero leaves them out.
        horizon : int
            Of the :meth:`~Results.connectedness`, which each window of a dynamic model gets.
        **options
            As in :meth:`fit`.
        """
        workers = Workers(n_jobs, progress)
        return inquiries.rolling(
            self._spec, window, step, method, reps, seed, horizon, options, workers
        )

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._inputs.formula.text

    @property
    def units(self) -> pd.Index:
        """The labels of the units that are estimated, in the order of every output."""
        return self._panel.units.copy()

    @property
    def set_aside(self) -> pd.Series:
        """The units that cannot be estimated, and why."""
        reasons = self._panel.set_aside
        index = pd.Index(list(reasons), name=self._panel.units.name, tupleize_cols=False)
        return pd.Series(list(reasons.values()), index, dtype=object, name="reason")

    @property
    def n_factors(self) -> int:
        """The number of principal components or cross-section averages in each equation.

        Under ``factors="two-stage"``, the number that leave the unlagged instruments.
        """
        return self._panel.n_factors

    @property
    def endog_names(self) -> str:
        """The outcome's name, under statsmodels' term for it."""
        return self._panel.outcome.names[0]

    @property
    def exog_names(self) -> list[str]:
        """The names of the mean-group parameters, under statsmodels' term for them."""
        return list(self._panel.parameters)

    def __repr__(self) -> str:
        units, periods = len(self._panel.units), len(self._panel.used_periods)
        return f"<DualNetworkPanel {self.formula!r}: {units} units, {periods} periods>"

    def _stored(self) -> dict[str, Any]:
        return {"panel": self._panel, "inputs": self._inputs, "options": self._options}

    @classmethod
    def _from_stored(cls, panel: Panel, inputs: Inputs, options: ModelOptions) -> Self:
        model = cls.__new__(cls)
        model._panel, model._inputs, model._options = panel, inputs, options
        return model

    @property
    def _spec(self) -> Specification:
        return Specification(self._panel, self._inputs, self._options).as_written
