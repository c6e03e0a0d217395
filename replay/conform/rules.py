"""The rules of docs/protocol.md that a DSO is held to, and how one DSO fared."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Rule: TypeAlias = Literal[
    "join",
    "envelope",
    "answer",
    "content",
    "repeat",
    "late_grant",
    "other_run",
    "unknown",
    "heartbeat",
    "idle",
    "finish",
]

RULES: Mapping[Rule, str] = {
    "join": "repeats join until it is welcomed",
    "envelope": "sends well-formed messages, with this run's id and new sequence numbers",
    "answer": "answers each grant, with the grant's step",
    "content": "gives answers of the right type, length and order",
    "repeat": "answers the same grant again with the same answer",
    "late_grant": "ignores a grant of an earlier turn",
    "other_run": "ignores the messages of another run",
    "unknown": "ignores unknown fields and message types",
    "heartbeat": "sends heartbeats while it works",
    "idle": "sends no heartbeats while it is idle",
    "finish": "sends leave on finish, and exits",
}


@dataclass(frozen=True)
class Breach:
    rule: Rule
    step: str
    detail: str

    def __str__(self) -> str:
        return f"step {self.step}: {self.detail}"


@dataclass(frozen=True)
class Verdict:
    """`tested` are the rules that the DSO was seen to keep or to break."""

    name: str
    tested: frozenset[Rule]
    breaches: tuple[Breach, ...]
    notes: tuple[str, ...] = ()

    @property
    def conforms(self) -> bool:
        return not self.breaches

    @property
    def broken(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in RULES if any(b.rule == rule for b in self.breaches))

    def status(self, rule: Rule) -> str:
        return "BROKEN" if rule in self.broken else "ok" if rule in self.tested else "not tested"

    def as_map(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "conforms": self.conforms,
            "rules": {rule: self.status(rule).lower() for rule in RULES},
            "breaches": [vars(breach) for breach in self.breaches],
            "notes": self.notes,
        }

    def text(self) -> str:
        lines = []
        for rule, statement in RULES.items():
            lines.append(f"{self.status(rule):<11}{rule:<11}{statement}")
            lines += [f"{'':<11}{breach}" for breach in self.breaches if breach.rule == rule]
        lines += [f"Note: {note}" for note in self.notes]
        verdict = "conforms" if self.conforms else f"breaks: {', '.join(self.broken)}"
        return "\n".join([*lines, f"{self.name} {verdict}."])
