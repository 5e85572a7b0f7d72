"""Names, through the control plane and a real server."""

import pytest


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
