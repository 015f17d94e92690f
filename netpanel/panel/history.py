"""The rows that a model was fitted on as a frame again, and later rows joined to them."""

import numpy as np
import pandas as pd

from netpanel.data.frame import keys
from netpanel.exceptions import DataError
from netpanel.formula.syntax import variables_in
from netpanel.panel.inputs import Inputs


def labelled_frame(inputs: Inputs) -> pd.DataFrame:
    """The columns that the formula reads, with each row's unit and period."""
    rows = inputs.rows
    labels = {
        rows.units.name: rows.units[rows.unit],
        rows.periods.name: pd.Index(list(rows.periods[rows.period])),
    }
    frame = inputs.frame[rows.kept].reset_index(drop=True)
    return pd.DataFrame(labels).join(frame.drop(columns=list(labels), errors="ignore"))


def with_history(inputs: Inputs, frame: pd.DataFrame, later: np.ndarray) -> pd.DataFrame:
    """The fitted rows, and below them the ``later`` rows of ``frame`` without their outcome."""
    past = labelled_frame(inputs)
    names = past.columns[:2]
    if not names.isin(frame.columns).all():
        labels = keys(frame, inputs.entity, inputs.time)
        frame = frame.assign(
            **{name: values.array for name, values in zip(names, labels, strict=True)}
        )
    if not later.any():
        raise DataError(
            f"The data has no period after {inputs.rows.periods[-1]}, the last of the fit. Give "
            "future rows; for periods within the sample, use predict()."
        )
    # Only the outcome's first variable: in log(price / cpi), the future cpi may be a covariate.
    outcome = [name for name in variables_in(inputs.formula.outcome) if name in past][:1]
    wanted = [name for name in past.columns if name in frame and name not in outcome]
    return pd.concat([past, frame.loc[later, wanted]], ignore_index=True)
