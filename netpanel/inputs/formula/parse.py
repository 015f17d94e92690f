"""Split a formula into its parts. A term is a tuple of expressions, each of them Python code."""

import ast
import keyword
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import patsy

from netpanel._records import record
from netpanel.exceptions import FormulaError
from netpanel.inputs.formula.operators import MAX_TYPED, Ratio, examine
from netpanel.inputs.formula.spellings import spelling_hint
from netpanel.inputs.formula.syntax import bitwise_numbers

Terms = tuple[tuple[str, ...], ...]

_QUOTED = re.compile(r"\"(?:\\.|[^\"\\])*\"|'(?:\\.|[^'\\])*'")


@record("formula")
@dataclass(frozen=True)
class Formula:
    """Hold the terms of a model, by the part that they play."""

    text: str
    outcome: str
    exog: Terms
    endog: Terms = ()
    own_instruments: Terms = ()
    instruments: Terms | None = None
    contextual: Terms = ()
    labels: dict[str, str] = field(default_factory=dict)  # names for expressions, if not their code
    time_effects: bool = False
    ratios: tuple[Ratio, ...] = ()  # each a/b, to be judged once the data shows what a and b are
    text_by_time: bool = False  # False in stored models that compared periods by the alphabet
    own_slopes: Terms = ()  # functions of time, on which each unit has a slope that is absorbed

    @property
    def parts(self) -> dict[str, Terms]:
        """Every part but the outcome."""
        return {
            "exog": self.exog,
            "endog": self.endog,
            "own_instruments": self.own_instruments,
            "instruments": self.instruments or (),
            "contextual": self.contextual,
            "own_slopes": self.own_slopes,
        }

    @property
    def expressions(self) -> list[str]:
        """The code of every expression, once, the outcome's first."""
        codes = [code for terms in self.parts.values() for term in terms for code in term]
        return list(dict.fromkeys([self.outcome, *codes]))

    def label(self, code: str) -> str:
        return self.labels.get(code, re.sub(" ?@ ?", ":", code) if "splag(" in code else code)


def parse_formula(text: Any, instruments: Any, contextual: Any, columns: Iterable[Any]) -> Formula:
    """Read ``y ~ x + [w ~ z]`` and the two options that hold terms."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula is a {type(text).__name__}. Give text such as 'y ~ x1 + x2', and the "
            "data after it."
        )
    names = list(columns)
    if hint := quoting_hint(text, [name for name in names if "~" in str(name)]):
        raise FormulaError(f"In a formula, '~' parts the outcome from the regressors.{hint}")
    rest, brackets = _take_brackets(" ".join(text.splitlines()).strip())
    left, right = _sides(rest, text)
    ratios: list[Ratio] = []
    outcome = parse_terms(left, names, ratios, outcome=True)
    if len(outcome) != 1 or len(outcome[0]) != 1:
        raise FormulaError(
            f"The formula {text!r} must have one outcome to the left of '~'. "
            "Wrap arithmetic in I(), as in I(a + b)."
        )
    exog = parse_terms(right, names, ratios)
    # linearmodels' words for the two kinds of fixed effects.
    effects = {(word,) for word in ("EntityEffects", "TimeEffects") if word not in names}
    pairs = [_sides(bracket, text) for bracket in brackets]
    return Formula(
        text,
        outcome[0][0],
        tuple(term for term in exog if term not in effects),
        tuple(term for endog, _ in pairs for term in parse_terms(endog, names, ratios)),
        tuple(dict.fromkeys(term for _, z in pairs for term in parse_terms(z, names, ratios))),
        None if instruments is None else option_terms("instruments", instruments, names, ratios),
        () if contextual is None else option_terms("contextual", contextual, names, ratios),
        time_effects=("TimeEffects",) in effects.intersection(exog),
        ratios=tuple(ratios),
        text_by_time=True,
    )


def option_terms(option: str, value: Any, columns: Sequence[Any], ratios: list[Ratio]) -> Terms:
    """Parse an option's terms, given as ``"a + b"`` or ``["a", "b"]``."""
    pieces = [value] if isinstance(value, str) else value
    if not isinstance(pieces, list | tuple) or not all(isinstance(p, str) for p in pieces):
        raise FormulaError(f"{option}= takes formula terms, such as 'x1 + lag(x1)' or a list.")
    terms = [
        term
        for piece in pieces
        for term in (
            ((quoted(piece),),)
            if piece in awkward(columns)
            else parse_terms(piece, columns, ratios)
        )
    ]
    return tuple(dict.fromkeys(terms))


