"""Purges in a pool of real nodes."""

import json
import os
import signal
import socket
import struct

import pytest

from helpers import attempt
from rig.mesh import ALL_NETWORKS, Mesh
from rig.process import wait_until
from rig.umbel import UMBELCTL, start_together
from shared_site import HOST, SharedSite

PATH, URL = "/old/film", f"https://{HOST}/old/film"


class Pool:
    def __init__(self, rig, monkeypatch):
        self.site, self.mesh = SharedSite(rig, monkeypatch), Mesh(rig)
        changes = {"access": {"purge": [ALL_NETWORKS]}, "htcp": {"port": 4827}}
        self.nodes = self.mesh.pool(3, timeouts={"member": "1s", "peer": "10s"}, **changes)
        self.site.offer(PATH, 5000, "Surrogate-Key: films")
        self.site.offer("/other", 5000)

    def hold_everywhere(self, path=PATH):
        for node in self.nodes:
            wait_until(lambda: self.site.fetch(node, path) == "hit" and self.is_kept(node, path),
                       "it was hot")

    def is_kept(self, node, path):
        return all(self.site.fetch(node, path) == "hit" for _ in range(3)) and (
            node.ctl("lookup", f"https://{HOST}{path}")["cached"]
        )

    def await_new_version(self):
        for node in self.nodes:
            wait_until(lambda: self.site.ask(node, PATH)[1] == self.site.body(5000), "it was new")

    def purge_without(self, away, *words):
        self.site.version += 1
        told = self.nodes[0].socket
        done = attempt(UMBELCTL, "-s", told, "purge", "--everywhere", *words, "--json")
        assert done.returncode == 1 and "1 of those that were told did not confirm" in done.stderr
        assert json.loads(done.stdout)["unconfirmed"] == [away.as_peer()["address"]]


@pytest.fixture
def pool(rig, monkeypatch):
    return Pool(rig, monkeypatch)


def test_each_kind_of_purge_holds_at_every_member_once_it_is_confirmed(pool):
    site, nodes, films = pool.site, pool.nodes, ["--site", "films"]
    kinds = [[URL], [f"https://{HOST}/old/*"], [*films, "/old/*"], [*films, "--tag", "films"]]
    for turn, words in enumerate([*kinds, [*films, "--all"], ["--soft", URL]]):
        pool.hold_everywhere()
        site.version += 1
        result = nodes[turn % 3].ctl("purge", "--everywhere", *words)
        assert result["confirmed"] == [node.as_peer()["address"] for node in nodes]
        before = site.fetches_of(PATH)
        for node in nodes:
            site.fetch(node, PATH)
        assert site.fetches_of(PATH) == before + 1
    assert sum(node.stats()["pool_flushes"] + node.stats()["pool_bypassed"] for node in nodes) == 0


def test_a_clients_purge_a_post_and_htcp_reach_every_member(pool):
    site, node = pool.site, pool.nodes[0]

    def send_clr():
        strings = b"".join(struct.pack("!H", len(s)) + s for s in (b"GET", URL.encode(), b"", b""))
        data = struct.pack("!HBBIH", 10 + len(strings), 0x40, 0, 7, 0) + strings
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            packet = struct.pack("!HH", len(data) + 6, 1) + data + b"\0\2"
            sender.sendto(packet, (node.link.cache, 4827))

    for purge in (
        lambda: site.ask(node, PATH, "PURGE"),
        lambda: site.ask(node, "/", "PURGE", **{"Surrogate-Key": "films"}),
        lambda: site.ask(node, PATH, "POST"),
        send_clr,
    ):
        pool.hold_everywhere()
        site.version += 1
        purge()
        pool.await_new_version()


def test_a_member_that_hung_applies_what_it_missed_before_it_serves(pool):
    told, other, away = pool.nodes
    pool.hold_everywhere()
    away.daemon.freeze(True)
    pool.purge_without(away, URL)
    assert told.ctl("pool")["members"][2]["behind"]
    told.daemon.kill()  # so it has to learn it from the other
    away.daemon.freeze(False)
    pool.site.fetch(away, PATH)
    away.await_ready()
    pool.site.fetch(away, PATH)
    assert away.stats()["pool_purges_applied"] == 1 and away.stats()["pool_flushes"] == 0


def test_one_that_was_stopped_loses_only_that_unless_nobody_has_the_purge(pool):
    *others, away = pool.nodes
    away.configure(disk=[{"path": str(away.directory / "disk"), "size": "64M"}])
    away.configure(cache={"disk_admission": "all"})
    members, site = others[0].config["pool"], pool.site

    def store_on_disk_and_stop():
        """Alone, so that it keeps both whoever owns them."""
        away.daemon.stop()
        away.configure(pool={"members": []})
        away.start()
        site.fetch(away, PATH)
        site.ask(away, "/other")
        assert away.daemon.stop() == 0
        away.configure(pool=members)

    def is_stored(path):
        return away.ctl("lookup", f"https://{HOST}{path}")["cached"]

    def restart_others():
        for node in others:
            node.daemon.stop()
        start_together(others)

    store_on_disk_and_stop()
    pool.purge_without(away, f"https://{HOST}/old/*")
    away.start()
    assert is_stored("/other") and not is_stored(PATH)

    store_on_disk_and_stop()
    site.ask(others[0], PATH, "PURGE")
    wait_until(lambda: others[1].stats()["pool_purges_applied"] == 2, "both had it")
    restart_others()
    away.start()
    assert is_stored("/other") and not is_stored(PATH)

    assert away.daemon.stop() == 0
    for number in range(80):  # more than they keep on file
        assert site.ask(others[0], f"/{number}{'x' * 15000}", "PURGE")[0].status == 200
    wait_until(lambda: others[1].stats()["pool_purges_applied"] == 80, "both had them")
    restart_others()
    away.start()
    assert not is_stored("/other")
    assert [node.stats()["pool_flushes"] for node in pool.nodes] == [0, 0, 1]


def test_a_member_confirms_and_serves_though_its_state_cannot_be_written(pool):
    told, _, broken = pool.nodes
    for name in ("purges", "pool-purges"):
        (broken.state_dir / name).unlink(missing_ok=True)
        (broken.state_dir / name / "in the way").mkdir(parents=True)
    pool.hold_everywhere()
    pool.site.version += 1
    assert len(told.ctl("purge", "--everywhere", URL)["confirmed"]) == 3
    for plane in ("control", "dataplane"):
        os.kill(broken.ctl("status")[plane]["pid"], signal.SIGKILL)
        wait_until(lambda: broken.is_ready() and broken.ctl("status")[plane]["restarts"], "it was")
        pool.hold_everywhere()
    assert broken.stats()["pool_flushes"] == 0


def test_a_revoked_member_stops_using_what_it_has(pool):
    told, _, ousted = pool.nodes
    pool.hold_everywhere()
    pool.site.operator.revoke(ousted.config["name"])
    told.ctl("reload")
    wait_until(lambda: not ousted.is_ready(), "it had learnt of it")
    assert pool.site.fetch(ousted, PATH) == "fwd=bypass"
