"""A member's two sockets to the broker."""

import math
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..schemas import codec
from ..schemas.codec import Message, ProtocolError
from .address import Address
from .keys import Credentials

_LINGER_MS = 500
_QUEUED_MESSAGES = 10_000
_MORE = int(zmq.SNDMORE)


class Client:
    """Sends and receives messages, any of which may be lost. One thread uses it at a time."""

    def __init__(self, address: Address, name: str, credentials: Credentials | None = None) -> None:
        if credentials is None:
            address.require_loopback()
        self.address = address
        self.name = name
        self._context = zmq.Context()
        self._publisher = self._socket(zmq.PUB, credentials)
        self._publisher.linger = _LINGER_MS
        self._subscriber = self._socket(zmq.SUB, credentials)
        self._subscriber.linger = 0
        self._rejections = None
        if credentials is not None:
            self._rejections = self._subscriber.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        self._timeout_ms = -1
        self.subscribe()
        self._subscriber.connect(address.subscriptions)
        self._publisher.connect(str(address))

    def subscribe(self) -> None:
        """A subscription can be lost like a message, so repeat it while nothing is heard."""
        self._subscriber.subscribe(codec.inbox(self.name))
        self._subscriber.subscribe(codec.inbox(codec.EVERYONE))

    def send(self, message: Message) -> None:
        payload = codec.encode(message)
        self._publisher.send(codec.topic(message), _MORE)
        self._publisher.send(payload)

    def receive(self, timeout_s: float) -> Message | None:
        timeout_ms = max(0, math.ceil(timeout_s * 1000))
        if timeout_ms != self._timeout_ms:
            self._subscriber.setsockopt(zmq.RCVTIMEO, timeout_ms)
            self._timeout_ms = timeout_ms
        try:
            # The broker sends two frames, never more or fewer, and they arrive together.
            self._subscriber.recv()
            return codec.decode_broker_checked(self._subscriber.recv())
        except (zmq.Again, ProtocolError):
            return None

    def key_was_refused(self) -> bool:
        if self._rejections is None or not self._rejections.poll(0):
            return False
        return recv_monitor_message(self._rejections)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH

    def close(self) -> None:
        if self._rejections is not None and not self._context.closed:
            self._subscriber.disable_monitor()
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _socket(self, kind: int, credentials: Credentials | None) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.maxmsgsize = codec.MAX_MESSAGE_BYTES + 1024
        socket.sndhwm = _QUEUED_MESSAGES
        socket.ipv6 = self.address.is_ipv6
        # A machine that loses power sends no reset, so a dead connection must be probed for.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = 10
        socket.tcp_keepalive_intvl = 5
        if credentials is not None:
            socket.curve_serverkey = credentials.broker_key.encode()
            socket.curve_publickey = credentials.public_key.encode()
            socket.curve_secretkey = credentials.secret_key.encode()
        return socket
