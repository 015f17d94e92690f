"""From format 2 on, a file is a zip of a manifest and one flat array for each dtype."""

import io
import json
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from netpanel._version import __version__
from netpanel.exceptions import DataError
from netpanel.storage.codec import Builder, Encoder, decode

FORMAT = 5
_MANIFEST = "manifest.json"
MOST_BYTES = 16 * 2**30
MOST_MANIFEST_BYTES = 2**30
# Only the manifest is compressed, so a file of ours unpacks to a few times its size.
_MOST_GROWTH, _ALWAYS_FINE = 100, 2**24


def write(value: Any, file: IO[bytes], extras: list[Any] | None = None) -> None:
    encoder = Encoder(extras)
    manifest = {"format": FORMAT, "netpanel": __version__, "content": encoder.encode(value)}
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED, 1)
        for dtype, array in encoder.arrays.items():
            with archive.open(f"arrays/{dtype}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, (1, 0), allow_pickle=False)


def read(file: IO[bytes], name: str, extra: Callable[[Any], Any], build: Builder) -> Any:
    """Return the value that a file stores. ``name`` says in messages what was read."""
    start = file.read(2)
    if start != b"PK":
        pickled = start[:1] == b"\x80"
        raise _foreign(
            name, (" It looks like a pickle: use pickle.load, if you trust it." if pickled else "")
        )
    try:
        size = file.seek(0, io.SEEK_END)
        with zipfile.ZipFile(file) as archive:
            if _MANIFEST not in archive.namelist():
                raise _foreign(name)
            _check_size(archive, size, name)
            content = _manifest(archive, name)["content"]
            arrays = {
                match[1]: _array(archive, entry)
                for entry in archive.infolist()
                if (match := re.fullmatch(r"arrays/(.+)\.npy", entry.filename))
            }
        return decode(content, arrays, extra, build)
    except DataError:
        raise
    except Exception as error:  # damage can show up as any error, in any layer
        raise DataError(
            f"{name} is damaged or cut short ({type(error).__name__}: {error}). Copy it again, "
            "or save it again from the fit."
        ) from error


def _foreign(name: str, hint: str = "") -> DataError:
    return DataError(
        f"{name} is not a netpanel file, or is cut short. Give one that save() wrote.{hint}"
    )


def _check_size(archive: zipfile.ZipFile, size: int, name: str) -> None:
    total = sum(entry.file_size for entry in archive.infolist())
    limit = min(MOST_BYTES, max(_MOST_GROWTH * size, _ALWAYS_FINE))
    if total > limit or archive.getinfo(_MANIFEST).file_size > MOST_MANIFEST_BYTES:
        raise DataError(
            f"{name} is too large: it would unpack to {total:,} bytes. The limit is "
            f"{_MOST_GROWTH} times the file's size, {MOST_BYTES:,} bytes in all and "
            f"{MOST_MANIFEST_BYTES:,} for the manifest. Check where the file came from."
        )


def _manifest(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST))
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise DataError(
            f"{name} was stored by a newer netpanel, in format {version}, and this one reads up "
            f"to format {FORMAT}. Upgrade netpanel to open it."
        )
    if version not in range(2, FORMAT + 1) or "content" not in manifest:
        raise _foreign(name)
    return manifest


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    """Read an array without numpy's reader, which allocates whatever the header claims."""
    with archive.open(entry) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.hasobject:
            raise ValueError("an array holds Python objects")
        return np.frombuffer(file.read(), dtype).reshape(shape)
