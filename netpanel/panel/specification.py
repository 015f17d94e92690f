"""What a model is before anything is estimated."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

from netpanel._combinations import DYNAMIC, REGIME
from netpanel._messages import warn
from netpanel._parallel import one_blas_thread
from netpanel._records import fields_of, rebuild
from netpanel.data.frame import blank
from netpanel.data.holidays import own_calendars
from netpanel.design.history import outcome_column
from netpanel.design.inputs import Inputs, looks_back
from netpanel.design.known import known_weights
from netpanel.panel.arrays import Panel
from netpanel.panel.build import ModelOptions, build_panel, features_of


class Specification(NamedTuple):
    """What stands behind a ``DualNetworkPanel``."""

    panel: Panel
    inputs: Inputs
    options: ModelOptions

    @classmethod
    def built(cls, inputs: Inputs, options: ModelOptions, *of_weights: Any) -> Self:
        """The last are the user's ``spatial_weights``, ``normalize`` and ``spatial_lag``."""
        weights, normalize, spatial_lag = of_weights
        indexed = inputs.entity is None
        known = known_weights(weights, normalize, spatial_lag, inputs.rows, indexed=indexed)
        inputs = replace(inputs, weights=known)
        with one_blas_thread():
            design = inputs.design()
            inputs = _with_calendar_note(inputs, options)
            panel = build_panel(inputs.formula, design, inputs.rows, options, inputs.weights)
        return cls(panel, inputs.detached(design), options)

    @classmethod
    def of(cls, model: Any) -> Self:
        return cls(**fields_of(model))

    @property
    def features(self) -> set[str]:
        found = features_of(self.inputs.formula, self.options, self.panel.weights)
        found |= {
            DYNAMIC for origin in self.panel.origins if origin.variable is None and origin.lag
        }
        return found | {REGIME for one in self.panel.regimes if one.has_w_y}

    def with_panel(self, panel: Panel) -> Self:
        """The same model on the panel that a fit has settled on."""
        weights = tuple(
            new.whole_at(new.decay.rate) if new.decay else old
            for old, new in zip(self.inputs.weights, panel.weights, strict=True)
        )
        return self._replace(panel=panel, inputs=replace(self.inputs, weights=weights))

    def as_model(self) -> Any:
        return rebuild("model", self._asdict())


def _with_calendar_note(inputs: Inputs, options: ModelOptions) -> Inputs:
    rows, linked = inputs.rows, max(options.lags) > 0
    if not (linked or looks_back(inputs.formula)) or not (name := outcome_column(inputs)):
        return inputs
    observed = rows.to_grid(1.0 * ~blank(inputs.frame[name[0]])[rows.kept]) == 1
    if note := own_calendars(rows, observed, linked=linked):
        warn(note)
        return replace(inputs, rows=replace(rows, notes=(*rows.notes, note)))
    return inputs
