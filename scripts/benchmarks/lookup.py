"""Look-ups of one hot object, as a worker makes them for a hit, from one thread and from two. Each
also pins the object and reports the use."""

import argparse
import json

from rig.network import Rig
from rig.process import BUILD, run

from .turns import Figures

SUMMARY = "the store's look-up of one object, from one thread and two"
CHART = "Look-ups a second", "_per_second"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return dict(json.loads(run(BUILD / "scripts" / "lookup")))
