"""Recognise a network in a frame, as other programs and spreadsheets lay it out."""

import contextlib
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from netpanel._messages import count, listing, show
from netpanel.exceptions import DataError
from netpanel.inputs.frames.columns import read_number
from netpanel.inputs.frames.frame import blank, reading_hint
from netpanel.inputs.matching import match_labels

_TIES = ("first", "second")  # as in ties(), whose pairs run both ways
# Headings of the source and of the target, in any case, by preference.
ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("origin", "destination"), ("origin", "dest"), ("sender", "receiver")),
    ("neighbor", "focal"),  # libpysal
    ("neighbour", "focal"),
    _TIES,
)
# Headings of the weights, by preference; 0 is what DataFrame.stack() leaves.
_WEIGHTS = ("weight", "weights", "coef", "value", "0")
# Columns that only number the rows, if no value repeats. A key numbers parallel edges.
_NUMBERING = re.compile(r"id|index|unnamed.*|")
_WAYS = ("directed", "undirected", "mutual")  # Gephi's types of edge


class EdgeTable(NamedTuple):
    edges: pd.DataFrame  # source, target, weight
    others: pd.DataFrame
    headings: tuple[Hashable, ...] = (None, None, None)  # the user's for those three
    indexed: bool = False

    @classmethod
    def of(cls, edges: pd.DataFrame, others: pd.DataFrame, both: np.ndarray) -> "EdgeTable":
        """Build the table, adding the reverse of rows that run ``both`` ways unless listed."""
        if others.columns.empty and not both.any():
            return cls(edges, pd.DataFrame(index=edges.index))
        others = others.reset_index(drop=True)
        others = others.loc[:, [_holds_something(name, v) for name, v in others.items()]]
        if both.any():
            back = edges[both].rename(columns={"source": "target", "target": "source"})
            listed = set(edges.itertuples(index=False, name=None))
            back = back[[row not in listed for row in back[edges.columns].itertuples(False, None)]]
            others = pd.concat([others, others.loc[back.index]], ignore_index=True)
            edges = pd.concat([edges, back], ignore_index=True)
        containers = {k: v.astype(str) for k, v in others.items() if not v.map(is_hashable).all()}
        return cls(edges, pd.DataFrame({**others, **containers}, others.index))


def _holds_something(name: Hashable, values: pd.Series) -> bool:
    texts, word = values.dropna().astype(str).str.strip(), _heading(name)
    numbering = word == "key" or (_NUMBERING.fullmatch(word) and texts.is_unique)
    return bool((texts != "").any() and not numbering)


def _heading(name: Hashable) -> str:
    """Reduce a heading such as ``Source``, ``from_id`` or ``Target node`` to its one word."""
    return re.sub(r"[\W_]*(?<=...)(id|node)$|^\W+|\W+$", "", str(name).strip().casefold())


def _headings(names: Any) -> dict[str, Hashable]:
    """Return each word's column. One that is spelled exactly so comes before its variants."""
    return {_heading(name): name for name in sorted(names, key=lambda n: _heading(n) == n)}


def ends_among(names: Any) -> list[Hashable]:
    """Return the headings of the source and the target, or none."""
    found = _headings(names)
    return next(([found[a], found[b]] for a, b in ENDS if a in found and b in found), [])


def edge_table(table: pd.DataFrame | pd.Series, option: str) -> EdgeTable | None:
    """Return the table as a list of edges, or None if it is not one."""
    from_series = isinstance(table, pd.Series)
    name = (0 if table.name is None else table.name) if from_series else None
    if isinstance(table, pd.Series):
        table = table.to_frame("weight")
    levels = [level for level in table.index.names if level is not None and level not in table]
    if indexed := bool(levels and ends_among([*levels, *table.columns])):
        table = table.reset_index(levels)
    if not (ends := ends_among(table.columns)):
        return None
    if table.columns.has_duplicates:
        raise DataError(
            f"{option}= has several columns {listing(table.columns[table.columns.duplicated()])}. "
            "Keep one, such as the first: W.loc[:, ~W.columns.duplicated()]."
        )
    absent = np.array([blank(table[end]) for end in ends])
    if (half := absent.sum(axis=0) == 1).any():
        raise DataError(
            f"{option}= lacks a source or a target in {count(int(half.sum()), 'row')} (index "
            f"{listing(table.index[half])}). Fill in the labels, or drop those rows."
        )
    table, found = table[~absent[0]] if absent.any() else table, _headings(table.columns)
    weights = [found[word] for word in _WEIGHTS if word in found]
    used, values = [*ends, *weights[:1]], np.ones(len(table), dtype=int)
    if weights:
        values = np.where(is_zero(table[weights[0]]), 0, table[weights[0]].to_numpy(dtype=object))
    columns = {"source": table[ends[0]].array, "target": table[ends[1]].array, "weight": values}
    edges = pd.DataFrame(columns)
    both = np.full(len(table), tuple(map(_heading, ends)) == _TIES)
    if "type" in found:
        ways = table[found["type"]].map(_heading)
        both |= ways.isin(_WAYS[1:]).to_numpy()
        used += [found["type"]] * bool(ways.isin(_WAYS).all())
    by_r = ["from", "to", "weights"]
    if [c for c in table if c in by_r] == by_r and not _is_symmetric(edges):
        raise DataError(
            f"{option}= has the columns of R's listw2sn, in which 'from' is the unit affected. If "
            "it is R's, give W.rename(columns={'from': 'target', 'to': 'source'}). If 'from' is "
            "the unit that acts, give W.rename(columns={'from': 'source', 'to': 'target'})."
        )
    headings = (*ends, name if from_series else next(iter(weights), None))
    read = EdgeTable.of(edges, table.drop(columns=used), both)
    return read._replace(headings=headings, indexed=indexed)


