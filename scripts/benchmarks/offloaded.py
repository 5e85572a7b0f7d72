"""A model of large hits on real hardware. One real worker sends those of large-hits into a port
that acts as a NIC with TSO and checksums, and reads no payload. Modelled clients acknowledge every
second segment, and their lines add up to 100 Gb/s. `lan` has the 32 connections of large-hits,
0.1 ms away, and `lines` has 2,000 subscribers, 20 ms away. `cycles_vs_memif` is the worker's cycles
for each byte in `lan`, against those of large-hits over memif in the same run. Only that turn lasts
--seconds."""

import argparse

from rig.network import Rig

from .harness.figures import Figures
from .harness.modelled import Lines, modelled_turn
from .harness.over_memif import FilledUmbel
from .harness.turns import add_turn_arguments, take_turns
from .harness.work import LARGE_HITS

SUMMARY = "1 MiB hits into a model of a NIC with TSO and checksums"
MODELS = {
    "lan": Lines(LARGE_HITS.connections, 3125, 0.0001, warm_up=0.2, measured=0.5),
    "lines": Lines(2000, 50, 0.02, warm_up=0.5, measured=0.5),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=2)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = {name: modelled_turn(rig, lines) for name, lines in MODELS.items()}
    figures = take_turns(turns | {"memif": FilledUmbel(rig, LARGE_HITS).turn}, arguments)
    memif = figures["memif_cycles_per_request"] / figures["memif_response_bytes"]
    return figures | {
        "memif_cycles_per_byte": memif,
        "cycles_vs_memif": figures["lan_cycles_per_byte"] / memif,
        "lines_cycles_vs_memif": figures["lines_cycles_per_byte"] / memif,
    }


def faults(figures: Figures) -> list[str]:
    return [
        f"the worker did not fill the lines of {name}, or repeated some segments"
        for name in MODELS
        if figures[f"{name}_lines_filled"] < 0.8 or figures[f"{name}_retransmits"] > 0
    ]
