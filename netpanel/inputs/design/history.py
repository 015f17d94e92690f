"""Rebuild the frame that a model was fitted on, and join later rows to it."""

from collections.abc import Hashable

import pandas as pd

from netpanel._typing import Bools, Floats
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.formula.syntax import variables_in
from netpanel.inputs.frames.frame import Rows


def labelled_frame(inputs: Inputs) -> pd.DataFrame:
    """Return the columns that the formula reads, with each row's unit and period."""
    return _labelled(inputs.frame, inputs.rows, inputs.rows)


def _labelled(frame: pd.DataFrame, rows: Rows, named_as: Rows) -> pd.DataFrame:
    labels = {
        named_as.units.name: rows.units[rows.unit],
        named_as.periods.name: pd.Index(list(rows.periods[rows.period])),
    }
    rest = frame[rows.kept].reset_index(drop=True).drop(columns=list(labels), errors="ignore")
    return pd.DataFrame(labels).join(rest)


def outcome_column(inputs: Inputs) -> list[Hashable]:
    """Return the outcome's first variable only: in log(price / cpi), cpi may be a covariate."""
    return [name for name in variables_in(inputs.formula.outcome) if name in inputs.frame][:1]


def plain_column(inputs: Inputs, term: str) -> list[Hashable]:
    """Return the column of the data that a term is, in a list that is empty if it is none."""
    spellings = ((name, (name, f"Q({name!r})", f'Q("{name}")')) for name in inputs.frame)
    return [name for name, spelled in spellings if term in spelled]


def stored_lags(inputs: Inputs, columns: Columns) -> dict[Hashable, Floats]:
    """Return the data columns that hold the outcome's past, with their values in ``columns``."""
    return {
        column: columns.values[..., k]
        for k, name in enumerate(columns.names)
        if columns.origins[k].variable is None
        for column in plain_column(inputs, name)
    }


def with_history(
    inputs: Inputs, columns: Columns, frame: pd.DataFrame, rows: Rows, later: Bools
) -> pd.DataFrame:
    """Return the rows up to the end of ``columns``, then the ``later`` ones without outcomes."""
    past = labelled_frame(inputs)[inputs.rows.period < columns.values.shape[1]]
    unknown = [*outcome_column(inputs), *stored_lags(inputs, columns)]
    # Also a column that holds the outcome in another form, such as W y inside lag().
    for code in inputs.formula.expressions:
        read = {name for name in variables_in(code) if name in inputs.frame}
        unknown += read if len(read) == 1 and inputs.formula.label(code) in columns.names else ()
    wanted = [name for name in inputs.frame if name in frame and name not in unknown]
    future = _labelled(frame[wanted], rows, inputs.rows)[later]
    joined = pd.concat([past, future], ignore_index=True)
    # Ordered categories may be all that says how periods or levels follow each other.
    kinds = {
        name: kind
        for name, kind in frame.dtypes.items()
        if name in joined and isinstance(kind, pd.CategoricalDtype)
    }
    return joined.astype(
        {k: kind for k, kind in kinds.items() if joined[k].dropna().isin(kind.categories).all()}
    )
