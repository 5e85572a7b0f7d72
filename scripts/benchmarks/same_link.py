"""Plain hits of 1 KiB and of 1 MiB, with one client and one veth pair for Umbel, on AF_XDP, and for
each other cache. The client takes only frames of 1500 bytes, so no server has TSO."""

import argparse
from functools import partial

from rig.network import Rig

from .harness.figures import Figures
from .harness.over_memif import figures_of
from .harness.over_veth import PEERS, add_peer_arguments
from .harness.parts import Parts, add_parts_argument, measure_parts
from .harness.same_link import SameLink
from .harness.turns import take_turns
from .harness.work import MIB, Work

SUMMARY = "1 KiB and 1 MiB hits, with one client and one veth pair for every cache"
WORKS = {
    "small": Work(objects=10_000, connections=128, megabytes=128),
    "large": Work(size=MIB, objects=256, zipf=0, connections=8, megabytes=512),
}


def compare(size: str, rig: Rig, arguments: argparse.Namespace) -> Figures:
    link = SameLink(rig, WORKS[size], {name: PEERS[name] for name in arguments.peers})

    def turn(name: str, seconds: int) -> Figures:
        with link.running(name):
            return figures_of(link.hits(name, link.work, "--warm-up", "500ms", "-d", seconds))

    figures = take_turns({f"{size}_{name}": partial(turn, name) for name in link.names}, arguments)
    own = figures[f"{size}_umbel_rps"]
    ratios = {f"{size}_vs_{name}": own / figures[f"{size}_{name}_rps"] for name in arguments.peers}
    return figures | ratios | ({f"{size}_vs_best": min(ratios.values())} if ratios else {})


PARTS: Parts = {size: partial(compare, size) for size in WORKS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser, seconds=2)
    add_parts_argument(parser, PARTS)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return measure_parts(PARTS, arguments)
