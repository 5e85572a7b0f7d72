"""HTTP/2 servers that take turns at one end of one veth pair, with h2load at the other."""

import re

from rig import caches
from rig.network import Rig
from rig.process import RigError, Word
from rig.servers import UniformOrigin
from rig.umbel import Umbel

from .cpu import busy_ticks
from .figures import Figures
from .secure import Certified, peer_named
from .turns import CLIENT_CORE, SERVER_CORE, Turn
from .work import BROWSER_FIELDS, HOST, PATH, Work

WORK = Work(objects=1000, megabytes=64)
CONNECTIONS, STREAMS = 32, 16


class H2Link:
    def __init__(self, rig: Rig) -> None:
        self.rig, self.certified, self.link = rig, Certified(rig), rig.link()
        self._kernel = self.link.host(4)
        rig.inside.ip(f"address add {self._kernel}/24 dev {self.link.device}")
        self.origin = UniformOrigin(rig, (self.link.outside, 8000), WORK.size, CLIENT_CORE)
        self.umbel = Umbel(rig, self.link, **self.certified.site("%s:%d" % self.origin.listen))
        self.umbel.configure(workers={"poll": "busy"})
        self._urls = rig.subdirectory("h2load") / "urls"
        paths = (PATH.format(number) for number in range(WORK.objects))
        self._urls.write_text("".join(f"https://{HOST}{path}\n" for path in paths))

    def _h2load(self, authority: str, *words: Word) -> float:
        fields = [word for field in BROWSER_FIELDS for word in ("-H", field)]
        report = self.rig.outside.run(
            *("taskset", "-c", CLIENT_CORE, "h2load", "--connect-to", authority, "-i", self._urls),
            *("--tls13-ciphers", "TLS_AES_128_GCM_SHA256", "--groups", "X25519", *fields, *words),
        )
        rate = re.search(r"finished in .*?, ([\d.]+) req/s", report)
        if not rate or "protocol: h2" not in report or " 0 failed, 0 errored" not in report:
            raise RigError(f"h2load saw errors:\n{report}")
        return float(rate[1])

    def _fill(self, authority: str) -> None:
        self._h2load(authority, "-m", STREAMS, "-n", 2 * WORK.objects)

    def _hit_rate(self, authority: str, seconds: int) -> float:
        fetches = self.origin.request_count()
        timing: list[Word] = ["--warm-up-time", "500ms", "-D", seconds]
        rate = self._h2load(authority, "-c", CONNECTIONS, "-m", STREAMS, *timing)
        if self.origin.request_count() != fetches:
            raise RigError(f"some requests to {authority} were not hits")
        return rate

    def umbel_turn(self, seconds: int) -> Figures:
        """It takes the whole link, so it cannot only be frozen."""
        self.umbel.start(SERVER_CORE)
        self._fill(self.link.cache)
        rate = self._hit_rate(self.link.cache, seconds)
        self.umbel.daemon.stop()
        return {"rps": rate}

    def peer_turn(self, name: str, port: int) -> Turn:
        listen, identity = (self._kernel, port), self.certified.identity
        post = caches.Post(self.rig, listen, self.origin.listen, SERVER_CORE, 64, identity)
        daemon, authority = peer_named(name, self.rig, WORK)(post), "%s:%d" % listen
        self._fill(authority)
        daemon.freeze(True)

        def turn(seconds: int) -> Figures:
            with daemon.thawed():
                before = busy_ticks(SERVER_CORE)
                rate = self._hit_rate(authority, seconds)
                busy, total = (now - then for now, then in zip(busy_ticks(SERVER_CORE), before))
            return {"rps": rate, "core_busy": busy / total}

        return turn
