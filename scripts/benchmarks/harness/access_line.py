"""A subscriber's line, with Umbel and nginx on one side and a Linux client on the other."""

import math
import socket
import time
from contextlib import ExitStack
from dataclasses import dataclass

from rig.network import Link, Namespace, Rig
from rig.origin import body_of
from rig.process import RigError, wait_until
from rig.servers import NginxOrigin, accepts
from rig.umbel import Umbel
from rig.wan import Line

from .work import MIB

SIZES = {"/big": 96 * MIB, "/cold": 16 * MIB, "/segment": 2_000_000}
LAN = Link("cache", "198.18.100")
# Each host's side of the line, and its congestion control.
HOSTS = {"near": ("near", "cubic"), "far": ("far", "cubic"), "bbr": ("near", "bbr")}


@dataclass
class Source:
    """A way for one client to get an object."""

    client: Namespace
    server: tuple[str, int]
    bodies: dict[str, bytes]
    prefix: str = ""

    def time_for(self, target: str) -> float:
        """On a new connection."""
        started = time.monotonic()
        with Connection(self) as connection:
            connection.get(target)
        return time.monotonic() - started

    def megabits(self, seconds: float) -> float:
        """Of one new connection."""
        started, got = time.monotonic(), 0
        with Connection(self) as connection:
            while time.monotonic() < started + seconds:
                got += connection.get("/big", started + seconds)
        return got * 8 / (time.monotonic() - started) / 1e6


class Connection(ExitStack):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source = source
        with source.client.entered():
            self.socket = self.enter_context(socket.create_connection(source.server, 60))
        self.stream = self.enter_context(self.socket.makefile("rb"))

    def get(self, target: str, deadline: float = math.inf) -> int:
        """How many bytes came in time. All are checked."""
        source, body, got = self.source, self.source.bodies[target], 0
        self.socket.sendall(f"GET {source.prefix}{target} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        if b" 200 " not in (status := self.stream.readline()):
            raise RigError(f"{source.server} answered {status!r}")
        while self.stream.readline().strip():
            pass
        while got < len(body) and time.monotonic() < deadline:
            piece = self.stream.read1(MIB)
            if not piece or not body.startswith(piece, got):
                raise RigError(f"{source.server} sent wrong bytes, or too few")
            got += len(piece)
        return got


class Field:
    """Umbel, and hosts that are each both a client and an nginx."""

    def __init__(self, rig: Rig) -> None:
        self.line = Line(rig, megabits=100, round_trip_ms=40)
        self.hosts = {"near": rig.outside, "far": rig.namespace("far"), "bbr": rig.namespace("bbr")}
        self.bodies = {target: body_of(target, size) for target, size in SIZES.items()}
        self.origins: dict[str, NginxOrigin] = {}
        for number, (name, host) in enumerate(self.hosts.items(), 10):
            side, control = HOSTS[name]
            self.line.join(host, side, f"{name}-host", LAN.host(number), control)
            host.run("sysctl", "-q", "net.ipv4.tcp_slow_start_after_idle=0")  # as for any video
            root = self.origins["near"].root if self.origins else None
            self.origins[name] = NginxOrigin(rig, (LAN.host(number), 8000), host, root)
        for target, body in self.bodies.items():
            (self.origins["near"].root / target[1:]).write_bytes(body)
        self.line.join(rig.inside, "near", LAN.device, None)
        self.umbel = Umbel(rig, LAN, cache={"memory": "512M"}).start()
        for host in self.hosts.values():
            wait_until(lambda: accepts(host, self.umbel.proxy), "Umbel could be reached")
        self.umbel.ctl("set", "origins.idle_connections", 0)  # so that each miss is wholly cold
        for target in ("/big", "/segment"):
            self.by_umbel("near").time_for(target)

    def by_umbel(self, client: str = "far", origin: str = "near") -> Source:
        prefix = self.origins[origin].url("")
        return Source(self.hosts[client], self.umbel.proxy, self.bodies, prefix)

    def direct(self, client: str = "far", origin: str = "near") -> Source:
        return Source(self.hosts[client], self.origins[origin].listen, self.bodies)

    def senders(self) -> dict[str, Source]:
        return {"umbel": self.by_umbel(), "bbr": self.direct(origin="bbr"), "cubic": self.direct()}

    def mend(self) -> None:
        self.line.lose(0)
        self.line.jitter(0)
        self.line.buffer(1)
