"""Hits on one 1 KiB object, from wrk on one core to each server on another, across veth: Umbel and
a stateless ceiling responder on AF_XDP, and nginx, Varnish and Squid on the kernel's stack. Logs
are off. The servers take turns, one at a time, and each figure is the median of its turns."""

import argparse
import os
import re
import statistics
import sys
from dataclasses import dataclass
from typing import Callable

from rig import servers
from rig.network import Rig
from rig.process import BUILD, Daemon, RigError
from rig.umbel import LAST_CORE, Umbel

SUMMARY = "1 KiB hits over veth, against nginx, Varnish, Squid and a stateless ceiling"
CLIENT_CORE, SERVER_CORE = min(os.sched_getaffinity(0)), LAST_CORE
CONNECTIONS = 128
CEILING = BUILD / "scripts" / "ceiling"


@dataclass
class Server:
    address: str
    start: Callable[[], Daemon]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=int, default=4, help="of each turn (default: 4)")
    parser.add_argument("--rounds", type=int, default=5, help="of turns (default: 5)")


def load(rig: Rig, url: str, seconds: int) -> float:
    report = rig.outside.run(
        "taskset",
        "-c",
        CLIENT_CORE,
        "wrk",
        "-t1",
        f"-c{CONNECTIONS}",
        f"-d{seconds}s",
        url,
        timeout=seconds + 30,
    )
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report or "Socket errors" in report:
        raise RigError(f"wrk saw errors from {url}:\n{report}")
    return float(rate[1])


def contenders(rig: Rig) -> tuple[servers.NginxOrigin, dict[str, Server]]:
    kernel_link, dpdk_link = rig.link(for_dpdk=False), rig.link()
    source, listen = (kernel_link.outside, 8000), (kernel_link.cache, 80)
    origin = servers.NginxOrigin(rig, source)
    (origin.root / "object").write_bytes(os.urandom(1024))
    umbel = Umbel(
        rig,
        dpdk_link,
        workers={"cores": [SERVER_CORE], "poll": "busy"},
        listen=[{"port": 80, "mode": "reverse", "origin": origin.authority}],
    )

    def start_ceiling() -> Daemon:
        daemon = umbel.launch(CEILING, SERVER_CORE)
        daemon.wait_until(
            lambda: servers.accepts(rig.outside, (dpdk_link.cache, 80)), "it answered"
        )
        return daemon

    return origin, {
        "umbel": Server(dpdk_link.cache, lambda: umbel.start(SERVER_CORE).daemon),
        "ceiling": Server(dpdk_link.cache, start_ceiling),
        "nginx": Server(listen[0], lambda: servers.nginx_cache(rig, listen, source, SERVER_CORE)),
        "varnish": Server(
            listen[0], lambda: servers.varnish_cache(rig, listen, source, SERVER_CORE)
        ),
        "squid": Server(listen[0], lambda: servers.squid_cache(rig, listen, source, SERVER_CORE)),
    }


def take_turn(rig: Rig, origin: servers.NginxOrigin, server: Server, seconds: int) -> float:
    url = f"http://{server.address}/object"
    daemon = server.start()
    rig.outside.run("curl", "-sSf", "-o", "/dev/null", url)
    load(rig, url, 1)
    fetches = origin.request_count()
    rate = load(rig, url, seconds)
    daemon.stop()
    if origin.request_count() != fetches:
        raise RigError(f"some requests to {url} were not hits")
    return rate


def measure(rig: Rig, arguments: argparse.Namespace) -> dict[str, float]:
    if CLIENT_CORE == SERVER_CORE or min(arguments.rounds, arguments.seconds) < 1:
        raise RigError("this needs two cores, and at least one round of one second")
    origin, field = contenders(rig)
    rates: dict[str, list[float]] = {name: [] for name in field}
    for number in range(1, arguments.rounds + 1):
        for name, server in field.items():
            rates[name].append(take_turn(rig, origin, server, arguments.seconds))
            print(f"round {number}: {name:<8}{rates[name][-1]:>10,.0f} requests/s", file=sys.stderr)
    median = {name: statistics.median(each) for name, each in rates.items()}
    return {
        **{f"{name}_rps": round(rate) for name, rate in median.items()},
        **{f"vs_{name}": median["umbel"] / median[name] for name in ("nginx", "varnish", "squid")},
        "of_ceiling": median["umbel"] / median["ceiling"],
    }
