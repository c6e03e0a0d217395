"""A table of a scenario file that reports its faults and keeps whatever is sound.

A refused key falls back to its default, so that checking goes on and finds the faults that only
the grid can show. Nothing is ever run from a file with faults.
"""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from ...schemas.errors import InputError
from ..reading.document import Items, Node, Place, Text, is_file
from ..reading.faults import Findings, choose_from, closest
from .messages import explain


def setting(default: Any, description: str, unit: str = "", **bounds: Any) -> Any:
    extra: dict[str, Any] = {"unit": unit} if unit else {}
    return Field(default, description=description, json_schema_extra=extra, **bounds)


def required(description: str, **bounds: Any) -> Any:
    """`Section` reports its absence, so that the other keys of the table are still read."""
    return Field(None, description=description, json_schema_extra={"needed": True}, **bounds)


def subsection(model: type["Section"], description: str) -> Any:
    return Field(default_factory=model, description=description)


class Section(BaseModel):
    """`short_forms` names the key that a bare text or list stands for."""

    model_config = ConfigDict(
        strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )
    short_forms: ClassVar[dict[type, str]] = {}

    _node: Node = PrivateAttr(default_factory=lambda: Node(Place("", "", "", Path())))
    _findings: Findings = PrivateAttr(default_factory=Findings)
    _lost: frozenset[str] = PrivateAttr(frozenset())

    @classmethod
    def read(cls, node: Node, findings: Findings) -> Self:
        return cls.model_validate(node, context=findings)

    @property
    def findings(self) -> Findings:
        return self._findings

    def lost(self, *keys: str) -> bool:
        """Whether one of these keys, or any key at all, has been reported as bad or missing."""
        return bool(self._lost.intersection(keys) if keys else self._lost)

    def given(self, key: str) -> bool:
        return key in self.model_fields_set

    def written(self, key: str) -> Any:
        """The value as the document has it, with its places."""
        return None if key in self._lost else self._node.get(key)

    def place(self, key: str | None = None) -> Place:
        return self._node.place_of(key) if key else self._node.place

    def fault(self, key: str | None, problem: str, remedy: str) -> None:
        if key not in self._lost:
            self._findings.add(self.place(key).fault(problem, remedy))

    def error(self, key: str | None, problem: str, remedy: str) -> InputError:
        """For a fault that ends the work on this table; it is empty if already reported."""
        return InputError([] if key in self._lost else [self.place(key).fault(problem, remedy)])

    def notice(self, key: str | None, text: str) -> None:
        place = self.place(key)
        self._findings.notice(f"{place.file}, {place.where}: {text}.")

    def rising(self, low: str, high: str) -> bool:
        """Report a lower limit that lies above its upper limit."""
        lower, upper = getattr(self, low), getattr(self, high)
        if lower is None or upper is None or lower <= upper or self.lost(low, high):
            return True
        problem = f"{low} = {lower:g} is above {high} = {upper:g}"
        self.fault(low if self.given(low) else high, problem, "Change one of them")
        return False

    def with_defaults(self, defaults: "Section") -> Self:
        taken = defaults.model_fields_set - self.model_fields_set
        merged = self.model_copy(update={key: getattr(defaults, key) for key in taken})
        merged._node = self._node.over(defaults._node)
        merged._lost = self._lost | defaults._lost
        return merged

    @model_validator(mode="wrap")
    @classmethod
    def _keep_what_is_sound(
        cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        findings = info.context
        if isinstance(data, Text | Items) and (key := cls.short_forms.get(type(data))):
            value, data = data, Node(data.place)
            data.put(key, value, value.place)
        if not isinstance(data, Node) or not isinstance(findings, Findings):
            return handler(data)
        node, lost = cls._known_keys(data, findings), set[str]()
        try:
            section = handler(dict(node))
        except ValidationError as error:
            for key, fault in explain(error, node):
                findings.add(fault)
                lost.add(key)
            section = handler({key: value for key, value in node.items() if key not in lost})
        section._node, section._findings, section._lost = node, findings, frozenset(lost)
        for name, field in cls.model_fields.items():
            inner = getattr(section, name)
            if isinstance(inner, Section) and not section.given(name):
                inner._node, inner._findings = Node(node.place_of(name)), findings
                inner._lost = frozenset(type(inner).model_fields if name in lost else ())
            extra, key = field.json_schema_extra, field.alias or name
            if isinstance(extra, dict) and extra.get("needed") and key not in node:
                section.fault(key, "This key is missing", f"Add it. {field.description}")
                section._lost |= {key}
        return section

    @classmethod
    def _known_keys(cls, data: Node, findings: Findings) -> Node:
        """A misspelt key is reported, and then read as the key that was meant."""
        known = [field.alias or name for name, field in cls.model_fields.items()]
        node = Node(data.place)
        for key, value in data.items():
            place = data.place_of(key)
            if key in known:
                node.put(key, value, place)
                continue
            findings.add(place.fault(f"There is no key '{key}' here", cls._remedy(key, known)))
            if (meant := closest(key, known)) and meant not in data:
                node.put(meant, value, place)
        return node

    @classmethod
    def _remedy(cls, key: str, known: list[str]) -> str:
        for name, field in cls.model_fields.items():
            inner = field.annotation
            if isinstance(inner, type) and issubclass(inner, Section) and key in inner.model_fields:
                return f"Move it into the table [{name}]"
        remedy = choose_from(key, known)
        if closest(key, known) is None:
            remedy += ". A key that belongs to no table goes above the first [table]"
        return remedy


def file_path(value: Any) -> Path:
    """Whether it exists is asked later, since a process need not hold the others' files."""
    if not isinstance(value, Text) or not value.strip() or "\0" in value or len(value) > 4000:
        raise ValueError("This is not the path of a file", 'Write a path in "quotes"')
    value.target = value.as_path()
    return value.target


def require_file(path: Path, place: Place) -> Path:
    if not is_file(path):
        near = closest(path.name, (file.name for file in _siblings(path)))
        hint = f"Write '{near}' if you meant that" if near else "Correct the path, or add the file"
        raise InputError([place.fault(f"There is no file {path}", hint)])
    return path


def _siblings(path: Path) -> list[Path]:
    try:
        return [
            file for file in path.parent.iterdir() if file.suffix.lower() == path.suffix.lower()
        ]
    except OSError:
        return []


def label_of(name: str) -> str:
    if not 0 < len(name) <= 100 or not name.isprintable() or name != name.strip():
        remedy = "Use 1 to 100 printable characters, with no space at either end"
        raise ValueError(f"{name[:100]!r} cannot be a name", remedy)
    return unicodedata.normalize("NFC", name)


_RESERVED = re.compile(
    r"all|broker|coordinator|launcher|scenario|files|con|prn|aux|nul|com\d|lpt\d"
    r"|format|name|order|horizon|faults|profiles|offer|dsos",
    re.IGNORECASE,
)


def _operator_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    if not re.fullmatch(r"[^\W_][\w-]*", name) or len(name.encode()) > 64:
        raise ValueError(
            f"{name[:100]!r} cannot name a folder and a topic on the bus",
            "Use up to 64 letters, digits, _ and -, starting with a letter or digit",
        )
    if _RESERVED.fullmatch(name):
        raise ValueError(f"The name '{name}' is reserved", "Choose another")
    return name


def _limit(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 0:
        raise ValueError(f"{value!r} is not a limit", "Give a number of 0 or more, or inf for none")
    return float(value)


def _element_id(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"{value!r} is not an id", 'Give a whole number, or a name in "quotes"')
    return str(value)


def _bus_id(value: Any) -> int | str:
    text = _element_id(value)
    return value if isinstance(value, int) else text


def _element_ids(value: Any) -> tuple[str, ...]:
    return tuple(map(_element_id, value if isinstance(value, list) else [value]))


_ID: dict[str, Any] = {"type": ["integer", "string"]}

FilePath = Annotated[Path, PlainValidator(file_path), WithJsonSchema({"type": "string"})]
Label = Annotated[str, AfterValidator(label_of)]
OperatorName = Annotated[str, AfterValidator(_operator_name)]
Limit = Annotated[float, PlainValidator(_limit), WithJsonSchema({"type": "number", "minimum": 0})]
ElementId = Annotated[str, PlainValidator(_element_id), WithJsonSchema(_ID)]
BusId = Annotated[int | str, PlainValidator(_bus_id), WithJsonSchema(_ID)]
ElementIds = Annotated[
    tuple[str, ...],
    PlainValidator(_element_ids),
    WithJsonSchema({"anyOf": [_ID, {"type": "array", "items": _ID}]}),
]
