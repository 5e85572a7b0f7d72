"""Hits on one 1 KiB object, from wrk on one core to each server on another, across veth: Umbel and
a stateless ceiling responder on AF_XDP, and nginx, Varnish and Squid on the kernel's stack. Logs
are off. The servers take turns, one at a time, and each figure is the median of its turns."""

import argparse
import os
from functools import partial
from typing import Callable

from rig import caches
from rig.network import Rig
from rig.process import Daemon, RigError
from rig.servers import NginxOrigin, accepts
from rig.umbel import Umbel

from .harness.figures import Figures
from .harness.over_memif import CEILING
from .harness.over_veth import rate_in, run_wrk
from .harness.turns import SERVER_CORE, Turn, add_turn_arguments, take_turns

SUMMARY = "1 KiB hits over veth, against nginx, Varnish, Squid and a stateless ceiling"
CHART = "1 KiB hits a second over veth", "_rps"
CONNECTIONS = 128
PEERS: dict[str, Callable[[caches.Post], Daemon]] = {
    "nginx": caches.nginx_cache,
    "varnish": caches.varnish_cache,
    "squid": caches.squid_cache,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Umbel and the ceiling are close, so a machine's slow spells must fall on both alike.
    add_turn_arguments(parser, seconds=1, rounds=13)


def take_turn(
    rig: Rig, origin: NginxOrigin, address: str, start: Callable[[], Daemon], seconds: int
) -> Figures:
    url = f"http://{address}/object"
    daemon = start()
    rig.outside.run("curl", "-sSf", "-o", "/dev/null", url)
    run_wrk(rig, 1, "-c", CONNECTIONS, url)
    fetches = origin.request_count()
    rate = rate_in(run_wrk(rig, seconds, "-c", CONNECTIONS, url))
    daemon.stop()
    if origin.request_count() != fetches:
        raise RigError(f"some requests to {url} were not hits")
    return {"rps": rate}


def contenders(rig: Rig) -> dict[str, Turn]:
    kernel_link, dpdk_link = rig.link(for_dpdk=False), rig.link()
    origin = NginxOrigin(rig, (kernel_link.outside, 8000))
    (origin.root / "object").write_bytes(os.urandom(1024))
    post = caches.Post(rig, (kernel_link.cache, 80), origin.listen, SERVER_CORE)
    umbel = Umbel(
        rig,
        dpdk_link,
        workers={"cores": [SERVER_CORE], "poll": "busy"},
        listen=[{"port": 80, "mode": "reverse", "origin": origin.authority}],
    )

    def start_ceiling() -> Daemon:
        daemon = umbel.launch(CEILING, SERVER_CORE)
        daemon.wait_until(lambda: accepts(rig.outside, (dpdk_link.cache, 80)), "it answered")
        return daemon

    on_dpdk = partial(take_turn, rig, origin, dpdk_link.cache)
    on_kernel = partial(take_turn, rig, origin, kernel_link.cache)
    return {
        "umbel": partial(on_dpdk, lambda: umbel.start(SERVER_CORE).daemon),
        "ceiling": partial(on_dpdk, start_ceiling),
        **{name: partial(on_kernel, partial(start, post)) for name, start in PEERS.items()},
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    figures = take_turns(contenders(rig), arguments)
    own = figures["umbel_rps"]
    figures |= {f"vs_{name}": own / figures[f"{name}_rps"] for name in PEERS}
    return figures | {"of_ceiling": own / figures["ceiling_rps"]}
