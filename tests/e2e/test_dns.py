"""Names, through the control plane and a real server."""

import select
import socket
import struct

import pytest

from rig.process import wait_until


@pytest.fixture
def named(site):
    site.serve_names({"origin.test": site.link.outside, "sneaky.test": "127.0.0.1"})
    site.start()
    return site


def test_a_name_is_resolved_once(named):
    for target in ("/a", "/b"):
        named.offer(target, 10)
        named.fetch(target, 10, url=f"http://Origin.test:{named.origin.port}{target}")
    assert named.origin.seen[0].headers["host"] == f"origin.test:{named.origin.port}"
    assert named.umbel.stats()["dns_queries"] == 1


def test_an_unknown_name_is_502(named):
    assert named.status_of("http://absent.test/") == 502


def test_access_is_judged_after_dns(named):
    assert named.status_of("http://sneaky.test/") == 403


def test_servers_change_live(named):
    named.umbel.ctl("set", "dns.servers", "127.0.0.1:9")
    assert named.status_of(f"http://origin.test:{named.origin.port}/") == 502


@pytest.fixture
def server(site):
    """A socket on which the test answers for itself, or does not."""
    with site.rig.inside.entered(), socket.socket(type=socket.SOCK_DGRAM) as made:
        made.bind(("127.0.0.1", 5353))
        made.settimeout(30)
        with site.rig.outside.entered():
            site.start(dns={"servers": ["127.0.0.1:5353"]})
            yield made


def begin_fetching(site, name):
    client = site.connect()
    client.request("GET", f"http://{name}:{site.origin.port}/a")
    return client


def test_each_question_has_a_source_port_of_its_own_while_others_are_pending(site, server):
    clients, ports = [begin_fetching(site, f"silent{number}.test") for number in range(40)], {}
    while len(ports) < len(clients):
        query, (_, port) = server.recvfrom(512)
        ports.setdefault(query[12:], port)
    assert len(set(ports.values())) == len(clients)


def test_an_answer_lasts_no_longer_than_its_cname(site, server):
    site.offer("/a", 10, "Cache-Control: no-store")
    site.umbel.ctl("set", "origins.idle_connections", 0)
    client = begin_fetching(site, "alias.test")
    query, asker = server.recvfrom(512)
    target, question = b"\4real\4test\0", query[12:query.index(0, 12) + 5]
    alias = b"\xc0\x0c" + struct.pack("!HHIH", 5, 1, 1, len(target)) + target
    address = target + struct.pack("!HHIH", 1, 1, 3600, 4) + socket.inet_aton(site.link.outside)
    head = query[:2] + struct.pack("!5H", 0x8180, 1, 2, 0, 0)
    server.sendto(head + question + alias + address, asker)
    assert client.getresponse().status == 200

    def is_asked_again():
        begin_fetching(site, "alias.test")
        return select.select([server], [], [], 0.1)[0]

    wait_until(is_asked_again, "the alias had lapsed", timeout=10)


def test_a_silent_name_is_asked_three_times_for_all_who_wait(site, server):
    site.umbel.ctl("set", "timeouts.dns", "3500ms")
    clients = [begin_fetching(site, "silent.test") for _ in range(5)]
    assert {client.getresponse().status for client in clients} == {504}
    queries = 0
    while select.select([server], [], [], 0)[0]:
        queries += bool(server.recv(512))
    assert 1 <= queries <= 3 and site.umbel.stats()["dns_queries"] == 1
