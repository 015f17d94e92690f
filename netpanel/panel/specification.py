"""What a model is before anything is estimated."""

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from netpanel._parallel import one_blas_thread
from netpanel.panel.arrays import Panel
from netpanel.panel.build import ModelOptions, build_panel
from netpanel.panel.inputs import Inputs
from netpanel.panel.weights import known_weights
from netpanel.storage.stored import Saved


class Specification(Saved):
    """The part of ``DualNetworkPanel`` that results read: its data, formula and options."""

    def _build(self, inputs: Inputs, options: ModelOptions, weights: Any, normalize: Any) -> None:
        inputs = replace(inputs, weights=known_weights(weights, normalize, inputs.rows.units))
        with one_blas_thread():
            design = inputs.design()
            self._panel = build_panel(inputs.formula, design, inputs.rows, options, inputs.weights)
        self._inputs, self._options = inputs.detached(design), options

    def _stored(self) -> dict[str, Any]:
        return {"panel": self._panel, "inputs": self._inputs, "options": self._options}

    @classmethod
    def _from_stored(cls, panel: Panel, inputs: Inputs, options: ModelOptions) -> Self:
        model = cls.__new__(cls)
        model._panel, model._inputs, model._options = panel, inputs, options
        return model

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
        return (*self._panel.defactored, len(self._panel.factors))[0]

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
