"""Each request is for a new 10 KiB object, and the cache is full and evicting. The origin shares
the client's core."""

import argparse

from rig.network import Rig

from .harness.against import add_commit_argument
from .harness.figures import Figures
from .harness.over_veth import add_peer_arguments, umbel_against_peers
from .harness.work import KIB, Work

SUMMARY = "10 KiB misses into a full cache"
CHART = "10 KiB misses a second", "_rps"
WORK = Work(size=10 * KIB, objects=0, connections=128, megabytes=256)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)
    add_commit_argument(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return umbel_against_peers(rig, WORK, arguments)
