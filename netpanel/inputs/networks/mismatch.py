"""Say how a network's labels differ from the units', and give the line that mends it."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import takewhile
from operator import methodcaller
from typing import Any, TypeAlias

from netpanel._messages import count, listing, show, suggestion
from netpanel.inputs.matching import match_labels

# How they differ, the code that mends it, and what that code does.
Mend: TypeAlias = tuple[str, str, Callable[[Any], Hashable]]
_SPELT_OUT = 4  # labels; more need a rule


def on_unknown(
    option: str, labels: Sequence[Hashable], units: Sequence[Hashable], where: str
) -> str:
    """Return the message on unknown labels. ``where`` is the user's code for the units."""
    places = match_labels(labels, units)
    unknown, named = [label for label, k in zip(labels, places, strict=True) if k < 0], set(places)
    absent = [unit for k, unit in enumerate(units) if k not in named]
    fact = f"{option}= has {count(len(unknown), 'label')} that the panel lacks: {listing(unknown)}."
    by_key = {_key(unit): unit for unit in absent}
    alike = {label: by_key[_key(label)] for label in unknown if _key(label) in by_key}
    if 0 < len(alike) == len(unknown) <= _SPELT_OUT:
        return (
            f"{fact} Did you mean {listing(alike.values())}? They differ only by case, accents, "
            f"punctuation or zeros. Give netpanel.edge_list(W, labels={alike!r})."
        )
    # Before any rule on their spelling: "u" + "2" is a unit's label, but need not be that unit's.
    if (start := _first_position(labels)) is not None and absent and len(labels) <= len(units):
        return (
            f"{fact} They look like positions, counted from {start}, and networks are matched by "
            "label, never by position. With ids for the units in the order of W, give "
            f"netpanel.edge_list(W, labels=dict(enumerate(ids, {start})))."
        )
    for words, code, function in _mends(unknown, absent):
        with contextlib.suppress(TypeError, ValueError, AttributeError):
            mended = match_labels(map(function, labels), units)
            if len(set(mended) - {-1}) == min(len(labels), len(units)) > len(named - {-1}):
                return f"{fact} {words} Give netpanel.edge_list(W, labels={code})."
    nearest = suggestion(unknown[0], absent)
    if not nearest and len(absent) <= len(units) / 4:
        return (
            f"{fact} If the data is a subset of its units, restrict it to them: "
            f"netpanel.edge_list(W, units={where})."
            + " The rows' sums then change; normalize='row' restores them."
            * ("weights" in option)
        )
    return (
        f"{fact}{nearest} It has nothing for {listing(absent)}. Networks are matched by label, "
        "never by position. Translate the labels with a dict: netpanel.edge_list(W, "
        f"labels={{{show(unknown[0])}: ...}}). To leave out units that the data lacks, add "
        f"units={where}."
    )


def _key(label: Hashable) -> str:
    plain = unicodedata.normalize("NFKD", str(label)).casefold()
    return "".join(filter(str.isalnum, plain)).lstrip("0")


def _first_position(labels: Sequence[Hashable]) -> int | None:
    for start in (0, 1):
        if (match_labels(labels, range(start, start + len(labels))) >= 0).all():
            return start
    return None


def _prefix(labels: Sequence[Hashable]) -> str:
    letters = zip(*map(str, labels), strict=False)
    shared = "".join(same[0] for same in takewhile(lambda c: len(set(c)) == 1, letters))
    return re.split(r"(?=\d)|(?<=[^\w]|_)(?=[^\W_]*$)", shared)[0]


def _mends(unknown: Sequence[Hashable], absent: Sequence[Hashable]) -> Iterator[Mend]:
    if not absent:
        return
    for function in (str.upper, str.lower, str.title):
        yield "They differ by case.", f"str.{function.__name__}", function
    if theirs := _prefix(unknown):
        code = f"lambda k: k.removeprefix({theirs!r})"
        yield f"They start with {theirs!r}.", code, lambda k: k.removeprefix(theirs)
    if ours := _prefix(absent):
        code = f"lambda k: {ours!r} + str(k)"
        yield f"They lack the units' {ours!r}.", code, lambda k: ours + str(k)
    width = max(len(str(unit)) for unit in absent)
    zeros = "They differ by leading zeros."
    yield zeros, f"lambda k: str(k).zfill({width})", lambda k: str(k).zfill(width)
    yield zeros, "int", int
    for old, new in ((".", " "), ("_", " "), (" ", "_"), (".", "-")):
        code = f"lambda k: k.replace({old!r}, {new!r})"
        yield f"They have {old!r} for {new!r}.", code, methodcaller("replace", old, new)