def parse_terms(
    text: str, columns: Sequence[Any], ratios: list[Ratio], *, outcome: bool = False
) -> Terms:
    """Return the terms of one side of a formula, less the intercept. Divisions go to ``ratios``."""
    text = _with_products(text)
    outside = _top_level(text)
    if outside.count("+") >= MAX_TYPED:
        raise FormulaError(
            f"The formula lists {outside.count('+') + 1:,} terms, and the limit is {MAX_TYPED}. "
            "Use fewer, and write dummies as one term, C(g)."
        )
    # patsy reads both of these without complaint, as something that the user did not mean.
    if match := re.search(r"(\w+)\s*\*\*\s*(\d+(\.\d+)?)", outside):
        raise FormulaError(f"In a formula, {match[0]} is not a power. Write I({match[0]}).")
    if hint := quoting_hint(outside, [name for name in columns if "-" in str(name)]):
        raise FormulaError(f"In a formula, '-' removes a term.{hint}")
    try:
        doubts = examine(text, outcome=outcome)
        description = patsy.ModelDesc.from_formula(text)
        terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
        for code in (code for term in terms for code in term):
            ast.parse(code, mode="eval")
    except FormulaError:
        raise
    except Exception as error:  # patsy lets tokenizer errors and failed assertions through
        cause = getattr(error, "message", None) or getattr(error, "msg", None) or error
        remedy = term_hint(text, columns) or (
            " Write it like 'y ~ x1 + log(x2)', with arithmetic inside I(), as in I(100 * x1)."
        )
        raise FormulaError(f"Cannot read {text.strip()!r}: {cause}.{remedy}") from error
    if description.lhs_termlist:
        raise FormulaError(f"{text.strip()!r} has a '~' where only terms belong. Remove it.")
    for doubt in doubts.faults:
        raise FormulaError(doubt)
    for code in (code for term in terms for code in term):
        if bits := bitwise_numbers(code):
            raise FormulaError(
                f"In {code}, {bits} works on binary digits. Write a power as I(x ** 2), and one of "
                "several values as x.isin([1, 2])."
            )
    ratios += doubts.ratios
    return tuple(term for term in terms if term)


def _with_products(text: str) -> str:
    """An interaction inside ``splag()`` is no Python, so its ':' is carried as '@'."""
    for call in re.finditer(r"\bsplag\(", text):
        from_closing = _top_level(text[call.end() - 1 :])[1:].lstrip()
        inner = text[call.end() : len(text) - len(from_closing)]
        for colon in re.finditer(":", _top_level(inner)):
            place = call.end() + colon.start()
            text = f"{text[:place]}@{text[place + 1 :]}"
    return text


def quoted(name: Any) -> str:
    """Return the code that reads a column whatever its name."""
    plain = isinstance(name, str) and not set(name) & set('"\\\n')
    return f'Q("{name}")' if plain else f"Q({name!r})"


def spelt_as_term(name: Any) -> str:
    return name if isinstance(name, str) and name.strip() and not awkward([name]) else quoted(name)


def awkward(columns: Iterable[Any]) -> list[str]:
    """Return the column names that a formula can hold only inside Q()."""
    names = [name for name in columns if isinstance(name, str) and name.strip()]
    return [name for name in names if not name.isidentifier() or keyword.iskeyword(name)]


def quoting_hint(text: str, columns: Iterable[Any]) -> str:
    """Return a sentence with the right spelling, if the text has an awkward name without Q()."""
    bare = _QUOTED.sub("", text)
    for name in sorted(awkward(columns), key=len, reverse=True):
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", bare):
            return f" To use the column {name!r}, write {quoted(name)}."
    return ""


def term_hint(text: str, columns: Iterable[Any]) -> str:
    """Return a sentence with the right spelling of a term that has failed, if one is known."""
    return quoting_hint(text, columns) or spelling_hint(_QUOTED.sub("''", text))


def _top_level(text: str) -> str:
    """Return the text with everything inside quotes and brackets blanked, at the same length."""
    depth, shown = 0, []
    for character in _QUOTED.sub(lambda match: " " * len(match[0]), text):
        depth -= character in ")]}"
        shown.append(character if depth == 0 else " ")
        depth += character in "([{"
    return "".join(shown)


def _take_brackets(text: str) -> tuple[str, list[str]]:
    """Return the formula without its ``[w ~ z]`` blocks, and their contents."""
    found = list(re.finditer(r"[~+]\s*(\[\s*\])", _top_level(text)))
    brackets = [text[match.start(1) + 1 : match.end(1) - 1] for match in found]
    for match in reversed(found):
        text = text[: match.start(1)] + "1" + text[match.end(1) :]
    return text, brackets


def _sides(text: str, formula: str) -> tuple[str, str]:
    outside = _top_level(text)
    left, right = text[: outside.find("~")], text[outside.find("~") + 1 :]
    if outside.count("~") != 1 or not left.strip() or not right.strip():
        raise FormulaError(
            f"Cannot read the formula {formula!r}. Write the outcome, one '~' and the regressors, "
            "as in 'y ~ x1 + x2', and an endogenous regressor as '+ [w ~ z]'."
            f"{spelling_hint(_QUOTED.sub('', text))}"
        )
    return left, right
