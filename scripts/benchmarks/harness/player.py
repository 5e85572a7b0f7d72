"""Plays a trace through one Umbel, one request after another, and checks every body."""

import http.client
import time
from typing import Any, Callable, Sequence

from rig.network import Rig
from rig.origin import FOR_A_DAY, Exchange, ScriptedOrigin, body_pieces
from rig.process import RigError
from rig.umbel import Umbel

from .trace import Trace
from .work import MIB

OVERHEAD_PER_OBJECT = 1024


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
        exchange.respond_with_pattern(size, FOR_A_DAY)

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
