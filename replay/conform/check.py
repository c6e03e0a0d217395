"""One run as a bad network would deliver it: with losses, repeats, pauses and late messages."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...federates.answers import read_answer
from ...federates.offers import Offer
from ...federates.steps import role_of, tasks_of
from ...schemas.checks import band_of
from ...schemas.codec import EVERYONE, MAJOR_VERSION, Message, ProtocolError
from ...schemas.control import FINISH, Grant, Task, as_wire, parse
from ...schemas.envelope import free_limits_mw
from ...schemas.errors import OperatorError
from ...schemas.market import STAGES, ActiveRange, Delivery, Setpoint
from ..live.scripted_coordinator import HaltError
from .observer import Observer
from .rules import Rule, Verdict

# A process on a busy machine can stall for seconds, so a shorter gap proves nothing.
_MISSED_BEATS = 5
_IDLE_BEATS = 3.2
_OTHER_RUN, _OTHER_STEP = "another-run", "offer_p#99"
_LATER_VERSION = f"{MAJOR_VERSION}.999"
_VOLTAGES_PU = {"v_min_pu": 0.99, "v_pu": 1.0, "v_max_pu": 1.01}
_OPTIONAL_IN_DELIVERY = {
    "voltage_band": "a run cannot confirm its own limits",
    "uncoordinated": "its baseline stands in for the day with no coordination",
}
_LATER_FIELD = {"later_field": [{"values": [1.5, 2], "text": "ignore me"}]}


class _StopError(Exception):
    """A breach after which nothing more can be learnt."""


class ConformanceCheck:
    def __init__(self, observer: Observer) -> None:
        self._dso, self._bus, self._terms = observer, observer.bus, observer.terms
        self._tested: set[Rule] = set()
        self._notes: list[str] = []
        self._offers: dict[Task, Offer] = {}
        self._grants: list[Message] = []
        self._work_s = 0.0
        self._gaps_s: dict[str, float] = {}

    def run(self) -> Verdict:
        dso = self._dso
        try:
            self._join()
            for position, (step, task, share) in enumerate(self._steps()):
                self._take_step(step, task, share)
                if position == 0:
                    self._lose_the_answer()
                    self._pause()
                    self._send_unknown()
                    self._send_other_run()
                elif position == 1:
                    self._send_late_grant()
            self._lose_the_answer()
            self._finish()
        except _StopError:
            dso.finish("the DSO breaks the protocol", wait_s=1.0)
        self._judge_heartbeats()
        breaches = tuple(dso.breaches.values())
        return Verdict(dso.name, frozenset(self._tested), breaches, tuple(self._notes))

    def _steps(self) -> list[tuple[str, Task, float]]:
        """Each step, and how far towards its minimum the TSO has moved the DSO by then.

        The later steps come twice, as when a run goes on without another, silent DSO.
        """
        order = "pq" if self._terms.order == "auto" else self._terms.order
        tasks: list[Task] = [
            task for task in tasks_of(order, STAGES[order]) if role_of(task) == "dso"
        ]
        first: list[tuple[str, Task, float]] = [(task, task, 0.5) for task in tasks]
        return first + [(f"{step}#2", task, 0.0) for step, task, _ in first[1:]]

    @contextlib.contextmanager
    def _testing(self, rule: Rule, situation: str = "") -> Iterator[None]:
        """A DSO that falls silent, fails or exits in this block breaks `rule`."""
        dso = self._dso
        try:
            yield
        except HaltError as halt:
            if halt.is_bad_input and "answer" not in self._tested:
                reason = halt.reason.removeprefix("it failed: ")
                dso.finish("the DSO has bad input", wait_s=1.0)
                raise OperatorError(dso.name, halt.step, reason, 2) from None
            is_explained = halt.cause == "silence" and ("envelope", dso.step) in dso.breaches
            if not is_explained:
                dso.breach(rule, f"{situation}{', ' * bool(situation)}{halt.reason}")
            raise _StopError from None
        self._tested.add(rule)

    def _join(self) -> None:
        dso = self._dso
        with self._testing("join"):
            dso.wait_for(lambda: dso.joins > 0, self._terms.join_timeout_s, "did not join within")
        dso.is_admitting = True
        with self._testing("join", "when its first join got no welcome"):
            dso.await_join(self._terms.silence_timeout_s)
        self._bus.send(dso.welcome())

    def _take_step(self, step: str, task: Task, share: float) -> None:
        dso = self._dso
        if "#" in step:
            self._rest(0.0)  # so that no late repeat looks like an answer under the old name
        agreed = self._agreed(task, share)
        # The TSO's turns lie between.
        body = {"task": task, "turn": 2 * len(self._grants) + 1, "agreed": agreed}
        grant = self._bus.message(dso.name, step, "grant", body)
        self._grants.append(grant)
        dso.granted.add(step)
        started_at = time.monotonic()
        with self._testing("answer"):
            self._bus.send(grant)
            parts = dso.ask(grant)
        self._work_s = time.monotonic() - started_at
        self._tested.update(("envelope", "content"))
        self._time_heartbeats(started_at)
        try:
            answer = read_answer(parse(Grant, body), parts, self._terms.day)
        except ProtocolError as error:
            dso.breach("content", f"{error.reason} ({error.rule})")
            raise _StopError from None
        if task != "dispatch":
            self._offers[task] = answer
        elif step == task:
            self._note_what_is_missing(answer)

    def _note_what_is_missing(self, delivery: Delivery) -> None:
        for field, effect in _OPTIONAL_IN_DELIVERY.items():
            if getattr(delivery, field) is None:
                self._notes.append(f"Its delivery has no {field}, so {effect}.")

    def _agreed(self, task: Task, share: float) -> dict[str, Any] | None:
        """A setpoint within the offers that a TSO would have by now."""
        ranges = [offer.range for made_in, offer in self._offers.items() if made_in != task]
        if not ranges:
            return None
        fields: dict[str, Any] = {"p_mw": ranges[0].p_base_mw, "q_mvar": ranges[0].q_base_mvar}
        for offered in ranges:
            base, lowest, _ = band_of(offered)
            if isinstance(offered, ActiveRange):
                lowest, _ = free_limits_mw(offered)
            moved = tuple(b + share * (low - b) for b, low in zip(base, lowest, strict=True))
            fields["p_mw" if offered.quantity == "p" else "q_mvar"] = moved
            if offered.firmness:
                spreads = {"p_spread_mw", "q_spread_mvar"}
                fields |= offered.firmness.model_dump(include=spreads, exclude_none=True)
        fields |= {field: (v,) * self._terms.day.periods for field, v in _VOLTAGES_PU.items()}
        return as_wire(Setpoint(**fields))

    def _time_heartbeats(self, started_at: float) -> None:
        beats = [at for at in self._dso.heartbeats if at >= started_at]
        signs = [started_at, *beats, started_at + self._work_s]
        self._gaps_s[self._dso.step] = max(b - a for a, b in itertools.pairwise(signs))

    def _judge_heartbeats(self) -> None:
        """One that beats at other times has a solver that holds its threads up, and is warned."""
        dso, silence_s = self._dso, self._terms.silence_timeout_s
        if dso.heartbeats:
            self._tested.add("heartbeat")
        for step, gap_s in self._gaps_s.items():
            detail = f"it worked for {gap_s:.1f} s with no heartbeat"
            if not dso.heartbeats and gap_s > _MISSED_BEATS * dso.heartbeat_s:
                dso.breach("heartbeat", f"{detail}, due every {dso.heartbeat_s:g} s", step)
            elif gap_s > silence_s / 3:
                limit = f"A remote DSO counts as silent after {silence_s:g} s"
                self._notes.append(f"In step {step} {detail}. {limit}.")

    def _ask_again(self, rule: Rule, situation: str, grant: Message | None = None) -> None:
        """Messages arrive in order here, so the answer proves that all before it was read."""
        with self._testing(rule, situation):
            self._dso.ask(grant or self._grants[-1], is_shown=False)

    def _lose_the_answer(self) -> None:
        self._rest(0.0)
        self._ask_again("repeat", "when its answer was lost and the grant came again")

    def _pause(self) -> None:
        """The other operators take their time."""
        dso = self._dso
        if not self._rest(_IDLE_BEATS * dso.heartbeat_s):
            dso.breach("idle", "it goes on sending heartbeats after its answer")
        self._tested.add("idle")

    def _rest(self, at_least_s: float) -> bool:
        """Wait until the DSO has been quiet for a while; False if its heartbeats never stop."""
        dso, quiet_s = self._dso, max(at_least_s, 0.15)
        started_at = time.monotonic()

        def is_quiet() -> bool:
            return time.monotonic() > max(started_at, dso.answered_at, *dso.heartbeats) + quiet_s

        def beats_for_nothing() -> bool:
            # It may be working a repeated grant out anew, and then answers.
            late = dso.answered_at + 2 * self._work_s + quiet_s
            return bool(dso.heartbeats) and dso.heartbeats[-1] > late

        with self._testing("answer", "while it waited for the next grant"):
            dso.wait_for(lambda: is_quiet() or beats_for_nothing(), math.inf, "")
        return not beats_for_nothing()

    def _send_unknown(self) -> None:
        dso, grant = self._dso, self._grants[-1]
        self._rest(0.0)
        later = (
            self._bus.message(EVERYONE, dso.step, "later_type", _LATER_FIELD),
            self._bus.message(dso.name, dso.step, "later_type", {}),
            dso.welcome(**_LATER_FIELD),
        )
        self._bus.send(*(replace(message, version=_LATER_VERSION) for message in later))
        grant = replace(grant, body={**grant.body, **_LATER_FIELD}, version=_LATER_VERSION)
        situation = f"after messages of version {_LATER_VERSION} with new types and fields"
        self._ask_again("unknown", situation, grant)

    def _send_other_run(self) -> None:
        dso = self._dso
        self._rest(0.0)
        dso.stale_steps[_OTHER_STEP] = "other_run", "a grant of another run"
        dso.has_seen_other_run = True
        body = {"task": self._grants[0].body["task"], "turn": 99, "agreed": None}
        grant = self._bus.message(dso.name, _OTHER_STEP, "grant", body)
        finish = self._bus.message(EVERYONE, FINISH, "finish", {"status": "done", "reason": ""})
        self._bus.send(replace(grant, run=_OTHER_RUN), replace(finish, run=_OTHER_RUN))
        self._ask_again("other_run", "after a grant and a finish of another run")
        dso.has_seen_other_run = False

    def _send_late_grant(self) -> None:
        dso, first = self._dso, self._grants[0]
        self._rest(0.0)
        dso.stale_steps[first.step] = (
            "late_grant",
            f"turn 1, whose grant came again in turn {dso.turn}",
        )
        self._bus.send(first)
        self._rest(0.0)
        self._ask_again("late_grant", "after a late grant of turn 1")

    def _finish(self) -> None:
        dso, wait_s = self._dso, self._terms.silence_timeout_s
        dso.finish(wait_s=wait_s)
        exit_status = self._bus.operator.exit_status()
        self._tested.add("finish")
        if not dso.has_left:
            how = f"; {exit_status.how}" if exit_status else f" within {wait_s:g} s"
            dso.breach("finish", f"it sent no leave{how}")
        elif self._bus.operator.is_local and exit_status is None:
            dso.breach("finish", f"it did not exit within {wait_s:g} s")
        elif exit_status is not None and not exit_status.is_clean:
            dso.breach("finish", f"after a run that went well, {exit_status.how}")
