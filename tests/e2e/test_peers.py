"""Real nodes as siblings, and the pulling of digests from a scripted peer."""

import hashlib
import struct
from email.utils import formatdate
from time import time

import pytest

from benchmarks.harness.spread import Spread, count, total
from helpers import DIGEST_PATH, Site, made_up_trace
from rig.mesh import Mesh
from rig.origin import FOR_A_DAY, ScriptedOrigin
from rig.process import wait_until


def stop_serving(spread, node, how):
    spread.retire(node.number - 1)
    if how == "killed":
        node.daemon.kill()
    else:
        node.daemon.freeze(True)


@pytest.mark.parametrize(
    "lookup, how", [("digest", "killed"), ("digest", "stalled"), ("icp", "killed")]
)
def test_the_loss_of_a_sibling_in_mid_replay_fails_nobody_else(rig, lookup, how):
    nodes = Mesh(rig).siblings(3, lookup, digest={"period": "1s"}, cache={"memory": "128M"})
    spread = Spread(rig, made_up_trace(1500), nodes)
    outcomes = spread.play(300, {900: lambda: stop_serving(spread, nodes[2], how)})
    others = [outcome for outcome in outcomes if outcome.cache != 2]
    assert count(others, "failed") == count(outcomes, "wrong") == 0 < count(others, "sibling")
    if lookup == "digest":
        assert total(nodes[:2], "peer_failures") > 0
        assert [peer["state"] for peer in nodes[0].ctl("peers")["peers"]] == ["alive", "dead"]


def test_updates_keep_a_digest_true_between_pulls(rig):
    first, second = Mesh(rig).siblings(2, "digest", digest={"period": "1h"})
    site = Site(rig, first.link)

    def fetch(node, target):
        site.umbel = node
        return site.fetch(target, 30_000, url=site.offer(target, 30_000, FOR_A_DAY))

    def entries():
        return first.ctl("peers")["own_digest"]["entries"]

    def pulled_entries():
        return second.ctl("peers")["peers"][0]["digest"]["entries"]

    fetch(first, "/a")
    fetch(first, "/kept")
    wait_until(lambda: entries() == 2, "they were listed")
    first.ctl("set", "digest.period", "2h")  # which publishes it
    second.ctl("set", "digest.period", "1s")
    wait_until(lambda: pulled_entries() == 2, "it had been pulled")
    second.ctl("set", "digest.period", "1h")
    fetch(first, "/b")
    wait_until(lambda: entries() == 3, "it was listed")
    fetch(second, "/a")
    wait_until(lambda: second.stats()["digest_updates_applied"] == 1, "the update had come")
    fetch(second, "/b")
    assert len(site.origin.seen) == 3 and second.stats()["peer_hits"] == pulled_entries() == 2

    published = first.stats()["digest_published"]
    first.ctl("set", "digest.bits_per_entry", 30)  # which begins a new series
    wait_until(lambda: first.stats()["digest_published"] > published, "it had been resized")
    fetch(second, "/kept")
    wait_until(lambda: pulled_entries() == 3, "the gap had caused a pull")


def digest_of(urls, capacity=1000):
    mask = bytearray(capacity)
    for url in urls:
        for word in struct.unpack("!4I", hashlib.md5(b"\1" + url.encode()).digest()):
            mask[word % (8 * capacity) // 8] |= 1 << word % 8
    return struct.pack("!HHIIIIBB106x", 5, 3, capacity, len(urls), 0, capacity, 8, 4) + mask


class ScriptedPeer:
    def __init__(self, rig, lifetime):
        mesh = Mesh(rig)
        self.node, self.lifetime, self.digest = mesh.node(), lifetime, digest_of(["a", "b"])
        rig.outside, address = mesh.host()
        self.server = ScriptedOrigin(rig, (address, 3128))
        self.server.handlers[DIGEST_PATH] = self.serve
        self.node.configure(peers=[{"address": f"{address}:3128"}], digest={"max_size": "4K"})

    def serve(self, exchange):
        modified = formatdate(len(self.digest), usegmt=True)
        expires = formatdate(time() + self.lifetime, usegmt=True)
        lines = f"Last-Modified: {modified}", f"Expires: {expires}"
        if exchange.headers.get("if-modified-since") == modified:
            exchange.send_head(*lines, status="304 Not Modified")
        else:
            exchange.respond(self.digest, *lines)

    def shown(self):
        return self.node.ctl("peers")["peers"][0]


def test_a_bad_digest_is_refused_with_the_reason_and_the_last_good_one_stays(rig):
    peer = ScriptedPeer(rig, lifetime=1)
    peer.node.configure(digest={"period": "1s"})
    peer.node.start()
    wait_until(lambda: len(peer.server.seen) > 1, "it had pulled twice")
    assert "if-modified-since" in peer.server.seen[1].headers
    bad = {"cut short": peer.digest[:-1], "digest.max_size": digest_of([], 9000)}
    for reason, digest in bad.items():
        peer.digest = digest
        wait_until(lambda: reason in (peer.shown()["digest_error"] or ""), "it had been refused")
        assert peer.shown()["digest"]["entries"] == 2 and reason in peer.node.daemon.output()
    peer.digest = digest_of(["a", "b", "c"], 2000)
    wait_until(lambda: peer.shown()["digest"]["entries"] == 3, "a good one had come")
    assert peer.shown()["digest_error"] is None


def test_a_fresh_digest_is_reused_after_a_restart(rig):
    peer = ScriptedPeer(rig, lifetime=3600)
    peer.node.configure(digest={"period": "1h"})
    for _ in range(2):
        peer.node.start()
        assert wait_until(lambda: peer.shown()["digest"], "it had a digest")["entries"] == 2
        peer.node.daemon.stop()
    assert len(peer.server.seen) == 1
