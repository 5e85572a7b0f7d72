"""Contenders take turns, one at a time, and each figure is the median of its turns."""

import argparse
import statistics
import sys
from typing import Callable, Mapping

from rig.load import FIRST_CORE
from rig.process import RigError
from rig.umbel import LAST_CORE

from .figures import Figures

CLIENT_CORE, SERVER_CORE = FIRST_CORE, LAST_CORE

Turn = Callable[[int], Figures]  # takes seconds


def add_count(
    parser: argparse.ArgumentParser, flag: str, default: int, allowed: range, about: str
) -> None:
    def count(given: str) -> int:
        if int(given) not in allowed:
            raise argparse.ArgumentTypeError(f"expected {allowed[0]} to {allowed[-1]}")
        return int(given)

    parser.add_argument(flag, type=count, default=default, help=f"{about} (default: {default})")


def add_turn_arguments(parser: argparse.ArgumentParser, seconds: int = 4, rounds: int = 5) -> None:
    shown = "(default: %(default)s)"
    parser.add_argument("--seconds", type=int, default=seconds, help=f"of each turn {shown}")
    parser.add_argument("--rounds", type=int, default=rounds, help=f"of turns {shown}")


def check_turn_arguments(arguments: argparse.Namespace) -> None:
    if CLIENT_CORE == SERVER_CORE or min(arguments.rounds, arguments.seconds) < 1:
        raise RigError("this needs two cores, and at least one round of one second")


def take_turns(contenders: Mapping[str, Turn], arguments: argparse.Namespace) -> Figures:
    """Each figure is named CONTENDER_FIGURE."""
    check_turn_arguments(arguments)
    results: dict[str, list[float]] = {}
    for number in range(1, arguments.rounds + 1):
        for contender, turn in contenders.items():
            figures = turn(arguments.seconds)
            shown = ", ".join(f"{name} {value:,.2f}" for name, value in figures.items())
            print(f"round {number}: {contender}: {shown}", file=sys.stderr)
            for name, value in figures.items():
                results.setdefault(f"{contender}_{name}", []).append(value)
    return {name: statistics.median(values) for name, values in results.items()}
