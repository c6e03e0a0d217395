"""A message, with its header fields and its body, and its bytes.

The broker needs no more than this module, which therefore leaves pydantic alone.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import msgpack

from .errors import GridpactError

MAJOR_VERSION = 1
VERSION = "1.1"

COORDINATOR = "coordinator"
BROKER = "broker"
EVERYONE = "*"

MAX_OPERATOR_BYTES = 4 << 20
MAX_DEPTH = 12
MAX_CONTAINERS = 200_000
# The TSO's grant holds the answers of all DSOs, three levels deeper than they came. Its limits
# leave room for that, or one DSO's valid offer could make a grant that the broker refuses.
MAX_MESSAGE_BYTES = 128 << 20
MAX_GRANT_DEPTH = MAX_DEPTH + 3
MAX_GRANT_CONTAINERS = 2_000_000
MAX_ITEMS = 100_000
MAX_NAME_CHARACTERS = 64

Rule: TypeAlias = Literal[
    "malformed",
    "version",
    "too_large",
    "too_deep",
    "not_finite",
    "too_fast",
    "unknown_key",
    "forged_sender",
    "forbidden_topic",
    "wrong_run",
    "wrong_sender",
    "out_of_turn",
    "wrong_length",
    "inconsistent",
    "already_answered",
    "left_out",
]


class ProtocolError(GridpactError):
    """A message breaks `rule`, and is refused."""

    def __init__(self, rule: Rule, reason: str) -> None:
        super().__init__(rule, reason)
        self.rule: Rule = rule
        self.reason = reason

    def __str__(self) -> str:
        return self.reason

    def as_refusal(self, refused: "Message | None") -> dict[str, Any]:
        """The body of the `refusal`; `refused` is None if it could not be read."""
        body = {"rule": self.rule, "reason": self.reason}
        return body | {"type": refused.type, "sequence": refused.sequence} if refused else body


@dataclass(frozen=True, slots=True)
class Message:
    """One message. `body` holds plain msgpack values, with tuples for arrays."""

    run: str
    sender: str
    to: str
    step: str
    sequence: int
    type: str
    body: Mapping[str, Any]
    version: str = VERSION

    def as_map(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}


_FIELDS = {
    "version": str,
    "run": str,
    "sender": str,
    "to": str,
    "step": str,
    "sequence": int,
    "type": str,
    "body": dict,
}
_VERSION_FORM = re.compile(r"([0-9]{1,4})\.[0-9]{1,4}")
_PLAIN_TYPES = frozenset({str, int, bool, type(None)})


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_CHARACTERS and "/" not in text and text.isprintable()


def inbox(name: str) -> bytes:
    """The prefix to subscribe to. Its slash keeps dso1 from hearing dso10."""
    return f"{name}/".encode()


def topic(message: Message) -> bytes:
    return f"{message.to}/{message.sender}/".encode()


def encode(message: Message) -> bytes:
    try:
        payload: bytes = msgpack.packb(message.as_map())  # pyright: ignore[reportAssignmentType]
    except (TypeError, ValueError, OverflowError) as error:
        raise ProtocolError("malformed", f"the message is not plain msgpack ({error})") from error
    check_size(len(payload), message.sender)
    return payload


def check_size(size: int, sender: str) -> None:
    limit = MAX_MESSAGE_BYTES if sender == COORDINATOR else MAX_OPERATOR_BYTES
    if size > limit:
        raise ProtocolError("too_large", f"the message has {size:,} bytes; the limit is {limit:,}")


def fits(sender: str, body: Mapping[str, Any]) -> bool:
    """Whether a message with this body is small enough for `sender`, under any header."""
    longest = "\U0001d465" * MAX_NAME_CHARACTERS
    try:
        decode(encode(Message(longest, sender, longest, longest, 2**63, longest, body)), sender)
    except ProtocolError as error:
        return error.rule != "too_large"
    return True


def decode(payload: bytes, sender: str = COORDINATOR) -> Message:
    """Read bytes within the limits of `sender`; whatever is wrong raises ProtocolError."""
    check_size(len(payload), sender)
    limit = MAX_GRANT_CONTAINERS if sender == COORDINATOR else MAX_CONTAINERS
    containers = 0

    def count(container: Any) -> Any:
        # One byte makes an empty map of 64, so the size alone does not bound the memory.
        nonlocal containers
        containers += 1
        if containers > limit:
            raise ProtocolError("too_large", f"the message has over {limit:,} containers")
        return container

    hook = count if len(payload) > limit else None
    items = min(MAX_ITEMS, len(payload))
    try:
        fields = msgpack.unpackb(
            payload,
            use_list=False,
            list_hook=hook,
            object_hook=hook,
            max_array_len=items,
            max_map_len=items,
        )
    except ProtocolError:
        raise
    except msgpack.StackError as error:
        raise _too_deep() from error
    except Exception as error:  # msgpack's errors share no base class
        detail = str(error)[:100] or type(error).__name__
        raise ProtocolError("malformed", f"the message is not valid msgpack ({detail})") from error
    return from_map(fields)


def from_map(fields: object) -> Message:
    """Check an unpacked message, whose arrays must be tuples."""
    if type(fields) is not dict:
        raise ProtocolError("malformed", "the message is not a map")
    if fields.get("version") != VERSION:
        _check_version(fields.get("version"))
    for name, kind in _FIELDS.items():
        value: Any = fields.get(name)
        if type(value) is not kind:
            raise ProtocolError("malformed", f"'{name}' is missing or not a {kind.__name__}")
        if kind is str and not is_name(value) and (value or name not in ("run", "step")):
            raise ProtocolError(
                "malformed",
                f"'{name}' needs 1 to {MAX_NAME_CHARACTERS} printable characters and no slash",
            )
    levels = MAX_GRANT_DEPTH if fields["sender"] == COORDINATOR else MAX_DEPTH
    _check_values(fields, levels, "the message")
    return Message(**{name: fields[name] for name in _FIELDS})


def decode_broker_checked(payload: bytes) -> Message:
    """Read what the broker has passed, without walking every value a second time."""
    try:
        fields = msgpack.unpackb(payload, use_list=False)
        return Message(**{name: fields[name] for name in _FIELDS})
    except Exception:
        return decode(payload)


def _check_version(version: object) -> None:
    form = _VERSION_FORM.fullmatch(version) if isinstance(version, str) else None
    if form is None:
        raise ProtocolError("malformed", f"'version' is missing or not a text like '{VERSION}'")
    if int(form[1]) != MAJOR_VERSION:
        raise ProtocolError("version", f"version {version} is unknown; this is version {VERSION}")


def _check_values(container: dict[Any, Any] | tuple[Any, ...], levels: int, field: str) -> None:
    """`levels` is how many may still be used, this one included."""
    if levels < 1:
        raise _too_deep()
    if isinstance(container, dict):
        if not all(type(key) is str for key in container):
            raise ProtocolError("malformed", f"a key in {field[:64]!r} is not a text")
        items = container.items()
    else:
        try:
            # Series and tables of numbers are most of the traffic, and `sum` walks them in C.
            is_table = levels > 1 and container and type(container[0]) is tuple
            if is_table and set(map(type, container)) == {tuple}:
                if math.isfinite(sum(map(sum, container))):
                    return
            elif math.isfinite(sum(container)):
                return
        except TypeError:
            pass
        items = ((field, value) for value in container)
    for key, value in items:
        kind = type(value)
        if kind is tuple or kind is dict:
            _check_values(value, levels - 1, key)
        elif kind is float:
            if not math.isfinite(value):
                raise ProtocolError("not_finite", f"{key[:64]!r} holds {value}")
        elif kind not in _PLAIN_TYPES:
            raise ProtocolError("malformed", f"{key[:64]!r} holds binary or extension data")


def _too_deep() -> ProtocolError:
    return ProtocolError("too_deep", f"the message is nested deeper than {MAX_DEPTH} levels")
