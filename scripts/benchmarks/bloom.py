"""Bursts of 64 keys against 16 digests of 1,000,000 entries each, all of different sizes, through
each probe that this CPU has and through a plain loop. A quarter of the keys are in some digest.
`vs_scalar` is for the probe that a worker would choose."""

import argparse

from rig.network import Rig
from rig.process import RigError

from .harness.figures import Figures, printed_by

SUMMARY = "the vector probes of digests, against a plain loop"
CHART = "Nanoseconds for a key against 16 digests", "_ns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bits-per-entry", type=int, default=20, help="(default: %(default)s)")


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    if not 5 <= arguments.bits_per_entry <= 127:
        raise RigError("expected --bits-per-entry from 5 to 127")
    return printed_by("bloom", arguments.bits_per_entry)
