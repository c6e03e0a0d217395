"""The broker: checks each message, writes it to the journal, and then publishes it."""

import errno
import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from ..schemas import codec
from ..schemas.codec import BROKER, COORDINATOR, EVERYONE, Message, ProtocolError
from ..schemas.errors import GridpactError
from . import rates
from .address import Address
from .journal import JournalWriter
from .keys import Keyring
from .rates import Rate, RateLimiter

# Below the ports that systems give to outgoing connections, so that a broker that is restarted
# finds its pair still free.
_FREE_PORTS = range(20_000, 32_000, 2)
_BATCH_MESSAGES = 256
_BATCH_BYTES = 1 << 20
_QUEUE_PER_PUBLISHER = 16
_QUEUE_PER_SUBSCRIBER = 10_000
_MAX_SUBSCRIPTION_BYTES = 1024
_SYNC_EVERY_S = 1.0
_REFUSALS = Rate(per_s=5, burst=50)
_DONT_WAIT, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)


class Broker:
    """Binds when it is made; `serve` then runs until `stop` is set."""

    def __init__(self, journal: Path, listen: Address, keyring: Keyring | None = None) -> None:
        if keyring is None:
            listen.require_loopback()
        self._keyring = keyring
        self._context = zmq.Context()
        self._context.linger = 0
        try:
            # CURVE admits any key unless this handler is there before the sockets bind.
            self._authenticator = self._context.socket(zmq.REP)
            self._authenticator.bind("inproc://zeromq.zap.01")
            self._inbound = self._socket(zmq.SUB, listen, codec.MAX_MESSAGE_BYTES)
            self._inbound.subscribe(b"")
            self._outbound = self._socket(zmq.XPUB, listen, _MAX_SUBSCRIPTION_BYTES)
            self._outbound.setsockopt(zmq.XPUB_MANUAL, 1)
            self.address = self._bind(listen)
            self._journal = JournalWriter(journal)
        except BaseException:
            self._context.destroy()
            raise
        self._batch: list[tuple[bytes, bytes]] = []
        self._sequence = itertools.count(time.time_ns() // 1000)
        self._messages = RateLimiter(Rate(rates.MESSAGES_PER_S, rates.BURST_MESSAGES))
        self._bytes = RateLimiter(Rate(rates.BYTES_PER_S, rates.BURST_BYTES))
        self._refusals = RateLimiter(_REFUSALS)
        self._subscriptions_are_in_step = True
        self._finished_at: float | None = None

    def serve(self, stop: threading.Event | None = None, stay_s: float | None = None) -> None:
        """With `stay_s`, return that long after the coordinator last said that the run is over."""
        handlers = {
            self._inbound: self._take_messages,
            self._outbound: self._take_subscriptions,
            self._authenticator: self._check_key,
        }
        poller = zmq.Poller()
        for socket in handlers:
            poller.register(socket, zmq.POLLIN)
        # A slow disk must not hold up the messages.
        disk = ThreadPoolExecutor(1)
        syncing, synced_at = disk.submit(self._journal.sync), time.monotonic()
        try:
            while stop is None or not stop.is_set():
                for socket, _ in poller.poll(100):
                    handlers[socket]()
                if not self._subscriptions_are_in_step:
                    self._take_subscriptions()
                self._forward_batch()
                now = time.monotonic()
                if now - synced_at > _SYNC_EVERY_S and syncing.done():
                    syncing.result()
                    syncing, synced_at = disk.submit(self._journal.sync), now
                if stay_s is not None and self._finished_at and now > self._finished_at + stay_s:
                    break
            syncing.result()
            self._journal.sync()
        finally:
            disk.shutdown()
            self._journal.close()
            self._context.destroy()

    def _socket(self, kind: int, listen: Address, max_bytes: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.maxmsgsize = max_bytes
        socket.rcvhwm = _QUEUE_PER_PUBLISHER
        socket.sndhwm = _QUEUE_PER_SUBSCRIBER
        socket.backlog = 1024
        socket.ipv6 = listen.is_ipv6
        if self._keyring is not None:
            socket.curve_server = True
            socket.curve_secretkey = self._keyring.secret_key.encode()
            socket.zap_domain = b"gridpact"
        return socket

    def _bind(self, listen: Address) -> Address:
        ports = [listen.port] if listen.port else random.SystemRandom().sample(_FREE_PORTS, 50)
        for port in ports:
            address = Address(listen.host, port)
            try:
                self._inbound.bind(str(address))
                try:
                    self._outbound.bind(address.subscriptions)
                except zmq.ZMQError:
                    self._inbound.unbind(self._inbound.getsockopt_string(zmq.LAST_ENDPOINT))
                    raise
                return address
            except zmq.ZMQError as error:
                if listen.port or error.errno not in (zmq.EADDRINUSE, errno.EACCES):
                    raise GridpactError(
                        f"The broker cannot listen on ports {port} and {port + 1} of "
                        f"{listen.host}: {zmq.strerror(error.errno or 0)}. "
                        "Choose another address with --listen."
                    ) from error
        raise GridpactError(f"The broker found no two free ports on {listen.host}.")

    def _take_messages(self) -> None:
        size = 0
        for _ in range(_BATCH_MESSAGES):
            frames = _receive(self._inbound)
            if not frames:
                return
            size += len(frames[-1])
            self._admit(frames)
            if size > _BATCH_BYTES:
                return

    def _admit(self, frames: list[zmq.Frame]) -> None:
        topic = frames[0].bytes if len(frames[0]) <= _MAX_SUBSCRIPTION_BYTES else b""
        sender = self._owner(frames[0]) or _named_in(topic, 1)
        message = None
        try:
            if len(frames) != 2:
                raise ProtocolError("malformed", "a message has two frames: topic and message")
            codec.check_size(len(frames[1]), sender)
            if sender != COORDINATOR:
                self._check_rate(sender, len(frames[1]))
            payload = frames[1].bytes
            message = codec.decode(payload, sender)
            self._check_route(message, topic, sender)
        except ProtocolError as error:
            self._refuse(sender, error, message)
            return
        if message.type == "finish" and sender == COORDINATOR:
            self._finished_at = time.monotonic()
        elif message.type == "terms" and sender == COORDINATOR:
            self._finished_at = None
        self._batch.append((topic, payload))

    def _check_rate(self, sender: str, size: int) -> None:
        now = time.monotonic()
        if not (self._messages.spend(sender, 1, now) and self._bytes.spend(sender, size, now)):
            raise ProtocolError(
                "too_fast",
                f"the limit is {rates.MESSAGES_PER_S} messages and "
                f"{rates.BYTES_PER_S:,} bytes a second",
            )

    def _check_route(self, message: Message, topic: bytes, sender: str) -> None:
        if topic != codec.topic(message):
            raise ProtocolError("malformed", "the topic is not 'TO/SENDER/' as in the message")
        if message.sender != sender or sender == BROKER:
            raise ProtocolError("forged_sender", f"{sender} may not send as {message.sender}")
        if sender != COORDINATOR and message.to != COORDINATOR:
            raise ProtocolError("forbidden_topic", "operators send to the coordinator only")

    def _take_subscriptions(self) -> None:
        """Allow each member its own inbox and everyone's, and nothing else.

        A topic goes to the next peer in a queue that ZeroMQ keeps beside the subscriptions. Any
        other message on this socket puts the two out of step, which would hand one member's
        topic to another. So after one, nothing is allowed until both have run empty; members
        repeat their subscriptions.
        """
        for _ in range(_BATCH_MESSAGES):
            try:
                frame = self._outbound.recv(_DONT_WAIT, copy=False)
            except zmq.Again:
                self._subscriptions_are_in_step = True
                return
            action, prefix = frame.bytes[:1], frame.bytes[1:]
            if action not in (b"\0", b"\1"):
                self._subscriptions_are_in_step = False
            elif action == b"\1":
                name = self._owner(frame) or _named_in(prefix, 0)
                if prefix not in (codec.inbox(name), codec.inbox(EVERYONE)) or name == BROKER:
                    reason = f"{name} may not subscribe to {prefix[:80].decode(errors='replace')!r}"
                    self._refuse(name, ProtocolError("forbidden_topic", reason))
                elif self._subscriptions_are_in_step:
                    self._outbound.subscribe(prefix)

    def _check_key(self) -> None:
        """Answer one request of the ZeroMQ authentication protocol, RFC 27."""
        version, request, _, peer, _, mechanism, *credentials = self._authenticator.recv_multipart()
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if self._keyring is not None and key in self._keyring.names_by_key:
            self._authenticator.send_multipart([version, request, b"200", b"OK", key.encode(), b""])
            return
        self._authenticator.send_multipart([version, request, b"400", b"Unknown key", b"", b""])
        reason = f"the key {key} from {peer.decode(errors='replace')} is not on the list"
        self._refuse(BROKER, ProtocolError("unknown_key", reason))

    def _owner(self, frame: zmq.Frame) -> str | None:
        """The name bound to the key that a frame came with, or None on a bus without keys."""
        if self._keyring is None:
            return None
        try:
            key: Any = frame.get("User-Id")  # pyright: ignore[reportArgumentType]
        except zmq.ZMQError:
            key = ""
        return self._keyring.names_by_key.get(key, BROKER)

    def _refuse(self, to: str, error: ProtocolError, message: Message | None = None) -> None:
        """A refusal that is addressed to the broker itself is for the journal alone."""
        if not self._refusals.spend(to, 1, time.monotonic()):
            return
        body = error.as_refusal(message)
        step = message.step if message else ""
        to = BROKER if to == EVERYONE else to
        refusal = Message(
            self._journal.run, BROKER, to, step, next(self._sequence), "refusal", body
        )
        self._batch.append((codec.topic(refusal), codec.encode(refusal)))

    def _forward_batch(self) -> None:
        if self._batch:
            self._journal.append([payload for _, payload in self._batch])
            for topic, payload in self._batch:
                self._outbound.send(topic, _MORE)
                self._outbound.send(payload)
            self._batch.clear()


def _receive(socket: zmq.Socket[bytes]) -> list[zmq.Frame]:
    """One message, of which no more than three frames are kept; empty if none waits."""
    try:
        frame = socket.recv(_DONT_WAIT, copy=False)
    except zmq.Again:
        return []
    frames = [frame]
    while frame.more:
        frame = socket.recv(copy=False)
        if len(frames) < 3:
            frames.append(frame)
    return frames


def _named_in(topic: bytes, position: int) -> str:
    """Who a topic says that it is from or for; the broker stands in for no one."""
    parts = topic.decode(errors="replace").split("/")
    return parts[position] if len(parts) > position and codec.is_name(parts[position]) else BROKER
