"""These helpers build the messages of errors and warnings."""

import difflib
import importlib
import inspect
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from netpanel.exceptions import DataWarning, MissingExtraError, NetPanelWarning

# Decorators add frames of the last two.
_OURS = ("netpanel.", "functools", "contextlib")


def show(value: Any) -> str:
    """Format a label for a message. Text goes in quotes, so that stray spaces can be seen."""
    return repr(str(value)) if isinstance(value, str | np.str_) else str(value)


def listing(values: Iterable[Any], most: int = 5, *, quote: bool = True) -> str:
    """List the first few values, and say how many more there are."""
    items = list(values)
    shown = ", ".join(show(item) if quote else str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def count(number: int, noun: str) -> str:
    """Return a number with its noun, as in ``1 unit`` and ``2 units``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(value: Any, known: Iterable[Any]) -> str:
    """Return a sentence that offers the nearest known name, or an empty string."""
    names = {str(name).casefold(): name for name in known}
    close = difflib.get_close_matches(str(value).casefold(), names, n=1)
    return f" Did you mean {show(names[close[0]])}?" if close else ""


def warn(message: str, category: type[NetPanelWarning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise MissingExtraError(
            f"This needs {package}, which could not be imported. Run "
            f'pip install ".[{extra}]" in the netpanel folder, or pip install {package}.'
        ) from error


def period_text(label: Any) -> str:
    """Show a period's label, without the midnight of a plain date."""
    return str(label).removesuffix(" 00:00:00")
