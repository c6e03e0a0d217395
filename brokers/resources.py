"""The limits of the operating system on a broker's own process."""

import contextlib
import sys

MAX_MEMORY_BYTES = 2 << 30
_OPEN_FILES = 10_000


def confine_process() -> None:
    """Cap the memory, and allow two connections for each of thousands of members.

    ZeroMQ limits the size of a frame, but holds any number of them until a message is whole.
    Under a cap, it drops the connection that asks for more.
    """
    if sys.platform == "win32":
        return
    import resource

    def finite(limit: int) -> int:
        return sys.maxsize if limit == resource.RLIM_INFINITY else limit

    with contextlib.suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = min(max(finite(soft), _OPEN_FILES), finite(hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    with contextlib.suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_DATA, (min(finite(soft), MAX_MEMORY_BYTES), hard))
