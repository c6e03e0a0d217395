"""The journal: every message of a run, in the order in which the broker forwarded it.

The file is a plain msgpack stream. A header map comes first, and then one array per message,
`[size, crc32, time_s, message]`. Its numbers have a fixed width, so a record that a crash cut
short is told from one that was damaged later.
"""

import os
import secrets
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgpack

from ..schemas.codec import MAX_MESSAGE_BYTES, Message, ProtocolError, decode, encode, is_name
from ..schemas.errors import InputError
from ..schemas.files import write_error, written_whole

JOURNAL_FILE = "journal.msgpack"
FORMAT = "gridpact journal"
FORMAT_VERSION = 1

_PREFIX = struct.Struct(">HIBI")
_TIME = struct.Struct(">Bd")
_ARRAY_OF_FOUR_THEN_UINT32, _UINT32, _FLOAT64 = 0x94CE, 0xCE, 0xCB
_MAX_HEADER_BYTES = 1024


@dataclass(frozen=True, slots=True)
class Entry:
    """A message, and when the broker took it, in seconds since 1970."""

    time_s: float
    message: Message


@dataclass(frozen=True)
class Journal:
    run: str
    entries: tuple[Entry, ...]


def read_journal(path: Path) -> Journal:
    """All whole records; a torn last one is left out, and any other damage raises InputError."""
    reader = JournalReader(path)
    entries = tuple(reader.new_entries())
    return Journal(reader.run, entries)


def write_journal(path: Path, journal: Journal) -> None:
    """Write a journal whole or not at all."""
    records = (_record(entry.time_s, encode(entry.message)) for entry in journal.entries)
    _create(path, journal.run, records)


class JournalReader:
    """Reads a journal that may still be growing; `offset` is where its whole records end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            start = file.read(_MAX_HEADER_BYTES)
        unpacker = msgpack.Unpacker(max_buffer_size=_MAX_HEADER_BYTES)
        unpacker.feed(start)
        try:
            header = unpacker.unpack()
            version, run = header["format_version"], header["run"]
            if header["format"] != FORMAT or type(version) is not int or not is_name(run + ""):
                raise ValueError(header)
        except Exception as error:  # msgpack's errors share no base class
            raise InputError.at(
                path, "", "is not a gridpact journal", f"Name the {JOURNAL_FILE} of a run"
            ) from error
        if version > FORMAT_VERSION:
            raise InputError.at(path, "", f"has format {version}", "Upgrade gridpact")
        self.run: str = run
        self.offset: int = unpacker.tell()

    def new_entries(self) -> Iterator[Entry]:
        for time_s, payload in self.new_records():
            try:
                yield Entry(time_s, decode(payload))
            except ProtocolError as error:
                raise self._damaged(error.reason) from error

    def new_records(self) -> Iterator[tuple[float, bytes]]:
        with self._open() as file:
            file.seek(self.offset)
            while content := self._next_content(file):
                yield _TIME.unpack_from(content)[1], content[_TIME.size :]
                self.offset += _PREFIX.size + len(content)

    def _next_content(self, file: BinaryIO) -> bytes | None:
        prefix = file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            return None
        start, size, marker, checksum = _PREFIX.unpack(prefix)
        if (start, marker) != (_ARRAY_OF_FOUR_THEN_UINT32, _UINT32) or size > MAX_MESSAGE_BYTES:
            # A power cut can leave zeros where the last bytes should have been.
            if prefix.endswith(b"\0") and _only_zeros_follow(file):
                return None
            raise self._damaged("no record starts here")
        content = file.read(_TIME.size + size)
        if len(content) < _TIME.size + size:
            if _holds_a_whole_value(content[_TIME.size :]):
                raise self._damaged("a record's size is wrong")
            return None
        if zlib.crc32(content) != checksum:
            if content.endswith(b"\0") and _only_zeros_follow(file):
                return None
            raise self._damaged("a record's checksum is wrong")
        return content

    def _open(self) -> BinaryIO:
        try:
            return self.path.open("rb")
        except OSError as error:
            raise InputError.at(
                self.path, "", f"cannot be read ({error.strerror})", "Name the folder of a run"
            ) from error

    def _damaged(self, how: str) -> InputError:
        return InputError.at(
            self.path,
            f"byte {self.offset}",
            f"is damaged: {how}",
            "Restore it from a copy, or cut the file at that byte to keep what came before",
        )


class JournalWriter:
    """Appends to a journal, which is made if it is missing and mended if its end is torn."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            _create(path, secrets.token_hex(6), ())
        reader = JournalReader(path)
        for _ in reader.new_records():
            pass
        self.run = reader.run
        self._is_synced = True
        try:
            self._file = path.open("ab", buffering=0)
            self._file.truncate(reader.offset)
        except OSError as error:
            raise write_error(path, error) from error

    def append(self, payloads: Iterable[bytes]) -> None:
        """One write for the batch. Once it returns, no kill of any process loses it."""
        now = time.time()
        rest = memoryview(b"".join([_record(now, payload) for payload in payloads]))
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise write_error(self.path, error) from error
        self._is_synced = False

    def sync(self) -> None:
        """Make what was appended survive a power cut too. Another thread may append meanwhile."""
        if not self._is_synced:
            self._is_synced = True
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                raise write_error(self.path, error) from error

    def close(self) -> None:
        self._file.close()


def _record(time_s: float, payload: bytes) -> bytes:
    content = _TIME.pack(_FLOAT64, time_s) + payload
    prefix = _PREFIX.pack(_ARRAY_OF_FOUR_THEN_UINT32, len(payload), _UINT32, zlib.crc32(content))
    return prefix + content


def _create(path: Path, run: str, records: Iterable[bytes]) -> None:
    with written_whole(path) as file:
        msgpack.pack({"format": FORMAT, "format_version": FORMAT_VERSION, "run": run}, file)
        file.writelines(records)


def _only_zeros_follow(file: BinaryIO) -> bool:
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(1 << 20), b""))


def _holds_a_whole_value(data: bytes) -> bool:
    unpacker = msgpack.Unpacker()
    unpacker.feed(data.rstrip(b"\0"))
    try:
        unpacker.skip()
    except (msgpack.OutOfData, ValueError):
        return False
    return True
