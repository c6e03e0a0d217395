"""Finds the line of each key in a valid TOML text, which `tomllib` does not tell."""

import re
import tomllib
from collections.abc import Iterator
from typing import TypeAlias

Keys: TypeAlias = tuple[str | int, ...]

_TOKEN = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:\\.|[^"\\])*"'
    r"|'[^']*'"
    r"|#[^\n]*"
    r"|[\[\]{}=,\n]"
    r"""|[^\[\]{}=,\n"'# \t][^\[\]{}=,\n"'#]*""",
    re.DOTALL,
)


def key_lines(text: str) -> dict[Keys, int]:
    return _Scanner(text).scan()


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match.group()
        if not token.startswith("#"):
            yield token, line
        line += token.count("\n")
    yield "\n", line


class _Scanner:
    def __init__(self, text: str) -> None:
        self.tokens = list(_tokens(text))
        self.at = 0
        self.lines: dict[Keys, int] = {}
        self.list_lengths: dict[Keys, int] = {}

    @property
    def token(self) -> str:
        return self.tokens[self.at][0]

    def scan(self) -> dict[Keys, int]:
        table: Keys = ()
        while self.at < len(self.tokens):
            if self.token in ("\n", "]"):
                self.at += 1
            elif self.token == "[":
                table = self.header()
            else:
                self.pair(table)
        return self.lines

    def mark(self, keys: Keys) -> None:
        self.lines.setdefault(keys, self.tokens[self.at - 1][1])

    def key(self, until: str) -> list[str]:
        text = ""
        while self.token != until:
            text += self.token
            self.at += 1
        self.at += 1
        parts, nested = [], tomllib.loads(f"{text} = 0")
        while isinstance(nested, dict):
            ((part, nested),) = nested.items()
            parts.append(part)
        return parts

    def header(self) -> Keys:
        is_list = self.tokens[self.at + 1][0] == "["
        self.at += 1 + is_list
        parts = self.key("]")
        keys: Keys = ()
        for position, part in enumerate(parts, 1):
            keys += (part,)
            self.mark(keys)
            if is_list and position == len(parts):
                self.list_lengths[keys] = self.list_lengths.get(keys, 0) + 1
            if keys in self.list_lengths:
                keys += (self.list_lengths[keys] - 1,)
                self.mark(keys)
        return keys

    def pair(self, keys: Keys) -> None:
        for part in self.key("="):
            keys += (part,)
            self.mark(keys)
        self.value(keys)

    def value(self, keys: Keys) -> None:
        opening = self.token
        self.at += 1
        self.mark(keys)
        if opening not in ("[", "{"):
            return
        count = 0
        while self.token not in ("]", "}"):
            if self.token in (",", "\n"):
                self.at += 1
            elif opening == "{":
                self.pair(keys)
            else:
                self.value((*keys, count))
                count += 1
        self.at += 1
