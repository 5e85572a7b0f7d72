"""Servers that take turns at one end of one veth pair, with umbel-load on AF_XDP at the other end
as the client and the origin of all."""

from contextlib import contextmanager
from typing import Any, Callable, ContextManager, Iterator, Mapping

from rig import caches
from rig.load import ORIGIN_PORT, port_flags, run_load
from rig.network import Rig
from rig.process import Daemon, RigError, Word
from rig.umbel import Umbel

from .secure import Certified
from .turns import SERVER_CORE
from .work import PATH, Work

FILLS_MAX = 8


class SameLink:
    """The servers speak HTTPS if they are `certified`."""

    def __init__(
        self,
        rig: Rig,
        work: Work,
        peers: Mapping[str, Callable[[caches.Post], Daemon]],
        certified: Certified | None = None,
    ) -> None:
        self.rig, self.work, self.link = rig, work, rig.link()
        client, kernel = self.link.host(3), self.link.host(4)
        rig.inside.ip(f"address add {kernel}/24 dev {self.link.device}")
        rig.inside.run("ethtool", "-K", self.link.device, "tx", "off")
        self._flags = port_flags("af_xdp", self.link.device, client)
        self._flags += ["--content", "stable", "--origin", ORIGIN_PORT]
        origin, scheme = f"{client}:{ORIGIN_PORT}", "https" if certified else "http"
        self.umbel = Umbel(
            rig,
            self.link,
            listen=[{"port": 80, "mode": "reverse", "origin": origin}],
            cache={"memory": f"{work.megabytes}M"},
        )
        if certified:
            self.umbel.configure(**certified.site(origin))
            self._flags += certified.load_flags
        self._urls = {"umbel": f"{scheme}://{self.link.cache}{PATH}"}
        self._peers = {}
        for port, (name, start) in enumerate(peers.items(), 8443):
            post = caches.Post(
                *(rig, (kernel, port), (client, ORIGIN_PORT), SERVER_CORE, work.megabytes),
                identity=certified.identity if certified else None,
            )
            self._urls[name], self._peers[name] = f"{scheme}://{kernel}:{port}{PATH}", start(post)
            self._fill(name)
            self._peers[name].freeze(True)
        self.names = list(self._urls)

    def _load(self, name: str, work: Work, *words: Word) -> Any:
        flags = [*self._flags, *work.load_flags(), *words]
        return run_load(self.rig.outside, *flags, self._urls[name])

    def _fill(self, name: str) -> None:
        """A cache may store only some of a burst of misses, so this goes on until all are hits."""
        work = self.work
        flags = [*self._flags, *work.common_flags(), "--size", work.size]
        flags += ["--objects", work.objects, "-n", work.objects, self._urls[name]]
        if all(run_load(self.rig.outside, *flags)["origin_requests"] for _ in range(FILLS_MAX)):
            raise RigError(f"{name} still misses after {FILLS_MAX} fills")

    @contextmanager
    def _running_umbel(self) -> Iterator[Daemon]:
        """It takes the whole link, so it cannot only be frozen."""
        self.umbel.start(SERVER_CORE)
        self._load("umbel", self.work, "--prime", "-n", 1)
        yield self.umbel.daemon
        self.umbel.daemon.stop()

    def running(self, name: str) -> ContextManager[Daemon]:
        return self._running_umbel() if name == "umbel" else self._peers[name].thawed()

    def hits(self, name: str, work: Work, *words: Word) -> Any:
        """umbel-load's report on a server that is running."""
        report = self._load(name, work, *words)
        if report["origin_requests"] > 0:
            raise RigError(f"some requests to {name} were not hits")
        return report
