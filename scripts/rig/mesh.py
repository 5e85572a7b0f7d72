"""Caches that cooperate. Each has a namespace, a link of its own to the clients and origins in
`outside`, and a second port on the backbone. Its kernel is on the backbone too, for the control
plane."""

import http.client
import itertools
from typing import Any

from .network import Link, Namespace, Rig
from .process import RigError
from .umbel import FORWARD_PORT, Config, Umbel, port_on, start_together
from .wan import add_bridge, join_bridges, plug

ALL_NETWORKS = "198.18.0.0/16"
KERNEL_HOSTS_FROM = 100
ICP_PORT = 3130
SERVICE_ADDRESS = "198.19.0.1"


class Node(Umbel):
    """Its addresses are on the backbone."""

    number: int
    address: str
    kernel_address: str

    def as_peer(self, lookup: str = "digest") -> Config:
        return {"address": f"{self.address}:{FORWARD_PORT}", "lookup": lookup}

    def fetch(self, url: str, body: bytes, timeout: float, **fields: str) -> str:
        """Checks that it gives this body, and returns its own part of Cache-Status."""
        client = http.client.HTTPConnection(*self.proxy, timeout=timeout)
        with self.rig.outside.entered():
            client.request("GET", url, headers=fields)
        response = client.getresponse()
        if response.status != 200 or response.read() != body:
            raise RigError(f"{url} was wrong at {self.config['name']}")
        client.close()
        return response.headers.get_all("Cache-Status", [""])[-1].partition("; ")[2]


class Mesh:
    def __init__(self, rig: Rig, round_trip_ms: float = 0) -> None:
        self.rig, self.round_trip_ms = rig, round_trip_ms
        self.backbone = Link("core", rig.next_link().subnet)
        self.space = rig.namespace(self.backbone.subnet)
        self._numbers = itertools.count(1)
        add_bridge(self.space, "core")

    def snoop(self) -> None:
        """The backbone then sends a group only to the sites that have joined it."""
        quick = "mcast_query_response_interval 10 mcast_startup_query_interval 100"
        self.space.ip(f"link set core type bridge {quick}")
        self.space.ip("link set core type bridge mcast_snooping 1 mcast_querier 1")

    def _site(self, round_trip_ms: float = 0) -> tuple[int, Namespace]:
        """A bridge of its own, and a namespace whose kernel is on that. `round_trip_ms` is to
        the other sites, if it is not the usual."""
        number = next(self._numbers)
        site, host = f"site{number}", self.rig.namespace(self.backbone.host(number))
        add_bridge(self.space, site)
        self.space.ip(f"link set {site} type bridge mcast_snooping 0")
        if self.round_trip_ms:
            one_way = (round_trip_ms or self.round_trip_ms) / 2 - self.round_trip_ms / 4
            join_bridges(self.rig, self.space, "core", site, one_way)
        else:
            self.space.ip(f"link add core-{site} master core type veth peer name {site}-core")
            self.space.ip(f"link set {site}-core master {site} up")
            self.space.ip(f"link set core-{site} up")
        plug(self.space, site, host, f"kernel{number}")
        address = self.backbone.host(KERNEL_HOSTS_FROM + number)
        host.ip(f"address add {address}/24 dev kernel{number}")
        host.run("sysctl", "-q", "net.ipv4.conf.all.arp_ignore=1")
        return number, host

    def host(self, round_trip_ms: float = 0) -> tuple[Namespace, str]:
        """For a server on the kernel's stack. Gives its address on the backbone."""
        number, host = self._site(round_trip_ms)
        return host, self.backbone.host(KERNEL_HOSTS_FROM + number)

    def node(self, **changes: Any) -> Node:
        """Configured, and not yet started."""
        number, host = self._site()
        link = self.rig.link(inside=host)
        plug(self.space, f"site{number}", host, f"peers{number}")
        node = Node(self.rig, link, host)
        node.number, node.address = number, self.backbone.host(number)
        node.kernel_address = self.backbone.host(KERNEL_HOSTS_FROM + number)
        port = {"driver": "af_xdp", "device": f"peers{number}", "addresses": [f"{node.address}/24"]}
        node.configure(
            name=f"edge{number}",
            ports=[port_on(link), port],
            access={"clients": [ALL_NETWORKS], "origins": [ALL_NETWORKS]},
        )
        node.configure(**changes)
        self.prepare(node)
        return node

    def prepare(self, node: Node) -> None:
        """For a test to replace, with what each of its nodes needs."""

    def siblings(self, count: int, lookup: str, **changes: Any) -> list[Node]:
        """Started, and each a sibling of all the others."""
        nodes = [self.node(icp={"port": ICP_PORT}, **changes) for _ in range(count)]
        for node in nodes:
            node.configure(peers=[other.as_peer(lookup) for other in nodes if other is not node])
        start_together(nodes)
        for node in nodes:
            node.daemon.wait_until(lambda: has_met_peers(node), "it had met its peers")
        return nodes

    def pool(self, count: int, **changes: Any) -> list[Node]:
        """Started. Each also has SERVICE_ADDRESS, which `spread_over` routes to them."""
        nodes = [self.node(**changes) for _ in range(count)]
        for node in nodes:
            node.config["ports"][0]["addresses"].append(f"{SERVICE_ADDRESS}/32")
            node.configure(pool={"members": [each.as_peer()["address"] for each in nodes]})
        start_together(nodes)
        for node in nodes:
            node.daemon.wait_until(lambda: has_met_peers(node), "it had met its peers")
        return nodes

    def spread_over(self, nodes: list[Node]) -> None:
        """By ECMP. Connections that are open may be moved, and so be reset."""
        self.rig.outside.run("sysctl", "-q", "net.ipv4.fib_multipath_hash_policy=1")
        hops = " ".join(f"nexthop via {node.link.cache}" for node in nodes)
        self.rig.outside.ip(f"route replace {SERVICE_ADDRESS} {hops}")

    def shape(self, kernel_address: str, down_mbps: float, up_mbps: float) -> None:
        """The line of the site that has this host, for both of its planes."""
        site = f"site{int(kernel_address.rpartition('.')[2]) - KERNEL_HOSTS_FROM}"
        for device, rate in ((f"core-{site}", down_mbps), (f"{site}-core", up_mbps)):
            burst = max(int(rate * 500), 4000)
            shape = f"root tbf rate {int(rate * 1000)}kbit burst {burst} latency 100ms"
            self.space.run("tc", "qdisc", "replace", "dev", device, *shape.split())

    def connect(self, node: Node, connected: bool) -> None:
        """Cuts it off from the backbone, with no sign but silence, or joins it again."""
        bridge = "master core" if connected else "nomaster"
        self.space.ip(f"link set core-site{node.number} {bridge}")


def has_met_peers(node: Umbel) -> bool:
    return all(
        peer["state"] == "alive"
        and peer["rtt_us"]
        and (peer["digest"] or peer["lookup"] != "digest")
        for peer in node.ctl("peers")["peers"]
    )
