"""One real worker on a simulated wire holds idle keep-alive connections, each of which has fetched
a hit, and the process's resident memory is compared before and after. Then a normal client tries a
worker whose table is full of half-open connections, and one that is full of stalled ones."""

import argparse

from rig.network import Rig
from rig.umbel import Umbel

from .harness.figures import Figures, printed_by

SUMMARY = "memory for each idle connection, and service when the table is full"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=1_000_000, help="(default: 1000000)")


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    umbel = Umbel(
        rig,
        rig.next_link(),
        workers={"connections": max(arguments.count * 8 // 7 + 2, 64)},
        access={"clients": ["10.0.0.0/8"]},
    )
    return printed_by("crowd", umbel.config_path, arguments.count)
