"""Each request is for a new 10 KiB object, and the cache is full and evicting. The origin shares
the client's core."""

import argparse

from rig.network import Rig

from .over_memif import FilledUmbel
from .over_veth import add_peer_arguments, against_peers, peer_turns
from .turns import Figures, take_turns
from .work import KIB, Work

SUMMARY = "10 KiB misses into a full cache"
CHART = "10 KiB misses a second", "_rps"
WORK = Work(size=10 * KIB, objects=0, connections=128, megabytes=256)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = {"umbel": FilledUmbel(rig, WORK).turn}
    figures = take_turns(turns | peer_turns(rig, WORK, arguments), arguments)
    return figures | against_peers(figures, arguments)
