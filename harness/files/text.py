"""Text as editors and spreadsheets save it."""

import codecs
from pathlib import Path
from typing import Any

from feederproof.errors import FeederproofError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

# In text that is otherwise UTF-8, a byte pasted in from a Windows program.
STRAY_BYTES = "feederproof-stray-bytes"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows)


def read_bytes(path: Path, most: int = -1) -> bytes:
    if path.is_dir():
        raise FeederproofError(f"{path}: this is a folder; name a file.")
    try:
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise FeederproofError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise FeederproofError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None


def guess_encoding(start: bytes) -> str:
    """The encoding of a text that begins with these bytes. What is not Unicode is taken as Windows-1252."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if 4 * start[:400].count(0) > len(start[:400]):
        return "utf-16-le" if start[1:400:2].count(0) > start[:400:2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        text = start.decode(errors="replace")
        stray = text.count("\ufffd")
        return "utf-8" if len(text) - len(text.encode("ascii", "ignore")) > 2 * stray else "cp1252"
    return "utf-8"


def read_text(path: Path) -> str:
    """A whole file, with plain line ends."""
    data = read_bytes(path)
    text = data.decode(encoding := guess_encoding(data), STRAY_BYTES if encoding.startswith("utf-8") else "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
