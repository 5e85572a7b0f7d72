"""A Linux client downloads from Umbel, and from nginx with CUBIC, over 100 Mb/s with a 40 ms round
trip and 0, 1 and 5 % loss. Then it times a cold miss against a direct download, with the line on
either side of the cache. The two take turns, and lossy turns average many connections."""

import argparse
import socket
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from rig.network import Link, Namespace, Rig
from rig.origin import body_of
from rig.process import RigError, wait_until
from rig.servers import NginxOrigin, accepts
from rig.umbel import Umbel
from rig.wan import Line

from .harness.figures import Figures
from .harness.work import MIB

SUMMARY = "goodput over a slow, lossy line, against Linux"
# As many as leave the line mostly empty, so that each is held back by loss alone.
CONNECTIONS_AT_LOSS = {0: 1, 1: 12, 5: 32}
SIZES = {"/big": 96 * MIB, "/cold": 16 * MIB}
LAN = Link("cache", "198.18.100")


@dataclass
class Source:
    """A way for one client to get an object."""

    client: Namespace
    server: tuple[str, int]
    prefix: str = ""

    def download(self, target: str, body: bytes, seconds: float) -> tuple[int, float]:
        """The bytes that came, all checked, and the time that they took."""
        started = time.monotonic()
        with self.client.entered(), socket.create_connection(self.server, 60) as connection:
            connection.sendall(f"GET {self.prefix}{target} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
            stream = connection.makefile("rb")
            if b" 200 " not in (status := stream.readline()):
                raise RigError(f"{self.server} answered {status!r}")
            while stream.readline().strip():
                pass
            got = 0
            while got < len(body) and time.monotonic() - started < seconds:
                piece = stream.read1(MIB)
                if not piece or not body.startswith(piece, got):
                    raise RigError(f"{self.server} sent wrong bytes, or too few")
                got += len(piece)
            stream.close()
        return got, time.monotonic() - started


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=int, default=6, help="of each turn (default: 6)")
    parser.add_argument("--rounds", type=int, default=3, help="of turns (default: 3)")


def megabits(source: Source, body: bytes, connections: int, seconds: int) -> float:
    """Of each connection, on average."""
    with ThreadPoolExecutor(connections) as pool:
        results = list(
            pool.map(lambda _: source.download("/big", body, seconds), range(connections))
        )
    return statistics.mean(got * 8 / took / 1e6 for got, took in results)


class Field:
    """Umbel, and a host on each side of the line that is both a client and an nginx."""

    def __init__(self, rig: Rig) -> None:
        self.line = Line(rig, megabits=100, round_trip_ms=40)
        self.hosts = {"near": rig.outside, "far": rig.namespace("far")}
        self.bodies = {target: body_of(target, size) for target, size in SIZES.items()}
        self.origins = {}
        for number, (side, host) in enumerate(self.hosts.items(), 10):
            self.line.join(host, side, f"{side}-host", LAN.host(number))
        self.line.join(rig.inside, "near", LAN.device, None)
        for number, (side, host) in enumerate(self.hosts.items(), 10):
            self.origins[side] = NginxOrigin(rig, (LAN.host(number), 8000), host)
            for target, body in self.bodies.items():
                (self.origins[side].root / target[1:]).write_bytes(body)
        self.umbel = Umbel(rig, LAN, cache={"memory": "512M"}).start()
        for host in self.hosts.values():
            wait_until(lambda: accepts(host, self.umbel.proxy), "Umbel could be reached")

    def sources(self, client: str, origin: str) -> dict[str, Source]:
        server = self.origins[origin]
        return {
            "umbel": Source(self.hosts[client], self.umbel.proxy, server.url("")),
            "linux": Source(self.hosts[client], server.listen),
        }


def compare_goodput(field: Field, loss: int, arguments: argparse.Namespace) -> Figures:
    field.line.lose(loss)
    rates: dict[str, list[float]] = {"umbel": [], "linux": []}
    for _ in range(arguments.rounds):
        for name, source in field.sources("far", "near").items():
            rates[name].append(
                megabits(source, field.bodies["/big"], CONNECTIONS_AT_LOSS[loss], arguments.seconds)
            )
            print(f"{loss} % loss: {name}{rates[name][-1]:8.2f} Mb/s", file=sys.stderr)
    mean = {name: statistics.mean(each) for name, each in rates.items()}
    return {
        **{f"{name}_mbps_loss_{loss}": rate for name, rate in mean.items()},
        f"vs_linux_loss_{loss}": mean["umbel"] / mean["linux"],
    }


def compare_cold_miss(field: Field, client: str, origin: str, rounds: int) -> float:
    times: dict[str, list[float]] = {"umbel": [], "linux": []}
    for _ in range(rounds):
        field.umbel.ctl("purge", field.origins[origin].url("/cold"))
        for name, source in field.sources(client, origin).items():
            times[name].append(source.download("/cold", field.bodies["/cold"], 600)[1])
            print(f"cold, {origin} origin: {name}{times[name][-1]:8.2f} s", file=sys.stderr)
    return statistics.median(times["umbel"]) / statistics.median(times["linux"])


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    if min(arguments.rounds, arguments.seconds) < 1:
        raise RigError("this needs at least one round of one second")
    field = Field(rig)
    field.umbel.ctl("set", "origins.idle_connections", 0)  # so that each miss is wholly cold
    field.sources("near", "near")["umbel"].download("/big", field.bodies["/big"], 600)
    figures = {
        "cold_miss_far_origin": compare_cold_miss(field, "near", "far", arguments.rounds),
        "cold_miss_far_client": compare_cold_miss(field, "far", "near", arguments.rounds),
    }
    figures["cold_miss_vs_direct"] = max(figures.values())
    for loss in CONNECTIONS_AT_LOSS:
        figures |= compare_goodput(field, loss, arguments)
    figures["worst_vs_linux"] = min(
        figures[f"vs_linux_loss_{loss}"] for loss in CONNECTIONS_AT_LOSS
    )
    return figures
