"""Opens a pandapower network, from its JSON file or by its name in a library."""

import copy
import json
import warnings
from pathlib import Path
from typing import Any

from ....grids.libraries import pandapower_network, simbench_network
from ....grids.textfile import read_text
from ....scenarios.spec.base import Section, require_file
from ..tool import import_tool

# pandapower's reader imports whatever module a file names, and importing runs code.
_PACKAGES = ("pandapower", "pandas", "numpy", "builtins", "networkx", "geopandas", "shapely")


def open_network(source: str | Path, settings: Section) -> Any:
    pandapower = import_tool("pandapower", "pandapower")
    with warnings.catch_warnings(action="ignore"):
        if isinstance(source, str):
            library, _, name = source.partition(":")
            if library == "simbench":
                import_tool("simbench", "simbench")
                return copy.deepcopy(simbench_network(name, source))
            if library == "pandapower":
                return pandapower_network(name, source)
            remedy = 'Give a JSON file, "pandapower:NAME" or "simbench:CODE"'
            raise settings.error("grid", f"pandapower cannot open {source}", remedy)
        text = read_text(require_file(source, settings.place("grid")))
        try:
            _refuse_foreign_objects(json.loads(text))
            network = pandapower.from_json_string(text, convert=True)
            if not isinstance(network, pandapower.pandapowerNet):
                raise ValueError("it holds no network")
        except Exception as error:  # The reader's errors have no common class.
            problem = f"pandapower cannot read {source.name}: {str(error)[:300]}"
            raise settings.error("grid", problem, "Save it with pandapower.to_json") from error
    return network


def _refuse_foreign_objects(value: Any) -> None:
    """Tables are JSON inside JSON texts, and their cells can hold objects too."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        try:
            value = json.loads(value)
        except json.JSONDecodeError:
            if "_module" in value or "\\" in value:
                raise
    if isinstance(value, dict):
        module = str(value.get("_module", "builtins"))
        if module.partition(".")[0] not in _PACKAGES or "__" in module:
            raise ValueError(f"it would import the module {module!r}")
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _refuse_foreign_objects(item)
