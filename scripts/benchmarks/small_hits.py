"""Hits on 1 KiB objects, Zipf 0.9 over 100,000, on 1,024 connections. Umbel and a stateless ceiling
responder are on memif, and the other caches on veth."""

import argparse

from rig.network import Rig

from .harness.against import add_commit_argument, against_commit, umbel_turns
from .harness.figures import Figures
from .harness.over_memif import Ceiling
from .harness.over_veth import add_peer_arguments, against_peers, peer_turns
from .harness.turns import take_turns
from .harness.work import SMALL_HITS

SUMMARY = "1 KiB hits, against other caches and a stateless ceiling"
CHART = "1 KiB hits a second", "_rps"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)
    add_commit_argument(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns, ceiling = umbel_turns(rig, SMALL_HITS, arguments), Ceiling(rig, SMALL_HITS)
    turns["ceiling"] = ceiling.turn
    figures = take_turns(turns | peer_turns(rig, SMALL_HITS, arguments), arguments)
    figures["ceiling_cycles_per_request"] = ceiling.finish()
    of_ceiling = figures["umbel_rps"] / figures["ceiling_rps"]
    figures |= against_peers(figures, arguments) | against_commit(figures)
    by_cycles = figures["ceiling_cycles_per_request"] / figures["umbel_cycles_per_request"]
    return figures | {"of_ceiling": of_ceiling, "of_ceiling_by_cycles": by_cycles}
