"""One real worker sends large hits to 100,000 modelled clients, each on a line of 1 Mb/s with a
round trip of 100 ms, through a model of a NIC. `vs_tenth` is its cycles for each segment, against
those with 10,000 such clients. It fails unless the lines are full and the connections are paced."""

import argparse

from rig.network import Rig

from .harness.figures import Figures
from .harness.modelled import Lines, modelled_turn
from .harness.turns import add_count, take_turns

SUMMARY = "what a segment costs with 100,000 paced connections"
CLIENTS = {"all": 100_000, "tenth": 10_000}
FLOORS = {"lines_filled": 0.85, "share_paced": 0.5}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--rounds", 3, range(1, 100), "of turns")
    parser.set_defaults(seconds=1)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    lines = {name: Lines(count, 1, 0.1, warm_up=2, measured=0.5) for name, count in CLIENTS.items()}
    figures = take_turns({name: modelled_turn(rig, lines[name]) for name in lines}, arguments)
    vs_tenth = figures["all_cycles_per_segment"] / figures["tenth_cycles_per_segment"]
    return figures | {"vs_tenth": vs_tenth}


def faults(figures: Figures) -> list[str]:
    least = {f"{name}_{figure}": floor for name in CLIENTS for figure, floor in FLOORS.items()}
    return [f"{name} is under {floor}" for name, floor in least.items() if figures[name] < floor]
