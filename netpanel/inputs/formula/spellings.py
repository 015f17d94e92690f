"""Recognise how other packages spell a term, and say what to write here instead.

The table is consulted only once a term has failed, so it never hides a user's own names.
"""

import re
from collections.abc import Callable

_NAME = r"(?P<x>[^\W\d]\w*)"
_FIRST = r"\(\s*(?P<x>(?:[^(),]|\([^()]*\))+?)\s*"  # a call's first argument
_START = r"(?<![\w.])"
_LEAD = "There are no leads in a formula: make it a column."
_INSTRUMENTED = "Write an endogenous regressor with its instruments as + [w ~ z]."
AFTER_A_BAR = (
    "Fixed effects need no '|': each unit always has its own intercept, and time_effects=True "
    f"adds an effect for each period. {_INSTRUMENTED}"
)


def _stata_operators(match: re.Match[str]) -> str:
    """Translate Stata's operators, such as ``L2D.x``, from the inside out."""
    code = match["x"]
    for letter, digits in reversed(re.findall(r"([ldsf])(\d*)", match["operators"].lower())):
        if letter == "f":
            return _LEAD
        order = int(digits or 1)
        if letter == "d":
            code = "diff(" * order + code + ")" * order
        else:
            arguments = code if order == 1 else f"{code}, {order}"
            code = f"{'lag' if letter == 'l' else 'diff'}({arguments})"
    return f"Write {code}."


# A pattern, matched in any case, and advice with its groups filled in. The first match counts.
_SPELLINGS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    # Stata
    (r"#", "Write an interaction as a:b, as a*b with its main effects, and a square as I(x**2)."),
    (rf"{_START}(?!d[fs])(?P<operators>(?:[ldsf]\d?\d?\.?)+)\.{_NAME}(?![\w(])", _stata_operators),
    (rf"{_START}l\([\d\s/]+\)\.{_NAME}", "Write each lag: lag({x}, 1) + lag({x}, 2)."),
    (rf"{_START}[ldsf]\d*\.\(", "Write lag(x) or diff(x) for each variable."),
    (rf"{_START}i?b(?P<base>\d+)\.{_NAME}", "Write C({x}, Treatment({base}))."),
    (rf"{_START}i(?:bn)?\.{_NAME}", "Write C({x}) for dummies."),
    (rf"{_START}c\.{_NAME}", "Write {x}: numbers are continuous as they are."),
    (rf"{_NAME}\[\s*_n\s*-\s*(?P<k>\d+)\s*\]", "Write lag({x}, {k})."),
    (rf"{_START}(?:_n\b|@trend)", "Write trend()."),
    (r"(?<![\w)])\(\s*[\w\s+]+=[\w\s+]+\)", _INSTRUMENTED),
    (rf",\s*fe\b|{_START}(?:absorb|fe)\(", AFTER_A_BAR),
    # R, with plm and fixest
    (rf"{_START}(?:as[._])?(?:factor|ordered|relevel|character){_FIRST}[,)]", "Write C({x})."),
    (rf"{_START}(?-i:i|c){_FIRST}(?:,\s*ref\b|\))", "Write C({x}) for dummies."),
    (rf"{_START}as\.(?:numeric|integer){_FIRST}\)", "Write I({x})."),
    (rf"{_START}(?-i:poly){_FIRST}[,)]", "Write the powers out: {x} + I({x}**2)."),
    (
        rf"{_START}(?:\w+::)?(?:lag|l){_FIRST},\s*(?:k\s*=\s*)?(?:\d+\s*[:/,]|\[|c?\(|range)",
        "Write each lag: lag({x}, 1) + lag({x}, 2).",
    ),
    (rf"{_START}(?:lead\(|f\(\w+,\s*\d|lag{_FIRST},\s*-)", _LEAD),
    (
        rf"{_START}(?:\w+::lag|(?-i:Lag|LAG)|l|shift|lag(?=\(.*\b(?:n|periods)\s*=)){_FIRST}[,)]",
        "Write lag({x}), or lag({x}, 2) for two periods.",
    ),
    (rf"{_START}(?:d|delta|(?-i:Diff|DIFF)){_FIRST}[,)]", "Write diff({x})."),
    (
        rf"{_START}(?:ns|s|rcs){_FIRST}[,)]",
        "Write a spline as cr({x}, df=4, constraints='center').",
    ),
    (rf"{_START}slag{_FIRST}[,)]", "Write splag({x}), and give the model spatial_weights=."),
    (rf"{_START}offset{_FIRST}\)", "Subtract it from the outcome: I(y - {x})."),
    (rf"{_START}interaction\(", "Write C(a):C(b)."),
    (rf"{_START}is\.na{_FIRST}\)", "Write {x}.isna()."),
    (r"%in%|\binlist\(", "Write x.isin([1, 2]), or a/b for nesting."),
    (r"(?:^|[~+])\s*\.\s*(?:$|[-+])", "A '.' does not stand for the other columns: name each."),
    # EViews and spreadsheets
    (rf"{_START}dlog{_FIRST}\)", "Write diff(log({x}))."),
    (rf"{_START}{_NAME}\(\s*-\s*(?P<k>\d+)\s*\)", "Write lag({x}, {k})."),
    (rf"{_START}ln{_FIRST}\)", "Write log({x})."),
    (rf"{_START}log{_FIRST},", "log() is the natural logarithm. Write np.log10({x}) for base 10."),
    (rf"{_START}(?-i:LOG|Log){_FIRST}\)", "Write log({x}), or np.log10({x}) for base 10."),
    (rf"{_START}(?:ifelse|if_else|if|iif|cond)\s*\(", "Write np.where(condition, a, b)."),
    (rf"{_START}p?(?P<f>max|min){_FIRST},", "Write np.{f}imum({x}, ...)."),
    (r"^[^()]*\|", AFTER_A_BAR),
    (r"\^|\u00b2", "Write a power as I(x ** 2), and all interactions as (a + b)**2."),
    (
        r"[<>][^()]*[<>]|\b(?:and|or)\b|&&",
        "Write each condition in brackets: I((x > 0) & (x < 1)).",
    ),
)


def spelling_hint(text: str) -> str:
    """Return a sentence with our spelling, if the text has another package's."""
    for pattern, advice in _SPELLINGS:
        if match := re.search(pattern, text, re.IGNORECASE):
            return " " + (advice(match) if callable(advice) else advice.format(**match.groupdict()))
    return ""
