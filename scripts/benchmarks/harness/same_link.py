"""HTTPS servers that take turns at one end of one veth pair, with umbel-load on AF_XDP at the other
end as the client and the origin of all."""

import re
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable, ContextManager, Iterator

from rig import caches
from rig.load import ORIGIN_PORT, port_flags, run_load
from rig.network import Rig
from rig.process import Daemon, RigError, Word, cpu_seconds
from rig.umbel import Umbel

from .figures import Figures
from .secure import Certified, peer_named
from .turns import SERVER_CORE, Turn
from .work import PATH, Work

WORK = Work(objects=1000, connections=128, megabytes=64)
HANDSHAKES = Work(objects=1, connections=128, close=True)


class SameLink:
    def __init__(self, rig: Rig, certified: Certified, peers: list[str]) -> None:
        self.rig, self.certified, self.link = rig, certified, rig.link()
        self.client, kernel = self.link.host(3), self.link.host(4)
        rig.inside.ip(f"address add {kernel}/24 dev {self.link.device}")
        rig.inside.run("ethtool", "-K", self.link.device, "tx", "off")
        self.umbel = Umbel(rig, self.link, **certified.site(f"{self.client}:{ORIGIN_PORT}"))
        self.servers: dict[str, tuple[str, Callable[[], ContextManager[Daemon]]]] = {
            "umbel": (self.link.cache, self._running_umbel)
        }
        for port, name in enumerate(peers, 8443):
            origin = (self.client, ORIGIN_PORT)
            post = caches.Post(rig, (kernel, port), origin, SERVER_CORE, 64, certified.identity)
            daemon = peer_named(name, rig, WORK)(post)
            daemon.freeze(True)
            self.servers[name] = f"{kernel}:{port}", daemon.thawed

    @contextmanager
    def _running_umbel(self) -> Iterator[Daemon]:
        """It takes the whole link, so it cannot only be frozen."""
        yield self.umbel.start(SERVER_CORE).daemon
        self.umbel.daemon.stop()

    def _load(self, authority: str, work: Work, *words: Word) -> Any:
        flags = port_flags("af_xdp", self.link.device, self.client) + work.load_flags()
        flags += [*self.certified.load_flags, "--content", "stable", "--origin", ORIGIN_PORT]
        return run_load(self.rig.outside, *flags, *words, f"https://{authority}{PATH}")

    def _polling_seconds(self) -> float:
        """What Umbel's data plane has spent on turns in which no packet came or went."""
        # On x86, Linux gives twice the rate of the TSC under this name.
        hertz = 5e5 * float(re.findall(r"bogomips\s*: (.*)", Path("/proc/cpuinfo").read_text())[0])
        spent = cpu_seconds(self.umbel.ctl("status")["dataplane"]["pid"])
        return spent - self.umbel.stats()["busy_cycles"] / hertz

    def _turn(self, name: str, seconds: int) -> Figures:
        authority, running = self.servers[name]
        with running() as daemon:

            def clocks() -> tuple[float, float]:
                polling = self._polling_seconds() if name == "umbel" else 0
                return sum(map(cpu_seconds, daemon.members())), polling

            hits = self._load(authority, WORK, "--prime", "--warm-up", "500ms", "-d", seconds)
            before = clocks()
            full = self._load(authority, HANDSHAKES, "-d", seconds)
            spent, polling = (now - then for now, then in zip(clocks(), before))
        if hits["origin_requests"] + full["origin_requests"] > 0:
            raise RigError(f"some requests to {name} were not hits")
        return {
            "rps": hits["requests_per_second"],
            "handshakes_per_second": full["requests_per_second"],
            "handshakes_per_cpu_second": full["responses"] / spent,
            "handshakes_less_polling": full["responses"] / (spent - polling),
        }

    def turns(self) -> dict[str, Turn]:
        return {f"same_link_{name}": partial(self._turn, name) for name in self.servers}
