"""Four real nodes with every feature on, under mixed traffic whose every byte is checked. It comes
by the forward proxy and to two sites, in the clear, over TLS and by HTTP/2. Every few seconds
objects change and are purged, and then comes a reload, a wider purge, loss, a drain, or a killed
process. Bad neighbours come and go. The steady node has all of that, but is never killed.

It fails on a wrong byte, a purged object served, any failure at the steady node, or over 0.5 % of
all requests failed.

`memory_growth` is the private memory of the steady node's two planes in the last sixth of the time,
over that in the fourth. `leaked_buffers` is all that any node still holds once the traffic has
ended: blocks of buffers, pins on pages, and holds on bodies."""

import argparse
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import mean
from threading import Event
from typing import Iterator

from rig.certificates import Authority
from rig.community import await_unity
from rig.mesh import ICP_PORT
from rig.network import Rig
from rig.overlay import Overlay, await_joined
from rig.process import RigError, private_bytes, run, wait_until
from rig.umbel import FORWARD_PORT, Config, Umbel

from .harness.abuses import bad_site, start_bad_origins
from .harness.figures import Figures
from .harness.mixed_traffic import Catalogue, Subscriber
from .harness.neighbour import BAD_HOST
from .harness.turns import add_count
from .harness.upsets import BUFFERS, Upsets
from .harness.user_agents import Http1Agent, Http2Agent, UserAgent

