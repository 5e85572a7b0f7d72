"""One minute of scripts/bench soak, and proof that each of its verdicts can go against a cache."""

import os

import pytest

from benchmarks import soak
from benchmarks.harness.mixed_traffic import Catalogue, Subscriber
from benchmarks.harness.user_agents import Http1Agent
from helpers import bench
from rig.servers import NginxOrigin

PATH = "/0/0"


def test_a_minute_of_everything_passes_and_leaks_nothing():
    figures = bench("soak", "--minutes", 1)  # which fails for any of soak.faults()
    assert figures["requests"] > 1000 and figures["upsets"] >= 4
    assert figures["leaked_buffers"] == figures["crashes"] == 0
    covered = ("checked_purges", "neighbours_connections", "tls_handshakes", "h2_requests")
    assert all(figures[name] > 0 for name in covered)


@pytest.fixture
def subscriber(site):
    """It has asked for PATH, and nothing has gone wrong."""
    origin, node = NginxOrigin(site.rig, (site.link.outside, 8000)), site.start()
    made = Subscriber(Catalogue(origin, 5), node, Http1Agent(node.proxy, origin.url("")), seed=1)
    visit_often(made, PATH)
    assert verdicts(made, steady=node) == []
    yield made
    made.agent.close()


def verdicts(subscriber, steady=None):
    return [fault.split()[0] for fault in soak.faults(soak.tally([subscriber], steady))]


def visit_often(subscriber, path):
    """Some visits ask for a range, or for a new copy, or leave early."""
    for _ in range(20):
        subscriber.visit(path)


def test_one_wrong_byte_fails_it(subscriber):
    catalogue = subscriber.catalogue
    file = catalogue.origin.root / "1/1"
    body, written = bytearray(file.read_bytes()), file.stat().st_mtime
    body[len(body) // 2] ^= 1
    file.write_bytes(body)
    os.utime(file, (0, written))
    visit_often(subscriber, "/1/1")
    assert verdicts(subscriber) == ["wrong_bodies"]


@pytest.mark.parametrize("is_lost, expected", [(False, []), (True, ["purged_served"])])
def test_a_lost_purge_fails_it(subscriber, is_lost, expected):
    catalogue, node = subscriber.catalogue, subscriber.node
    catalogue.change(PATH)
    if not is_lost:
        node.ctl("purge", catalogue.origin.url(PATH))
    catalogue.note_purge(node, PATH)
    visit_often(subscriber, PATH)
    assert verdicts(subscriber) == expected


def test_failures_fail_it_by_their_share_or_at_the_steady_node(subscriber):
    (subscriber.catalogue.origin.root / "1/1").unlink()
    subscriber.visit("/1/1")
    while subscriber.outcomes.total() < 199:
        subscriber.visit(PATH)
    assert verdicts(subscriber) == ["failed_share"]
    subscriber.visit(PATH)
    assert verdicts(subscriber) == []
    assert verdicts(subscriber, steady=subscriber.node) == ["failed_at_steady_node"]
