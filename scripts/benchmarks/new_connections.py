"""As small-hits, with one request on each connection."""

import argparse

from rig.network import Rig

from .over_memif import FilledUmbel
from .over_veth import add_peer_arguments, against_peers, peer_turns
from .turns import Figures, take_turns
from .work import Work

SUMMARY = "1 KiB hits, each on a new connection"
CHART = "1 KiB hits a second, each on a new connection", "_rps"
WORK = Work(close=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = {"umbel": FilledUmbel(rig, WORK).turn}
    figures = take_turns(turns | peer_turns(rig, WORK, arguments), arguments)
    return figures | against_peers(figures, arguments)
