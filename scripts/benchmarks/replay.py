"""Plays an access log through Umbel, one request after another, against an origin that serves the
logged sizes, and checks every body. It runs with ample memory, and then with too little."""

import argparse
import time

from rig.network import Rig

from .harness.figures import Figures
from .harness.player import Replay, ample_memory
from .harness.trace import Trace, add_log_argument, read_trace

SUMMARY = "play an access log through the cache, and check every body"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)
    parser.add_argument(
        "--memory",
        metavar="SIZE",
        help="run once, with this cache.memory (default: ample, then 16M)",
    )


def play(rig: Rig, trace: Trace, memory: str) -> Figures:
    replay = Replay(rig, trace, cache={"memory": memory})
    started = time.monotonic()
    replay.play(trace.targets)
    seconds = time.monotonic() - started
    replay.stop()
    return {
        "origin_requests": len(replay.origin.seen),
        "wrong_bodies": replay.wrong,
        "hits": replay.hits,
        "hit_ratio": replay.hits / len(trace.targets),
        "byte_hit_ratio": replay.hit_bytes / sum(trace.sizes[target] for target in trace.targets),
        "seconds": seconds,
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    trace = read_trace(arguments.log)
    figures: Figures = {
        "requests": len(trace.targets),
        "objects": len(trace.sizes),
        "bad_lines": trace.bad_lines,
        **play(rig, trace, arguments.memory or ample_memory(trace)),
    }
    if not arguments.memory:
        figures |= {f"small_{name}": value for name, value in play(rig, trace, "16M").items()}
    return figures
