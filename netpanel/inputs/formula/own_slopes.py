"""Find terms such as ``C(state):trend()``, which give every unit its own slope on time."""

from collections.abc import Hashable
from dataclasses import replace

from netpanel.inputs.formula.parse import Formula, quoted, spelt_as_term
from netpanel.inputs.formula.syntax import functions_in, spelling, variables_in


def with_own_slopes(formula: Formula, unit: Hashable, time: Hashable, *, text: bool) -> Formula:
    """Absorb the units' own slopes, which are no regressors. ``text`` labels need no ``C()``."""
    names = [spelt_as_term(unit), quoted(unit)]
    dummies = {spelling(code) for code in (*(f"C({name})" for name in names), *names * text)}
    found = {}
    for term in (term for term in formula.exog if len(term) == 2):
        for first, second in (term, term[::-1]):
            read, called = set(variables_in(second)) - {"np"}, functions_in(second)
            of_time = read <= {time} and (read or "trend" in called) and "C" not in called
            if spelling(first) in dummies and of_time:
                found[term] = second
    # As in C(state) * trend(), where the units' effects are there anyway, and the common trend too.
    implied = {(code,) for term in found for code in term}
    exog = tuple(term for term in formula.exog if term not in found and term not in implied)
    return replace(formula, exog=exog, own_slopes=tuple((code,) for code in found.values()))
