"""Look-ups of one hot object, as a worker makes them for a hit, from one thread and from two. Each
also pins the object and reports the use."""

import argparse

from rig.network import Rig

from .harness.figures import Figures, printed_by

SUMMARY = "the store's look-up of one object, from one thread and two"
CHART = "Look-ups a second", "_per_second"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return printed_by("lookup")
