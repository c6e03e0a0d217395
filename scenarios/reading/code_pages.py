"""A file that is not Unicode is read as Windows-1252, which garbles other scripts."""

import re
from pathlib import Path

from ...grids.textfile import read_bytes

# Cyrillic or Chinese in an old code page reads as a run of accents and signs.
GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\xa1-\xbf]{2}")
PROBLEM = "The text is in a code page that the file does not name"
REMEDY = "Save the file as UTF-8"


def is_in_code_page(path: Path) -> bool:
    data = read_bytes(path)
    return b"\0" not in data and data.decode("utf-8", "ignore").encode() != data
