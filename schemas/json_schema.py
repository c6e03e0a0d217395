"""The JSON Schema of all messages: `python -m gridpact.schemas.json_schema` prints it."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from .codec import MAJOR_VERSION, MAX_NAME_CHARACTERS, VERSION
from .control import BODIES


def message_schema() -> dict[str, Any]:
    references, definitions = models_json_schema(
        [(model, "validation") for models in BODIES.values() for model in models]
    )
    name = {"type": "string", "maxLength": MAX_NAME_CHARACTERS, "pattern": "^[^/]*$"}
    fields = {
        "version": {"type": "string", "pattern": f"^{MAJOR_VERSION}\\.[0-9]+$"},
        "run": name,
        "sender": name | {"minLength": 1},
        "to": name | {"minLength": 1},
        "step": name,
        "sequence": {"type": "integer"},
        "type": {"enum": list(BODIES)},
        "body": {"type": "object"},
    }
    by_type = []
    for kind, models in BODIES.items():
        body: dict[str, Any] = {"anyOf": [references[model, "validation"] for model in models]}
        if len(models) > 1:
            body["required"] = ["quantity"]
        by_type.append(
            {
                "if": {"properties": {"type": {"const": kind}}},
                "then": {"properties": {"body": body}},
            }
        )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A gridpact message, version {VERSION}",
        "type": "object",
        "properties": fields,
        "required": list(fields),
        "allOf": by_type,
        **definitions,
    }


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1, sort_keys=True))
