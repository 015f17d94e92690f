"""What a model is before anything is estimated."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

from netpanel._parallel import one_blas_thread
from netpanel._records import fields_of, rebuild
from netpanel.design.inputs import Inputs
from netpanel.design.weights import known_weights
from netpanel.panel.arrays import Panel
from netpanel.panel.build import ModelOptions, build_panel, features_of


class Specification(NamedTuple):
    """What stands behind a ``DualNetworkPanel``."""

    panel: Panel
    inputs: Inputs
    options: ModelOptions

    @classmethod
    def built(cls, inputs: Inputs, options: ModelOptions, weights: Any, normalize: Any) -> Self:
        inputs = replace(
            inputs, weights=known_weights(weights, normalize, inputs.rows.units, inputs.entity)
        )
        with one_blas_thread():
            design = inputs.design()
            panel = build_panel(inputs.formula, design, inputs.rows, options, inputs.weights)
        return cls(panel, inputs.detached(design), options)

    @classmethod
    def of(cls, model: Any) -> Self:
        return cls(**fields_of(model))

    @property
    def features(self) -> set[str]:
        return features_of(self.inputs.formula, self.options, len(self.panel.weights))

    def as_model(self) -> Any:
        return rebuild("model", self._asdict())
