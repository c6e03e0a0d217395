"""Writing a file whole or not at all, and saying why it could not be written."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import GridpactError

PARTIAL_SUFFIX = ".part"
_FULL = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}


def is_disk_full(error: OSError) -> bool:
    return error.errno in _FULL


def write_error(path: object, error: OSError) -> GridpactError:
    if is_disk_full(error):
        return GridpactError(
            f"{path} cannot be written: the disk is full ({error.strerror}). "
            "Free some space, then run again with --resume."
        )
    return GridpactError(f"{path} cannot be written: {error.strerror or error}.")


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has written all of it."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise write_error(path, error) from error


def write_text(path: Path, text: str) -> None:
    with written_whole(path) as file:
        file.write(text.encode("utf-8", "replace"))
