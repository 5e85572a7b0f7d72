"""Plays a trace over several caches, to a timetable, with the clients dealt to them in turn."""

import argparse
import http.client
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Callable, Sequence

from rig.network import Rig
from rig.origin import FOR_A_DAY, Exchange, ScriptedOrigin, body_of
from rig.process import RigError
from rig.umbel import Umbel

from .figures import Figures
from .trace import Trace, add_log_argument

CALLERS = 96


@dataclass
class Outcome:
    cache: int
    source: str  # local, sibling or origin; or else wrong, or failed
    size: int
    seconds: float


def add_spread_arguments(parser: argparse.ArgumentParser, rate: int) -> None:
    add_log_argument(parser)
    parser.add_argument("--rate", type=int, default=rate, help="a second (default: %(default)s)")
    parser.add_argument("--requests", type=int, help="play only so many (default: all)")


def shortened(trace: Trace, requests: int | None) -> Trace:
    targets = trace.targets[:requests]
    if not targets:
        raise RigError("this needs at least one request")
    return Trace(targets, trace.clients[:requests], {each: trace.sizes[each] for each in targets})


def possible_sibling_hits(trace: Trace, caches: int) -> int:
    misses = {(client % caches, target) for client, target in zip(trace.clients, trace.targets)}
    return len(misses) - len(trace.sizes)


def total(nodes: Sequence[Umbel], *counters: str) -> int:
    return sum(stats[name] for stats in map(Umbel.stats, nodes) for name in counters)


def source_in(cache_status: str) -> str:
    *earlier, ours = cache_status.split(",")
    if "; hit" in ours or "collapsed" in ours:
        return "local"
    return "sibling" if earlier and "fwd=" not in earlier[0] else "origin"


class Spread:
    def __init__(self, rig: Rig, trace: Trace, caches: Sequence[Umbel]) -> None:
        self.rig, self.trace, self.caches = rig, trace, caches
        self.origin = ScriptedOrigin(rig, (caches[0].link.outside, 0))
        self.origin.handlers = dict.fromkeys(trace.sizes, self.serve)
        self._retired: set[int] = set()
        self._asked: list[tuple[int, Future[Outcome]]] = []
        self._own = threading.local()
        self._connections: list[http.client.HTTPConnection] = []

    def serve(self, exchange: Exchange) -> None:
        size = self.trace.sizes[exchange.target]
        exchange.respond_with_pattern(size, FOR_A_DAY)

    def connection(self, cache: int) -> http.client.HTTPConnection:
        own: dict[int, http.client.HTTPConnection] = self._own.__dict__.setdefault("to", {})
        if cache not in own:
            own[cache] = http.client.HTTPConnection(*self.caches[cache].proxy, timeout=30)
            self._connections.append(own[cache])
        return own[cache]

    def request(self, cache: int, target: str) -> Outcome:
        connection, size = self.connection(cache), self.trace.sizes[target]
        started = time.monotonic()
        try:
            connection.request("GET", self.origin.url(target))
            response = connection.getresponse()
            body = response.read()
            source = source_in(response.getheader("Cache-Status", ""))
        except (OSError, http.client.HTTPException):
            connection.close()
            return Outcome(cache, "failed", size, time.monotonic() - started)
        seconds = time.monotonic() - started
        if response.status != 200 or body != body_of(target, size):
            source = "wrong" if response.status == 200 else "failed"
        return Outcome(cache, source, size, seconds)

    def play(self, rate: int, events: dict[int, Callable[[], object]] = {}) -> list[Outcome]:
        """Each event is called before the request with its number."""
        if rate < 1:
            raise RigError("this needs a rate of at least 1")
        with self.rig.outside.entered(), ThreadPoolExecutor(CALLERS) as pool:
            began = time.monotonic()
            for number, (client, target) in enumerate(zip(self.trace.clients, self.trace.targets)):
                time.sleep(max(began + number / rate - time.monotonic(), 0))
                events.get(number, lambda: None)()
                if (cache := client % len(self.caches)) not in self._retired:
                    self._asked.append((cache, pool.submit(self.request, cache, target)))
        self.rate = len(self.trace.targets) / (time.monotonic() - began)
        for connection in self._connections:
            connection.close()
        return [future.result() for _, future in self._asked]

    def retire(self, cache: int) -> None:
        """For an event. That cache's clients finish, and ask for no more."""
        self._retired.add(cache)
        wait([future for asked, future in self._asked if asked == cache])


def count(outcomes: Sequence[Outcome], source: str) -> int:
    return sum(outcome.source == source for outcome in outcomes)


def checks(spread: Spread, outcomes: Sequence[Outcome]) -> Figures:
    if count(outcomes, "failed"):
        raise RigError(f"{count(outcomes, 'failed')} requests failed")
    return {
        "requests_per_second": spread.rate,
        "origin_requests": len(spread.origin.seen),
        "wrong_bodies": count(outcomes, "wrong"),
    }
