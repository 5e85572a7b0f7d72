"""Three nodes behind a BIRD router. Each has one NIC, which its kernel shares by the host port."""

import http.client
import re
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from helpers import MIB
from rig.network import Link
from rig.origin import body_of
from rig.process import ROOT, run, wait_until
from rig.servers import NginxOrigin
from rig.umbel import Umbel
from rig.wan import add_bridge, plug

SERVICE, LAN = "198.19.0.1", "198.19.1"
ROUTER = f"""
router id {LAN}.1;
protocol device {{ }}
protocol direct {{ ipv4; }}
protocol kernel {{ ipv4 {{ export where source = RTS_BGP; }}; merge paths on; }}
template bgp node {{
    local as 65000; passive; error wait time 1, 1; ipv4 {{ import all; export none; }};
}}
""" + "".join(
    f"protocol bgp from node {{ neighbor {LAN}.{n} as 65001; }}\n" for n in (102, 103, 104)
)


class Site:
    def __init__(self, rig):
        self.rig, self.router = rig, rig.inside
        link = rig.link(for_dpdk=False)
        rig.outside.run("ethtool", "-K", link.device, "tx", "off")
        rig.outside.ip(f"route add 198.19.0.0/16 via {link.cache}")
        self.router.run(
            "sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv4.fib_multipath_hash_policy=1"
        )
        add_bridge(self.router, "lan")
        self.router.ip(f"address add {LAN}.1/24 dev lan")
        self.bird(self.router, ROUTER)
        self.origin = NginxOrigin(rig, (link.outside, 8000))
        for name, size in (("small", 100), ("large", 20 * MIB)):
            (self.origin.root / name).write_bytes(body_of(name, size))
        self.nodes = [self.node(number, link) for number in (2, 3, 4)]
        self.await_next_hops(2, 3, 4)

    def bird(self, space, config):
        directory = self.rig.subdirectory("bird")
        (directory / "conf").write_text(config)
        words = ["bird", "-f", "-c", directory / "conf", "-s", directory / "socket"]
        self.rig.start(space, words, directory / "log")

    def node(self, number, clients):
        space, device = self.rig.namespace(f"node{number}"), f"nic{number}"
        plug(self.router, "lan", space, device)
        others = [f"{LAN}.{other}" for other in (2, 3, 4)]
        node = Umbel(self.rig, Link(device, LAN), space, name=f"edge{number}")
        node.config["ports"][0]["addresses"] = [f"{LAN}.{number}/24", f"{SERVICE}/32"]
        node.configure(
            listen=[{"port": 80, "mode": "reverse", "origin": self.origin.authority}],
            access={"clients": [clients.network, f"{LAN}.0/24"]},
            host={"device": "umbel0"},
            service={"beacon": "umbel-up", "neighbours": others},
            peers=[{"address": f"{each}:80"} for each in others if each != f"{LAN}.{number}"],
            digest={"period": "1s"},
        )
        node.start()
        space.ip(f"address add {LAN}.{100 + number}/24 dev umbel0")
        config = (ROOT / "docs/examples/bird.conf").read_text().replace("198.51.100.1", SERVICE)
        config = config.replace("192.0.2.2;", f"{LAN}.{number};").replace("192.0.2.1;", f"{LAN}.1;")
        self.bird(space, config.replace("192.0.2.102", f"{LAN}.{100 + number}"))
        return node

    def await_next_hops(self, *numbers, timeout=30):
        def are_all():
            hops = re.findall(r"via [\d.]+\.(\d+)", self.router.ip(f"route show {SERVICE}"))
            return sorted(map(int, hops)) == list(numbers)

        wait_until(are_all, f"the router had {numbers}", timeout)


def begin(path):
    client = http.client.HTTPConnection(SERVICE, timeout=20)
    client.request("GET", f"/{path}")
    response = client.getresponse()
    return response, response.headers.get_all("Cache-Status")[-1].partition(";")[0]


def ask():
    response, name = begin("small")
    assert response.read() == body_of("small", 100)
    return name


@pytest.fixture
def site(rig):
    return Site(rig)


def test_clients_are_spread_the_nodes_cooperate_and_a_dead_one_loses_its_share(site):
    assert {ask() for _ in range(60)} == {"edge2", "edge3", "edge4"}
    first, second, third = site.nodes
    run("curl", "-sSfo", "/dev/null", "-H", f"Host: {SERVICE}", f"http://{LAN}.2/large")
    wait_until(lambda: second.ctl("peers")["peers"][0]["digest"], "a digest had come by the TAP")
    assert first.stats()["host_frames_in"] and first.stats()["host_frames_out"]

    third.daemon.kill()
    site.await_next_hops(2, 3, timeout=5)
    assert {ask() for _ in range(40)} == {"edge2", "edge3"}
    third.start()
    site.await_next_hops(2, 3, 4)


def test_a_drain_fails_no_request_and_cuts_no_transfer(site):
    def keep_asking():
        names = []
        while not stop.is_set():
            names.append(ask())
        return names

    drained, stop, transfers = site.nodes[0], Event(), {}
    while len(transfers) < 3:
        response, name = begin("large")
        if transfers.setdefault(name, response) is not response:
            response.close()
    with ThreadPoolExecutor(5) as threads:
        asking = [threads.submit(keep_asking) for _ in range(4)]
        try:
            draining = threads.submit(drained.ctl, "drain", "--seconds", 30)
            site.await_next_hops(3, 4)
            assert {ask() for _ in range(40)} == {"edge3", "edge4"} and not draining.done()
            for response in transfers.values():
                assert response.read() == body_of("large", 20 * MIB)
                response.close()
            assert draining.result() == {"draining": True, "announced": False, "connections": 0}
            drained.ctl("resume")
            site.await_next_hops(2, 3, 4)
        finally:
            stop.set()
        assert all(each.result() for each in asking)
    assert sum(node.stats()["strays_passed_on"] for node in site.nodes) > 0