SUMMARY = "30 minutes of checked traffic, with every feature on and much going wrong"
UPSET_EVERY, UPSETS_PER_NEIGHBOUR, BLOCK_BYTES = 3, 4, 1984
OBJECTS, SITE_OBJECTS = 2000, 200  # several times what memory holds
SITES = {"films.example": "films", "news.example": "news"}
LIMITS = {"wrong_bodies": 0, "purged_served": 0, "failed_at_steady_node": 0, "failed_share": 0.005}
COVERED = (
    *("cache_hit", "disk_hit", "peer_hits", "overlay_hits", "multicast_received", "hints_used"),
    *("tls_handshakes", "h2_requests"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--minutes", 30, range(1, 100_000), "of traffic")
    add_count(parser, "--seed", 1, range(1 << 32), "of the traffic and the upsets")
    parser.add_argument("--no-neighbours", action="store_true", help="leave out bad neighbours")


def turn_everything_on(overlay: Overlay) -> None:
    pump, steady, loner, parent = (overlay.node() for _ in range(4))
    pumps = [{"name": pump.config["name"], "hosts": [overlay.origin.listen[0]]}]
    overlay.mesh.snoop()
    for node in overlay.nodes:
        role = {parent: "parent", loner: "none"}.get(node, "child")
        node.configure(
            privileges={"user": "nobody"},
            workers={"buffers": BUFFERS},
            cache={"memory": "48M", "keep": False},
            disk=[{"path": str(node.directory / "disk"), "size": "128M"}],
            hashing={"engine": "nic"},
            log={"access": str(node.directory / "access.log")},
            metrics={"listen": "127.0.0.1"},
            host={"device": "umbel0"},
            service={"beacon": "umbel-up"},
            icp={"port": ICP_PORT},
            digest={"period": "5s"},
            community={"role": role, "address": node.address, "fetch": "direct"},
            routing={"address": node.address},
            multicast={"interface": f"kernel{node.number}", "popular": 20, "heavy": 5, "light": 1},
        )
        if role == "child":
            node.configure(community={"parent": parent.kernel_address})
    pump.configure(peers=[steady.as_peer()], multicast={"pump": True}, routing={"level": "egress"})
    steady.configure(
        peers=[pump.as_peer("icp")],
        multicast={"filter": True, "pumps": pumps},
        routing={"level": "client"},
    )
    run("chown", "-R", "nobody", overlay.operator.directory, *(n.directory for n in overlay.nodes))


def add_sites(overlay: Overlay) -> Path:
    """They have the same paths, and other bytes. Gives the root of their certificate."""
    authority = Authority(overlay.rig.subdirectory("authority"))
    identity = authority.issue(*SITES, BAD_HOST)
    run("chown", "-R", "nobody", authority.directory)
    alike: Config = {"origins": [overlay.origin.url("")], "ignore_scheme": True}
    alike |= {"certificate": str(identity.chain), "key": str(identity.key)}
    sites = [
        {"name": name, "hosts": [host], "origin_path": f"/{name}", **alike}
        for host, name in SITES.items()
    ]
    listen = [{"port": 80, "mode": "sites"}, {"port": 443, "mode": "sites", "tls": True}]
    for node in overlay.nodes:
        node.configure(sites=[*sites, bad_site(identity)], listen=[{"port": FORWARD_PORT}, *listen])
    return authority.root.certificate


def ways_to(
    node: Umbel, catalogue: Catalogue, sites: dict[str, Catalogue], root: Path
) -> Iterator[tuple[Catalogue, UserAgent]]:
    films, news = sites
    for _ in range(2):
        yield catalogue, Http1Agent(node.proxy, catalogue.origin.url(""))
    yield sites[films], Http1Agent((node.link.cache, 80), f"http://{films}")
    yield sites[news], Http1Agent((node.link.cache, 443), f"https://{news}", root)
    yield sites[films], Http2Agent((node.link.cache, 443), f"https://{films}", root)


def private_kibibytes(node: Umbel) -> int:
    status = node.ctl("status")
    return sum(private_bytes(status[plane]["pid"]) for plane in ("dataplane", "control")) >> 10


def still_held(node: Umbel) -> int:
    held, blocks = node.ctl("holdings"), -(-node.stats()["buffer_bytes"] // BLOCK_BYTES)
    return int(blocks + held["holds"] + max(held["pins"] - held["lanes"], 0))


def tally(subscribers: list[Subscriber], steady: Umbel) -> Figures:
    outcomes = sum((each.outcomes for each in subscribers), Counter[str]())
    return {
        "requests": outcomes.total(),
        "wrong_bodies": outcomes["wrong"],
        "purged_served": outcomes["purged"],
        "failed_share": sum(each.failures() for each in subscribers) / outcomes.total(),
        "failed_at_steady_node": sum(
            each.failures() for each in subscribers if each.node is steady
        ),
    }


def faults(figures: Figures) -> list[str]:
    return [
        f"{name} is {figures[name]:g}, and may be at most {limit}"
        for name, limit in LIMITS.items()
        if figures[name] > limit
    ]


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    overlay = Overlay(rig, skip_near_origins=False, check=0.1)
    turn_everything_on(overlay)
    root = add_sites(overlay)
    start_bad_origins(rig)
    pump, steady, loner, parent = overlay.start(4)
    await_unity([pump, steady, parent])
    served, catalogue = [pump, steady, loner], Catalogue(overlay.origin, OBJECTS)
    sites = {host: Catalogue(overlay.origin, SITE_OBJECTS, name) for host, name in SITES.items()}
    ways = [(node, *way) for node in served for way in ways_to(node, catalogue, sites, root)]
    subscribers = [
        Subscriber(objects, node, agent, seed)
        for seed, (node, objects, agent) in enumerate(ways, arguments.seed)
    ]
    stop, memory, deadline = Event(), list[int](), time.monotonic() + arguments.minutes * 60
    with rig.outside.entered(), ThreadPoolExecutor(len(subscribers)) as threads:
        running = [threads.submit(each.browse, stop) for each in subscribers]
        with Upsets(overlay, served, steady, catalogue, sites, arguments.seed) as upsets:
            upsets.callback(stop.set)
            while not stop.wait(UPSET_EVERY) and time.monotonic() < deadline:
                if len(memory) % UPSETS_PER_NEIGHBOUR == 0 and not arguments.no_neighbours:
                    upsets.change_neighbour()
                upsets.cause_next()
                memory.append(private_kibibytes(steady))
        for each in running:
            each.result()
    for node in overlay.nodes:
        await_joined(node)
    with suppress(RigError):
        wait_until(lambda: not any(map(still_held, overlay.nodes)), "all was let go", 150, 0.5)
    sixth, logs = max(len(memory) // 6, 1), "".join(node.daemon.output() for node in overlay.nodes)
    return {
        **tally(subscribers, steady),
        "leaked_buffers": sum(map(still_held, overlay.nodes)),
        "crashes": len(re.findall(r"died of SIG(?!KILL)|stopped responding|exited with", logs)),
        "memory_growth": mean(memory[-sixth:]) / mean(memory[3 * sixth:4 * sixth]),
        "memory_mebibytes": memory[-1] / 1024,
        "upsets": len(memory),
        "checked_purges": upsets.counts["purges"],
        "neighbours_connections": upsets.counts["pressed"],
        **{name: sum(node.stats()[name] for node in overlay.nodes) for name in COVERED},
    }
