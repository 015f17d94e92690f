"""The results of a fit. Most of their members are in ``members``."""

import sys
from dataclasses import replace
from typing import Any, Self

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._messages import warn
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Seed
from netpanel.estimation.covariances import checked_covariance
from netpanel.estimation.fits import RawFit
from netpanel.estimation.plan import Plan
from netpanel.exceptions import ReliabilityWarning
from netpanel.interop import maketables
from netpanel.interop.stargazer import teach_stargazer
from netpanel.panel.specification import Specification
from netpanel.report import caveats, overview, parts, policies, spillover
from netpanel.report.fitted_model import FittedModel
from netpanel.resampling.bootstrap import Draws, bootstrap
from netpanel.results import reports
from netpanel.results.members.estimates import EstimatesMembers
from netpanel.results.members.plots import PlotsMembers
from netpanel.storage.stored import Saved
from netpanel.tables.summary import Summary


@record("results")
class Results(EstimatesMembers, PlotsMembers, Saved):
    """What :meth:`DualNetworkPanel.fit` found. It is immutable, and can be saved and pickled.

    In every matrix a row is the target and a column the source. Each ``plot_`` method draws on
    ``ax``, or on a new figure, and returns the axes. Its ``labels`` map units, variables, groups
    and the words of a legend to what is written for them, as in tables.
    """

    _model: Any
    _fit: RawFit
    _fitted: FittedModel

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

    @check.known_keywords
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
        """The same fit under another covariance or bandwidth.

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
        """Sample, coefficients, network and the chief notes. :class:`Summary` lists the options."""
        return overview.summary(self._fitted, alpha, options)

    def table(self, name: str, **options: Any) -> Summary:
        """One part of the results, ready for export. :class:`Summary` lists the options.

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
            return reports.centrality(self._fitted, options.pop("columns", None)).summary(**options)
        return parts.table(self._fitted, name, options)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. with_covariance() returns new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        links, units = len(self._fitted.estimates.targets), len(self._fit.units)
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
