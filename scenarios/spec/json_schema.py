"""JSON Schemas of the three kinds of file, with which editors complete and check TOML."""

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ..reading.document import Text
from .base import Section
from .dso import DsoFile
from .scenario import ScenarioFile
from .tso import TsoFile

FILES: dict[str, type[Section]] = {"scenario": ScenarioFile, "tso": TsoFile, "dso": DsoFile}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and our tables have short forms and their own mark for required keys."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [self.generate_inner(form) for form in schema["choices"].values()]}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        table = super().model_schema(schema)
        keys: dict[str, Any] = table["properties"]
        for key in keys.values():
            if key.get("default") in (None, [], {}):
                key.pop("default", None)
        if needed := [name for name, key in keys.items() if key.pop("needed", False)]:
            table["required"] = needed
        if "based_on" in keys:
            table["anyOf"] = [{"required": [key]} for key in (*table.pop("required"), "based_on")]
        if forms := schema["cls"].short_forms:
            table["type"] = ["object", *("string" if form is Text else "array" for form in forms)]
        return table


def json_schema(kind: str) -> dict[str, Any]:
    schema = FILES[kind].model_json_schema(schema_generator=_ForToml)
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for kind in FILES:
        text = json.dumps(json_schema(kind), indent=1, ensure_ascii=False) + "\n"
        (folder / f"{kind}.schema.json").write_text(text, encoding="utf-8", newline="\n")
