"""Turn values into a JSON tree and flat arrays, and back. Neither names a class or runs code."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from netpanel._records import NAMES, fields_of
from netpanel.storage import labelled

Builder: TypeAlias = Callable[[str, dict[str, Any]], Any]

_CONTAINERS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_ARRAY_KINDS = "biufmM"
# Formulas may use these under any name. Only these are ever looked up for a file.
_MODULES = ("numpy", "pandas", "math")


class Unstorable(Exception):
    """The encoder met a value that only a pickle can hold. That value is the argument."""


@dataclass(frozen=True)
class Attachment:
    """An attachment is something that pickles carry and files leave out."""

    content: Any


class Encoder:
    """Encode values. What the format cannot hold goes to ``extras``, or without it is an error."""

    def __init__(self, extras: list[Any] | None = None) -> None:
        self.extras = extras
        self._pieces: dict[str, list[np.ndarray]] = defaultdict(list)
        self._used: dict[str, int] = defaultdict(int)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """One array for each dtype: an entry for each small array would make large files slow."""
        return {dtype: np.concatenate(pieces) for dtype, pieces in self._pieces.items()}

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.encode(item) for item in value]
        if kind in NAMES:
            fields = {name: self.encode(item) for name, item in fields_of(value).items()}
            return {"record": NAMES[kind], "fields": fields}
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return self.encode(float(value) if value.dtype.kind == "f" else value.item())
        if kind is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
            return self._array(value)
        if parts := _parts(value) or labelled.parts(value):
            return {"type": parts[0], "parts": [self.encode(part) for part in parts[1:]]}
        if self.extras is not None:
            self.extras.append(value.content if kind is Attachment else value)
            return {"extra": len(self.extras) - 1}
        if kind is Attachment:
            return {"extra": None}
        raise Unstorable(value)

    def _array(self, value: np.ndarray) -> dict[str, Any]:
        dtype = value.dtype.name
        start = self._used[dtype]
        self._pieces[dtype].append(value.ravel())
        self._used[dtype] += value.size
        return {"array": dtype, "start": start, "shape": list(value.shape)}


def can_store(value: Any) -> bool:
    try:
        Encoder().encode(value)
    except (Unstorable, RecursionError):
        return False
    return True


def _parts(value: Any) -> tuple[Any, ...] | None:
    kind = type(value)
    if kind is float:
        return "float", repr(value)
    if kind in _CONTAINERS.values():
        return kind.__name__, *value
    if kind is dict:
        return "dict", list(value), list(value.values())
    if kind is range:
        return "range", value.start, value.stop, value.step
    if kind is bytes:
        return "bytes", value.hex()
    if kind is np.ndarray and value.dtype.kind in "OU":
        return "objects", list(value.shape), value.ravel().tolist()
    if sparse.issparse(value):
        rows = sparse.csr_matrix(value)
        return "sparse", rows.data, rows.indices, rows.indptr, list(rows.shape)
    if kind is np.ufunc and getattr(np, name := value.__name__, None) is value:
        return "ufunc", name
    if isinstance(value, ModuleType) and value.__name__ in _MODULES:
        return "module", value.__name__
    return None


def _objects(shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _sparse(data: Any, indices: Any, indptr: Any, shape: list[int]) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix((data, indices, indptr), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range": range,
    "bytes": bytes.fromhex,
    "objects": _objects,
    "sparse": _sparse,
    "ufunc": {name: f for name, f in vars(np).items() if isinstance(f, np.ufunc)}.__getitem__,
    "module": {name: sys.modules[name] for name in _MODULES}.__getitem__,
    **labelled.BUILDERS,
}


def decode(
    tree: Any, arrays: Mapping[str, np.ndarray], extra: Callable[[Any], Any], build: Builder
) -> Any:
    """Return a tree's value. ``extra`` supplies what only a pickle holds, and ``build`` records."""

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "record" in node:
            return build(node["record"], {k: value(v) for k, v in node["fields"].items()})
        if "array" in node:
            start, shape = node["start"], node["shape"]
            return arrays[node["array"]][start : start + math.prod(shape)].reshape(shape).copy()
        if "extra" in node:
            return extra(node["extra"])
        if node["type"] in _CONTAINERS:
            return _CONTAINERS[node["type"]](value(node["parts"]))
        return _BUILDERS[node["type"]](*value(node["parts"]))

    return value(tree)
