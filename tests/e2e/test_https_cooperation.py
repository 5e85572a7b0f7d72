"""Each way of cooperating carries an HTTPS site's objects, and never in the clear."""

import pytest

from helpers import MIB, NEEDS_DHT
from rig.community import Community
from rig.mesh import Mesh, has_met_peers
from rig.multicast import PUMP, Network, tuned
from rig.overlay import Overlay, holders_of
from rig.process import RigError, wait_until
from rig.trust import Operator
from rig.umbel import start_together
from shared_site import HOST, SharedSite
from test_community import member

PATIENT = {"member": "3s", "peer": "10s", "icp": "5s", "lookup": "5s", "overlay": "5s"}
SIZES = {f"/{number}": size for number, size in enumerate([900, 70_000, 3 * MIB] * 2)}
ALL_BYTES = sum(SIZES.values())


def fetch_all(site, node):
    return [site.fetch(node, path) for path, size in SIZES.items() if site.offer(path, size)]


def test_a_pool_fetches_each_object_once_and_the_capture_would_show_a_plain_one(rig, monkeypatch):
    site, mesh = SharedSite(rig, monkeypatch), Mesh(rig)
    nodes = mesh.pool(3, timeouts=PATIENT)
    with site.unseen_on(mesh, 2 * ALL_BYTES):
        for node in nodes:
            fetch_all(site, node)
    assert len(site.origin.seen) == len(SIZES)

    with pytest.raises(AssertionError, match="in the clear"), site.unseen_on(mesh, 2 * SIZES["/1"]):
        for node in nodes:
            site.fetch(node, "/1", secure=False)
    for node in nodes:
        node.ctl("set", "trust.encrypt", "all")
    with site.unseen_on(mesh, 2 * SIZES["/2"]):
        for node in nodes:
            site.fetch(node, "/2", secure=False)
    assert site.fetches_of("/2") == 2


@pytest.mark.parametrize("lookup", ["digest", "icp"])
def test_a_sibling_gets_them_only_with_the_site_and_one_of_our_identities(rig, monkeypatch, lookup):
    site, mesh = SharedSite(rig, monkeypatch, lacking=["edge3"]), Mesh(rig)
    holder, asker, other = mesh.siblings(3, lookup, digest={"period": "1s"}, timeouts=PATIENT)

    def is_known_at(node):
        return lookup == "icp" or node.ctl("peers")["peers"][0]["digest"]["entries"] >= len(SIZES)

    fetch_all(site, holder)
    wait_until(lambda: is_known_at(asker) and is_known_at(other), "the digests had them")
    with site.unseen_on(mesh, ALL_BYTES):
        fetch_all(site, asker)
        assert len(site.origin.seen) == len(SIZES) == asker.stats()["peer_hits"]
        site.fetch(other, "/0")
        other.configure(sites=holder.config["sites"], trust=Operator(rig).issue("stranger"))
        other.ctl("reload")
        site.fetch(other, "/1")
    assert other.stats()["peer_hits"] == 0 < other.stats()["tls_node_failures"]


def test_a_parent_fetches_them_for_its_children_and_its_rules_bind_them(rig, monkeypatch):
    site, mesh = SharedSite(rig, monkeypatch), Mesh(rig)
    parent, *children = [mesh.node(timeouts=PATIENT) for _ in range(3)]
    parent.config["sites"][0]["rules"] = [{"path": "/barred", "action": "deny"}]
    parent.configure()
    for child in children:
        child.configure(peers=[{**parent.as_peer("none"), "type": "parent"}])
    parent.start()
    start_together(children)
    wait_until(lambda: all(map(has_met_peers, children)), "they had met their parent")
    with site.unseen_on(mesh, 2 * ALL_BYTES):
        for child in children:
            fetch_all(site, child)
    assert len(site.origin.seen) == len(SIZES) == parent.stats()["origin_requests"]
    site.offer("/barred", 10)
    assert site.ask(children[0], "/barred")[0].status == 403 and site.fetches_of("/barred") == 0


def test_a_community_shares_them(rig, monkeypatch):
    site = SharedSite(rig, monkeypatch, identities=False)
    community = Community(rig, 2, timeouts=PATIENT)
    holder, asker = community.children
    before = member(community.parent, holder)["table"]["patches"]
    site.offer("/film", 3 * MIB)
    site.fetch(holder, "/film")
    wait_until(lambda: member(community.parent, holder)["table"]["patches"] > before, "it was told")
    with site.unseen_on(community.mesh, 3 * MIB):
        site.fetch(asker, "/film")
    assert site.fetches_of("/film") == 1

    denial = [{"hosts": [community.parent.link.outside], "action": "deny"}]
    community.parent.configure(rules=denial)
    community.parent.ctl("reload")
    site.offer("/barred", 10)
    with pytest.raises(RigError, match="was wrong"):
        asker.fetch(site.origin.url("/barred"), site.body(10), 10)
    assert site.fetches_of("/barred") == 0


@NEEDS_DHT
def test_the_overlay_shares_and_purges_them(rig, monkeypatch):
    overlay = Overlay(rig, check=0, skip_near_origins=False)
    site = SharedSite(rig, monkeypatch, identities=False)
    holder, asker = overlay.start(2)
    url = site.offer("/film", 3 * MIB)
    site.fetch(holder, "/film")
    wait_until(lambda: holders_of(asker, url), "it was held")
    with site.unseen_on(overlay.mesh, 3 * MIB):
        assert site.fetch(asker, "/film").endswith("detail=overlay")
    assert site.fetches_of("/film") == 1
    asker.ctl("purge", "--everywhere", f"https://{HOST}/f*")
    wait_until(lambda: not holder.ctl("lookup", url)["cached"], "it was purged")


def test_multicast_pushes_them_to_filters_with_the_site_until_those_are_revoked(rig, monkeypatch):
    site = SharedSite(rig, monkeypatch, identities=False, lacking=["edge4"])
    network, prefix = Network(rig, ttl=1), f"https://{HOST}/"
    pumps = [{"name": PUMP, "hosts": [HOST]}]
    good, ousted, other = [network.filter(pumps=pumps, tuned=[prefix]) for _ in range(3)]
    network.start()

    def await_listeners(count, other_than=None):
        def channel():
            (only,) = network.pump.ctl("channels")["pumped"]
            return only["listeners"] == count and only["address"] != other_than and only

        return wait_until(channel, "they had tuned in")

    def push(path, size):
        url = site.offer(path, size)
        site.fetch(network.pump, path)
        wait_until(lambda: good.ctl("lookup", url)["cached"], "it had been pushed")
        assert site.fetch(good, path) == "hit"

    network.pump.ctl("channels", "create", prefix)
    wait_until(lambda: network.pump.ctl("channels")["pumped"], "it had the channel")
    first = await_listeners(2)
    with site.unseen_on(network.mesh, 3 * MIB):
        push("/film", 3 * MIB)
    assert other.ctl("channels")["heard"][0]["why"] == "no key" and not tuned(other)

    wait_until(lambda: ousted.stats()["multicast_received"] == 1, "the other had it too")
    network.operator.revoke(ousted.config["name"])
    good.ctl("reload")
    await_listeners(1, first["address"])
    push("/later", 50_000)
    assert ousted.stats()["multicast_received"] == 1