def _is_symmetric(edges: pd.DataFrame) -> bool:
    rows = set(edges.itertuples(index=False, name=None))
    return all((target, source, weight) in rows for source, target, weight in rows)


def is_zero(weights: pd.Series) -> np.ndarray:
    if weights.dtype == np.float64:
        return weights.to_numpy() == 0
    if pd.api.types.is_numeric_dtype(weights):
        return weights.eq(0).fillna(False).to_numpy(dtype=bool)
    zero = re.compile(r"[-+]?0+([.,]0*)?|false", re.IGNORECASE)
    return np.array([bool(zero.fullmatch(str(value).strip())) for value in weights], dtype=bool)


def labelled_square(frame: pd.DataFrame, option: str) -> pd.DataFrame:
    """Return a matrix of numbers labelled on both axes, also if the labels were in a column."""
    spare = [_heading(c).startswith("unnamed") and frame[c].isna().all() for c in frame.columns]
    frame = frame.loc[:, ~np.array(spare, dtype=bool)]
    _refuse_stacked(frame, option)
    # pandas reads any evenly spaced labels as a RangeIndex, but makes up only 0, 1, 2, ...
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    numbered = (
        numbered and frame.index.equals(pd.RangeIndex(len(frame))) and not _by_r(frame.columns)
    )
    if _by_r(frame.columns[1:]) and frame.shape[1] == len(frame) + 1:
        frame = frame.set_index(frame.columns[0]).rename_axis(None)
        numbered = False
    if numbered and frame.shape[1] > 1 and _holds_row_labels(frame):
        frame, numbered = frame.set_index(frame.columns[0]), False
    if frame.index.nlevels == 1 and frame.index.hasnans:
        frame = frame[frame.index.notna() | frame.notna().any(axis=1)]
        if frame.index.hasnans:
            raise DataError(f"{option}= has rows without a label. Put the units in its index.")
    values, own = _numbers(frame, option), match_labels(frame.index, frame.columns)
    if numbered:
        _check_numbered_rows(frame, own, option)
    _check_numbered_axis(frame, values, own, option)
    if frame.empty and frame.shape != (0, 0):
        raise DataError(
            f"{option}= has labels but no entries. Check the file; for no link, give []."
        )
    # A spreadsheet's diagonal is often left empty.
    diagonal = np.flatnonzero(own >= 0), own[own >= 0]
    values[diagonal] = np.where(np.isnan(values[diagonal]), 0, values[diagonal])
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _by_r(columns: pd.Index) -> bool:
    """Say whether these are the names that R gives to a matrix's columns where it has none."""
    return len(columns) > 1 and list(columns) == [f"V{k + 1}" for k in range(len(columns))]


def _numbers(frame: pd.DataFrame, option: str) -> np.ndarray:
    headings = frame.columns if frame.shape[1] else pd.Index([frame.index.name])
    if "sep=" in (hint := reading_hint(headings)):
        raise DataError(f"{option}= has the one column {listing(headings)}.{hint}")
    with contextlib.suppress(TypeError, ValueError):
        return frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    cells = frame.to_numpy(dtype=object, na_value=np.nan)
    numbers = np.frompyfunc(read_number, 1, 1)(cells)
    if len(unread := np.argwhere(np.equal(numbers, np.array(None)))):
        row, column = unread[0]
        raise DataError(
            f"{option}= has neither source and target columns nor only numbers: its column "
            f"{show(frame.columns[column])} holds {show(cells[row, column])}."
            f"{reading_hint(frame.columns)} For a list of links, name two columns 'source' and "
            "'target'. For a matrix, put the labels in the index, and a number in every cell."
        )
    return numbers.astype(float)


