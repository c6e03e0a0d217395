import random

import msgpack
import pytest

from gridpact.brokers.journal import Entry, Journal, JournalWriter, read_journal, write_journal
from gridpact.schemas.codec import Message, encode
from gridpact.schemas.errors import InputError

MESSAGES = [
    Message("r1", "north", "coordinator", "offer_p", n, "heartbeat", {"done": n, "total": 0})
    for n in range(1, 4)
]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "journal.msgpack"
    write_journal(path, Journal("r1", tuple(Entry(10.0 + m.sequence, m) for m in MESSAGES)))
    return path


def messages_in(path):
    return [entry.message for entry in read_journal(path).entries]


def record_ends(data):
    unpacker = msgpack.Unpacker()
    unpacker.feed(data)
    return [unpacker.tell() for _ in unpacker]


def test_any_msgpack_library_can_read_it(path):
    with path.open("rb") as file:
        header, *records = msgpack.Unpacker(file)
    assert header == {"format": "gridpact journal", "format_version": 1, "run": "r1"}
    assert [record[2:] for record in records] == [[10.0 + m.sequence, m.as_map()] for m in MESSAGES]


def test_a_journal_cut_at_any_byte_keeps_its_whole_records_and_can_be_continued(path):
    data = path.read_bytes()
    header_end, *ends = record_ends(data)
    for cut in range(header_end, len(data) + 1):
        path.write_bytes(data[:cut])
        whole = MESSAGES[: sum(end <= cut for end in ends)]
        assert messages_in(path) == whole
        writer = JournalWriter(path)
        writer.append([encode(MESSAGES[0])])
        writer.close()
        assert messages_in(path) == [*whole, MESSAGES[0]]


@pytest.mark.parametrize("kept", [0, 3, 30])
def test_zeros_after_a_power_cut_are_a_torn_end(path, kept):
    data = path.read_bytes()
    path.write_bytes(data[: record_ends(data)[-2] + kept] + bytes(4096))
    assert messages_in(path) == MESSAGES[:2]


def test_damage_before_the_end_is_never_taken_for_a_torn_end(path):
    data = path.read_bytes()
    _, start, end, _ = record_ends(data)
    for at in range(start, end):
        damaged = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        path.write_bytes(damaged)
        for opener in (read_journal, JournalWriter):
            with pytest.raises(InputError, match=f"byte {start}: is damaged"):
                opener(path)
        assert path.read_bytes() == damaged


def test_other_files_are_named_for_what_they_are(path):
    path.write_bytes(msgpack.packb({"format": "gridpact journal", "format_version": 2, "run": "r"}))
    with pytest.raises(InputError, match=r"has format 2\. Upgrade"):
        read_journal(path)
    path.write_text("dso,period\n")
    with pytest.raises(InputError, match="is not a gridpact journal"):
        read_journal(path)
    with pytest.raises(InputError, match="cannot be read"):
        read_journal(path.with_name("missing"))


def test_a_fuzzed_journal_gives_true_messages_or_an_input_error(path):
    data, generator, refused = path.read_bytes(), random.Random(2), 0
    for _ in range(3000):
        fuzzed = bytearray(data)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(fuzzed))
            fuzzed[at : at + generator.choice([0, 1, 1, 20])] = generator.randbytes(1)
        path.write_bytes(fuzzed)
        try:
            messages = messages_in(path)
        except InputError:
            refused += 1
        else:
            assert messages == MESSAGES[: len(messages)]
    assert refused > 2000
