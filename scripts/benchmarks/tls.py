"""HTTPS, with TLS 1.3, AES-128-GCM, X25519 and an ECDSA certificate. The requests are those of
small-hits and large-hits. Umbel is on memif, with and without TLS, and the peers are on veth, with
wrk. Then all take turns on one veth pair with one client, for hits and for full handshakes."""

import argparse
from dataclasses import replace
from functools import partial

from rig.load import UMBEL_LOAD
from rig.network import Rig
from rig.process import cpu_seconds, private_bytes

from .harness.cpu import polling_seconds
from .harness.figures import Figures
from .harness.over_veth import OverVeth
from .harness.parts import Parts, add_parts_argument, measure_parts
from .harness.same_link import SameLink
from .harness.secure import Certified, SecureUmbel, add_peers_argument, peer_named
from .harness.turns import CLIENT_CORE, Turn, add_count, add_turn_arguments, take_turns
from .harness.work import LARGE_HITS, PATH, SMALL_HITS, Work

SUMMARY = "HTTPS hits and handshakes, against plain HTTP, nginx and H2O"
IDLE_RATE = 5000  # requests a second, spread over all the connections
ON_ONE_LINK = Work(objects=1000, connections=128, megabytes=64)
HANDSHAKES = Work(objects=1, connections=128, close=True)


def compare_hits(rig: Rig, size: str, work: Work, arguments: argparse.Namespace) -> Figures:
    certified = Certified(rig)
    umbel = SecureUmbel(rig, work, certified)
    turns: dict[str, Turn] = {f"{size}_plain": umbel.turn, f"{size}_umbel": umbel.secure_turn}
    for name in arguments.peers:
        peer = OverVeth(rig, work, peer_named(name, rig, work), certified.identity)
        turns[f"{size}_{name}"] = peer.secure_turn
    figures = take_turns(turns, arguments)
    own, peers = figures[f"{size}_umbel_rps"], [f"{size}_{name}" for name in arguments.peers]
    figures[f"{size}_of_plain"] = own / figures[f"{size}_plain_rps"]
    figures[f"{size}_of_plain_by_cycles"] = (
        figures[f"{size}_plain_cycles_per_request"] / figures[f"{size}_umbel_cycles_per_request"]
    )
    if peers:
        figures[f"{size}_vs_best"] = own / max(figures[f"{each}_rps"] for each in peers)
        figures[f"{size}_vs_best_if_busy"] = own / max(
            figures[f"{each}_rps"] / figures[f"{each}_core_busy"] for each in peers
        )
    return figures


def turn_on_one_link(link: SameLink, name: str, seconds: int) -> Figures:
    with link.running(name) as daemon:

        def clocks() -> tuple[float, float]:
            polling = polling_seconds(link.umbel) if name == "umbel" else 0
            return sum(map(cpu_seconds, daemon.members())), polling

        hits = link.hits(name, link.work, "--warm-up", "500ms", "-d", seconds)
        before = clocks()
        full = link.hits(name, HANDSHAKES, "-d", seconds)
        spent, polling = (now - then for now, then in zip(clocks(), before))
    return {
        "rps": hits["requests_per_second"],
        "handshakes_per_second": full["requests_per_second"],
        "handshakes_per_cpu_second": full["responses"] / spent,
        "handshakes_less_polling": full["responses"] / (spent - polling),
    }


def compare_on_one_link(rig: Rig, arguments: argparse.Namespace) -> Figures:
    peers = {name: peer_named(name, rig, ON_ONE_LINK) for name in arguments.peers}
    link = SameLink(rig, ON_ONE_LINK, peers, Certified(rig))
    turns = {f"same_link_{name}": partial(turn_on_one_link, link, name) for name in link.names}
    figures = take_turns(turns, arguments)

    def against(names: list[str], figure: str) -> float:
        best = max(figures[f"same_link_{name}_{figure}"] for name in names)
        return figures[f"same_link_umbel_{figure}"] / best

    for name in arguments.peers:
        figures[f"handshakes_vs_{name}"] = against([name], "handshakes_per_cpu_second")
        figures[f"handshakes_vs_{name}_less_polling"] = against([name], "handshakes_less_polling")
    if arguments.peers:
        figures["same_link_vs_best"] = against(arguments.peers, "rps")
    return figures


def weigh_connections(rig: Rig, arguments: argparse.Namespace) -> Figures:
    """How much all of Umbel's processes grow, by the time that each connection has had a hit."""
    count, work = arguments.connections, Work(objects=100, connections=128, megabytes=64)
    server = SecureUmbel(rig, work, Certified(rig), tcp={"connections_per_client": count + 128})
    server.secure_turn(1)
    umbel, flags = server.umbel, replace(work, connections=count).load_flags()
    with server.daemon.thawed():
        before, counters = sum(map(private_bytes, server.daemon.members())), umbel.stats()
        client = rig.start(
            rig.outside,
            [UMBEL_LOAD, *server.site.flags, *flags, *server.certified.load_flags]
            + ["-R", IDLE_RATE, "-d", "5m", server.site.url(PATH, "https")],
            rig.subdirectory("load") / "log",
            CLIENT_CORE,
        )
        client.wait_until(
            lambda: umbel.stats_since(counters)["cache_hit"] >= count,
            "each connection had had a hit",
            period=0.2,
            timeout=300,
        )
        grown = sum(map(private_bytes, server.daemon.members())) - before
        held = umbel.stats()["clients"]
        client.stop()
    return {"idle_connections": held, "bytes_per_connection": grown / held}


PARTS: Parts = {
    "small": lambda rig, arguments: compare_hits(rig, "small", SMALL_HITS, arguments),
    "large": lambda rig, arguments: compare_hits(rig, "large", LARGE_HITS, arguments),
    "same-link": compare_on_one_link,
    "memory": weigh_connections,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=2, rounds=7)
    add_peers_argument(parser)
    add_count(parser, "--connections", 20_000, range(1000, 50_001), "that are weighed")
    add_parts_argument(parser, PARTS)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return measure_parts(PARTS, arguments)
