"""`gridpact broker`."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from ..options import DEFAULT_BROKER

# Longer than the coordinator's farewell, so that every member hears that the run is over.
_STAY_S = 4.0


def register(app: typer.Typer) -> None:
    app.command("broker")(broker)


def broker(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run's folder, for the journal.")],
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The broker takes this port and the next.")
    ] = DEFAULT_BROKER,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The broker's secret key and the allowed public keys."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with DIR's journal.")] = False,
) -> None:
    """Start a broker alone; it ends when its run does."""
    import filelock

    from ....brokers.address import Address
    from ....brokers.broker import Broker
    from ....brokers.journal import JOURNAL_FILE
    from ....brokers.keys import Keyring
    from ....brokers.resources import confine_process
    from ....launch.processes.manager import LOCK_FILE
    from ....launch.run_folder import make_folder
    from ....schemas.errors import InputError
    from ....schemas.files import write_error

    address = Address.parse(listen)
    keyring = None if keys is None else Keyring.load(keys)
    if keyring is None:
        address.require_loopback()
    journal = out / JOURNAL_FILE
    if journal.exists() and not resume:
        raise InputError.at(out, "", "holds a run already", "Choose another --out, or add --resume")
    make_folder(out)
    lock = filelock.FileLock(out / LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError.at(out, "", "is in use by another run", "Choose another --out") from None
    except OSError as error:
        raise write_error(out / LOCK_FILE, error) from error
    try:
        confine_process()
        server = Broker(journal, address, keyring)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        print(f"Listening at {server.address}", flush=True)
        server.serve(stop, _STAY_S)
    finally:
        lock.release()
