"""As small-hits, with one request on each connection."""

import argparse

from rig.network import Rig

from .harness.against import add_commit_argument, against_commit, umbel_turns
from .harness.figures import Figures
from .harness.over_veth import add_peer_arguments, against_peers, peer_turns
from .harness.turns import take_turns
from .harness.work import Work

SUMMARY = "1 KiB hits, each on a new connection"
CHART = "1 KiB hits a second, each on a new connection", "_rps"
WORK = Work(close=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)
    add_commit_argument(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = umbel_turns(rig, WORK, arguments) | peer_turns(rig, WORK, arguments)
    figures = take_turns(turns, arguments)
    return figures | against_peers(figures, arguments) | against_commit(figures)
