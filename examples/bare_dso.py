"""A DSO that speaks the protocol itself, with only zmq and msgpack. See docs/protocol.md.

    [[dsos]]
    name = "bare"
    bus = 5
    command = ["{python}", "bare_dso.py"]
    options = { load_mw = 10.0 }

Its model is a load, a generator that can take over a part of it, and a capacitor. It has no grid
and no weather. To make it yours, replace `DEFAULTS` and `answer`.
"""

import itertools
import json
import os
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import msgpack
import zmq

# A load is one number, or a list with one per period.
DEFAULTS = {
    "load_mw": 10.0,
    "load_mvar": 3.0,
    "generator_mw": 2.0,
    "generator_eur_per_mwh": 40.0,
    "capacitor_mvar": 1.0,
    "capacitor_eur_per_mvarh": 2.0,
}
PATIENCE_S = 300.0

Map = dict[str, Any]


def answer(grant: Map, day: Map, options: Map) -> dict[str, Map]:
    """The bodies that answer a grant, by message type."""
    if unknown := options.keys() - DEFAULTS.keys():
        raise ValueError(f"there is no option {min(unknown)}; choose from {', '.join(DEFAULTS)}")
    model, agreed, hours = DEFAULTS | options, grant.get("agreed"), day["period_hours"]
    p, q = (series(model, key, day["periods"]) for key in ("load_mw", "load_mvar"))
    eur_per_mw = model["generator_eur_per_mwh"] * hours
    eur_per_mvar = model["capacitor_eur_per_mvarh"] * hours
    if grant["task"] == "offer_p":
        low = [load - model["generator_mw"] for load in p]
        offered = {"p_base_mw": p, "p_min_mw": low, "p_max_mw": p}
        return {
            "range": {"quantity": "p", **offered, "q_base_mvar": agreed["q_mvar"] if agreed else q},
            "cost": {"quantity": "p", **straight_cost("p_mw", low, p, eur_per_mw)},
        }
    if grant["task"] == "offer_q":
        low = [load - model["capacitor_mvar"] for load in q]
        offered = {"q_base_mvar": q, "q_min_mvar": low, "q_max_mvar": q}
        return {
            "range": {"quantity": "q", **offered, "p_base_mw": agreed["p_mw"] if agreed else p},
            "cost": {"quantity": "q", **straight_cost("q_mvar", low, q, eur_per_mvar)},
        }
    setpoint, scenarios = grant["agreed"], len(day["scenarios"])
    cost_eur = eur_per_mw * (sum(p) - sum(setpoint["p_mw"]))
    cost_eur += eur_per_mvar * (sum(q) - sum(setpoint["q_mvar"]))
    flows = {field: [setpoint[field]] * scenarios for field in ("p_mw", "q_mvar", "v_pu")}
    costs = {"dispatch_cost_eur": [cost_eur] * scenarios, "deviation_cost_eur": [0.0] * scenarios}
    return {"delivery": flows | costs}


def series(model: Map, key: str, periods: int) -> list[float]:
    values = model[key] if isinstance(model[key], list) else [model[key]] * periods
    if len(values) != periods:
        raise ValueError(f"{key} has {len(values)} values, and the day has {periods} periods")
    return values


def straight_cost(field: str, low: list[float], base: list[float], eur_per_unit: float) -> Map:
    points = list(zip(low, base, strict=True))
    return {field: points, "cost_eur": [[eur_per_unit * (b - a), 0.0] for a, b in points]}


