import contextlib
import random
import tracemalloc

import msgpack
import pytest

from gridpact.schemas import codec
from gridpact.schemas.codec import Message, ProtocolError, decode, encode
from gridpact.schemas.control import BODIES, body_of

BODY = {"quantity": "p", "p_mw": ((8.0, 10.0, 11.0),), "cost_eur": ((20.0, 0.0, 15.0),)}
MESSAGE = Message("r1", "north", "coordinator", "offer_p", 3, "cost", BODY)


def packed(**changes):
    return msgpack.packb(MESSAGE.as_map() | changes)


def with_raw_value(raw):
    """The message, with bytes that msgpack would not write as the last value of its body."""
    return packed(body={"x": None})[:-1] + raw


def nested(levels, innermost=1.0):
    return innermost if levels == 0 else [nested(levels - 1, innermost)]


def rule_of(payload):
    with pytest.raises(ProtocolError) as refused:
        body_of(decode(payload, "north"))
    return refused.value.rule


def test_the_bytes_are_plain_msgpack():
    assert decode(encode(MESSAGE)) == MESSAGE
    assert msgpack.unpackb(encode(MESSAGE)) == {
        "version": "1.1",
        "run": "r1",
        "sender": "north",
        "to": "coordinator",
        "step": "offer_p",
        "sequence": 3,
        "type": "cost",
        "body": {"quantity": "p", "p_mw": [[8, 10, 11]], "cost_eur": [[20, 0, 15]]},
    }


def test_a_later_minor_version_may_add_fields():
    message = decode(packed(version="1.7", priority=1, body=BODY | {"colour": "red"}))
    assert body_of(message).p_mw == ((8.0, 10.0, 11.0),)


@pytest.mark.parametrize(
    ("payload", "rule"),
    [
        (b"", "malformed"),
        (packed()[:-1], "malformed"),
        (packed() + b"\0", "malformed"),
        (msgpack.packb([1]), "malformed"),
        (packed(version=1), "malformed"),
        (packed(version="2.0", sender=5), "version"),
        (packed(sender="a/b"), "malformed"),
        (packed(sender=""), "malformed"),
        (packed(step="\x1b[2J"), "malformed"),
        (packed(sequence=True), "malformed"),
        (packed(body={1: 2}), "malformed"),
        (packed(body={b"key": 2}), "malformed"),
        (packed(body=BODY | {"x": b"bytes"}), "malformed"),
        (packed(body=BODY | {"x": [[b"bytes"]]}), "malformed"),
        (packed(body=BODY | {"x": [[1], b"bytes"]}), "malformed"),
        (packed(body=BODY | {"x": msgpack.ExtType(1, b"")}), "malformed"),
        (packed(body=BODY | {"p_mw": [["8", 10, 11]]}), "malformed"),
        (packed(body=BODY | {"p_mw": [[True, 10, 11]]}), "malformed"),
        (packed(body=BODY | {"p_mw": [[8, float("nan"), 11]]}), "not_finite"),
        (packed(body=BODY | {"x": [float("inf"), float("-inf")]}), "not_finite"),
        (packed(extra={"x": ["text", float("inf")]}), "not_finite"),
        (packed(body=BODY | {"x": nested(11)}), "too_deep"),
        (with_raw_value(b"\x91" * 100_000 + b"\xc0"), "too_deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(payload, rule):
    assert rule_of(payload) == rule


def test_what_is_just_inside_the_limits_passes():
    assert decode(packed(body={"x": nested(10), "y": [1e308, 1e308]})).body["y"] == (1e308, 1e308)


def test_an_operator_cannot_encode_more_than_its_limit():
    with pytest.raises(ProtocolError, match="the limit is 4,194,304"):
        encode(Message("r", "north", "coordinator", "", 1, "range", {"x": "a" * (4 << 20)}))


@pytest.mark.parametrize(
    "raw",
    [
        b"\xdd\xff\xff\xff\xff",
        b"\xdc\x00\x28" + (b"\xdd\x00\x01\x86\xa0" + b"\x80" * 100_000) * 40,
        b"\xdd\x00\x01\x86\xa0" * 1000 + b"\xc0" * 200_000,
    ],
    ids=["a huge length", "four million maps", "nested long arrays"],
)
def test_small_messages_cannot_claim_much_memory(raw):
    payload = with_raw_value(raw)
    assert len(payload) < codec.MAX_OPERATOR_BYTES
    tracemalloc.start()
    try:
        assert rule_of(payload) in ("malformed", "too_large", "too_deep")
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_fuzzed_bytes_raise_only_protocol_errors():
    generator, passed = random.Random(1), 0
    for _ in range(20_000):
        payload = bytearray(packed(type=generator.choice(["cost", *BODIES])))
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(payload))
            payload[at : at + generator.choice([0, 1, 1, 5])] = generator.randbytes(1)
        with contextlib.suppress(ProtocolError):
            body_of(decode(bytes(payload)))
            passed += 1
    assert 100 < passed < 19_000
