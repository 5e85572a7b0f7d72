"""A real parent and real children."""

import os
import socket

import pytest

from benchmarks.community import play_with_fault
from helpers import Site, attempt, made_up_trace
from rig.community import Community, await_unity
from rig.process import wait_until
from rig.umbel import UMBELCTL


def member(parent, node):
    members = parent.ctl("community")["members"]
    return next((each for each in members if each["name"] == node.config["name"]), None)


class Traffic:
    def __init__(self, rig, link):
        self.site, self.count = Site(rig, link), 0

    def fetch(self, node, target, size=30_000):
        self.site.umbel = node
        return self.site.fetch(target, size, url=self.site.offer(target, size))

    def store(self, holder, parent, size=30_000):
        """A new object, once the parent has heard of it."""
        self.count += 1
        before = member(parent, holder)["table"]["patches"]
        self.fetch(holder, f"/{self.count}", size)
        wait_until(lambda: member(parent, holder)["table"]["patches"] > before, "it was pushed")
        return f"/{self.count}"

    def expect_sharing(self, holder, asker, parent, size=30_000):
        target = self.store(holder, parent, size)
        requests = len(self.site.origin.seen)
        self.fetch(asker, target, size)
        assert len(self.site.origin.seen) == requests


def test_children_serve_each_other_and_the_parent_stores_nothing(rig):
    community = Community(rig, 2)
    parent, (first, second) = community.parent, community.children
    traffic = Traffic(rig, parent.link)
    traffic.expect_sharing(first, second, parent)
    traffic.expect_sharing(first, second, parent, size=5_000_000)
    assert parent.stats()["origin_requests"] >= 2 and parent.stats()["store_objects"] == 0
    wait_until(lambda: member(parent, second)["quasi_hits"] >= 2, "the parent had been told")
    assert "whole" in attempt(UMBELCTL, "-s", parent.socket, "community").stdout

    first.ctl("set", "community.bits", 8000)
    first.ctl("set", "community.hashes", 4)
    shape = {"bits": 8000, "hashes": 4, "state": "whole"}
    wait_until(lambda: shape.items() <= member(parent, first)["table"].items(), "it was reshaped")
    traffic.expect_sharing(first, second, parent)


def test_alpha_false_hits_cause_a_pull(rig):
    community = Community(rig, 2)
    parent, (first, second) = community.parent, community.children
    traffic = Traffic(rig, parent.link)
    traffic.expect_sharing(first, second, parent)
    targets = [traffic.store(first, parent) for _ in range(3)]
    first.ctl("set", "community.push_after", "1h")
    parent.ctl("set", "community.alpha", 2)
    first.ctl("purge", traffic.site.origin.url("/*"))
    wait_until(lambda: first.ctl("community")["filter"]["entries"] == 0, "they were unlisted")
    before = member(parent, first)["table"]["patches"]
    for target in targets[:2]:
        traffic.fetch(second, target)
    wait_until(lambda: member(parent, first)["table"]["patches"] > before, "it had been pulled")
    traffic.fetch(second, targets[2])
    assert member(parent, first)["false_hits"] == second.ctl("community")["false_hits"] == 2


@pytest.mark.parametrize("fault", ["parent_killed", "child_killed", "parent_cut_off"])
def test_a_fault_in_mid_replay_fails_no_request(rig, fault):
    figures = play_with_fault(rig, made_up_trace(1200), 120, fault)
    assert figures["failed_requests"] == figures["wrong_bodies"] == 0 < figures["later_quasi_hits"]


def test_roles_change_live_and_a_willing_node_is_invited(rig):
    community = Community(rig, 1)
    parent, child, guest = community.parent, community.children[0], community.node().start()
    assert guest.ctl("community")["state"] == "off"
    assert "parent" in attempt(UMBELCTL, "-s", child.socket, "community", "tester").stderr
    guest.ctl("set", "community.role", "child")
    assert guest.ctl("community")["state"] == "waiting"
    parent.ctl("community", "invite", guest.kernel_address)
    await_unity([parent, child, guest])
    traffic = Traffic(rig, parent.link)
    traffic.expect_sharing(guest, child, parent)

    guest.ctl("set", "community.role", "parent")
    parent.ctl("set", "community.role", "child")
    assert await_unity([parent, child, guest]) is guest
    traffic.expect_sharing(parent, child, guest)
    child.ctl("set", "community.role", "none")
    await_unity([parent, guest])


def test_a_revoked_child_is_expelled_and_junk_is_counted(rig):
    community = Community(rig, 2)
    parent, (first, second) = community.parent, community.children
    community.operator.revoke(second.config["name"])
    for node in (parent, first):
        node.ctl("reload")
    assert member(parent, second) is None and member(parent, first)
    own = "our own identity is revoked"
    wait_until(lambda: second.ctl("community")["trouble"] == own, "it had learnt that too")

    with first.namespace.entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
        for address in (parent.address, parent.kernel_address):
            for junk in (b"", b"\2\1" + bytes(300), os.urandom(1400)):
                sender.sendto(junk, (address, 3131))
        wait_until(lambda: parent.stats()["community_malformed"] == 6, "all were counted")


@pytest.mark.parametrize("plane", ["control", "dataplane"])
def test_sharing_resumes_when_a_plane_of_each_node_restarts(rig, plane):
    community = Community(rig, 2)
    for node in community.nodes:
        os.kill(node.ctl("status")[plane]["pid"], 9)
    for node in community.nodes:
        wait_until(lambda: node.is_ready() and node.ctl("status")[plane]["restarts"], "it was back")
    wait_until(lambda: await_unity(community.nodes) is community.parent, "the parent had them")
    Traffic(rig, community.parent.link).expect_sharing(*community.children, community.parent)
