"""Finding the code of an operator that a scenario names."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ...operators.roles import Context, Dso, Tso
from ...schemas.control import Role
from ...schemas.errors import InputError


def operator_source(role: Role, scenario: Path, python_class: str | None) -> Callable[..., Any]:
    """The named class, or else what makes the built-in operator from `scenario`."""
    if python_class is not None:
        return load_class(python_class)

    def builtin(context: Context) -> Dso | Tso:
        from ...scenarios.load import load_dso, load_tso

        if role == "tso":
            from ...operators.tso.operator import BuiltinTso

            return BuiltinTso(load_tso(scenario), context.workspace, scenario)
        from ...operators.dso.operator import BuiltinDso

        return BuiltinDso(load_dso(scenario, context.name), context.workspace, scenario)

    return builtin


def load_class(reference: str) -> Callable[..., Any]:
    """From "module:Class" or "file.py:Class"."""
    where, _, name = reference.rpartition(":")
    if not where or not name:
        raise InputError.at(reference, "", "names no class", "Write module:Class or file.py:Class")
    try:
        module = (
            _load_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
        )
    except (ImportError, OSError, SyntaxError) as error:
        raise InputError.at(
            reference, "", f"cannot be imported ({error})", "Install what is missing, or mend it"
        ) from error
    found = getattr(module, name, None)
    if not callable(found):
        raise InputError.at(reference, "", f"{where} has no class {name}", "Check the spelling")
    return found


def _load_file(path: Path) -> ModuleType:
    # Last on the path, so that its neighbours can be imported but can hide no package.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"gridpact_operator_{path.stem}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
