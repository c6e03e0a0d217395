"""The one place that opens and decodes the files that users bring."""

import codecs
import re
from pathlib import Path

from ..schemas.errors import InputError

MAX_FILE_BYTES = 200_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UTF8_PAIR = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A regular file's content, refused unread if it is too large."""
    try:
        if not path.exists():
            raise InputError.at(path, "", "does not exist", "Check the path")
        if not path.is_file():
            raise InputError.at(path, "", "is not a file", "Give the path of a file")
        size = path.stat().st_size
        if size > max_bytes:
            problem = f"has {size / 1e6:,.1f} MB, and the limit is {max_bytes / 1e6:,.1f} MB"
            raise InputError.at(path, "", problem, "Leave out the data that is not needed")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError.at(
            path, "", f"cannot be read ({reason})", "Check the path and its permissions"
        ) from error


def read_text(path: Path | str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    data = read_bytes(Path(path), max_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError.at(
            path, f"line {line}", f"is not valid {encoding} text", "Save the file as UTF-8"
        ) from error
    if "\0" in text:
        raise InputError.at(path, "", "is not a text file", "Save it as text, in UTF-8")
    # Ctrl-Z is the end-of-file mark of old Windows tools.
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Part UTF-8 and part not: a code page would garble the letters that are right.
        return "utf-8" if _UTF8_PAIR.search(data) else "cp1252"
    return "utf-8"
