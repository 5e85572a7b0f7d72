"""Plays an access log through Umbel, one request after another, against an origin that serves the
logged sizes, and checks every body. It runs with ample memory, and then with too little."""

import argparse
import http.client
import time
from pathlib import Path

from rig.network import Rig
from rig.origin import Exchange, ScriptedOrigin, body_pieces
from rig.process import ROOT, RigError
from rig.umbel import Umbel

from .trace import Trace, read_trace

SUMMARY = "play an access log through the cache, and check every body"
NASA_TRACE = ROOT.parent / "shared" / "traces" / "nasa-1995-08-01.log"
MIB = 1 << 20
OVERHEAD_PER_OBJECT = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log",
        nargs="?",
        type=Path,
        default=NASA_TRACE,
        metavar="LOG",
        help="in Common, Combined or Squid format (default: the NASA-HTTP trace)",
    )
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


def play(rig: Rig, trace: Trace, memory: str) -> dict[str, float]:
    link = rig.link()
    origin = ScriptedOrigin(rig, (link.outside, 80))

    def serve(exchange: Exchange) -> None:
        exchange.respond_with_pattern(trace.sizes[exchange.target], "Cache-Control: max-age=86400")

    origin.handlers = dict.fromkeys(trace.sizes, serve)
    umbel = Umbel(rig, link, cache={"memory": memory}).start()
    client = http.client.HTTPConnection(*umbel.proxy, timeout=30)
    wrong = hits = hit_bytes = 0
    started = time.monotonic()
    with rig.outside.entered():
        for target in trace.targets:
            try:
                client.request("GET", origin.url(target))
                response = client.getresponse()
                right = is_right(response, target, trace.sizes[target])
            except http.client.HTTPException as error:
                raise RigError(f"the response for {target} was broken: {error!r}") from error
            if not right:
                wrong += 1
                client.close()
            elif response.getheader("Cache-Status", "").endswith("; hit"):
                hits += 1
                hit_bytes += trace.sizes[target]
    seconds = time.monotonic() - started
    client.close()
    umbel.daemon.stop()
    return {
        "origin_requests": len(origin.seen),
        "wrong_bodies": wrong,
        "hits": hits,
        "hit_ratio": hits / len(trace.targets),
        "byte_hit_ratio": hit_bytes / sum(trace.sizes[target] for target in trace.targets),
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
