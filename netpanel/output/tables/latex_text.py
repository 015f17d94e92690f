"""Turn users' text into LaTeX that prints it as it is."""

import re
import unicodedata

_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "`": r"{}`",
    "\u2212": "$-$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2206": r"$\Delta$",
    "\u02bb": "{}`",
    "\u02bc": "'",
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
    **{chr(0x2070 + digit): f"$^{digit}$" for digit in (0, 4, 5, 6, 7, 8, 9)},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0308\u030c\u0323", "`'^~=u\"vd", strict=True)
)
_ONLY_IN_T1 = set("\u0328ĐđÐðÞþŊŋ«»\u2039\u203a„\u201a")
# pdflatex reads the first three Latin blocks of Unicode, with these additions and exceptions.
_KNOWN = set("ȘșȚț\u2013—\u2018\u2019\u201a“”„†‡•…‰\u2039\u203a€™←→")
_UNKNOWN = set("ĦħĸĿŀŉŦŧ\u017f")
_GREEK_CAPITALS = "ALPHA BETA EPSILON ZETA ETA IOTA KAPPA MU NU OMICRON RHO TAU CHI"
_GREEK_LIKE_LATIN = dict(zip(_GREEK_CAPITALS.split(), "ABEZHIKMNOPTX", strict=True))


def escape(text: str) -> str:
    """Escape text so that LaTeX prints it as it is."""
    escaped = "".join(
        _SPECIAL.get(c) or _greek(c) or _accented(c) or c
        for c in unicodedata.normalize("NFC", text)
    )
    # Two hyphens would become a dash, and a leading [ or * would be read by the \\ before it.
    escaped = re.sub(r"(?<=-)-|(?<=')'|(?<=,),", r"{}\g<0>", escaped)
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _greek(character: str) -> str | None:
    """Spell a Greek letter as mathematics, the only form that pdflatex has; else return None."""
    match = re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, "")
    )
    if match is None or not "\u0391" <= character <= "\u03c9":
        return None
    name = match[2].replace("LAMDA", "LAMBDA")
    if match[1] == "CAPITAL":
        return _GREEK_LIKE_LATIN.get(name) or f"$\\{name.capitalize()}$"
    return "$o$" if name == "OMICRON" else f"$\\{name.lower()}$"


def _accented(character: str) -> str | None:
    """Spell out a letter with two accents, as in Vietnamese, for pdflatex to stack them."""
    parts = unicodedata.normalize("NFD", character)
    text, marks = parts[0], parts[1:]
    if character <= "\u017f" or not text.isascii() or not set(marks) <= _ACCENTS.keys():
        return None
    for mark in sorted(marks, key=unicodedata.combining, reverse=True):
        text = f"\\{_ACCENTS[mark]}{{{text}}}"
    return text


def needs_t1(latex: str) -> bool:
    """Say whether the LaTeX has letters that the default font encoding lacks."""
    return not _ONLY_IN_T1.isdisjoint(unicodedata.normalize("NFD", latex))


def beyond_pdflatex(latex: str) -> list[str]:
    """Return the characters that only a Unicode engine can print."""
    return [c for c in dict.fromkeys(latex) if (c > "\u017f" and c not in _KNOWN) or c in _UNKNOWN]
