"""The model: data and a specification, ready to select links and to be fitted."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
import patsy

from netpanel import _options as check
from netpanel._records import record
from netpanel.data.frame import as_frame
from netpanel.data.objects import from_objects
from netpanel.formula.parse import parse_formula
from netpanel.model.fitting import Fitting
from netpanel.model.inquiries import Inquiries
from netpanel.panel.build import ModelOptions
from netpanel.panel.inputs import Inputs

__all__ = ["DualNetworkPanel"]


@record("model")
class DualNetworkPanel(Fitting, Inquiries):
    """A panel whose units affect each other through an unknown, signed, directed network.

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
        link_lags: int = 0,
        contextual: Any = None,
        factors: str | int | None = None,
        spatial_weights: Any = None,
        normalize: str | None = None,
        instrument_lags: int = 0,
        time_effects: bool = False,
    ) -> None:
        options = ModelOptions.checked(
            exogenous_links, link_lags, factors, instrument_lags, time_effects
        )
        own = {
            "dependent": dependent,
            "exog": exog,
            "endog": endog,
            "endog_instruments": endog_instruments,
        }
        formula, frame = from_objects({**own, "instruments": instruments, "contextual": contextual})
        self._build(
            Inputs.capture(formula, frame, None, None, {}), options, spatial_weights, normalize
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
        link_lags: int = 0,
        contextual: str | list[str] | None = None,
        factors: str | int | None = None,
        spatial_weights: Any = None,
        normalize: str | None = None,
        instrument_lags: int = 0,
        time_effects: bool = False,
    ) -> "DualNetworkPanel":
        """Specify a model by a patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ lag(y) + log(x) + [w ~ z]"``. It sees the data's columns, the caller's
            names, ``np``, ``log``, ``lag(x, k=1)``, ``diff(x, k=1)``, ``trend()`` and
            ``splag(x)``.
        data : pandas or polars DataFrame
            One row for each unit and period, balanced or not. It is never modified.
        entity, time : column names, optional
            Without them, the data's two-level (entity, time) index serves.
        instruments : str or list of str, optional
            Terms of a source that instrument its outcome. By default its exogenous regressors,
            without common ones, and without lags of the outcome unless those are all there is.
        exogenous_links : bool
            Treat the sources' outcomes as exogenous: least squares in place of IV.
        link_lags : int
            Each link also brings this many lags of the source's outcome, as predetermined
            regressors. They are screened with it as a block.
        contextual : str or list of str, optional
            Each link also brings these terms of the source (spatial Durbin), in the same block.
        factors : {"pca", "cce", "two-stage"} or int, optional
            Control for common factors: principal components of the regressors, counted by the
            eigenvalue ratio or as given, or cross-section averages. ``"two-stage"`` takes them
            out of the instruments, as Stata's spxtivdfreg does.
        spatial_weights : network or dict of networks, optional
            A known W, in any form that :meth:`select` takes for ``candidates``. Each unit gets a
            slope on ``W y``, instrumented by ``W X``. Their mean is ``rho_spatial``, or
            ``rho_<name>`` for a dict. The weights are used as given.
        normalize : {"row", "spectral"}, optional
            Divide each row of W by its absolute sum, or all of W by its spectral radius.
        instrument_lags : int
            Add this many lags of every instrument.
        time_effects : bool
            An effect for each period, common to all units. ``TimeEffects`` in the formula does
            the same.
        """
        # Two frames up, past the keyword check.
        scope = patsy.EvalEnvironment.capture(2).namespace
        options = ModelOptions.checked(
            exogenous_links, link_lags, factors, instrument_lags, time_effects
        )
        frame = as_frame(data)
        parsed = parse_formula(formula, instruments, contextual, frame.columns)
        model = cls.__new__(cls)
        model._build(
            Inputs.capture(parsed, frame, entity, time, scope), options, spatial_weights, normalize
        )
        return model
