"""HTTP/2 over TLS. The requests of small-hits and large-hits, with as many at once, against our own
HTTP/1.1 over TLS on memif. h2load against each server on one veth pair. A small urgent response
behind a download, at 20 Mb/s with a 40 ms round trip.
And small hits beside a client at each limit."""

import argparse
import socket
import ssl
import statistics
import time
from functools import partial

from rig.h2_client import H2Client
from rig.network import Link, Rig
from rig.origin import body_of
from rig.process import RigError, private_bytes, wait_until
from rig.servers import NginxOrigin, accepts
from rig.umbel import Umbel
from rig.wan import Line

from .harness.figures import Figures
from .harness.h2_link import H2Link
from .harness.nuisance import KINDS, nuisance
from .harness.parts import Parts, add_parts_argument, measure_parts
from .harness.secure import Certified, SecureUmbel, add_peers_argument
from .harness.turns import add_turn_arguments, take_turns
from .harness.work import HOST, LARGE_HITS, MIB, SMALL_HITS, Work

SUMMARY = "HTTP/2 against HTTP/1.1, nginx and H2O; priorities; and clients at its limits"
ROUND_TRIP_MS = 40
OVERTAKINGS = 21


class H2Umbel(SecureUmbel):
    """It is filled by HTTP/2, as that decides how heads are stored."""

    filling_flags = ["--h2"]


def against_h1(
    rig: Rig, prefix: str, work: Work, streams: int, arguments: argparse.Namespace
) -> Figures:
    umbel = H2Umbel(rig, work, Certified(rig))

    def by_h2(seconds: int) -> Figures:
        return umbel.secure_turn(seconds, "--h2", "-c", work.connections // streams, "-m", streams)

    figures = take_turns({f"{prefix}h1": umbel.secure_turn, f"{prefix}h2": by_h2}, arguments)
    cycles = [figures[f"{prefix}{each}_cycles_per_request"] for each in ("h1", "h2")]
    figures[f"{prefix}of_h1"] = figures[f"{prefix}h2_rps"] / figures[f"{prefix}h1_rps"]
    return figures | {f"{prefix}of_h1_by_cycles": cycles[0] / cycles[1]}


def against_peers(rig: Rig, arguments: argparse.Namespace) -> Figures:
    link = H2Link(rig)
    ports = enumerate(arguments.peers, 8443)
    turns = {f"h2load_{name}": link.peer_turn(name, port) for port, name in ports}
    figures = take_turns({"h2load_umbel": link.umbel_turn, **turns}, arguments)
    if turns:
        best = max(figures[f"{name}_rps"] for name in turns)
        figures["h2load_vs_best"] = figures["h2load_umbel_rps"] / best
    return figures


def overtake(rig: Rig, arguments: argparse.Namespace) -> Figures:
    lan, certified, home = Link("cache", "198.18.100"), Certified(rig), rig.namespace("home")
    line = Line(rig, 20, ROUND_TRIP_MS)
    line.join(rig.inside, "near", lan.device, None)
    line.join(rig.outside, "near", "origin", lan.outside)
    line.join(home, "far", "home", lan.host(3))
    origin = NginxOrigin(rig, (lan.outside, 8000))
    bodies = {"film": body_of("film", 32 * MIB), "manifest": body_of("manifest", 2000)}
    Umbel(rig, lan, **certified.site(origin.authority), cache={"memory": "128M"}).start()
    for name, body in bodies.items():
        (origin.root / name).write_bytes(body)
        fetch = ["curl", "-sSf", "-o", "/dev/null", "-H", f"Host: {HOST}"]
        rig.outside.run(*fetch, f"http://{lan.cache}/{name}")
    wait_until(lambda: accepts(home, (lan.cache, 443)), "the line carried traffic")
    context = ssl.create_default_context(cafile=certified.root)
    context.set_alpn_protocols(["h2"])
    with home.entered():
        plain = socket.create_connection((lan.cache, 443), 30)
    with context.wrap_socket(plain, server_hostname=HOST) as connection:
        client, waits = H2Client(connection, "https", HOST), []
        film, began = client.get("/film"), time.monotonic()
        for number in range(OVERTAKINGS):
            client.read_until(lambda: len(film.body) > (4 + number) * MIB)
            asked, manifest = time.monotonic(), client.get("/manifest", priority="u=0")
            client.read_until(lambda: manifest.has_ended)
            waits.append((time.monotonic() - asked) * 1000 / ROUND_TRIP_MS)
            if manifest.body != bodies["manifest"] or not bodies["film"].startswith(film.body):
                raise RigError("Umbel sent wrong bytes")
        megabits = len(film.body) * 8e-6 / (time.monotonic() - began)
    return {
        "overtake_rtts": statistics.median(waits),
        "overtake_rtts_worst": max(waits),
        "overtaken_mbps": megabits,
    }


def beside_nuisances(rig: Rig, arguments: argparse.Namespace) -> Figures:
    """The nuisance comes by a second port, so that the other client can keep the worker busy."""
    link, work = rig.link(), SMALL_HITS
    server = H2Umbel(rig, work, Certified(rig), second_link=link)
    umbel, flags = server.umbel, ("--h2", "-c", work.connections // 16, "-m", 16)

    def resident_bytes() -> int:
        return sum(map(private_bytes, server.daemon.members()))

    def turn(kind: str, seconds: int) -> Figures:
        """Against the turn just before it, as the machine's speed drifts."""
        alone = server.secure_turn(seconds, *flags)["rps"]
        with server.daemon.thawed(), nuisance(rig.outside, link.cache, kind):
            report = server.load(seconds, *server.certified.load_flags, *flags, scheme="https")
            if umbel.stats()["h2_errors"] > 0:
                raise RigError(f"the client passed the limit on {kind}")
        return {"kept": report["requests_per_second"] / alone}

    server.secure_turn(1, *flags)
    before = resident_bytes()
    figures = take_turns({kind: partial(turn, kind) for kind in KINDS}, arguments)
    return figures | {"worst_kept": min(figures.values()), "grown_bytes": resident_bytes() - before}


PARTS: Parts = {
    "small": lambda rig, arguments: against_h1(rig, "", SMALL_HITS, 16, arguments),
    "large": lambda rig, arguments: against_h1(rig, "large_", LARGE_HITS, 4, arguments),
    "h2load": against_peers,
    "overtake": overtake,
    "limits": beside_nuisances,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=1, rounds=7)
    add_peers_argument(parser)
    add_parts_argument(parser, PARTS)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return measure_parts(PARTS, arguments)
