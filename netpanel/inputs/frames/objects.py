"""Express the direct constructor's pandas objects as a formula and a frame."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from netpanel._messages import listing
from netpanel.exceptions import DataError
from netpanel.inputs.formula.operators import Ratio
from netpanel.inputs.formula.parse import Formula, Terms, option_terms, quoted
from netpanel.inputs.frames.frame import as_frame


def from_objects(parts: Mapping[str, Any]) -> tuple[Formula, pd.DataFrame]:
    """Return a formula and a frame for the indexed pandas objects of the direct constructor."""
    frames = {
        role: _indexed(value, role)
        for role, value in parts.items()
        if role == "dependent" or not (value is None or _holds_terms(role, value))
    }
    dependent = frames["dependent"]
    if dependent.shape[1] != 1:
        raise DataError(f"dependent has {dependent.shape[1]} columns. Give one outcome.")
    columns: dict[str, pd.Series] = {}
    terms: dict[str, Terms] = {}
    ratios: list[Ratio] = []
    for role, frame in frames.items():
        frame = _on_index(frame, dependent.index, role)
        # Users of linearmodels add a constant by habit; every unit has one already.
        ones = [
            c for c in frame if c.lower() in ("const", "intercept") and frame[c].isin([1]).all()
        ]
        frame = frame.drop(columns=ones if role == "exog" else [])
        for name, values in frame.items():
            if not columns.setdefault(name, values).equals(values):
                raise DataError(f"Two different columns are called {name!r}. Rename one of them.")
        terms[role] = tuple((quoted(name),) for name in frame)

    def code_of(code: str) -> str:
        return quoted(code) if code in columns else code

    for role in ("instruments", "contextual"):
        if _holds_terms(role, parts[role]):
            listed = option_terms(role, parts[role], list(columns), ratios)
            terms[role] = tuple(tuple(map(code_of, term)) for term in listed)
    labels = {quoted(name): name for name in columns}
    regressors = [labels[code] for role in ("exog", "endog") for (code,) in terms.get(role, ())]
    formula = Formula(
        f"{dependent.columns[0]} ~ {' + '.join(regressors) or 1}",
        terms["dependent"][0][0],
        terms.get("exog", ()),
        terms.get("endog", ()),
        terms.get("endog_instruments", ()),
        terms.get("instruments"),
        terms.get("contextual", ()),
        labels,
        ratios=tuple((text, tuple(map(code_of, codes))) for text, codes in ratios),
        text_by_time=True,
    )
    return formula, as_frame(
        pd.DataFrame({k: v.array for k, v in columns.items()}, index=dependent.index)
    )


def _holds_terms(role: str, value: Any) -> bool:
    return role in ("instruments", "contextual") and isinstance(value, str | list | tuple)


def _indexed(value: Any, role: str) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        value = value.to_frame(role if value.name is None else value.name)
    if not isinstance(value, pd.DataFrame) or value.index.nlevels != 2:
        raise DataError(
            f"{role} must be a pandas Series or DataFrame with a two-level (entity, time) index. "
            "Use set_index([entity, time]), or DualNetworkPanel.from_formula."
        )
    value = value.set_axis([str(name) for name in value.columns], axis=1)
    if value.columns.has_duplicates:
        twice = listing(value.columns[value.columns.duplicated()])
        raise DataError(f"{role} has more than one column called {twice}. Rename them.")
    return value


def _on_index(frame: pd.DataFrame, index: pd.Index, role: str) -> pd.DataFrame:
    if frame.index.equals(index):
        return frame
    odd = frame.index.symmetric_difference(index, sort=False)
    odd = odd.append([frame.index[frame.index.duplicated()], index[index.duplicated()]])
    if len(odd):
        raise DataError(
            f"{role} and dependent do not have the same rows, once each: look at "
            f"{listing(odd, 3)}. Give them one index, with NaN where a value is missing."
        )
    return frame.reindex(index)
