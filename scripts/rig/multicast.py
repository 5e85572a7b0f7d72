"""Pumps and filters on a mesh whose backbone snoops IGMP."""

import json
from typing import Any, Sequence

from .mesh import Mesh, Node
from .network import Rig
from .origin import Exchange, ScriptedOrigin, body_of
from .process import wait_until
from .trust import Operator
from .umbel import start_together

PUMP = "edge1"


class Network:
    """Its first node is pump and egress. An object's size ends its path, as in /a/7-100."""

    def __init__(self, rig: Rig, **multicast: Any) -> None:
        self.rig, self.mesh, self.operator = rig, Mesh(rig), Operator(rig)
        self.mesh.snoop()
        self.usual, self.nodes = multicast, list[Node]()
        self.pump = self.node("egress", pump=True)
        self.origin = ScriptedOrigin(rig, (self.pump.link.outside, 8000))

    def node(self, level: str, **multicast: Any) -> Node:
        """Configured, and not yet started."""
        node = self.mesh.node()
        node.configure(
            trust=self.operator.issue(node.config["name"]),
            routing={"level": level, "address": node.address},
            multicast={"interface": f"kernel{node.number}", **self.usual, **multicast},
        )
        self.nodes.append(node)
        return node

    def filter(self, level: str = "client", **multicast: Any) -> Node:
        pumps = [{"name": PUMP, "hosts": [self.pump.link.outside]}]
        return self.node(level, **{"filter": True, "pumps": pumps, **multicast})

    def start(self) -> None:
        start_together(self.nodes)
        for node in self.nodes:
            wait_until(lambda: has_met(node, len(self.nodes) - 1), "they had met")

    def fetch(self, node: Node, path: str) -> str:
        """Checks the body, and gives the node's own part of Cache-Status."""
        body = body_of(path, int(path.rpartition("-")[2]))

        def serve(exchange: Exchange) -> None:
            exchange.respond(body, "Cache-Control: max-age=3600")

        self.origin.handlers.setdefault(path, serve)
        return node.fetch(self.origin.url(path), body, 30)

    def make_popular(self, directory: str, filters: Sequence[Node]) -> None:
        """By requests alone, until there is a channel that all of them are tuned to."""
        numbers = iter(range(1 << 30))

        def ask_some() -> bool:
            for node in [*filters] * 5:
                self.fetch(node, f"{directory}warm-{next(numbers)}-100")
            return self.listeners(directory) == len(filters)

        wait_until(ask_some, "the filters had tuned in")

    def listeners(self, directory: str) -> int:
        pumped = self.pump.ctl("channels")["pumped"]
        url = self.origin.url(directory)
        return sum(each["listeners"] for each in pumped if each["prefix"] == url)

    def link_bytes(self, node: Node) -> int:
        """Both ways, between the backbone and its two planes."""
        shown = self.mesh.space.run("ip", "-j", "-s", "link", "show", f"core-site{node.number}")
        counts = json.loads(shown)[0]["stats64"]
        return int(counts["rx"]["bytes"] + counts["tx"]["bytes"])


def chain_of(node: Node) -> list[str]:
    return [each["name"] for each in node.ctl("route")["chain"]]


def has_met(node: Node, others: int) -> bool:
    route = node.ctl("route")
    reaches_pump = route["level"] in ("none", "egress") or PUMP in chain_of(node)
    return reaches_pump and sum(each["serving"] for each in route["nodes"]) == others


def tuned(node: Node) -> list[str]:
    return [each["prefix"] for each in node.ctl("channels")["heard"] if each["tuned"]]
