"""Plays an access log through Umbel, one request after another, against an origin that serves the
logged sizes, and checks every body. It runs with ample memory, and then with too little."""

import argparse
import http.client
import time
from typing import Any, Callable, Sequence

from rig.network import Rig
from rig.origin import Exchange, ScriptedOrigin, body_pieces
from rig.process import RigError
from rig.umbel import Umbel

from .trace import Trace, add_log_argument, read_trace

SUMMARY = "play an access log through the cache, and check every body"
MIB = 1 << 20
OVERHEAD_PER_OBJECT = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)
    parser.add_argument(
        "--memory",
        metavar="SIZE",
        help="run once, with this cache.memory (default: ample, then 16M)",
    )


def ample_memory(trace: Trace) -> str:
    total = sum(size + OVERHEAD_PER_OBJECT for size in trace.sizes.values())
    return f"{2 * total // MIB + 64}M"


def is_right(response: http.client.HTTPResponse, target: str, size: int) -> bool:
    return (
        response.status == 200
        and all(response.read(len(piece)) == piece for piece in body_pieces(target, size))
        and response.read() == b""
    )


class Replay:
    """An Umbel with these changes to its configuration, and an origin that has the trace."""

    def __init__(self, rig: Rig, trace: Trace, **changes: Any) -> None:
        link = rig.link()
        self.rig, self.trace = rig, trace
        self.origin = ScriptedOrigin(rig, (link.outside, 80))
        self.origin.handlers = dict.fromkeys(trace.sizes, self.serve)
        self.delay: Callable[[str], float] = lambda target: 0
        self.umbel = Umbel(rig, link, **changes).start()
        self.client = http.client.HTTPConnection(*self.umbel.proxy, timeout=30)
        self.wrong = self.hits = self.hit_bytes = 0

    def serve(self, exchange: Exchange) -> None:
        time.sleep(self.delay(exchange.target))
        size = self.trace.sizes[exchange.target]
        exchange.respond_with_pattern(size, "Cache-Control: max-age=86400")

    def play(self, targets: Sequence[str]) -> None:
        with self.rig.outside.entered():
            for target in targets:
                try:
                    self.client.request("GET", self.origin.url(target))
                    response = self.client.getresponse()
                    right = is_right(response, target, self.trace.sizes[target])
                except http.client.HTTPException as error:
                    raise RigError(f"the response for {target} was broken: {error!r}") from error
                if not right:
                    self.wrong += 1
                    self.client.close()
                elif response.getheader("Cache-Status", "").endswith("; hit"):
                    self.hits += 1
                    self.hit_bytes += self.trace.sizes[target]

    def stop(self) -> None:
        self.client.close()
        self.umbel.daemon.stop()


def play(rig: Rig, trace: Trace, memory: str) -> dict[str, float]:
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


def measure(rig: Rig, arguments: argparse.Namespace) -> dict[str, float]:
    trace = read_trace(arguments.log)
    figures: dict[str, float] = {
        "requests": len(trace.targets),
        "objects": len(trace.sizes),
        "bad_lines": trace.bad_lines,
        **play(rig, trace, arguments.memory or ample_memory(trace)),
    }
    if not arguments.memory:
        figures |= {f"small_{name}": value for name, value in play(rig, trace, "16M").items()}
    return figures
