"""Umbel and a real Squid as siblings, each way, by digest and by ICP."""

import http.client
import json
import re
from email.utils import formatdate

import pytest

from helpers import DIGEST_PATH, FRESH, attempt
from rig.mesh import ICP_PORT, Mesh, has_met_peers
from rig.origin import ScriptedOrigin, body_of
from rig.process import ROOT, run, wait_until
from rig.servers import serve
from rig.umbel import UMBELCTL

TARGETS = [f"/obj/{number}" for number in range(300)]
CAPTURED = ROOT.parent / "shared" / "squid"


class Pair:
    """The clients, the origin and Squid are on the backbone."""

    def __init__(self, rig):
        self.rig, self.mesh = rig, Mesh(rig)
        self.host, self.address = self.mesh.host()
        self.squid_proxy = (self.address, 3128)
        self.node = self.mesh.node(icp={"port": ICP_PORT}, digest={"period": "1s"})
        self.umbel_proxy = (self.node.address, 3128)
        rig.outside, address = self.mesh.host()
        self.origin = ScriptedOrigin(rig, (address, 8000))
        self.origin.handlers = dict.fromkeys([*TARGETS, "/first"], self.serve)

    def serve(self, exchange):
        exchange.respond(body_of(exchange.target, 3000), FRESH, f"Date: {formatdate(usegmt=True)}")

    def start_squid(self, peer=""):
        self.directory = directory = self.rig.subdirectory("squid")
        directory.chmod(0o777)
        (directory / "squid.conf").write_text(
            f"""
            http_port {self.address}:3128
            visible_hostname squid.test
            {peer}
            http_access allow all
            minimum_direct_rtt 0
            minimum_direct_hops 0
            cache_dir ufs {directory}/store 16 1 4
            digest_rebuild_period 1 second
            digest_rewrite_period 1 second
            icp_port {ICP_PORT}
            udp_incoming_address {self.address}
            icp_access allow all
            htcp_port 4827
            htcp_clr_access allow all
            icp_query_timeout 5000
            server_persistent_connections off
            pinger_enable off
            dns_nameservers 127.0.0.1
            access_log stdio:{directory}/access.log
            cache_log {directory}/cache.log
            pid_filename none
            netdb_filename none
            shutdown_lifetime 0 seconds
            """
        )
        name = directory.name.replace("-", "")
        words = ["squid", "-N", "-n", name, "-f", directory / "squid.conf"]
        self.host.run(*words, "-z")
        serve(self.rig, self.host, words, directory, self.squid_proxy, None)

    def get(self, proxy, target):
        with self.rig.outside.entered():
            connection = http.client.HTTPConnection(*proxy, timeout=30)
            connection.request("GET", target)
            body = connection.getresponse().read()
            connection.close()
        return body

    def fetch(self, proxy, targets=TARGETS):
        """Returns how many came from the origin."""
        before = len(self.origin.seen)
        for target in targets:
            assert self.get(proxy, self.origin.url(target)) == body_of(target, 3000)
        return len(self.origin.seen) - before

    def lists_all(self, digest):
        path = self.rig.directory / "digest"
        path.write_bytes(digest)
        done = attempt(UMBELCTL, "digest", "--json", path, *map(self.origin.url, TARGETS))
        return json.loads(done.stdout).get("hits") == len(TARGETS)

    def squids_hierarchies(self):
        return re.findall(r"/obj/\d+ - (\w+)/", (self.directory / "access.log").read_text())


@pytest.fixture
def pair(rig):
    return Pair(rig)


@pytest.mark.parametrize("lookup", ["digest", "icp"])
def test_umbel_gets_all_from_squid(pair, lookup):
    pair.start_squid()
    assert pair.fetch(pair.squid_proxy) == len(TARGETS)
    wait_until(lambda: pair.lists_all(pair.get(pair.squid_proxy, DIGEST_PATH)), "Squid listed all")
    pair.node.configure(
        peers=[{"address": f"{pair.address}:3128", "lookup": lookup}], timeouts={"icp": "5s"}
    )
    wait_until(lambda node=pair.node.start(): has_met_peers(node), "Umbel had met Squid")
    assert pair.fetch(pair.umbel_proxy) == 0
    assert pair.fetch(pair.umbel_proxy, ["/first"]) == 1
    assert pair.node.ctl("peers")["peers"][0]["true_hits"] == len(TARGETS)


@pytest.mark.parametrize(
    "options, hierarchy",
    [("0 no-query", "CD_SIBLING_HIT"), (f"{ICP_PORT} no-digest", "SIBLING_HIT")],
)
def test_squid_gets_all_from_umbel(pair, options, hierarchy):
    pair.node.start()
    assert pair.fetch(pair.umbel_proxy) == len(TARGETS)
    wait_until(lambda: pair.lists_all(pair.get(pair.umbel_proxy, DIGEST_PATH)), "Umbel listed all")
    pair.start_squid(f"cache_peer {pair.node.address} sibling 3128 {options} no-netdb-exchange")
    assert pair.fetch(pair.squid_proxy, ["/first"]) == 1  # which makes it pull the digest
    if "no-digest" not in options:
        page = "/squid-internal-mgr/digest_stats"
        wait_until(lambda: b"usable: yes" in pair.get(pair.squid_proxy, page), "Squid had pulled")
    assert pair.fetch(pair.squid_proxy) == 0
    wait_until(lambda: len(pair.squids_hierarchies()) == len(TARGETS), "Squid had logged all")
    assert set(pair.squids_hierarchies()) == {hierarchy}


@pytest.mark.skipif(not CAPTURED.exists(), reason="Squid's captured digest is absent")
def test_the_captured_digest():
    digest, urls = CAPTURED / "digest.bin", (CAPTURED / "digest-urls.txt").read_text()
    found = json.loads(attempt(UMBELCTL, "digest", digest, "-", "--json", input=urls).stdout)
    assert (found["looked_up"], found["hits"], found["capacity"]) == (300, 300, 352)
    absent = [f"http://origin.test/absent/{number}" for number in range(2000)]
    assert json.loads(run(UMBELCTL, "digest", digest, *absent, "--json"))["hits"] == 181


def test_each_obeys_the_others_purges_by_htcp(pair):
    node, url = pair.node, pair.origin.url("/first")
    peer = {"address": f"{pair.address}:3128", "lookup": "none", "htcp_port": 4827}
    node.configure(peers=[peer], htcp={"port": 4827})
    node.start()
    pair.start_squid(f"cache_peer {node.address} sibling 3128 4827 htcp=only-clr no-digest")
    assert [pair.fetch(pair.squid_proxy, ["/first"]) for _ in range(2)] == [1, 0]
    assert node.ctl("purge", "--everywhere", url)["confirmed"] == [f"{pair.address}:4827"]
    assert pair.fetch(pair.squid_proxy, ["/first"]) == 1
    assert "HTCP cannot" in attempt(UMBELCTL, "-s", node.socket, "purge", "--everywhere",
                                    url + "*").stderr

    def post_at_squid():
        with pair.rig.outside.entered():
            connection = http.client.HTTPConnection(*pair.squid_proxy, timeout=30)
            connection.request("POST", url, b"")
            connection.getresponse().read()

    pair.fetch(pair.umbel_proxy, ["/first"])
    post_at_squid()
    wait_until(lambda: node.stats()["htcp_denied"] > 0, "it was refused")
    assert node.ctl("lookup", url)["cached"]
    node.ctl("set", "access.purge", pair.address)
    post_at_squid()
    wait_until(lambda: not node.ctl("lookup", url)["cached"], "it was purged")
