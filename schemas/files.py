"""Writing a file whole or not at all, and saying why it could not be written."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import GridpactError

PARTIAL_SUFFIX = ".part"
_FULL = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}
# Windows' "access is denied" and "sharing violation", its answers while a file is open elsewhere.
_IN_USE = {5, 32}
_IN_USE_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0)


def is_disk_full(error: OSError) -> bool:
    return error.errno in _FULL


def write_error(path: object, error: OSError) -> GridpactError:
    if is_disk_full(error):
        return GridpactError(
            f"{path} cannot be written: the disk is full ({error.strerror}). "
            "Free some space, then run again with --resume."
        )
    remedy = " If another program has it open, close it there." if _is_in_use(error) else ""
    return GridpactError(f"{path} cannot be written: {error.strerror or error}.{remedy}")


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has written all of it."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with partial.open("wb") as file:
            yield file
        _replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise write_error(path, error) from error


def write_text(path: Path, text: str) -> None:
    with written_whole(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _replace(source: Path, target: Path) -> None:
    """Windows cannot replace a file that a reader or a virus scanner has open, so wait for them."""
    for wait_s in _IN_USE_WAITS_S:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not _is_in_use(error):
                raise
        time.sleep(wait_s)
    source.replace(target)


def _is_in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _IN_USE