def _check_numbered_rows(frame: pd.DataFrame, own: np.ndarray, option: str) -> None:
    """Row numbers that pandas made up must not pass for the labels of numbered units."""
    headed = frame.size > 0 and all(isinstance(name, str) for name in frame.columns)
    unnamed = (
        f"{option}= has no source and target among its columns {listing(frame.columns)}. Name "
        "those two columns 'source' and 'target'; a matrix is matched by label, never by position, "
        "and needs the units in its index."
    )
    if headed and len(frame) != frame.shape[1]:
        raise DataError(unnamed)
    if headed and (own != np.arange(len(own))).any():
        raise DataError(
            f"{option}= has labels on its columns and only numbers its rows. Networks are matched "
            "by label, never by position: if the rows are in the order of the columns, say so "
            "with W.index = W.columns. For a list of links, name two columns 'source' and 'target'."
        )
    if list(frame.columns) in ([0, 1], [0, 1, 2]) and len(frame) > frame.shape[1]:
        names = ["source", "target", "weight"][: frame.shape[1]]
        raise DataError(f"{unnamed} For a list, give W.set_axis({names}, axis=1).")


def _check_numbered_axis(
    frame: pd.DataFrame, values: np.ndarray, own: np.ndarray, option: str
) -> None:
    """Refuse as labels the numbers that pandas or R give to a file's unnamed columns or rows.

    Read by position, such a matrix has a diagonal of zeros, which labels would seldom leave.
    """
    size = len(frame)
    if size < 2 or frame.shape[1] != size or (own == np.arange(size)).all():
        return
    if np.nan_to_num(values.diagonal()).any() and frame.index.name != 0:
        return
    for axis, other, word in (("columns", "index", "columns"), ("index", "columns", "rows")):
        labels = [re.sub(r"^[VX](?=\d+$)", "", str(label)) for label in getattr(frame, axis)]
        if any(labels == list(map(str, range(start, start + size))) for start in (0, 1)):
            raise DataError(
                f"The {word} of {option}= are numbered {labels[0]} to {labels[-1]}, as if the file "
                "had no names for them, and the other side has other labels or another order. If "
                f"both are in the same order, say so with W.{axis} = W.{other}. If the numbers are "
                f"labels, put the other side in their order: W.reindex({other}=W.{axis})."
            )


def _refuse_stacked(frame: pd.DataFrame, option: str) -> None:
    if frame.index.nlevels == 2 and frame.columns.nlevels == 1 and len(frame) > frame.shape[1]:
        unit = int(max((0, 1), key=lambda k: frame.index.isin(frame.columns, level=k).sum()))
        raise DataError(
            f"{option}= stacks several matrices. For a known W that changes over time, give "
            f"{{t: m.droplevel({1 - unit}) for t, m in W.groupby(level={1 - unit})}}. For one "
            f"period, give W.xs(period, level={1 - unit}). For their average, give "
            f"W.groupby(level={unit}).mean()."
        )


def _holds_row_labels(frame: pd.DataFrame) -> bool:
    """Say whether the first column names the others, and is no unit's own column."""
    first = frame.iloc[:, 0].dropna()
    if not (len(first) == frame.shape[1] - 1 and first.is_unique):
        return False
    if list(frame.columns) == list(range(frame.shape[1])):  # a file without headings
        return len(frame) > 2
    return bool((match_labels(first, frame.columns[1:]) >= 0).mean() > 0.5)


def rows_are_sources(frame: pd.DataFrame, option: str) -> bool:
    """Say whether the names of a matrix's axes, or its corner cell, mark its rows as sources."""
    names = re.findall(r"[^\W_]+", f"{frame.index.name} {frame.columns.name}".casefold())
    if names[:1] == ["source"] and names[1:2] != ["source"]:
        return True
    if names[:1] and names[0] in dict(ENDS[:-2]) and not np.array_equal(frame, frame.T):
        # In spatial econometrics, the row called "from" or "origin" is the one that is affected.
        raise DataError(
            f"{option}= has {show(frame.index.name)} on its rows, which does not say which way it "
            "runs. If a row is the unit affected, give netpanel.edge_list(W, rows='target'). If it "
            "is the one that acts, give netpanel.edge_list(W, rows='source')."
        )
    return False
