"""Pumps, filters and chains of real nodes, over NORM and a bridge that snoops IGMP."""

import os
import threading

from helpers import FRESH, MIB, attempt
from rig.multicast import Network, chain_of, tuned
from rig.origin import body_of
from rig.process import run, wait_until
from rig.umbel import UMBELCTL

CHANNEL_DATA = "udp dport 3133"


def firewall(node, *rules):
    """Replaces the rules for what its kernel receives."""
    node.namespace.run("nft", "flush ruleset; add table t")
    node.namespace.run("nft", "add chain t in { type filter hook prerouting priority 0; }")
    for rule in rules:
        node.namespace.run("nft", f"add rule t in iif != lo {rule}")


def counted(node):
    return int(node.namespace.run("nft", "list ruleset").split("packets ")[1].split()[0])


def open_by_hand(network, directory, *filters):
    url = network.origin.url(directory)
    network.pump.ctl("channels", "create", url)
    for node in filters:
        node.ctl("channels", "tune", url)
    wait_until(lambda: network.listeners(directory) == len(filters), "they had tuned in")
    return url


def has(network, node, path):
    return node.ctl("lookup", network.origin.url(path))["cached"]


def test_pushes_are_exact_despite_loss_and_reach_only_those_who_want_them(rig):
    network = Network(rig)
    first, second, idle = (network.filter() for _ in range(3))
    network.start()
    for node in (first, second):
        firewall(node, "ip protocol udp numgen random mod 100 < 5 counter drop")
    firewall(idle, f"{CHANNEL_DATA} counter")
    network.make_popular("/live/", [first, second])
    before = network.link_bytes(idle)
    paths = [f"/live/{n}-{size}" for n, size in enumerate([3 * MIB, *[262144, 0, 900] * 6])]
    for path in paths:
        network.fetch(first, path)
    wait_until(lambda: all(has(network, second, path) for path in paths), "all had been pushed")
    assert all(network.fetch(second, path) == "hit" for path in paths) and counted(second) > 50
    assert all(len(network.origin.requests_for(path)) == 1 for path in paths)
    assert counted(idle) == 0 and network.link_bytes(idle) - before < 200_000
    used = sum(int(path.rpartition("-")[2]) for path in paths)
    wait_until(lambda: second.ctl("channels")["heard"][0]["used_bytes"] == used, "it was counted")
    assert "channel:" in run(UMBELCTL, "-s", second.socket, "policy")


def test_with_multicast_blocked_every_request_succeeds(rig):
    network = Network(rig)
    first, second = network.filter(), network.filter()
    network.start()
    open_by_hand(network, "/live/", first, second)
    for rule in (CHANNEL_DATA, "ip daddr 224.0.0.0/4"):
        for node in network.nodes:
            firewall(node, f"{rule} drop")
        wait_until(lambda: rule == CHANNEL_DATA or not chain_of(first), "it had lost its parent")
        for number in range(5):
            path = f"/live/{len(rule)}.{number}-100000"
            assert all("stored" in network.fetch(node, path) for node in (first, second))
    assert second.stats()["multicast_received"] == 0 < network.pump.stats()["multicast_pushes"]


def test_upstream_nodes_tune_in_and_then_out(rig):
    """The paper's figures 5 and 6: A and B are light, and dense only where they meet."""
    network = Network(rig, window="2s", heavy=30, light=10, popular=60)
    upper, lower = network.filter("middle"), network.filter("middle")
    upper.configure(routing={"height": 2})
    a, b = network.filter(heavy=100_000), network.filter(heavy=100_000)
    network.start()
    wait_until(lambda: chain_of(a) == chain_of(b) == ["edge3", "edge2", "edge1"], "all were linked")
    numbers = iter(range(1 << 30))

    def demand_until(condition, what):
        def ask():
            for node in (a, b) * 10:
                network.fetch(node, f"/games/{next(numbers)}-100")
            return condition()

        wait_until(ask, what)

    demand_until(lambda: all(n.stats()["multicast_tunings"] for n in (upper, lower)), "figure 5")
    demand_until(lambda: tuned(lower) and not tuned(upper), "figure 6")
    assert not tuned(a) and not tuned(b)
    wait_until(lambda: not tuned(lower), "it had tuned out")
    wait_until(lambda: not network.pump.ctl("channels")["pumped"], "the channel was retired")


def test_a_chain_is_found_exported_cut_through_and_repaired(rig):
    network = Network(rig)
    middles, client = [network.node("middle") for _ in range(2)], network.node("client")
    network.start()
    wait_until(lambda: client.ctl("route")["cuts_through"], "the chain was deep")
    used, spare = middles if chain_of(client)[0] == "edge2" else reversed(middles)
    hops = [f"{node.address}:3128" for node in (client, used, network.pump)]
    pac = run(UMBELCTL, "-s", client.socket, "route", "pac")
    call = "console.log(FindProxyForURL('http://a.test/', 'a.test'))"
    assert run("node", "-e", pac + call).strip() == f"PROXY {'; PROXY '.join(hops)}; DIRECT"
    lines = client.directory / "squid.conf"
    lines.write_text(run(UMBELCTL, "-s", client.socket, "route", "squid"))
    parsed = attempt("squid", "-k", "parse", "-f", lines)
    assert parsed.returncode == 0 and parsed.stderr.count("Processing: cache_peer") == 3

    def fetch_by(node, name):
        before = node.stats()["requests"]
        network.fetch(client, f"/{name}{before}.{client.stats()['requests']}-1000")
        return node.stats()["requests"] > before

    wait_until(lambda: fetch_by(used, "first"), "the middle was used")
    wins = client.stats()["cut_through_wins"]
    used.daemon.freeze(True)
    network.fetch(client, "/stalled-1000")
    assert client.stats()["cut_through_wins"] == wins + 1
    used.daemon.kill()
    wait_until(lambda: fetch_by(spare, "later"), "the chain had been repaired")
    assert chain_of(client) == [spare.config["name"], "edge1"]
    os.kill(client.ctl("status")["control"]["pid"], 9)
    assert "stored" in network.fetch(client, "/meanwhile-10")
    wait_until(lambda: client.is_ready() and len(chain_of(client)) == 2, "it was found again")
    assert client.ctl("get", "peers") == {"peers": []}


