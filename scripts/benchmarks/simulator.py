"""umbel-sim's speed with LRU in 4 MiB, from opening the log to the report. The log is the trace
repeated to about a million requests, and then ten times that."""

import argparse
import statistics
import time
from pathlib import Path

from rig.network import Rig
from rig.process import run
from rig.simulator import UMBEL_SIM, simulate

from .harness.figures import Figures
from .harness.trace import add_log_argument

SUMMARY = "umbel-sim's speed, and how it grows with the log"
REQUESTS, ROUNDS = 1_000_000, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)


def seconds_for(logs: list[Path]) -> float:
    started = time.monotonic()
    run(UMBEL_SIM, "--policy", "lru", "--size", "4M", *logs, timeout=600)
    return time.monotonic() - started


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    each = simulate("--policy", "lru", arguments.log)["requests"]
    copies = max(REQUESTS // each, 1)
    log = rig.subdirectory("simulator") / "log"
    log.write_bytes(arguments.log.read_bytes() * copies)
    rounds = [(seconds_for([log]), seconds_for([log] * 10)) for _ in range(ROUNDS)]
    once, tenfold = (statistics.median(times) for times in zip(*rounds))
    return {"requests_per_second": each * copies / once, "tenfold_time": tenfold / once}
