"""A bad neighbour: many connections to a cache, each of which does the same thing."""

import asyncio
import ctypes
import ipaddress
import math
import multiprocessing
import os
import resource
import select
import signal
import socket
import ssl
import struct
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from typing import Awaitable, Callable, cast

from rig.network import Namespace
from rig.process import RigError, cpu_seconds
from rig.servers import OPEN_FILES_MAX
from rig.umbel import FORWARD_PORT

BAD_HOST = "bad.example"
NETWORK = ipaddress.ip_network("198.18.192.0/18")
TICK = 0.01
# Fixed, so that thousands of sockets do not put the kernel's own TCP under memory pressure.
RECEIVE_BUFFER, SEND_BUFFER = 200 << 10, 32 << 10
CURVE = "prime256v1"  # Some machines prefer P-384, which costs several times as much.
REFUSALS = (429, 502, 503, 504)


class Counts(ctypes.Structure):
    """Of the connections `opened`, `pressed` came to hold what they were after, and the cache
    refused or ended `turned_away`. One may be both. `held` still press."""

    NAMES = ("opened", "pressed", "turned_away", "held")
    _fields_ = [(name, ctypes.c_long) for name in NAMES]


@cache
def tls_context(protocol: str) -> ssl.SSLContext:
    """A neighbour does not care who answers."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_ecdh_curve(CURVE)
    context.set_alpn_protocols([protocol])
    return context


@dataclass
class Connection:
    number: int
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    counts: Counts
    is_pressing: bool = False

    def press(self) -> None:
        """Notes that it has made its demand."""
        self.counts.pressed += not self.is_pressing
        self.counts.held += not self.is_pressing
        self.is_pressing = True

    async def send(self, data: bytes) -> None:
        self.writer.write(data)
        await self.writer.drain()

    async def read_head(self) -> bytes:
        """Raises ConnectionError for a refusal. Any other error is the benchmark's mistake."""
        head = await self.reader.readuntil(b"\r\n\r\n")
        status = int(head.split()[1])
        if status in REFUSALS:
            raise ConnectionRefusedError
        if status != 200:
            raise RigError(f"a bad neighbour was answered with {status}")
        return head

    async def skip(self, count: int) -> None:
        while count > 0:
            count -= len(await self.reader.readexactly(min(count, 1 << 16)))

    async def hold(self) -> None:
        """Neither reads nor writes again."""
        cast(asyncio.Transport, self.writer.transport).pause_reading()
        self.press()
        await asyncio.Future()


@dataclass(frozen=True)
class Abuse:
    """It opens `connections` at `ramp` a second. It then opens `per_second` more, whenever it has
    fewer than `most`, which is otherwise that first number. The ramp ends early once the cache has
    turned `enough` of them away."""

    act: Callable[[Connection], Awaitable[None]]
    connections: int
    ramp: int = 2000
    per_second: int = 50
    most: int = 0
    enough: float = math.inf
    addresses: int = 1
    port: int = FORWARD_PORT
    alpn: str = ""  # for TLS
    receive_buffer: int = RECEIVE_BUFFER


class _Connections:
    def __init__(self, cache: str, abuse: Abuse, counts: Counts) -> None:
        self.cache, self.abuse, self.counts = cache, abuse, counts
        # asyncio does not notice the end of a connection that it is not reading.
        self.hangups, self.by_descriptor = select.epoll(), dict[int, asyncio.Task[None]]()

    async def keep_opening(self) -> None:
        abuse, counts, parent = self.abuse, self.counts, os.getppid()
        due, then = 0.0, time.monotonic()
        async with asyncio.TaskGroup() as visits:
            while os.getppid() == parent:
                await asyncio.sleep(TICK)
                for descriptor, _ in self.hangups.poll(0):
                    self.by_descriptor[descriptor].cancel()
                now = time.monotonic()
                ramps = counts.opened < abuse.connections and counts.turned_away < abuse.enough
                rate = abuse.ramp if ramps else abuse.per_second
                due, then = due % 1 + (now - then) * rate, now
                room = (abuse.most or abuse.connections) - (counts.opened - counts.turned_away)
                for _ in range(min(int(due), room)):
                    visits.create_task(self.visit(counts.opened))
                    counts.opened += 1
            raise RigError("the benchmark has gone")

    async def connect(self, number: int, cleanup: ExitStack) -> Connection:
        plain, task = cleanup.enter_context(socket.socket()), asyncio.current_task()
        plain.setblocking(False)
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, self.abuse.receive_buffer)
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        plain.bind((str(NETWORK[1 + number % self.abuse.addresses]), 0))
        await asyncio.get_running_loop().sock_connect(plain, (self.cache, self.abuse.port))
        assert task
        self.by_descriptor[plain.fileno()] = task
        self.hangups.register(plain, select.EPOLLRDHUP | select.EPOLLONESHOT)
        cleanup.pop_all()  # the transport owns the socket from here on
        tls = tls_context(self.abuse.alpn) if self.abuse.alpn else None
        reader, writer = await asyncio.open_connection(
            sock=plain, ssl=tls, server_hostname=BAD_HOST if tls else None
        )
        cleanup.callback(writer.transport.abort)
        writer.transport.set_write_buffer_limits(1)
        return Connection(number, reader, writer, self.counts)

    async def visit(self, number: int) -> None:
        connection = None
        with suppress(OSError, EOFError, asyncio.CancelledError), ExitStack() as cleanup:
            connection = await self.connect(number, cleanup)
            await self.abuse.act(connection)
        self.counts.turned_away += 1
        self.counts.held -= bool(connection and connection.is_pressing)


def _misbehave(cache: str, abuse: Abuse, counts: Counts, when_idle: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES_MAX, OPEN_FILES_MAX))
    if when_idle:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    asyncio.run(_Connections(cache, abuse, counts).keep_opening())


class Neighbour(ExitStack):
    """A process that connects from addresses in NETWORK until this is closed. `when_idle` gives
    it only the time that nothing else on its core wants."""

    def __init__(
        self, namespace: Namespace, cache: str, abuse: Abuse, when_idle: bool = False
    ) -> None:
        super().__init__()
        spawner = multiprocessing.get_context("spawn")  # a fork would keep our sockets open
        self.abuse, self._counts = abuse, spawner.RawValue(Counts)
        given = (cache, abuse, self._counts, when_idle)
        self._process = spawner.Process(target=_misbehave, args=given)
        with namespace.entered():
            self._process.start()
        self.callback(self._process.join)
        self.callback(self._process.kill)

    def counts(self) -> dict[str, int]:
        if not self._process.is_alive():
            raise RigError("a bad neighbour has failed")
        return {name: getattr(self._counts, name) for name in Counts.NAMES}

    def cpu_seconds(self) -> float:
        assert self._process.pid
        return cpu_seconds(self._process.pid)

    def has_arrived(self) -> bool:
        """But for a few, which may be backing off after a loss."""
        counts = self.counts()
        has_opened = counts["held"] + counts["turned_away"] >= 0.95 * self.abuse.connections
        return has_opened or counts["turned_away"] >= self.abuse.enough
