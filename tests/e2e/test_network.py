"""The stack against Linux: IPv6, narrow and wide paths, VLANs, bonds and link flaps."""

import http.client
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers import MIB, Site
from rig.network import Link
from rig.origin import ScriptedOrigin
from rig.process import run, wait_until
from rig.umbel import FORWARD_PORT, port_on

NEAR6, CACHE6, FAR6 = "2001:db8::1", "2001:db8::2", "2001:db8:1::1"
EVERYONE = {
    "clients": ["198.18.0.0/15", "2001:db8::/32"],
    "origins": ["198.18.0.0/15", "2001:db8::/32"],
}


def dual_stack(site, driver, cores, **more):
    site.rig.outside.ip(f"address add {NEAR6}/64 dev {site.link.device} nodad")
    site.rig.outside.ip(f"address add fe80::1/64 dev {site.link.device} nodad")
    port = {
        **port_on(site.link, driver),
        "addresses": [f"{site.link.cache}/24", f"{CACHE6}/64"],
        "gateways": [site.link.outside, "fe80::1"],
        **more,
    }
    return site.start(ports=[port], access=EVERYONE, workers={"cores": cores})


def miss_and_hit(site, address, target="/a", size=2 * MIB):
    site.offer(target, size)
    for expected in ("fwd=uri-miss; stored", "hit"):
        client = http.client.HTTPConnection(address, FORWARD_PORT, timeout=60)
        assert site.fetch(target, size, client) == expected
        client.close()


@pytest.mark.parametrize("driver, cores", [("af_xdp", [1]), ("af_packet", [0, 1])])
def test_either_family_on_either_side(site, driver, cores):
    dual_stack(site, driver, cores)
    run("ping", "-c", "1", "-w", "20", CACHE6)
    for origin in (site.origin, ScriptedOrigin(site.rig, (NEAR6, 0))):
        site.origin = origin
        for number, address in enumerate([site.link.cache, CACHE6] * 4):
            miss_and_hit(site, address, f"/{number}")


