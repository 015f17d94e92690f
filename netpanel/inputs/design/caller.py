"""Keep and store the caller's variables and functions that a formula uses."""

import dis
import pickle
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from pandas.api.types import is_scalar

from netpanel._messages import listing
from netpanel._records import record
from netpanel.exceptions import DataError, FormulaError
from netpanel.inputs.formula.syntax import names_in
from netpanel.storage.codec import Attachment, can_store

_LIBRARIES = ("numpy.", "scipy.", "pandas.", "patsy.")


@record("caller-names")
class CallerNames:
    """Hold the caller's names. Plain values are stored as data, and functions only in pickles.

    They are pickled apart and opened on first use, so that results open even if they do not.
    ``cut`` names the lookups that have only the entries of the fit, with their keys' columns.
    ``reduced`` is what is stored in the place of these names, or the term that prevents it.
    """

    def __init__(
        self,
        plain: Mapping[str, Any],
        others: tuple[str, ...] = (),
        code: bytes = b"",
        trusted: bool = True,
        cut: Mapping[str, list[Hashable]] | None = None,
        reduced: "CallerNames | str | None" = None,
    ) -> None:
        self.plain, self._others, self._code, self.trusted = dict(plain), others, code, trusted
        self.cut, self.reduced = dict(cut or {}), reduced

    @cached_property
    def values(self) -> dict[str, Any]:
        if not (self._others or self._code):
            return self.plain
        try:
            return {**pickle.loads(self._code), **self.plain}
        except Exception as error:  # a pickle can fail in any way
            raise FormulaError(
                f"The formula uses {listing(self._others)}, which could not be stored or restored "
                "with the results. Fit the model again to predict for new data, or pass it to "
                "netpanel.load(path, names={...})."
            ) from error

    def needed_by(self, codes: Iterable[str]) -> dict[str, Any]:
        """Return the names for these codes, restoring the caller's functions only if used."""
        return self.values if any(names_in(code, self._others) for code in codes) else self.plain

    def _stored(self) -> dict[str, Any]:
        if isinstance(self.reduced, str):
            raise DataError(
                f"The term {self.reduced} cannot be reduced to the values that the fit used, so a "
                "file or a pickle would hold more of your data. Make it a column, and fit again."
            )
        if self.reduced is not None:
            return self.reduced._stored()
        try:
            values = self.values
        except FormulaError:
            plain, others, code = self.plain, self._others, self._code
        else:
            plain = {name: value for name, value in values.items() if can_store(value)}
            others = tuple(name for name in values if name not in plain)
            code = b""
            # Any object can refuse, in any way. predict() then says so.
            with suppress(Exception):
                if others and all(_holds_no_data(values[name], set()) for name in others):
                    code = cloudpickle.dumps({name: values[name] for name in others})
        fields = {"plain": plain, "others": others, "code": Attachment(code)}
        return fields | {"trusted": self.trusted, "cut": self.cut}


def _holds_no_data(value: Any, seen: set[int]) -> bool:
    """Say whether a value pickles without data. A function takes along all that it names."""
    module = getattr(value, "__module__", None) or type(value).__module__
    imported = getattr(sys.modules.get(module), getattr(value, "__name__", ""), None) is value
    if is_scalar(value) or id(value) in seen or isinstance(value, ModuleType):
        return True
    if (imported and module != "__main__") or type(value).__module__ == "patsy.contrasts":
        return True
    if module.startswith(_LIBRARIES) and any(
        v is value for v in vars(sys.modules[module]).values()
    ):
        return True  # such as patsy's bs, or SciPy's norm
    if isinstance(value, partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, FunctionType):
        parts = [value.__globals__.get(name) for name in _global_names(value.__code__)]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
        parts += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        parts += vars(value).values()
    else:
        return isinstance(value, np.ufunc)
    return all(_holds_no_data(part, seen | {id(value)}) for part in parts)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if "GLOBAL" in step.opname)
    for inner in (inner for inner in code.co_consts if isinstance(inner, CodeType)):
        yield from _global_names(inner)
