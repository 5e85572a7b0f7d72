"""One client that keeps just within one of HTTP/2's limits, on several connections."""

import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Callable, Iterator

from rig.network import Namespace

from .work import HOST, PATH

CONNECTIONS = 16
TICKS_PER_PERIOD = 100  # of the ten seconds in which a limit counts
HEADERS, RST_STREAM, SETTINGS, PING, WINDOW_UPDATE, CONTINUATION = 1, 3, 4, 6, 8, 9
END_STREAM, END_HEADERS = 1, 4


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def preface(stream_window: int) -> bytes:
    """The connection's own window is wide open."""
    start = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
    start += frame(SETTINGS, 0, 0, struct.pack(">HI", 4, stream_window))
    return start + frame(WINDOW_UPDATE, 0, 0, struct.pack(">I", 1 << 30))


def literal(index: int, value: str) -> bytes:
    return bytes([index, len(value)]) + value.encode()


GET = b"\x82\x86" + literal(1, HOST) + literal(4, PATH.format(0))
LONG_FIELD = b"\x40\x01a\x7f\xa1\x1e" + b"a" * 4000  # it enters the table


def request(stream: int, more: bytes = b"") -> bytes:
    return frame(HEADERS, END_STREAM | END_HEADERS, stream, GET + more)


def in_pieces(stream: int) -> bytes:
    middle = frame(CONTINUATION, 0, stream) * 15
    last = frame(CONTINUATION, END_HEADERS, stream, GET)
    return frame(HEADERS, END_STREAM, stream) + middle + last


# How often in a period, and what, given a new stream's id. Windows stay shut for "streams".
KINDS: dict[str, tuple[int, Callable[[int], bytes]]] = {
    "streams": (1000, request),
    "large_heads": (1000, lambda id: request(id, LONG_FIELD * (id == 1) + b"\xbe" * 15)),
    "continuations": (2000, in_pieces),
    "resets": (2000, lambda id: request(id) + frame(RST_STREAM, 0, id, b"\0\0\0\x08")),
    "provoked_resets": (1000, lambda id: request(id, b"\0\1A\0")),
    "pings": (1000, lambda id: frame(PING, 0, 0, bytes(8))),
    "settings": (100, lambda id: frame(SETTINGS, 0, 0, b"\0\4\0\0\1\0" * 2000)),
    "empty_frames": (1000, lambda id: frame(0x77, 0, 0)),
    "window_updates": (1000, lambda id: frame(WINDOW_UPDATE, 0, 0, b"\0\0\0\1")),
}


def _keep_on(connections: list[socket.socket], kind: str, stopping: threading.Event) -> None:
    most, make = KINDS[kind]
    sent, ticks = 0, 0
    while not stopping.wait(10 / TICKS_PER_PERIOD):
        ticks += 1
        due = ticks * (most - most // 20) // TICKS_PER_PERIOD + 128 * (kind == "streams")
        batch, sent = b"".join(make(2 * number + 1) for number in range(sent, due)), due
        for connection in connections:
            connection.sendall(batch)
            try:
                connection.recv(1 << 20, socket.MSG_DONTWAIT)
            except BlockingIOError:
                pass


@contextmanager
def nuisance(namespace: Namespace, address: str, kind: str) -> Iterator[None]:
    start = preface(stream_window=0 if kind == "streams" else 1 << 20)
    stopping = threading.Event()
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        with namespace.entered():
            connections = [
                stack.enter_context(socket.create_connection((address, 80)))
                for _ in range(CONNECTIONS)
            ]
        for connection in connections:
            connection.sendall(start)
        work = pool.submit(_keep_on, connections, kind, stopping)
        try:
            yield
        finally:
            stopping.set()
        work.result()
