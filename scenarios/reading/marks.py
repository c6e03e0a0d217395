"""The values that `init` made up carry a mark, until the user replaces them."""

import re
from pathlib import Path

from ...grids.naming import listing
from ...grids.textfile import read_text
from .faults import Findings

_MARKED_KEY = re.compile(r"^(\w+) = [^#\n]*# PLACEHOLDER", re.MULTILINE)


def note_placeholders(path: Path, findings: Findings) -> None:
    if keys := dict.fromkeys(_MARKED_KEY.findall(read_text(path))):
        findings.notice(
            f"{path}: These are still marked PLACEHOLDER: {listing(keys)}. "
            "Give your own values, and remove the marks."
        )
