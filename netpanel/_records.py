"""Register the classes that can be stored, under names that do not depend on where they live."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, Any] = {}
NAMES: dict[type, str] = {}
# The functions of later steps that migrations call, since storage imports none of those.
LENT: dict[str, Callable[..., Any]] = {}


def record(name: str) -> Callable[[C], C]:
    """Make a class storable. Its name and its fields' names are part of the stored format.

    A dataclass or named tuple is stored by its fields, and a field added later needs a default.
    Any other class gives its constructor's arguments in ``_stored()``.
    """

    def register(cls: C) -> C:
        CLASSES[name], NAMES[cls] = cls, name
        return cls

    return register


def fields_of(value: Any) -> dict[str, Any]:
    if hasattr(value, "_stored"):
        return value._stored()
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}


def rebuild(name: str, fields: dict[str, Any]) -> Any:
    return getattr(CLASSES[name], "_from_stored", CLASSES[name])(**fields)
