"""Reduce the caller's variables, and the frame's labels, to what a stored fit may hold."""

import ast
import builtins
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from netpanel.exceptions import NetPanelError
from netpanel.inputs.design.expressions import Evaluator
from netpanel.inputs.formula.syntax import functions_in, local_names, variables_in
from netpanel.inputs.frames.frame import Rows
from netpanel.storage.codec import can_store

_LOOKUPS = ("map", "isin", "replace")
_LISTS = list | tuple | set | frozenset | range | np.ndarray | pd.Index
# Unnamed whole numbers are pandas' row numbers, if a filter kept at least one row in so many.
_THINNEST = 100


def stored_index(rows: Rows) -> pd.Index:
    """Return the frame's index if it tells nothing more, or else each row's unit and period."""
    index = rows.index
    if set(index.names) <= {rows.units.name, rows.periods.name}:
        levels = [trimmed(index.get_level_values(k).to_series()) for k in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(levels) if levels[1:] else pd.Index(levels[0])
    numbered = index.name is None and pd.api.types.is_integer_dtype(index)
    if numbered and index.max() < _THINNEST * len(index):
        return index
    pairs = (rows.units, rows.unit), (rows.periods, rows.period)
    levels = [pd.Series(labels[on_all_rows(own, rows)], dtype=object) for labels, own in pairs]
    return pd.MultiIndex.from_arrays([v.where(rows.kept).infer_objects() for v in levels])


def on_all_rows(values: Any, rows: Rows) -> Any:
    """Spread the kept rows' values over all rows. Others repeat a neighbour, to keep dtypes."""
    return values.take(np.maximum(rows.kept.cumsum() - 1, 0), axis=0)


def trimmed(values: Any, named: Collection[Hashable] = ()) -> Any:
    """Drop from a series or a frame the categories that no row has, unless ``named``."""
    if isinstance(values, pd.DataFrame):
        columns = {name: trimmed(column, named).array for name, column in values.items()}
        return pd.DataFrame(columns, values.index)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values
    known = {*values.dropna().unique(), *named}
    return values.cat.set_categories([c for c in values.cat.categories if c in known])


class Reduction:
    """Find the largest parts of each term that read no column, and keep their values."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.names = evaluator, evaluator.names
        self.values: dict[str, Any] = {}  # by their code
        self.cut: dict[str, list[Hashable]] = {}  # lookups that lost entries, with their keys' data
        self._seen: dict[str, set[Any]] = defaultdict(set)

    def covers(self, code: str) -> bool:
        """Take in a term. False if it needs data of which the fit may have used only a part."""
        tree = ast.parse(code, mode="eval")
        self._local = local_names(code)
        self._parents = {
            child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)
        }
        return self._visit(tree.body, inside=False)

    def _visit(self, node: ast.AST, *, inside: bool) -> bool:
        parent = self._parents[node]
        called = isinstance(parent, ast.Call) and parent.func is node
        if not called and self._is_callers(node):
            with suppress(NetPanelError):
                if self._keep(node, self.evaluator.value_of(ast.unparse(node)), inside=inside):
                    return True
            inside = True
        if not isinstance(node, ast.Name):
            found = [self._visit(child, inside=inside) for child in ast.iter_child_nodes(node)]
            return all(found)
        shadowed = node.id in self._local or node.id in self.evaluator.frame
        if node.id not in self.names or (shadowed and not called):
            return True
        # What is no data stays out of a file, or is a name in it.
        value = self.names[node.id]
        if is_code := callable(value) or isinstance(value, ModuleType) or not can_store(value):
            self.values[node.id] = value
        return is_code or called

    def _is_callers(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.expr) or isinstance(node, ast.Slice | ast.Starred):
            return False
        code = ast.unparse(node)
        read = set(variables_in(code)) - {"np"}
        return (
            not any(name in self.evaluator.frame or name in self._local for name in read)
            and any(name in self.names for name in read)
            and all(name in self.names or hasattr(builtins, name) for name in functions_in(code))
        )

    def _keep(self, node: ast.AST, value: Any, *, inside: bool) -> bool:
        code, rows, key = ast.unparse(node), self.evaluator.rows, self._key(node)
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        whole = not inside and self._read_whole(node)
        if labelled and value.index.equals(pd.RangeIndex(len(rows.unit))):
            if value.ndim > 1 and not whole:
                return False
            value = trimmed(on_all_rows(value, rows)).set_axis(stored_index(rows))
        elif isinstance(value, np.ndarray) and value.shape[:1] == rows.unit.shape:
            if value.ndim > 1 and not whole:
                return False
            value = on_all_rows(value, rows)
        elif key is not None and isinstance(value, Mapping | pd.Series | _LISTS):
            value = self._entries(node, value, ast.unparse(key))
        elif isinstance(value, _LISTS):
            if not (whole and all(map(pd.api.types.is_scalar, np.array([*value], object).flat))):
                return False
        elif not pd.api.types.is_scalar(value):
            return False
        if can_store(value):
            self.values[code] = value
        return code in self.values

    def _call(self, node: ast.AST) -> ast.AST:
        parent = self._parents[node]
        return self._parents[parent] if isinstance(parent, ast.keyword) else parent

    def _read_whole(self, node: ast.AST) -> bool:
        """Say whether it is read whole, as knots are. Indexing or a user's function may pick."""
        if isinstance(call := self._call(node), ast.Call):
            root = self.names.get(ast.unparse(call.func).partition(".")[0], np)
            home = getattr(root, "__module__", None) or getattr(root, "__name__", "")
            picks = getattr(call.func, "attr", "") in ("take", "choose", "Categorical")
            return home.startswith(("numpy", "pandas", "patsy", "scipy")) and not picks
        return isinstance(call, ast.Expression | ast.BinOp | ast.Compare)

    def _key(self, node: ast.AST) -> ast.AST | None:
        """Return the expression that is looked up in this node, if the node is a table."""
        if not isinstance(call := self._call(node), ast.Call):
            return None
        if ast.unparse(call.func) in ("np.isin", "C") and call.args[:1] not in ([], [node]):
            is_contrast = ast.unparse(call.func) == "C" and call.args[1:2] == [node]
            is_contrast |= getattr(self._parents[node], "arg", "") == "contrast"
            return None if is_contrast else call.args[0]
        if isinstance(call.func, ast.Attribute) and call.func.attr in _LOOKUPS:
            return call.func.value
        return None

    def _entries(self, node: ast.AST, table: Any, key: str) -> Any:
        """Return the entries of a lookup table whose keys occur in the data."""
        seen = self._seen[code := ast.unparse(node)]
        seen.update(self.evaluator.value_of(f"C({key})").values.dropna().unique())
        kept: Any
        if isinstance(table, Mapping | pd.Series) and "isin" not in self._method(node):
            kept = {label: value for label, value in table.items() if label in seen}
        else:
            kept = [label for label in table if label in seen]
        if len(kept) < len(table):
            self.cut[code] = [name for name in variables_in(key) if name in self.evaluator.frame]
        return kept

    def _method(self, node: ast.AST) -> str:
        return getattr(getattr(self._call(node), "func", None), "attr", "")
