"""The caller's variables and functions that a formula uses, and how they are stored."""

import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import cloudpickle

from netpanel._messages import listing
from netpanel._records import record
from netpanel.exceptions import FormulaError
from netpanel.storage.codec import Attachment, can_store


@record("caller-names")
class CallerNames:
    """Plain values are stored as data. Functions and the like travel only in pickles.

    They are pickled apart and opened on first use, so that results open even if they do not.
    """

    def __init__(
        self,
        plain: Mapping[str, Any],
        others: tuple[str, ...] = (),
        code: bytes = b"",
        trusted: bool = True,
    ) -> None:
        self._plain, self._others, self._code, self.trusted = dict(plain), others, code, trusted

    @cached_property
    def values(self) -> dict[str, Any]:
        if not (self._others or self._code):
            return self._plain
        try:
            return {**pickle.loads(self._code), **self._plain}
        except Exception as error:  # a pickle can fail in any way
            raise FormulaError(
                f"The formula uses {listing(self._others)}, which could not be stored or restored "
                "with the results. Fit the model again to predict for new data, or pass it to "
                "netpanel.load(path, names={...})."
            ) from error

    def _stored(self) -> dict[str, Any]:
        try:
            values = self.values
        except FormulaError:
            plain, others, code = self._plain, self._others, self._code
        else:
            plain = {name: value for name, value in values.items() if can_store(value)}
            others = tuple(name for name in values if name not in plain)
            try:
                code = cloudpickle.dumps({name: values[name] for name in others}) if others else b""
            except Exception:  # any object can refuse, in any way; predict() then says so
                code = b""
        return {"plain": plain, "others": others, "code": Attachment(code), "trusted": self.trusted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 pickled all values together."""
        CallerNames.__init__(self, {}, ("a function or variable",), state["values"])
