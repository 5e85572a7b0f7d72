"""Two like caches that take turns with a good client each, while one has a bad neighbour."""

import ssl
import statistics
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from typing import Any, Callable, Sequence

from rig.certificates import Authority
from rig.mesh import ALL_NETWORKS
from rig.network import Rig
from rig.process import RigError, wait_until
from rig.resolver import Resolver
from rig.umbel import FORWARD_PORT, Umbel

from .abuses import BAD_ORIGIN, bad_site, start_bad_origins
from .figures import Figures
from .neighbour import BAD_HOST, CURVE, Abuse, Neighbour
from .turns import SERVER_CORE
from .victim import AUTHORITY, HOT_SET, ORIGIN, PATIENCE, Victim, Work, start_good_origins
from .work import HOST, MIB

TURN_SECONDS = 0.04
SETTLED_GROWTH = 24 * MIB  # of the buffers in use, in a second
USUAL_WORK: list[Work] = [Victim.hit, Victim.miss, Victim.file, Victim.connection]
ACCESS = {"clients": [ALL_NETWORKS], "origins": [ALL_NETWORKS], "connect_ports": [BAD_ORIGIN[1]]}
GAUGES = ("buffer_bytes", "connections", "store_bytes")


class Twins:
    """Configured with the product's defaults and then `changes`, and not yet started."""

    def __init__(self, rig: Rig, **changes: Any) -> None:
        self.rig, self.peaks = rig, Counter[str]()
        start_bad_origins(rig, when_idle=True)
        start_good_origins(rig)
        self.resolver = Resolver(rig, rig.inside, ORIGIN[0])
        authority = Authority(rig.subdirectory("authority"))
        identity = authority.issue(HOST, BAD_HOST)
        good = {"name": "good", "hosts": [HOST], "origins": [f"http://{AUTHORITY}"]}
        good |= {"certificate": str(identity.chain), "key": str(identity.key)}
        self.quiet, self.troubled = self.caches = [Umbel(rig, rig.link()) for _ in range(2)]
        for cache in self.caches:
            # Whatever the kernel's default is, as BBR would take each freeze for a slower path.
            link = cache.link
            rig.outside.ip(f"route replace {link.cache} dev {link.device} congctl cubic")
            cache.configure(
                workers={"poll": "busy"},
                cache={"memory": "256M"},
                listen=[{"port": FORWARD_PORT}, {"port": 443, "mode": "sites", "tls": True}],
                sites=[bad_site(identity), good],
                access=ACCESS,
                dns={"servers": [self.resolver.endpoint]},
            )
            cache.configure(**changes)
        tls = ssl.create_default_context(cafile=authority.root.certificate)
        tls.set_ecdh_curve(CURVE)
        self.control, self.victim = (Victim(cache.link.cache, tls) for cache in self.caches)

    def start(self) -> None:
        """Each has then stored the hot set, and only `troubled` runs."""
        for cache, client in ((self.quiet, self.control), (self.troubled, self.victim)):
            cache.start(SERVER_CORE)
            self.rig.callback(client.hang_up)
            self.rig.callback(client.end_download)
            client.go_through_hot_set()
            client.missed_hot.clear()
            for _ in range(3):
                client.go_through_hot_set()
            client.hang_up()
            if client.errors or client.missed_hot:
                raise RigError(f"the good client failed with no neighbour: {client.errors}")
            cache.daemon.freeze(cache is self.quiet)
        # The control begins its own at its first turn, as it would time out while it was frozen.
        self.victim.rate_of(Victim.download, TURN_SECONDS)

    def compare(self, abuse: Abuse, rounds: int, more_work: Sequence[Work] = ()) -> Figures:
        victim, cache = self.victim, self.troubled.link.cache
        with Neighbour(self.rig.outside, cache, abuse, when_idle=True) as neighbour:
            self._carry_on_until(neighbour.has_arrived)
            self._carry_on_until_settled()
            began, used = time.monotonic(), neighbour.cpu_seconds()
            kept = {"download": self._rate_kept(Victim.download, rounds)}
            victim.end_download()
            self.control.end_download()
            for work in [*USUAL_WORK, *more_work]:
                kept[work.__name__] = self._rate_kept(work, rounds)
            busy = (neighbour.cpu_seconds() - used) / (time.monotonic() - began)
            hot_set_kept = len(victim.go_through_hot_set() - victim.missed_hot) / len(HOT_SET)
            new_objects_kept, counts = victim.new_objects_kept(), neighbour.counts()
        if self.control.errors:
            raise RigError(f"the good client failed with no neighbour: {self.control.errors}")
        shown = ", ".join(f"{name} {share:.3f}" for name, share in kept.items())
        print(f"  kept: {shown}; errors: {dict(victim.errors)}", file=sys.stderr)
        return {
            "victim_errors": victim.errors.total(),
            "victim_rate_kept": min(kept.values()),
            "hot_set_kept": hot_set_kept,
            "new_objects_kept": new_objects_kept,
            "wrong_bodies": victim.errors["wrong"],
            **counts,
            "neighbour_busy": busy,
            **{f"peak_{name}": self.peaks[name] for name in GAUGES},
        }

    def _carry_on_until(self, condition: Callable[[], bool]) -> None:
        """Untimed, and with pauses in which the neighbour has the core."""

        def holds() -> bool:
            for work in (Victim.download, Victim.hit):
                self.victim.rate_of(work, 0.002)
            return condition()

        # A cache may keep the neighbour waiting. The figures then show whether it has pressed.
        with suppress(RigError):
            wait_until(holds, "the neighbour had made its connections", 40)
        self.victim.hang_up()
        self._look_at_gauges()

    def _carry_on_until_settled(self) -> None:
        """The cache goes on reading ahead for a neighbour that has stopped."""
        while True:
            before, later = self.peaks["buffer_bytes"], time.monotonic() + 1
            self._carry_on_until(lambda: time.monotonic() > later)
            if self.peaks["buffer_bytes"] - before < SETTLED_GROWTH:
                return

    def _rate_kept(self, work: Work, rounds: int) -> float:
        """A cache that keeps the client waiting gets fewer rounds, so that the run ends in time."""
        shares, deadline = list[float](), time.monotonic() + 4 * rounds * TURN_SECONDS
        while len(shares) < rounds and time.monotonic() < deadline:
            self.troubled.daemon.freeze(True)
            with self.quiet.daemon.thawed():
                alone = self.control.rate_of(work, TURN_SECONDS)
            self.troubled.daemon.freeze(False)
            shares.append(self.victim.rate_of(work, TURN_SECONDS) / alone if alone else 0)
        if len(shares) == rounds:
            self.victim.go_through_hot_set()
        self.victim.hang_up()  # a cache may close an idle connection, and that is no error
        self._look_at_gauges()
        return statistics.median(shares)

    def _look_at_gauges(self) -> None:
        if self.victim.errors["umbelctl"]:
            return
        try:
            stats = self.troubled.ctl("stats", timeout=PATIENCE)
            self.peaks |= Counter({name: stats[name] for name in GAUGES})
        except (RigError, subprocess.TimeoutExpired):
            self.victim.errors["umbelctl"] += 1
