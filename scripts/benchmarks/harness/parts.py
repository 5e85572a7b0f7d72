"""A benchmark in parts. Each has a rig of its own, so that its memory is free for the next."""

import argparse
from typing import Callable, Collection

from rig.network import Rig

from .figures import Figures

Parts = dict[str, Callable[[Rig, argparse.Namespace], Figures]]


def add_parts_argument(parser: argparse.ArgumentParser, parts: Collection[str]) -> None:
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="(default: all)")


def measure_parts(parts: Parts, arguments: argparse.Namespace) -> Figures:
    figures: Figures = {}
    for name in arguments.parts:
        with Rig() as rig:
            figures |= parts[name](rig, arguments)
    return figures
