"""A parent and its children, on a mesh."""

from typing import Any, Sequence

from .mesh import Mesh, Node
from .network import Rig
from .process import wait_until
from .trust import Operator
from .umbel import start_together


class Community:
    """Started. Each child outranks those before it. `changes` are for the children."""

    def __init__(self, rig: Rig, children: int, **changes: Any) -> None:
        self.mesh, self.operator = Mesh(rig), Operator(rig)
        self.parent = self.node(role="parent")
        self.parent.configure(cache={"memory": "8M"})
        first = self.parent.kernel_address
        self.children = [self.node(role="child", parent=first, rank=n + 1) for n in range(children)]
        for child in self.children:
            child.configure(**changes)
        self.nodes = [self.parent, *self.children]
        start_together(self.nodes)
        await_unity(self.nodes)

    def node(self, **community: Any) -> Node:
        """With an identity, and not yet started."""
        node = self.mesh.node()
        trust = self.operator.issue(node.config["name"])
        node.configure(trust=trust, community={"address": node.address, **community})
        return node


def sole_parent(nodes: Sequence[Node]) -> Node | None:
    """If all of them are its members, and it has the table of each child."""
    shown = [node.ctl("community") for node in nodes]
    parents = [number for number, each in enumerate(shown) if each["state"] == "parent"]
    if len(parents) != 1 or any(len(each["members"]) != len(nodes) for each in shown):
        return None
    tables = [member["table"] for member in shown[parents[0]]["members"] if member["table"]]
    whole = sum(table["state"] == "whole" for table in tables)
    return nodes[parents[0]] if whole == sum(each["role"] == "child" for each in shown) else None


def await_unity(nodes: Sequence[Node]) -> Node:
    """Gives their parent."""
    parent: Node = wait_until(lambda: sole_parent(nodes), "they were one community")
    return parent
