"""Give every public member of the classes that users hold the same checks and limits."""

from inspect import isfunction
from typing import TypeVar

from netpanel._options import known_keywords
from netpanel._parallel import one_blas_thread

C = TypeVar("C", bound=type)


def public(cls: C) -> C:
    """Make a class's methods check their keywords, and run them on one BLAS thread."""
    for name, member in list(vars(cls).items()):
        if isinstance(member, property) and member.fget and not name.startswith("_"):
            setattr(cls, name, property(one_blas_thread()(member.fget)))
        elif isfunction(member) and not name.startswith("_"):
            setattr(cls, name, one_blas_thread()(known_keywords(member)))
    return cls
