"""Check the arguments of public functions."""

import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from netpanel._messages import listing, show, suggestion
from netpanel._typing import Seed
from netpanel.exceptions import OptionError

_LONGEST_RANGE = 1_000_000
P = ParamSpec("P")
R = TypeVar("R")


def known_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a mistyped keyword with the options that exist."""
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name not in ("self", "cls")]
    if any(one.kind is one.VAR_KEYWORD for one in parameters.values()):
        return function  # it checks its own

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in (name for name in kwargs if name not in known):
            raise OptionError(
                f"{function.__qualname__}() has no option {name!r}.{suggestion(name, known)} "
                + (f"Its options are {', '.join(known)}." if known else "It takes none.")
            )
        return function(*args, **kwargs)

    return checked


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Check that the value is an allowed word, in any case, and return it in lower case."""
    if isinstance(value, str) and value.lower() in allowed:
        return value.lower()
    raise OptionError(
        f"{name}={show(value)} is not known.{suggestion(value, allowed)} "
        f"Use one of {listing(allowed, 10)}."
    )


def whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """Check that the value is a whole number with ``least <= value <= most``, and return it."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
    raise OptionError(f"{name}={show(value)} is not allowed. Give a whole number {bounds}.")


def number(name: str, value: Any, above: float = 0, below: float = math.inf) -> float:
    """Check that the value is a number with ``above < value < below``, and return it."""
    if isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < below:
        return float(value)
    bounds = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
    raise OptionError(f"{name}={show(value)} is not allowed. Give a number {bounds}.")


def flag(name: str, value: Any) -> bool:
    """Check that the value is True or False, and not something that merely looks true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"{name}={show(value)} is not allowed. Give True or False.")


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"seed={show(seed)} is not allowed. Give a whole number of at least 0, "
            "a numpy Generator, or None."
        ) from error


def spawn_seeds(seed: Seed, how_many: int) -> list[np.random.SeedSequence]:
    """Return an independent seed for each replication, so it does not matter who runs which.

    Without a seed they are fixed, so that the same data give the same numbers.
    """
    entropy = generator(0 if seed is None else seed).integers(2**63, size=2)
    return np.random.SeedSequence(entropy).spawn(how_many)


def replications(reps: Any, seed: Seed, least: int = 1) -> list[np.random.SeedSequence]:
    return spawn_seeds(seed, whole("reps", reps, least, 1_000_000))


def several(name: str, value: Any) -> list[Any]:
    """Return one value, or several, as a list that is not empty."""
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise OptionError(f"{name}={value} has over {_LONGEST_RANGE:,} values. Give fewer.")
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise OptionError(f"{name} is an empty list. Give at least one value.")
    return values