class Bus:
    """The two sockets. One thread uses them."""

    def __init__(self, context: zmq.Context) -> None:
        self.name, self.run = os.environ["GRIDPACT_NAME"], ""
        self.sequence = itertools.count(time.time_ns() // 1000)
        self.publisher, self.subscriber = context.socket(zmq.PUB), context.socket(zmq.SUB)
        for socket, endpoint in ((self.publisher, "BROKER"), (self.subscriber, "SUBSCRIBE")):
            if "GRIDPACT_BROKER_KEY" in os.environ:
                socket.curve_serverkey = os.environ["GRIDPACT_BROKER_KEY"].encode()
                socket.curve_publickey = os.environ["GRIDPACT_PUBLIC_KEY"].encode()
                socket.curve_secretkey = os.environ["GRIDPACT_SECRET_KEY"].encode()
            socket.linger = 500  # ms: enough for `leave` to get out
            socket.ipv6 = "[" in os.environ[f"GRIDPACT_{endpoint}"]
            socket.connect(os.environ[f"GRIDPACT_{endpoint}"])

    def subscribe(self) -> None:
        self.subscriber.subscribe(f"{self.name}/")
        self.subscriber.subscribe("*/")

    def send(self, step: str, kind: str, body: Map) -> None:
        envelope = {"version": "1.0", "run": self.run, "sender": self.name, "to": "coordinator"}
        envelope |= {"step": step, "sequence": next(self.sequence), "type": kind, "body": body}
        topic = f"coordinator/{self.name}/".encode()
        self.publisher.send_multipart([topic, msgpack.packb(envelope)])

    def receive(self, timeout_s: float) -> Map | None:
        if not self.subscriber.poll(int(1000 * timeout_s)):
            return None
        message = msgpack.unpackb(self.subscriber.recv_multipart()[1])
        return message if self.run in ("", message["run"]) else None


def join(bus: Bus) -> Map:
    """Returns the `welcome`, or the `finish` of a run that is over."""
    until = time.monotonic() + PATIENCE_S
    while time.monotonic() < until:
        bus.subscribe()
        bus.send("join", "join", {"role": "dso"})
        message = bus.receive(0.1)
        if message and message["type"] in ("welcome", "finish"):
            bus.run = message["run"]
            return message
    sys.exit("No coordinator answered.")


def send_answer(bus: Bus, step: str, work: Future) -> None:
    if error := work.exception():
        exit_code = 2 if isinstance(error, ValueError) else 1
        bus.send(step, "failure", {"message": str(error), "exit_code": exit_code})
    else:
        for kind, body in work.result().items():
            bus.send(step, kind, body)


def serve(bus: Bus, welcome: Map, worker: ThreadPoolExecutor) -> Map:
    """Answer grants, and return the `finish`. The work runs in a thread, so heartbeats go on."""
    options = json.loads(os.environ.get("GRIDPACT_OPTIONS", "{}"))
    turn, step, work, is_due = welcome["turn"], "", None, False
    heard_at = subscribed_at = beat_at = time.monotonic()
    while (now := time.monotonic()) < heard_at + PATIENCE_S:
        if now > subscribed_at + 5:
            bus.subscribe()
            subscribed_at = now
        if work and is_due and work.done():
            send_answer(bus, step, work)
            is_due = False
        elif work and now > beat_at + welcome["heartbeat_s"]:
            if not work.done():
                bus.send(step, "heartbeat", {})
            elif work.exception():
                send_answer(bus, step, work)
            beat_at = now
        message = bus.receive(0.01 if is_due else welcome["heartbeat_s"])
        if message is None:
            continue
        heard_at, body = time.monotonic(), message["body"]
        if message["type"] == "finish":
            return message
        if message["type"] == "refusal":
            print(f"Refused ({body['rule']}): {body['reason']}", file=sys.stderr)
            if body["rule"] == "left_out":
                sys.exit(1)
        elif message["type"] == "welcome":
            turn = max(turn, body["turn"])
        elif message["type"] == "grant" and body["turn"] >= turn:
            if message["step"] != step:
                work, beat_at = worker.submit(answer, body, welcome["day"], options), heard_at
            turn, step, is_due = body["turn"], message["step"], True
    sys.exit("The coordinator fell silent.")


def main() -> None:
    with zmq.Context() as context, ThreadPoolExecutor(1) as worker:
        bus = Bus(context)
        with bus.publisher, bus.subscriber:
            last = join(bus)
            if last["type"] == "welcome":
                last = serve(bus, last["body"], worker)
            bus.send(last["step"], "leave", {})
    if last["body"]["status"] != "done":
        sys.exit(f"The run failed: {last['body'].get('reason')}.")


if __name__ == "__main__":
    main()
