"""Members of an overlay on a mesh, and an origin on its backbone."""

from typing import Any

from .mesh import Mesh, Node
from .network import Rig
from .origin import body_of
from .process import wait_until
from .servers import NginxOrigin
from .trust import Operator
from .umbel import UMBELD, Umbel


class Overlay:
    """Its first node is the others' bootstrap address. `usual` is for every node's `overlay`.
    Unless that says otherwise they do not race, as the origin is as near as any holder."""

    def __init__(
        self, rig: Rig, round_trip_ms: float = 0, origin_ms: float = 0, **usual: Any
    ) -> None:
        self.rig, self.mesh, self.operator = rig, Mesh(rig, round_trip_ms), Operator(rig)
        self.usual, self.nodes = usual, list[Node]()
        space, address = self.mesh.host(origin_ms)
        self.origin = NginxOrigin(rig, (address, 8000), space)

    def node(self, operator: Operator | None = None) -> Node:
        """Configured, and not yet started."""
        node = self.mesh.node()
        node.configure(
            trust=(operator or self.operator).issue(node.config["name"]),
            overlay={
                "networks": [self.mesh.backbone.network],
                "address": node.address,
                "bootstrap": [first.kernel_address for first in self.nodes[:1]],
                **({"race": False} if node.program == UMBELD else {}),
                **self.usual,
            },
        )
        self.nodes.append(node)
        return node

    def start(self, count: int) -> list[Node]:
        """Makes nodes until there are so many, and waits until all have joined."""
        while len(self.nodes) < count:
            self.node()
        for node in self.nodes:
            node.launch()
        for node in self.nodes:
            await_joined(node)
        return self.nodes

    def offer(self, path: str, size: int, version: str = "") -> bytes:
        file, body = self.origin.root / path[1:], body_of(path + version, size)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(body)
        return body

    def fetch(self, node: Node, path: str, **fields: str) -> str:
        """Checks the body against the origin's, and gives the node's own part of Cache-Status."""
        body = (self.origin.root / path[1:]).read_bytes()
        return node.fetch(self.origin.url(path), body, 60, **fields)

    def await_holders(self, asker: Umbel, path: str, count: int) -> None:
        url = self.origin.url(path)
        wait_until(lambda: len(holders_of(asker, url)) == count, f"{count} held {path}")

    def hold(self, node: Node, path: str) -> None:
        """Has it fetch that, and waits until it is in the group."""
        self.fetch(node, path)
        url = self.origin.url(path)
        wait_until(lambda: bool(node.ctl("overlay", "find", url)["here"]), "it was in the group")


def await_joined(node: Umbel) -> None:
    node.await_ready()
    node.daemon.wait_until(lambda: node.ctl("overlay")["state"] == "joined", "it had joined")


def holders_of(asker: Umbel, url: str) -> list[str]:
    return sorted(each["name"] for each in asker.ctl("overlay", "find", url)["holders"])
