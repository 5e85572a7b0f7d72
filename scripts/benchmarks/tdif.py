"""The TDIF paper's comparison, in the simulator: total fetch time against LRU's, with 1, 2 or 4
KiB/s dealt to each two-level directory. `entries_vs_lru` is for tdif (h = 10 s, p = 0.9) in 500
entries, and `bytes_vs_lru` for gdtime in 4 MiB. The `worst_` figures are over all six ways to
deal."""

import argparse
import itertools
from pathlib import Path

from rig.network import Rig
from rig.process import Word
from rig.simulator import simulate

from .harness.figures import Figures
from .harness.trace import add_log_argument

SUMMARY = "fetch time with tdif and gdtime, against LRU"
DEALS = [",".join(rates) for rates in itertools.permutations(["1K", "2K", "4K"])]
ENTRIES = "50,100,250,500,1000,2000"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the curves as SVG")


def versus_lru(log: Path, policy: str, *capacity: Word, rates: str = DEALS[0]) -> float:
    lru, other = simulate("--policy", f"lru,{policy}", "--rates", rates, *capacity, log)["results"]
    return float(other["fetch_seconds"] / lru["fetch_seconds"]) if lru["fetch_seconds"] else 1.0


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    log = arguments.log
    in_entries = [versus_lru(log, "tdif", "--entries", 500, rates=deal) for deal in DEALS]
    in_bytes = [versus_lru(log, "gdtime", "--size", "4M", rates=deal) for deal in DEALS]
    figures = {
        "entries_vs_lru": in_entries[0],
        "bytes_vs_lru": in_bytes[0],
        "worst_entries_vs_lru": max(in_entries),
        "worst_bytes_vs_lru": max(in_bytes),
    }
    for count in ENTRIES.split(","):
        figures[f"tdif_{count}_entries"] = versus_lru(log, "tdif", "--entries", count)
    for policy, size in itertools.product(["tdif", "gdtime"], ["1M", "4M", "16M"]):
        figures[f"{policy}_{size}"] = versus_lru(log, policy, "--size", size)
    if arguments.chart:
        sweep: list[Word] = ["--threshold", "2s,10s,60s", "--entries", ENTRIES, "--rates", DEALS[0]]
        simulate("--policy", "lru,tdif,gdtime", *sweep, "--svg", arguments.chart, log)
    return figures
