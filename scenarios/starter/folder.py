"""Puts a new scenario in place, whole or not at all."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...schemas.errors import GridpactError, InputError
from ..files import SCENARIO_FILE, bundled_scenarios
from ..load import load_federation
from ..reading.faults import choose_from
from ..spec.json_schema import write_schemas

SCHEMA_FOLDER = "schemas"


def with_schema(kind: str, text: str) -> str:
    """Editors that know TOML take their schema from this comment."""
    body = re.sub(r"\A#:schema .*\n", "", text)
    return f"#:schema ./{SCHEMA_FOLDER}/{kind}.schema.json\n{body}"


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A draft to write into. It is moved to `folder` if that would overwrite nothing."""
    if (folder / SCENARIO_FILE).exists() or folder.is_file():
        raise _exists(folder / SCENARIO_FILE if folder.is_dir() else folder)
    try:
        with tempfile.TemporaryDirectory(prefix="gridpact-init-") as name:
            draft = Path(name)
            write_schemas(draft / SCHEMA_FOLDER)
            yield draft
            files = [path.relative_to(draft) for path in draft.rglob("*") if path.is_file()]
            for file in files:
                target = folder / file
                if target.exists() and target.read_bytes() != (draft / file).read_bytes():
                    raise _exists(target)
            for file in files:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                if not (folder / file).exists():
                    shutil.copyfile(draft / file, folder / file)
    except OSError as error:
        raise GridpactError(f"Cannot write the scenario to {folder}: {error}") from error


def _exists(path: Path) -> InputError:
    return InputError.at(path, "", "This exists already", "Choose a new folder, or remove it")


def copy_bundled(name: str, folder: Path) -> None:
    bundled = bundled_scenarios()
    if name not in bundled:
        problem = f"No bundled scenario is named '{name}'"
        raise InputError.at("--from", "", problem, choose_from(name, bundled))
    federation = load_federation(bundled[name])
    kinds = {federation.path: "scenario", federation.tso.file: "tso"}
    with new_folder(folder) as draft:
        for path in federation.path.parent.iterdir():
            if path.suffix == ".toml":
                text = with_schema(kinds.get(path, "dso"), path.read_text(encoding="utf-8"))
                (draft / path.name).write_text(text, encoding="utf-8")
            elif path.is_file():
                shutil.copyfile(path, draft / path.name)
