"""Sends an operator's tasks to its own Dask cluster."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from ...schemas.errors import GridpactError

Result = TypeVar("Result")

POLL_S = 1.0


def run_on_dask(
    address: str,
    tasks: Sequence[Callable[[], Result]],
    finish: Callable[[int, Result], None],
    patience_s: float,
) -> None:
    """`patience_s` is how long the scheduler may be out of reach, or without a worker."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise GridpactError(
            f"dask_scheduler is set to {address}, but Dask is missing. Install gridpact[dask]."
        ) from error
    try:
        client: Any = Client(address, timeout=patience_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GridpactError(
            f"The Dask scheduler at {address} cannot be reached ({error}). "
            "Start it, or remove dask_scheduler from the operator's file."
        ) from error
    with client:
        waiting = {index: client.submit(task, pure=False) for index, task in enumerate(tasks)}
        had_worker_at = asked_at = time.monotonic()
        try:
            while waiting:
                for index in [index for index, future in waiting.items() if future.done()]:
                    finish(index, waiting.pop(index).result())
                time.sleep(POLL_S / 20)
                if time.monotonic() - asked_at < POLL_S:
                    continue
                asked_at = time.monotonic()
                if client.nthreads():
                    had_worker_at = asked_at
                elif asked_at - had_worker_at > patience_s:
                    raise GridpactError(
                        f"The Dask scheduler at {address} has no workers. "
                        f"Start one: dask worker {address}"
                    )
        except (KilledWorker, CancelledError, OSError) as error:
            raise GridpactError(
                f"The Dask cluster at {address} lost its scheduler or a worker ({error}). "
                "Restart it, and run again with --resume."
            ) from error
