"""Save, load and pickle the objects that users hold."""

import io
import os
import uuid
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

from netpanel import _options as check
from netpanel.exceptions import DataError, OptionError
from netpanel.storage import archive
from netpanel.storage.codec import Unstorable
from netpanel.storage.older import upgraded
from netpanel.storage.trust import rebuild_from_file

Location: TypeAlias = str | os.PathLike[str]


class Stored:
    """An object pickles as the bytes of a saved file, so that no pickle names our classes."""

    def __reduce__(self) -> tuple[Any, ...]:
        file, extras = io.BytesIO(), list[Any]()
        archive.write(self, file, extras)
        return restore, (file.getvalue(), extras)


class Saved(Stored):
    # It is immutable, and a copy by way of a pickle would lose what no file may hold.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def save(self, path: Location) -> None:
        """Write one file, which :func:`netpanel.load` opens in this and every later release.

        It holds the values that the formula reads, and nothing else of yours. An existing file is
        replaced only once the new one is complete.
        """
        target = Path(os.path.realpath(_path(path)))
        scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            # The scratch file is never open to more people than the file that it replaces.
            old = target.stat().st_mode if target.is_file() else None
            opener = partial(os.open, mode=0o666 if old is None else 0o600)
            with open(scratch, "xb", opener=opener) as file:
                archive.write(self, file)
                file.flush()
                os.fsync(file.fileno())
            if old is not None:
                scratch.chmod(old)
            scratch.replace(target)
        except OSError as error:
            raise OptionError(
                f"Cannot write to {str(path)!r} ({error.strerror or error}). Give a file name in "
                "a folder that exists and has room."
            ) from error
        except Unstorable as error:
            (value,) = error.args
            raise DataError(
                f"{value!r} is a {type(value).__name__}, which a file cannot hold. Use numbers, "
                "text, dates or periods as labels and values, or pickle the object."
            ) from None
        finally:
            if scratch.exists():
                scratch.unlink()


@check.known_keywords
def load(path: Location, *, names: Mapping[str, Any] | None = None, trust: bool = False) -> Any:
    """Open what ``save()`` wrote. Loading runs none of the file's code.

    The options matter only where the formula is evaluated on new data, as in ``predict(data)``.

    Parameters
    ----------
    path : str or Path
    names : dict, optional
        Your own functions that the formula calls, which no file holds, and whole lookup tables.
    trust : bool
        Evaluate terms that go beyond arithmetic, comparisons and the usual functions.

    Returns
    -------
    Results, Selection or DualNetworkPanel
    """
    if not isinstance(names, Mapping | None):
        raise OptionError("names= maps the formula's names to your functions: {'f': f}.")
    build = partial(rebuild_from_file, names=names or {}, trusted=check.flag("trust", trust))
    try:
        with _path(path).open("rb") as file:
            value = archive.read(file, repr(str(path)), lambda _: None, build)
    except OSError as error:
        raise DataError(
            f"Cannot read {str(path)!r} ({error.strerror}). Give a file that save() wrote."
        ) from error
    if not isinstance(value, Stored):
        raise DataError(f"{str(path)!r} holds no netpanel object. Give a file that save() wrote.")
    return value


def restore(payload: bytes, extras: list[Any]) -> Any:
    """Open a pickle's payload. Every pickle names this function, so it can never move."""
    return archive.read(io.BytesIO(payload), "This pickle", extras.__getitem__, upgraded)


restore.__module__ = "netpanel.storage"


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path is a {type(path).__name__}. Give a file name.")
    return Path(path).expanduser()
