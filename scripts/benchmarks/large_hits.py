"""Hits on 1 MiB objects, drawn evenly from 2 GiB, with an MTU of 1500. The link's own rate is that
of frames of 1514 bytes from one dpdk-testpmd to another."""

import argparse

from rig.network import Rig

from .harness.against import add_commit_argument, against_commit, umbel_turns
from .harness.bare_link import link_turn
from .harness.figures import Figures
from .harness.over_veth import add_peer_arguments, against_peers, peer_turns
from .harness.turns import take_turns
from .harness.work import LARGE_HITS

SUMMARY = "1 MiB hits, against other caches and the link's own rate"
CHART = "1 MiB hits, Gb/s", "_gbps"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)
    add_commit_argument(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = umbel_turns(rig, LARGE_HITS, arguments)
    turns["link"] = lambda seconds: link_turn(rig, seconds)
    figures = take_turns(turns | peer_turns(rig, LARGE_HITS, arguments), arguments)
    of_link = figures["umbel_gbps"] / figures["link_gbps"]
    figures |= against_peers(figures, arguments) | against_commit(figures)
    per_byte = figures["umbel_cycles_per_request"] / LARGE_HITS.size
    return figures | {"of_link": of_link, "umbel_cycles_per_byte": per_byte}