def test_interests_follow_a_client_to_another_node(rig):
    network = Network(rig)
    home, away = network.filter(), network.filter()
    network.start()
    network.make_popular("/news/", [home])
    clients, url = home.link.network, network.origin.url("/news/")
    move = [UMBELCTL, "-s", home.socket, "channels", "move"]
    assert "no client in" in attempt(*move, "192.0.2.0/24", "edge3").stderr
    assert "no other filter" in attempt(*move, clients, "edge1").stderr
    assert home.ctl("channels", "move", clients, "edge3")["moved"] == [url]
    wait_until(lambda: tuned(away) == [url] and not tuned(home), "the tuning had moved")
    assert away.ctl("channels")["heard"][0]["why"] == "guest"
    wait_until(lambda: network.listeners("/news/") == 1, "the pump knew")
    network.fetch(network.pump, "/news/late-5000")
    wait_until(lambda: has(network, away, "/news/late-5000"), "it had been pushed")
    away.ctl("channels", "detune", url)
    wait_until(lambda: not tuned(away), "it had been de-tuned by hand")


def test_forged_packets_spoil_no_push_and_one_cut_short_is_no_hit(rig):
    network = Network(rig)
    node, wary = network.filter(), network.filter(pumps=[{"name": "edge1", "hosts": ["a.test"]}])
    network.start()
    wary.ctl("channels", "tune", open_by_hand(network, "/a/", node))
    firewall(node, f"{CHANNEL_DATA} numgen inc mod 3 0 udp checksum set 0 @th,400,32 set 7")
    network.fetch(network.pump, "/a/forged-100000")
    wait_until(lambda: has(network, node, "/a/forged-100000"), "it had been repaired")
    assert network.fetch(node, "/a/forged-100000") == "hit"
    assert node.stats()["multicast_packets_forged"] > 20
    assert wary.ctl("channels")["heard"][0]["why"] == "not allowed" and not tuned(wary)

    firewall(node, f"{CHANNEL_DATA} udp length > 1000 counter")
    network.pump.ctl("set", "multicast.rate", "200K")
    wait_until(lambda: network.pump.ctl("channels")["allowance"] == 200 << 10, "it had slowed")
    network.fetch(network.pump, "/a/cut-5000000")
    wait_until(lambda: counted(node) > 50, "some of it had come")
    network.pump.daemon.kill()
    wait_until(lambda: not node.ctl("channels")["heard"], "the channel had gone")
    assert node.stats()["multicast_received"] == 1
    assert node.ctl("status")["control"]["restarts"] == 0
    assert "stored" in network.fetch(node, "/a/cut-5000000")


def test_a_push_waits_for_its_object_and_the_requester_for_no_push(rig):
    network = Network(rig)
    first, second = network.filter(), network.filter()
    network.start()
    open_by_hand(network, "/a/", first, second)
    path = "/a/sparse-3000000"
    body, rest = body_of(path, 3_000_000), threading.Event()

    def serve(exchange):
        fields = ['ETag: "1"', "Accept-Ranges: bytes", "Age: 100", "Content-Length: 3000000"]
        exchange.send_head(FRESH, *fields)
        exchange.send(body[:MIB + 5])
        rest.wait(30)
        exchange.send(body[MIB + 5:])

    network.origin.handlers[path] = serve
    firewall(first, f"{CHANNEL_DATA} drop")
    asking = threading.Thread(target=network.fetch, args=(first, path))
    asking.start()
    wait_until(lambda: network.pump.stats()["fill_slices"] == 1, "the pump had a slice")
    assert network.pump.stats()["multicast_pushes"] == 0
    rest.set()
    asking.join()
    wait_until(lambda: has(network, second, path), "it had been pushed")
    assert network.fetch(second, path) == network.fetch(first, path) == "hit"
    assert second.ctl("lookup", network.origin.url(path))["objects"][0]["age_seconds"] >= 100


def test_over_ipv6_a_large_push_delays_no_other_channel(rig):
    network = Network(rig, addresses="ff15::7600/120", rate="500K")
    node = network.filter()
    for each in network.nodes:
        each.namespace.run("sysctl", "-q", "net.ipv6.conf.all.disable_ipv6=0")
        each.namespace.ip(f"address add fd00::{each.number}/64 dev kernel{each.number} nodad")
    network.start()
    for directory in ("/large/", "/small/"):
        open_by_hand(network, directory, node)
    assert node.ctl("channels")["heard"][0]["address"].startswith("ff15::76")
    network.fetch(network.pump, "/large/a-7000000")
    wait_until(lambda: network.pump.stats()["multicast_pushes"] == 1, "it was being sent")
    for number in range(5):
        network.fetch(network.pump, path := f"/small/{number}-20000")
        wait_until(lambda: has(network, node, path), "it had been pushed")
    assert not has(network, node, "/large/a-7000000")
