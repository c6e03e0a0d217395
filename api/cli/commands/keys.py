"""`gridpact keys`."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Option("--keys", metavar="FOLDER", help="The folder of keys.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Make and list the keys of an encrypted bus.", no_args_is_help=True)
    group.command("new")(new)
    group.command("list")(list_keys)
    app.add_typer(group, name="keys")


def new(
    names: Annotated[list[str], typer.Argument(help="Operators, coordinator or broker.")],
    folder: Folder = Path("keys"),
) -> None:
    """Make a pair of keys for each name."""
    from ....brokers.keys import create_keys

    for name in names:
        public, secret = create_keys(folder, name)
        print(f"Hand out {public}; keep {secret} to yourself.")


def list_keys(folder: Folder = Path("keys")) -> None:
    """List the public keys in a folder: those that a broker started with it admits."""
    from ....brokers.keys import SECRET_SUFFIX, public_keys

    for key, name in public_keys(folder).items():
        has_secret = (folder / (name + SECRET_SUFFIX)).exists()
        print(f"{key}  {name}{'  (with its secret)' if has_secret else ''}")
