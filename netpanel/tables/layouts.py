"""Arrange results in the table model."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import zip_longest

import pandas as pd

from netpanel.panel.arrays import RHO_NAMES
from netpanel.tables.document import Cell, Math, Name, Number, Row, Section, Table

_RHOS = dict(zip(RHO_NAMES, (r"$\rho_1$ (reinforcing)", r"$\rho_2$ (displacement)"), strict=True))
# Each network statistic's heading and decimal places.
_NETWORK = {
    "n_links": ("Links", 0),
    "density_pct": ("Density (%)", 2),
    "spectral_radius": ("Spectral radius", 3),
    "mean_degree": ("Average degree", 2),
    "median_degree": ("Median degree", 1),
    "max_degree": ("Maximum degree", 0),
    "p95_degree": ("95th percentile degree", 1),
    "positive_pct": ("Positive links (%)", 2),
    "negative_pct": ("Negative links (%)", 2),
}
# Headings of frames' columns, and decimal places where they are not the table's.
_COLUMNS: dict[str, tuple[str | Math, int | None]] = {
    "coef": ("Coef.", None),
    "std_err": ("Std. err.", None),
    "pvalue": ("p-value", 3),
    "statistic": ("Statistic", 2),
    "threshold": ("Threshold", 2),
    "nobs": ("T", 0),
    "f_stat": ("F", 2),
    "sw_f_stat": ("Conditional F", 2),
    "partial_r2": (Math("Partial $R^2$", "Partial R2"), 3),
    "indirect_positive": ("Positive", None),
    "indirect_negative": ("Negative", None),
    "in_degree": ("In", 0),
    "in_reinforcing": ("In (+)", 0),
    "in_displacement": ("In (-)", 0),
    "out_degree": ("Out", 0),
    "out_reinforcing": ("Out (+)", 0),
    "out_displacement": ("Out (-)", 0),
    "n_links": ("Links", 0),
    "sargan": ("Sargan", 2),
    "sargan_pvalue": ("p-value", 3),
    "resid_autocorr": ("Autocorr.", 3),
}


def parameter(name: Hashable) -> Name:
    """A parameter's name; in LaTeX the rhos are Greek."""
    return Name(name, Math(_RHOS[name], str(name)) if name in _RHOS else None)  # type: ignore[index]


def heading(column: str) -> Name:
    if column in _COLUMNS:
        return Name(column, _COLUMNS[column][0])
    if column.startswith("W."):
        return heading("std_err") if column.endswith("_std_err") else Name(column)
    return Name(column, column.replace("_", " ").capitalize())


def pairs_table(left: Sequence[tuple[Cell, Cell]], right: Sequence[tuple[Cell, Cell]]) -> Table:
    """Two lists of names and values, side by side."""
    rows = (Row((*a, *b)) for a, b in zip_longest(left, right, fillvalue=("", "")))
    return Table((), (Section(tuple(rows)),))


def coefficient_table(tidy: pd.DataFrame, alpha: float) -> Table:
    header = ("", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]")
    rows = tuple(
        Row(
            (
                parameter(term),
                Number(coef, pvalue=p),
                Number(error),
                Number(z, 3),
                Number(p, 3),
                Number(low),
                Number(high),
            ),
            (term,),
        )
        for term, coef, error, z, p, low, high in tidy.itertuples(index=False)
    )
    return Table(header, (Section(rows),))


def network_rows(statistics: Sequence[pd.Series]) -> list[tuple[Cell, ...]]:
    """Each network statistic's heading, and its value in each fit."""
    return [
        (Name(key, title), *(Number(values[key], digits) for values in statistics))
        for key, (title, digits) in _NETWORK.items()
    ]


def estimate_rows(estimates: pd.DataFrame, errors: pd.DataFrame, pvalues: pd.DataFrame) -> Section:
    """Estimates with stars, each above its standard error in parentheses."""
    rows = []
    for name, values, spreads, tails in zip(
        estimates.index, estimates.to_numpy(), errors.to_numpy(), pvalues.to_numpy(), strict=True
    ):
        starred = (Number(value, pvalue=p) for value, p in zip(values, tails, strict=True))
        rows.append(Row((parameter(name), *starred), (name,)))
        rows.append(
            Row(("", *(Number(s, parentheses=True) for s in spreads)), (name,), attached=True)
        )
    return Section(tuple(rows))


def comparison_table(tidy: Mapping[Hashable, pd.DataFrame], below: Sequence[Section]) -> Table:
    """A column for each fit. Regressors keep their order, and come before the network's terms."""
    frames = [frame.set_index("term") for frame in tidy.values()]
    own = [name for f in frames for name in f.index[: f.index.get_loc(RHO_NAMES[0])]]
    names = list(dict.fromkeys([*own, *(name for frame in frames for name in frame.index)]))
    parts = (
        pd.concat([frame[column].reindex(names) for frame in frames], axis=1)
        for column in ("estimate", "std_error", "p_value")
    )
    return Table(("", *map(Name, tidy)), (estimate_rows(*parts), *below))


def frame_table(
    frame: pd.DataFrame, labels: Sequence[str], header: Sequence[Cell] | None = None
) -> Table:
    """Any frame. The columns ``labels`` hold units, by which rows are kept and ordered."""
    columns = [_cells(values, name in labels) for name, values in frame.items()]
    if "pvalue" in frame:
        starred = zip(frame["coef"], frame["pvalue"], strict=True)
        columns[frame.columns.get_loc("coef")] = [Number(coef, pvalue=p) for coef, p in starred]
    keys = frame[list(labels)].itertuples(index=False, name=None)
    rows = tuple(
        Row(cells, key) for cells, key in zip(zip(*columns, strict=True), keys, strict=True)
    )
    return Table(tuple(header or map(heading, frame.columns)), (Section(rows),))


def _cells(values: pd.Series, are_units: bool) -> list[Cell]:
    if are_units:
        return ["" if label is None else Name(label) for label in values]
    if pd.api.types.is_bool_dtype(values):
        return ["yes" if value else "no" for value in values]
    if not pd.api.types.is_numeric_dtype(values):
        return list(values)
    digits = _COLUMNS.get(values.name, ("", None))[1]
    return [
        Number(value, 0 if pd.api.types.is_integer_dtype(values) else digits) for value in values
    ]
