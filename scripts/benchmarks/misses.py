"""Each request is for a new 10 KiB object, and the cache is full and evicting. umbel-load is the
client and the origin of all, on one core: over memif for Umbel, and over veth for the others."""

import argparse

from rig import caches
from rig.load import ORIGIN_PORT
from rig.network import Rig
from rig.process import RigError, Word

from .harness.against import add_commit_argument, against_commit, umbel_turns
from .harness.cpu import busy_seconds
from .harness.figures import Figures
from .harness.kernel_link import KernelLink
from .harness.over_memif import figures_of
from .harness.over_veth import PEERS, add_peer_arguments, against_peers
from .harness.turns import SERVER_CORE, take_turns
from .harness.work import KIB, PATH, Work

SUMMARY = "10 KiB misses into a full cache"
CHART = "10 KiB misses a second", "_rps"
WORK = Work(size=10 * KIB, objects=0, connections=128, megabytes=256)


class Peer:
    """Filled once, and frozen between its turns."""

    def __init__(self, name: str, link: KernelLink, port: int) -> None:
        post = caches.Post(link.rig, (link.server, port), link.origin, SERVER_CORE, WORK.megabytes)
        self.name, self.link, self.daemon = name, link, PEERS[name](post)
        self.flags: list[Word] = [*WORK.load_flags(), "--origin", ORIGIN_PORT]
        self.flags.append(f"http://{link.server}:{port}{PATH}")
        link.load("-n", WORK.filling_requests(), *self.flags)
        self.daemon.freeze(True)

    def turn(self, seconds: int) -> Figures:
        with self.daemon.thawed():
            began = busy_seconds(SERVER_CORE)
            report = self.link.load("-d", seconds, *self.flags)
            spent = busy_seconds(SERVER_CORE) - began
        if report["origin_requests"] < report["responses"]:
            raise RigError(f"some requests to {self.name} were not misses")
        return figures_of(report) | {"core_busy": min(spent / report["seconds"], 1.0)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)
    add_commit_argument(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns, link = umbel_turns(rig, WORK, arguments), KernelLink(rig)
    turns |= {name: Peer(name, link, port).turn for port, name in enumerate(arguments.peers, 8080)}
    figures = take_turns(turns, arguments)
    return figures | against_peers(figures, arguments) | against_commit(figures)
