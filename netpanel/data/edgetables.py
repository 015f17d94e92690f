"""Recognise a network in a frame, as other programs and spreadsheets lay it out."""

import contextlib
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show, warn
from netpanel.data.columns import read_number
from netpanel.data.frame import blank, reading_hint
from netpanel.data.matching import match_labels
from netpanel.exceptions import DataError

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
# What Gephi, networkx and ties() add to an edge, and row numbers.
_BOOKKEEPING = re.compile(r"id|key|label|type|timeset|index|unnamed.*|partial_corr|qvalue|")


def _heading(name: Hashable) -> str:
    """``Source``, ``from_id`` and ``Target node`` by their one word."""
    return re.sub(r"[\W_]*(?<=...)(id|node)$|^\W+|\W+$", "", str(name).strip().casefold())


def _headings(names: Any) -> dict[str, Hashable]:
    """Each word's column. One that is spelled exactly so comes before its variants."""
    return {_heading(name): name for name in sorted(names, key=lambda n: _heading(n) == n)}


def ends_among(names: Any) -> list[Hashable]:
    """The headings of the source and the target, or none."""
    found = _headings(names)
    return next(([found[a], found[b]] for a, b in ENDS if a in found and b in found), [])


def edge_table(table: pd.DataFrame | pd.Series, option: str) -> pd.DataFrame | None:
    """Source, target and weight of each row if the table is a list of edges, else None.

    Other columns of numbers come along where none is known to hold the weights.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame("weight")
    if not ends_among(table.columns) and ends_among([*table.index.names, *table.columns]):
        table = table.reset_index()
    if not (ends := ends_among(table.columns)):
        return None
    if table.columns.has_duplicates:
        table = table.loc[:, ~table.columns.duplicated()]
    absent = np.array([blank(table[end]) for end in ends])
    if (half := absent.sum(axis=0) == 1).any():
        raise DataError(
            f"{option}= lacks a source or a target in {count(int(half.sum()), 'row')} (index "
            f"{listing(table.index[half])}). Fill in the labels, or drop those rows."
        )
    table, found = table[~absent[0]], _headings(table.columns)
    edges = pd.DataFrame({"source": table[ends[0]].array, "target": table[ends[1]].array})
    if weights := [table[found[word]] for word in _WEIGHTS if word in found]:
        unlinked = np.any([_is_zero(values) for values in weights], axis=0)
        edges["weight"] = np.where(unlinked, 0, weights[0].to_numpy(dtype=object))
    else:
        edges["weight"] = 1
        for word, name in found.items():
            known = name in ends or _BOOKKEEPING.fullmatch(word)
            if not known and pd.api.types.is_numeric_dtype(table[name]):
                edges[name] = table[name].array
    both = np.full(len(table), tuple(map(_heading, ends)) == _TIES)
    if "type" in found:
        both |= table[found["type"]].map(_heading).isin(["undirected", "mutual"]).to_numpy()
    if both.any():
        back = edges[both].rename(columns={"source": "target", "target": "source"})
        edges = pd.concat([edges, back], ignore_index=True)
    return edges


def _is_zero(weights: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(weights):
        return weights.eq(0).fillna(False).to_numpy(dtype=bool)
    zero = re.compile(r"[-+]?0+([.,]0*)?|false", re.IGNORECASE)
    return np.array([bool(zero.fullmatch(str(value).strip())) for value in weights], dtype=bool)


def labelled_square(frame: pd.DataFrame, option: str) -> pd.DataFrame:
    """A matrix of numbers with the labels on both axes, also if a file left them in a column."""
    spare = [_heading(c).startswith("unnamed") and frame[c].isna().all() for c in frame.columns]
    frame = frame.loc[:, ~np.array(spare, dtype=bool)]
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    if numbered and frame.shape[1] > 1 and _holds_row_labels(frame):
        frame, numbered = frame.set_index(frame.columns[0]), False
    if frame.index.nlevels == 1 and frame.index.hasnans:
        frame = frame[frame.index.notna() | frame.notna().any(axis=1)]
        if frame.index.hasnans:
            raise DataError(f"{option}= has rows without a label. Put the units in its index.")
    values, own = _numbers(frame, option), match_labels(frame.index, frame.columns)
    if numbered:
        _check_numbered_rows(frame, own, option)
    if frame.empty and frame.shape != (0, 0):
        warn(f"{option}= has labels but no entries, so it holds no link. Check the file.")
    # A spreadsheet's diagonal is often left empty.
    diagonal = np.flatnonzero(own >= 0), own[own >= 0]
    values[diagonal] = np.where(np.isnan(values[diagonal]), 0, values[diagonal])
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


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
        warn(f"{unnamed} It is read as a matrix.")


def _holds_row_labels(frame: pd.DataFrame) -> bool:
    """Whether the first column names the others, and is no unit's own column."""
    first = frame.iloc[:, 0].dropna()
    if not (len(first) == frame.shape[1] - 1 and first.is_unique):
        return False
    return bool((match_labels(first, frame.columns[1:]) >= 0).mean() > 0.5)


def rows_are_sources(frame: pd.DataFrame, option: str) -> bool:
    """Whether the names of a matrix's axes, or its corner cell, say that rows are sources."""
    names = re.findall(r"[^\W_]+", f"{frame.index.name} {frame.columns.name}".casefold())
    if names[:1] == ["source"] and names[1:2] != ["source"]:
        return True
    if names[:1] and names[0] in dict(ENDS[:-2]) and not np.array_equal(frame, frame.T):
        # In spatial econometrics, the row called "from" or "origin" is the one that is affected.
        warn(
            f"{option}= has {show(frame.index.name)} on its rows, and is read with a row for each "
            "target. Say which way it runs with netpanel.edge_list(matrix, rows='source') or "
            "rows='target'."
        )
    return False
