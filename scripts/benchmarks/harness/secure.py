"""What the benchmarks of HTTPS share: one certificate, one site, and the peers that speak TLS."""

import argparse
import os
from functools import partial
from pathlib import Path
from typing import Callable

from rig import caches
from rig.certificates import Authority
from rig.debian import Release
from rig.network import Link, Rig
from rig.process import Daemon, Word
from rig.umbel import Config, port_on

from .figures import Figures
from .over_memif import FilledUmbel, OverMemif, figures_with_cycles
from .work import HOST, PATH, Work

PEERS = ["nginx", "nginx13", "h2o"]


def add_peers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, default=PEERS, help="nginx13 is Debian 13's nginx"
    )


def write_objects(rig: Rig, work: Work) -> Path:
    root = rig.memory_directory()
    (root / PATH[1:]).parent.mkdir(parents=True)
    body = os.urandom(work.size)
    for number in range(work.objects):
        (root / PATH[1:].format(number)).write_bytes(body)
    return root


def peer_named(name: str, rig: Rig, work: Work) -> Callable[[caches.Post], Daemon]:
    if name == "h2o":
        return partial(caches.h2o_files, root=write_objects(rig, work))
    if name == "nginx13":
        program = Release("trixie").command("nginx", "usr/sbin/nginx")
        return partial(caches.nginx_cache, program=program)
    return caches.nginx_cache


class Certified:
    """An ECDSA certificate for HOST, with its intermediate."""

    def __init__(self, rig: Rig) -> None:
        authority = Authority(rig.subdirectory("authority"))
        self.identity, self.root = authority.issue(HOST), authority.root.certificate
        self.load_flags: list[Word] = ["--ca", self.identity.certificate]

    def site(self, origin: str) -> Config:
        """Umbel's settings, with the same objects on ports 80 and 443."""
        site = {"name": "bench", "hosts": [HOST], "origins": [f"http://{origin}"]}
        files = {"certificate": str(self.identity.chain), "key": str(self.identity.key)}
        return {
            "listen": [{"port": 80, "mode": "sites"}, {"port": 443, "mode": "sites", "tls": True}],
            "sites": [{**site, **files, "ignore_scheme": True}],
        }


class SecureUmbel(FilledUmbel):
    """Its turn() is in the clear."""

    def __init__(
        self,
        rig: Rig,
        work: Work,
        certified: Certified,
        second_link: Link | None = None,
        **changes: Config,
    ) -> None:
        def prepare(memif: OverMemif) -> None:
            memif.umbel.configure(**certified.site(memif.site.origin), **changes)
            if second_link:
                ports = [*memif.umbel.config["ports"], {**port_on(second_link), "gateways": []}]
                clients = [memif.site.link.network, second_link.network]
                memif.umbel.configure(ports=ports, access={"clients": clients})

        super().__init__(rig, work, prepare=prepare)
        self.certified = certified

    def secure_turn(self, seconds: int, *words: Word) -> Figures:
        return figures_with_cycles(
            *self.measure(seconds, *self.certified.load_flags, *words, scheme="https")
        )
