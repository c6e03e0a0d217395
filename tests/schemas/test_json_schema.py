"""The specification in docs/ against the code."""

import json
import re
import typing
from pathlib import Path

import jsonschema
import pytest
from support.bus import Bus
from support.toy_operators import BandedDso, ConfirmingToyTso

from gridpact.schemas.codec import Rule
from gridpact.schemas.control import BODIES
from gridpact.schemas.json_schema import message_schema

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "protocol.md").read_text(encoding="utf-8")
PUBLISHED = json.loads((DOCS / "protocol.schema.json").read_text(encoding="utf-8"))
VALIDATOR = jsonschema.Draft202012Validator(PUBLISHED)


def test_the_published_schema_is_current():
    remedy = "python -m gridpact.schemas.json_schema > docs/protocol.schema.json"
    assert json.loads(json.dumps(message_schema())) == PUBLISHED, remedy


def test_the_page_names_every_type_field_and_rule():
    fields = {field for models in BODIES.values() for m in models for field in m.model_fields}
    for word in (*BODIES, *fields, *typing.get_args(Rule)):
        assert f"`{word}`" in PAGE


def test_the_examples_on_the_page_pass_and_broken_ones_do_not():
    examples = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)]
    assert len(examples) == 3
    for example in examples:
        VALIDATOR.validate(example)
        for broken in (example | {"body": {}}, example | {"version": "2.0"}):
            with pytest.raises(jsonschema.ValidationError):
                VALIDATOR.validate(broken)


def test_every_message_of_a_real_run_passes(tmp_path):
    with Bus(tmp_path, order="auto") as bus:
        bus.start("broker", "coordinator", "south")
        bus.start_operator("tso", ConfirmingToyTso)
        bus.start_operator("north", BandedDso)
        bus.interface()
        messages = bus.messages()
    assert {message.type for message in messages} >= BODIES.keys() - {"failure", "refusal"}
    for message in messages:
        VALIDATOR.validate(json.loads(json.dumps(message.as_map())))
