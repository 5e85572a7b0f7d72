"""Turns for the caches on the kernel's stack, which wrk reaches over veth with all its offloads."""

import argparse
import re
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Callable, Iterator

from rig import caches
from rig.certificates import Identity
from rig.network import Link, Rig
from rig.process import Daemon, RigError, Word
from rig.servers import UniformOrigin

from .cpu import busy_ticks
from .figures import Figures
from .turns import CLIENT_CORE, SERVER_CORE, Turn, add_turn_arguments
from .work import PATH, Work

SCRIPT = Path(__file__).with_name("population.lua")
OPENSSL_CONF = Path(__file__).with_name("openssl.cnf")
PEERS: dict[str, Callable[[caches.Post], Daemon]] = {
    "nginx": caches.nginx_cache,
    "varnish": caches.varnish_cache,
    "trafficserver": caches.trafficserver_cache,
}
FILL_SECONDS_MAX = 600
FILLS_MAX = 8
HANDSHAKES_PER_SECOND = 400  # fewer than wrk makes with any peer


def add_peer_arguments(parser: argparse.ArgumentParser, seconds: int = 4) -> None:
    add_turn_arguments(parser, seconds)
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, default=list(PEERS), help="(default: all)"
    )


def run_wrk(rig: Rig, seconds: int, *words: Word) -> str:
    pinned: list[Word] = ["env", f"OPENSSL_CONF={OPENSSL_CONF}", "taskset", "-c", CLIENT_CORE]
    command = [*pinned, "wrk", "-t1", "--timeout", "30s"]
    return rig.outside.run(*command, f"-d{seconds}s", *words, timeout=seconds + 30)


def rate_in(report: str) -> float:
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report or "Socket errors" in report:
        raise RigError(f"wrk saw errors:\n{report}")
    return float(rate[1])


class OverVeth:
    """One cache, filled once, and frozen between its turns."""

    def __init__(
        self,
        rig: Rig,
        work: Work,
        start: Callable[[caches.Post], Daemon],
        identity: Identity | None = None,
    ) -> None:
        self.rig, self.work = rig, work
        self.link: Link = rig.link(for_dpdk=False)
        # So that wrk is not held up in the search for a free port.
        rig.outside.run("sysctl", "-q", "net.ipv4.ip_local_port_range=9000 65535")
        rig.outside.run("sysctl", "-q", "net.ipv4.tcp_max_tw_buckets=0")
        self.origin = UniformOrigin(rig, (self.link.outside, 8000), work.size, CLIENT_CORE)
        listen = (self.link.cache, 443 if identity else 80)
        self.url = f"{'https' if identity else 'http'}://{self.link.cache}/"
        self.daemon = start(
            caches.Post(rig, listen, self.origin.listen, SERVER_CORE, work.megabytes, identity)
        )
        self._fill()
        self.daemon.freeze(True)

    def _fill(self) -> None:
        """A cache may store only some of a burst of misses, so this goes on until all are hits."""
        filling = replace(self.work, connections=min(self.work.connections, 32), close=False)
        responses = self.work.filling_requests() + 4 * filling.connections
        for _ in range(FILLS_MAX):
            fetches = self.origin.request_count()
            self.wrk(filling, FILL_SECONDS_MAX, "fill", responses)
            if self.origin.request_count() == fetches:
                return
        raise RigError(f"the cache at {self.link.cache} still misses after {FILLS_MAX} fills")

    def wrk(self, work: Work, seconds: int, *manner: Word) -> str:
        target: list[Word] = ["-s", SCRIPT, self.url, "--", PATH]
        return run_wrk(self.rig, seconds, *work.common_flags(), *target, work.objects, *manner)

    @contextmanager
    def thawed(self) -> Iterator[None]:
        fetches = self.origin.request_count()
        with self.daemon.thawed():
            yield
        if self.origin.request_count() != fetches:
            raise RigError(f"some requests to {self.link.cache} were not hits")

    def turn(self, seconds: int) -> Figures:
        with self.thawed():
            self.wrk(self.work, 1, str(self.work.zipf))
            before = busy_ticks(SERVER_CORE)
            rate = rate_in(self.wrk(self.work, seconds, str(self.work.zipf)))
            busy, total = (now - then for now, then in zip(busy_ticks(SERVER_CORE), before))
        return self._figures(rate, busy / total)

    def secure_turn(self, seconds: int) -> Figures:
        """As turn(), but wrk's first seconds go on handshakes, and do not count."""
        start = 1 + self.work.connections // HANDSHAKES_PER_SECOND
        with self.thawed():
            end = start + seconds
            report = self.wrk(self.work, end + 1, str(self.work.zipf), start, end)
        rate_in(report)
        first, last = (
            (*map(float, mark.split()[:2]), *busy_ticks(SERVER_CORE, mark))
            for mark in report.split("mark ")[1:]
        )
        elapsed, requests, busy, total = (now - then for now, then in zip(last, first))
        return self._figures(requests / elapsed, busy / total)

    def _figures(self, rate: float, core_busy: float) -> Figures:
        return {"rps": rate, "gbps": rate * self.work.size * 8 / 1e9, "core_busy": core_busy}


def peer_turns(rig: Rig, work: Work, arguments: argparse.Namespace) -> dict[str, Turn]:
    return {name: OverVeth(rig, work, PEERS[name]).turn for name in arguments.peers}


def against_peers(figures: Figures, arguments: argparse.Namespace) -> Figures:
    """Where the client could not keep a cache's core busy, `_if_busy` credits it with the rest."""
    ratios = {}
    for name in arguments.peers:
        ratios[f"vs_{name}"] = figures["umbel_rps"] / figures[f"{name}_rps"]
        ratios[f"vs_{name}_if_busy"] = ratios[f"vs_{name}"] * figures[f"{name}_core_busy"]
    return ratios
