"""The published reference and schemas say what the code does."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from gridpact.scenarios.files import BUNDLED
from gridpact.scenarios.reading import limits
from gridpact.scenarios.reference import PAGE, SCHEMA_FOLDER, main
from gridpact.scenarios.spec.json_schema import FILES, json_schema
from gridpact.scenarios.starter.around import write_around

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
REMEDY = "Run: python -m gridpact.scenarios.reference docs"


def test_the_reference_is_current(tmp_path):
    main(tmp_path)
    assert (DOCS / PAGE).read_text("utf-8") == (tmp_path / PAGE).read_text("utf-8"), REMEDY


@pytest.mark.parametrize("kind", FILES)
def test_the_published_schema_is_current(kind):
    published = (DOCS / SCHEMA_FOLDER / f"{kind}.schema.json").read_text(encoding="utf-8")
    assert json.loads(published) == json_schema(kind), REMEDY
    Draft7Validator.check_schema(json_schema(kind))


def test_every_size_limit_is_stated():
    guide = (DOCS / "scenarios.md").read_text(encoding="utf-8")
    stated = guide.split("## Size limits")[1].split("## ")[0]
    for name, value in vars(limits).items():
        if name.endswith("_BYTES"):
            assert f"{value >> 20} MB" in stated or f"{value >> 30} GB" in stated, name
        elif name.startswith("MAX_"):
            assert f" {value:,} " in stated, name


def schema_errors(kind, text):
    data = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in Draft7Validator(json_schema(kind)).iter_errors(data)]


def test_the_schemas_accept_sound_files(tmp_path):
    write_around(tmp_path, None, [], [])
    folders = (tmp_path, BUNDLED / "demo", BUNDLED / "nordic", ROOT / "examples" / "simbench")
    for path in (path for folder in folders for path in folder.glob("*.toml")):
        kind = path.stem if path.stem in FILES else "dso"
        assert schema_errors(kind, path.read_text(encoding="utf-8")) == [], path


@pytest.mark.parametrize("text", ["copies = 2", "grid = 'a'\ncopys = 2", "grid = 'a'\ncopies = 0"])
def test_the_schemas_refuse_unsound_files(text):
    assert len(schema_errors("dso", text)) == 1
