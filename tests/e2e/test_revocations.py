"""A revocation that one node is told of reaches the others."""

import socket

from helpers import NEEDS_DHT
from rig.community import Community
from rig.mesh import Mesh
from rig.overlay import Overlay
from rig.process import wait_until
from rig.trust import Operator
from rig.umbel import start_together


def without_file(node):
    node.configure(trust={"revoked": ""})
    return node


def await_news(node, name):
    said = f"the identity {name} has been revoked"
    wait_until(lambda: "took up revocations" in node.daemon.output().partition(said)[2], said)


def test_they_go_up_and_down_a_chain_reach_one_that_was_away_and_are_kept(rig):
    mesh, operator = Mesh(rig), Operator(rig)
    nodes = parent, told, away = [mesh.node() for _ in range(3)]
    for node in nodes:
        node.configure(trust=operator.issue(node.config["name"]))
    for child in (told, without_file(away)):
        child.configure(peers=[{**parent.as_peer("none"), "type": "parent"}])
    start_together([without_file(parent), told])
    names = [f"lost{number}" for number in range(14)]
    for name in names:
        operator.issue(name)
        operator.revoke(name)
    told.ctl("reload")
    await_news(parent, names[-1])

    assert told.daemon.stop() == parent.daemon.stop() == 0
    parent.start()
    forged = f"GET /umbel-node/revoked/1/0/{'41' * 160} HTTP/1.1\r\nHost: a\r\n"
    with socket.create_connection(parent.proxy, 10) as client:
        client.sendall(f"{forged}Connection: Umbel-Realm\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 200"
    away.start()
    await_news(away, names[-1])
    assert away.daemon.output().count("has been revoked") == len(names)
    assert parent.daemon.output().count("has been revoked") == len(names)


def test_a_community_drops_a_child_that_only_another_child_was_told_of(rig):
    community = Community(rig, 2)
    told, ousted = community.children
    community.operator.revoke(ousted.config["name"])
    told.ctl("reload")
    wait_until(lambda: len(community.parent.ctl("community")["members"]) == 2, "it was dropped")


@NEEDS_DHT
def test_the_overlay_passes_one_on(rig):
    overlay = Overlay(rig)
    told, other = overlay.start(2)
    overlay.operator.issue("lost")
    overlay.operator.revoke("lost")
    told.ctl("reload")
    await_news(other, "lost")