@pytest.fixture
def subscriber(site):
    """A host behind a Linux router. The router's end of its link takes 1492 bytes, as PPPoE does,
    but the host does not know that, and so offers a full-sized MSS."""
    rig, router, line = site.rig, site.rig.outside, Link("line", "198.19.0")
    home = rig.namespace("home")
    router.ip(f"link add line mtu 1492 type veth peer name line netns {home.name} mtu 1500")
    router.run("sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
    for space, host in ((router, 1), (home, 9)):
        space.ip(f"address add {line.host(host)}/24 dev line")
        space.ip(f"address add 2001:db8:1::{host}/64 dev line nodad")
        space.ip("link set line up")
    home.ip(f"route add default via {line.outside}")
    home.ip(f"route add default via {FAR6}")
    return home


@pytest.mark.parametrize("family", ["IPv4", "IPv6"])
@pytest.mark.parametrize("counter", ["tcp_too_big", "tcp_black_holes"])
def test_a_1492_byte_path(site, subscriber, family, counter):
    umbel = dual_stack(site, "af_packet", [0, 1])
    if counter == "tcp_black_holes":
        run(
            "nft",
            "add table inet f; add chain inet f out { type filter hook output priority 0; }; "
            "add rule inet f out icmp type destination-unreachable drop; "
            "add rule inet f out icmpv6 type packet-too-big drop",
        )
    with subscriber.entered():
        miss_and_hit(site, CACHE6 if family == "IPv6" else site.link.cache)
    assert umbel.stats()[counter] == 2


def test_the_mss_clamp_avoids_the_trouble(site, subscriber):
    umbel = site.start(access=EVERYONE, tcp={"mss_clamp": 1452})
    with subscriber.entered():
        miss_and_hit(site, site.link.cache)
    assert umbel.stats()["tcp_too_big"] == 0


def test_a_static_route(site, subscriber):
    dual_stack(
        site, "af_xdp", [1], gateways=[], routes=[{"to": "198.19.0.0/24", "via": site.link.outside}]
    )
    with subscriber.entered():
        miss_and_hit(site, site.link.cache)


def test_jumbo_frames(site):
    for space in (site.rig.outside, site.rig.inside):
        space.ip(f"link set {site.link.device} mtu 9000")
    umbel = site.start(ports=[{**port_on(site.link, "af_packet"), "mtu": 9000}])
    miss_and_hit(site, site.link.cache)
    run("ping", "-c", "1", "-w", "20", "-M", "do", "-s", "8972", site.link.cache)
    assert {row["mss"] for row in umbel.ctl("connections")["connections"]} == {8948}


def test_a_transfer_outlasts_a_link_flap(site):
    umbel = site.start()
    flapped = []

    def flap_midway(exchange):
        for state, up in (("down", False), ("up", True)):
            site.rig.outside.ip(f"link set {site.link.device} {state}")
            wait_until(lambda: umbel.ctl("status")["ports"][0]["up"] == up, f"it was {state}")
        flapped.append(True)
        exchange.respond_with_pattern(MIB)

    site.origin.handlers["/a"] = flap_midway
    site.fetch("/a", MIB)
    assert flapped and umbel.stats()["link_losses"] == 1


def chain(site, near_ports, far_ports):
    """Two caches joined by ports that Linux need not speak. The near one fronts for the far."""
    far = Site(site.rig)
    far.umbel.namespace = site.rig.outside
    site.rig.inside.ip(f"link set {far.link.device} netns {site.rig.outside.name} name own")
    site.rig.outside.ip("link set own up")
    site.rig.outside.run("sysctl", "-q", "net.ipv4.conf.all.arp_ignore=1")
    far.start(
        name="far",
        ports=[{**port_on(far.link, "af_packet"), "device": "own"}, *far_ports],
        access=EVERYONE,
        listen=[{"port": 80, "mode": "reverse", "origin": far.origin.authority}],
    )
    site.origin = far.origin
    near = site.start(
        ports=[port_on(site.link), *near_ports],
        listen=[{"port": FORWARD_PORT, "mode": "reverse", "origin": "198.19.7.1"}],
    )
    for umbel in (near, far.umbel):
        wait_until(lambda: umbel.ctl("status")["ports"][1]["up"], "the link was up", timeout=90)
    return near


def add_cables(rig, *names):
    for name in names:
        rig.outside.ip(f"link add {name} type veth peer name {name} netns {rig.inside.name}")
        for space in (rig.outside, rig.inside):
            space.ip(f"link set {name} up")


def test_two_vlans_on_one_device(site):
    add_cables(site.rig, "trunk")

    def ports(host):
        return [
            {
                "driver": "af_packet",
                "device": "trunk",
                "vlan": vlan,
                "addresses": [f"198.19.{vlan}.{host}/24"],
            }
            for vlan in (5, 7)
        ]

    near = chain(site, ports(2), ports(1))
    with ThreadPoolExecutor() as pool:
        tagged = pool.submit(
            site.rig.outside.run, "tcpdump", "-c1", "-ni", "trunk", "vlan 7 and tcp"
        )
        number = 0
        while not tagged.done():
            miss_and_hit(site, site.link.cache, f"/{(number := number + 1)}")
    assert "198.19.7." in tagged.result() and near.stats()["tcp_timeouts"] == 0


def test_an_lacp_bond(site):
    add_cables(site.rig, "left", "right")

    def bond(host):
        return [
            {
                "driver": "bond",
                "device": "bond0",
                "members": ["left", "right"],
                "addresses": [f"198.19.7.{host}/24"],
            }
        ]

    near = chain(site, bond(2), bond(1))
    near.ctl("set", "origins.idle_connections", 0)
    for number in range(30):
        miss_and_hit(site, site.link.cache, f"/{number}", MIB // 4)
    for member in ("left", "right"):
        assert (
            int(site.rig.inside.run("awk", f"/{member}:/ {{ print $2 }}", "/proc/net/dev"))
            > MIB // 4
        )


def test_ipv6_on_an_interface_that_filters_multicast(site):
    site.rig.inside.ip(f"link add filtered link {site.link.device} type macvlan mode bridge")
    site.rig.inside.run("sysctl", "-q", "net.ipv6.conf.filtered.disable_ipv6=1")
    site.rig.inside.ip("link set filtered up")
    dual_stack(site, "af_packet", [0], device="filtered")
    site.rig.outside.ip(f"neighbour flush dev {site.link.device}")
    assert " 1 received" in run("ping", "-c1", "-w10", CACHE6)
