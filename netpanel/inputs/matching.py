"""Match labels from elsewhere to the units, whichever type a file gave them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from netpanel._typing import Ints

_FIGURES = re.compile(r"[-+]?\d+(\.\d*)?")


def match_labels(labels: Iterable[Hashable], units: Iterable[Hashable]) -> Ints:
    """Return each label's position among the units, or -1.

    An equal label comes first. Otherwise the number 7 matches the text "7", "007" or "7.0", and
    stray spaces do not count. A match that is not the only one possible is not made.
    """
    labels, position = list(labels), {unit: k for k, unit in enumerate(units)}
    if strange := [label for label in dict.fromkeys(labels) if label not in position]:
        position |= _near_matches(strange, position)
    return np.array([position.get(label, -1) for label in labels], dtype=int)


def _near_matches(labels: list[Hashable], position: dict[Hashable, int]) -> dict[Hashable, int]:
    alike = defaultdict(list)
    for unit, k in position.items():
        alike[_value(unit)].append((_text(unit), k))
    found, spellings = {}, defaultdict(set)
    for label in labels:
        text = _text(label)
        # As text, "01" and "1" are different codes.
        fits = [k for own, k in alike.get(_value(label), ()) if None in (own, text) or own == text]
        if len(fits) == 1:
            found[label] = fits[0]
            spellings[fits[0]].add(text)
    return {label: k for label, k in found.items() if len(spellings[k]) == 1}


def _text(label: Hashable) -> str | None:
    """Return text as it looks, without the marks that cannot be seen; None for other types."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str):
        return None
    spaced = " ".join(unicodedata.normalize("NFKC", label).split())
    return "".join(filter(str.isprintable, spaced))


def _value(label: Hashable) -> Hashable:
    text = str(label) if isinstance(label, Real) else _text(label)
    if text is None:
        return label
    return Decimal(text) if _FIGURES.fullmatch(text) else text
