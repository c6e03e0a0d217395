"""Who sent what and when, from the journal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ...brokers.journal import Entry
from ...federates.steps import ANSWERS, without_period
from ...schemas.codec import COORDINATOR, Message, encode
from ..record import RunRecord
from .document import Part, panels, plot
from .markup import Content, figure, note, paragraphs, table, tag

# Heartbeats come every second, so a gap this long is a run that was stopped and resumed.
PAUSE_S = 60.0
MAX_MESSAGES = 6_000
MAX_PROBLEMS = 50
STEP_NAMES = {
    "join": "Join",
    "offer_p": "DSOs offer P",
    "assess": "TSO assesses",
    "procure_p": "TSO buys P",
    "offer_q": "DSOs offer Q",
    "procure_q": "TSO buys Q",
    "dispatch": "DSOs dispatch",
    "confirm": "TSO confirms",
}


def timeline_part(record: RunRecord) -> Part:
    lanes = [COORDINATOR, record.terms.tso, *record.terms.dsos]
    lane_of = {name: lane for lane, name in enumerate(lanes)}
    timed = list(_running_times(record.entries))
    messages: dict[tuple[str, ...], list[Any]] = {}
    work: dict[tuple[str, str], list[Any]] = {}
    for seconds, message in timed:
        if message.type == "heartbeat":
            continue
        key = (message.sender, message.to, message.type, message.step)
        is_sent = message.sender in lane_of and not (
            message.sender == COORDINATOR and lane_of.get(message.to)
        )
        lane = lane_of.get(message.sender if is_sent else message.to, 0)
        messages.setdefault(key, [seconds, lane, is_sent, *key, 0])[-1] += 1
        if message.type == "grant" and not is_sent:
            work.setdefault(
                (message.to, message.step), [_step_name(message.step), lane, seconds, None]
            )
        elif message.type in ANSWERS and (turn := work.get((message.sender, message.step))):
            turn[3] = turn[3] or seconds
    closed = {message.step: seconds for seconds, message in timed if message.type == "closed"}
    for (_, step), turn in work.items():
        turn[3] = turn[3] or closed.get(step, timed[-1][0])

    beats = sum(message.type == "heartbeat" for _, message in timed)
    was_paused = record.entries[-1].time_s - record.entries[0].time_s > timed[-1][0] + 1
    content = [
        paragraphs(
            f"The journal holds {len(timed):,} messages, of which {beats:,} are heartbeats and are "
            "not drawn. A bar runs from an operator's turn to its answer."
        ),
        panels(plot("timeline", "Messages and turns", wide=True)),
        note(
            "The time for which the run was stopped is left out." * was_paused,
            f"Only the first {MAX_MESSAGES:,} are drawn." * (len(messages) > MAX_MESSAGES),
        ),
        _steps(record),
        note("Each step is summed over the periods." if record.terms.operation else ""),
        _problems(timed),
    ]
    data = {
        "lanes": lanes,
        "work": list(work.values()),
        "messages": list(messages.values())[:MAX_MESSAGES],
    }
    return Part("timeline", "Messages", content, {"timeline": data}, "timeline.js")


def _running_times(entries: Sequence[Entry]) -> Iterator[tuple[float, Message]]:
    seconds, previous_s = 0.0, entries[0].time_s
    for entry in entries:
        gap_s, previous_s = entry.time_s - previous_s, entry.time_s
        seconds += gap_s if 0 < gap_s < PAUSE_S else 0.0
        yield round(seconds, 3), entry.message


def _step_name(step: str) -> str:
    task, _, attempt = without_period(step).partition("#")
    return STEP_NAMES.get(task, task) + (f" (attempt {attempt})" if attempt else "")


def _steps(record: RunRecord) -> Content:
    counts: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    for message in (entry.message for entry in record.entries if entry.message.type in ANSWERS):
        step = without_period(message.step)
        counts[step] += 1
        sizes[step] += len(encode(message))
    rows = [
        (_step_name(step), figure(seconds, 2), counts[step], sizes[step])
        for step, seconds in record.step_seconds.items()
        if counts[step]
    ]
    return table(("Step", "Time (s)", "Answers", "Their size (bytes)"), rows) if rows else None


def _problems(timed: Sequence[tuple[float, Message]]) -> Content:
    rows: dict[tuple[str, ...], float] = {}
    for seconds, message in timed:
        if message.type in ("refusal", "failure"):
            who = message.to if message.type == "refusal" else message.sender
            why = str(message.body.get("reason") or message.body.get("message"))
            rows.setdefault((message.type, who, why[:500]), seconds)
    if not rows:
        return None
    listed = [(figure(seconds, 2), *row) for row, seconds in rows.items()]
    return [
        tag("h3", "Refusals and failures"),
        table(("Time (s)", "What", "Operator", "Reason"), listed[:MAX_PROBLEMS]),
        note(f"These are the first of {len(listed):,}." * (len(listed) > MAX_PROBLEMS)),
    ]
