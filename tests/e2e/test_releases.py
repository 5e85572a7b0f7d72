"""What the last release stored, and nodes that still run it."""

import gzip
import os
from pathlib import Path

import pytest

from helpers import MIB, NEEDS_DHT, Site
from rig.community import Community
from rig.history import RELEASED, umbeld_of
from rig.mesh import Mesh
from rig.multicast import Network
from rig.origin import FOR_A_DAY
from rig.overlay import Overlay
from rig.process import ROOT, wait_until
from test_community import Traffic
from test_multicast import has, open_by_hand

# Each sample has these, and had /purged and /old/film until they were purged.
STORED = {"small": 100, "chunked": 3000, "long-chunked": 1_200_000, "whole": 1_100_000}
STORED |= {"sparse": 2_200_000}
VARIANTS = [("varies", 10, "en"), ("varies", 20, "fr")]


def sample(name):
    return gzip.decompress((ROOT / "tests/data" / name).read_bytes())


def stored_answer(site, name, language="en"):
    client = site.connect()
    fields = {"Cache-Control": "only-if-cached, max-stale", "Accept-Language": language}
    client.request("GET", f"http://stored.example/{name}", headers=fields)
    response = client.getresponse()
    return response.status, response.read()


def expect_every_object_and_purge(site):
    for name, size, language in [(*each, "en") for each in STORED.items()] + VARIANTS:
        assert stored_answer(site, name, language) == (200, (name.encode() * size)[:size])
    assert [stored_answer(site, name)[0] for name in ("purged", "old/film")] == [504, 504]


def test_an_arena_of_version_2_opens_with_every_object_and_purge(site):
    name = f"old-{os.getpid()}"
    path = Path(f"/dev/shm/umbel-{name}.arena")
    path.write_bytes(sample("arena-2.gz"))
    site.rig.callback(path.unlink, missing_ok=True)
    site.start(name=name, cache={"memory": "16M", "keep": True, "hugepages": "off"})
    expect_every_object_and_purge(site)
    assert path.read_bytes()[8] == 3


def test_a_disk_of_version_1_opens_with_every_object_and_purge_and_takes_more(site):
    path = site.umbel.directory / "disk"
    path.write_bytes(sample("disk-1-with-purges.gz"))
    umbel = site.start(disk=[{"path": str(path)}], cache={"disk_admission": "all"})
    expect_every_object_and_purge(site)
    site.offer("/new", 5000)
    site.fetch("/new", 5000)
    assert umbel.daemon.stop() == 0 and path.read_bytes()[8] == 2
    umbel.start()
    expect_every_object_and_purge(site)
    assert site.fetch("/new", 5000) == "hit; detail=disk"


@pytest.fixture(params=[0, 1], ids=["even nodes are old", "odd nodes are old"])
def mixed(request, monkeypatch):
    """Every other node of a mesh runs the release."""
    released, make = umbeld_of(RELEASED), Mesh.node

    def node(mesh, **changes):
        made = make(mesh, **changes)
        if made.number % 2 == request.param:
            made.program = released
        return made

    monkeypatch.setattr(Mesh, "node", node)


@NEEDS_DHT  # as the release does not build without it
@pytest.mark.parametrize("lookup", ["digest", "icp"])
def test_old_and_new_are_siblings(rig, mixed, lookup):
    holder, asker = Mesh(rig).siblings(2, lookup, digest={"period": "1s"})
    site = Site(rig, holder.link)
    objects = {"/small": (3000, False), "/chunked": (3000, True), "/large": (3 * MIB, False)}

    def fetch_all(node):
        site.umbel = node
        for target, (size, chunked) in objects.items():
            site.fetch(target, size, url=site.offer(target, size, FOR_A_DAY, chunked=chunked))

    def is_known():
        return lookup == "icp" or asker.ctl("peers")["peers"][0]["digest"]["entries"] == 3

    fetch_all(holder)
    wait_until(is_known, "the digest had them")
    fetch_all(asker)
    assert len(site.origin.seen) == 3 and asker.stats()["peer_hits"] == 3


@NEEDS_DHT
def test_old_and_new_are_a_community(rig, mixed):
    community = Community(rig, 2)
    parent, (first, second) = community.parent, community.children
    traffic = Traffic(rig, parent.link)
    traffic.expect_sharing(first, second, parent)
    traffic.expect_sharing(first, second, parent, size=5_000_000)
    assert parent.stats()["origin_requests"] >= 2


@NEEDS_DHT
def test_old_and_new_are_an_overlay(rig, mixed):
    overlay = Overlay(rig, check=0, skip_near_origins=False)
    holder, asker = overlay.start(2)
    overlay.offer("/game", 3 * MIB)
    overlay.hold(holder, "/game")
    overlay.await_holders(asker, "/game", 1)
    assert overlay.fetch(asker, "/game").endswith("detail=overlay")
    assert overlay.origin.request_count() == 1
    url = overlay.origin.url("/game")
    assert asker.ctl("purge", "--everywhere", url)["everywhere"]
    wait_until(lambda: not holder.ctl("lookup", url)["cached"], "it was purged")


@NEEDS_DHT
def test_old_and_new_share_a_plain_channel(rig, mixed):
    network = Network(rig)
    filters = network.filter(), network.filter()
    network.start()
    open_by_hand(network, "/a/", *filters)
    network.fetch(network.pump, "/a/b-200000")
    wait_until(lambda: all(has(network, node, "/a/b-200000") for node in filters), "both had it")
