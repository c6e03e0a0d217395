"""Giving a live TSO or DSO its recorded grants, and comparing its answers."""

from dataclasses import replace

from ..federates.steps import ANSWER_TYPES
from ..schemas.codec import Envelope
from ..schemas.errors import OperatorError
from .compare import Comparison
from .dialogue import Dialogue, HaltError
from .recording import Recording


def replay_operator(recording: Recording, dialogue: Dialogue, comparison: Comparison) -> None:
    name, failure = dialogue.name, recording.failures.get(dialogue.name)
    steps = [step for step in recording.steps.values() if name in step.grants]
    reason = "the replay was cut short"
    try:
        dialogue.await_join(dialogue.terms.join_timeout_s)
        for step in steps:
            grant = step.grants[name]
            answer = dialogue.ask(replace(grant, run=dialogue.stage.run))
            recorded = step.answers.get(name, {})
            for kind, part in answer.items():
                if kind in recorded:
                    comparison.compare(recorded[kind], part)
                elif failure is None or step is not steps[-1]:
                    comparison.notes.append(f"The record has no {kind} of {name} in {grant.step}.")
        if failure is not None:
            problem = f"it failed in the record, and not now: {failure.body.get('message')}"
            comparison.add_problem(failure.step, "failure", problem)
        reason = ""
    except HaltError as halt:
        _judge(halt, recording, name, comparison)
    dialogue.finish(reason)


def _judge(halt: HaltError, recording: Recording, name: str, comparison: Comparison) -> None:
    failure = recording.failures.get(name)
    if failure is not None and (halt.cause, halt.step) == ("failure", failure.step):
        comparison.messages += 1
        comparison.notes.append(f"As in the record, in step {halt.step} {halt.reason}")
    elif halt.is_bad_input:
        raise OperatorError(name, halt.step, halt.reason.removeprefix("it failed: "), 2)
    else:
        step = recording.steps.get(halt.step)
        grant = step.grants.get(name) if step else None
        comparison.add_problem(halt.step, _expected(grant), f"none came, since {halt.reason}")


def _expected(grant: Envelope | None) -> str:
    return " and ".join(ANSWER_TYPES[grant.body["task"]]) if grant else "join"
