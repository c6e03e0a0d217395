"""Giving a live TSO or DSO its recorded grants, and comparing its answers."""

from dataclasses import replace

from ..federates.steps import ANSWER_TYPES
from ..schemas.codec import Message
from ..schemas.errors import OperatorError
from .comparison.differences import Comparison
from .live.scripted_coordinator import HaltError, ScriptedCoordinator
from .recording import Recording


def replay_operator(
    recording: Recording, coordinator: ScriptedCoordinator, comparison: Comparison
) -> None:
    name, failure = coordinator.name, recording.failures.get(coordinator.name)
    steps = [step for step in recording.steps.values() if name in step.grants]
    reason = "the replay was cut short"
    try:
        coordinator.await_join(coordinator.terms.join_timeout_s)
        for step in steps:
            grant = step.grants[name]
            answer = coordinator.ask(replace(grant, run=coordinator.bus.run))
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
    coordinator.finish(reason)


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


def _expected(grant: Message | None) -> str:
    return " and ".join(ANSWER_TYPES[grant.body["task"]]) if grant else "join"
