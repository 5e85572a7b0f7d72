"""A pump and four filters on a bridge, which find their parent, form a group and tune in by
themselves. Then each new object is asked for at one filter, in turn, and a moment later at the
other three, whose share of hits is `first_hit_share`. `pump_copies` is all the bytes on the pump's
link to the bridge, both ways and with their headers, over the objects' bytes. `plain_copies` is the
same with the pump turned off, and so only a parent."""

import argparse
import time

from rig.mesh import Node
from rig.multicast import Network, tuned
from rig.network import Rig
from rig.process import wait_until

from .harness.figures import Figures

SUMMARY = "a pump and four filters: first hits, and copies on the pump's link"
FILTERS, OBJECT_BYTES = 4, 256 << 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--objects", type=int, default=100, help="(default: %(default)s)")
    parser.add_argument(
        "--gap", type=float, default=0.1, help="seconds until the others ask (default: %(default)s)"
    )


def play(network: Network, filters: list[Node], name: str, count: int, gap: float) -> Figures:
    before, asked, hits = network.link_bytes(network.pump), len(network.origin.seen), 0
    for number in range(count):
        path, first = f"/live/{name}{number}-{OBJECT_BYTES}", filters[number % FILTERS]
        network.fetch(first, path)
        time.sleep(gap)
        hits += sum(network.fetch(node, path) == "hit" for node in filters if node is not first)
    return {
        "first_hit_share": hits / count / (FILTERS - 1),
        "pump_copies": (network.link_bytes(network.pump) - before) / count / OBJECT_BYTES,
        "origin_copies": (len(network.origin.seen) - asked) / count,
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    network, count = Network(rig), max(arguments.objects, 1)
    filters = [network.filter() for _ in range(FILTERS)]
    for node in network.nodes:
        node.configure(cache={"memory": "256M"})
    network.start()
    network.make_popular("/live/", filters)
    figures = play(network, filters, "pushed", count, max(arguments.gap, 0))
    network.pump.ctl("set", "multicast.pump", "false")
    wait_until(lambda: not any(map(tuned, filters)), "the channel had gone")
    return figures | {"plain_copies": play(network, filters, "plain", count, 0)["pump_copies"]}
