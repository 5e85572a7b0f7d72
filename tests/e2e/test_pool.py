"""Real nodes in a pool."""

import http.client
import shutil

import pytest

from helpers import MIB, attempt
from rig.mesh import Mesh
from rig.origin import FOR_A_DAY, ScriptedOrigin, body_of
from rig.process import run, wait_until
from rig.servers import NginxOrigin
from rig.umbel import UMBELCTL, UMBELD, Umbel

RUN = 16 * MIB
PATIENT = {"member": "3s", "peer": "10s"}  # so that a busy machine puts no member out


def total(nodes, name):
    return sum(node.stats()[name] for node in nodes)


def states_at(node):
    return [member["state"] for member in node.ctl("pool")["members"]]


def test_each_object_is_fetched_once_and_kept_once_even_across_a_drain(rig):
    nodes = Mesh(rig).pool(3, timeouts=PATIENT)
    origin = ScriptedOrigin(rig, (nodes[0].link.outside, 0))
    bodies = {f"/{number}": body_of(str(number), 10_000 * number + 1) for number in range(30)}
    for path, body in bodies.items():
        origin.handlers[path] = lambda exchange, body=body: exchange.respond(body, FOR_A_DAY)
        for node in nodes:
            node.fetch(origin.url(path), body, 10)

    def holders(path):
        return sum(node.ctl("lookup", origin.url(path))["cached"] for node in nodes)

    wait_until(lambda: total(nodes, "pool_replicas_dropped") == 60, "the replicas had gone")
    assert len(origin.seen) == 30 and {holders(path) for path in bodies} == {1}
    assert "33.3%" in run(UMBELCTL, "-s", nodes[0].socket, "pool")

    nodes[2].ctl("drain")

    def is_passed_over():
        for path, body in bodies.items():
            nodes[0].fetch(origin.url(path), body, 10)
        return states_at(nodes[0]) == ["self", "in", "out"]

    wait_until(is_passed_over, "the member that drains was out")
    assert total(nodes, "peer_failures") == 0


def test_the_status_page_shows_a_member_that_is_out(site, tmp_path):
    members = [f"{site.link.cache}:3128", {"address": f"{site.link.host(99)}:3128", "weight": 3}]
    umbel = site.start(pool={"members": members}, metrics={"listen": "127.0.0.1:9464"})
    wait_until(lambda: states_at(umbel) == ["self", "out"], "the absent member was out")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"]
    words = [shutil.which("chromium"), *flags, "--virtual-time-budget=2500", "--dump-dom"]
    page = site.rig.inside.run(*words, "http://127.0.0.1:9464/")
    assert ">a member of the pool is out<" in page and "<td>self</td><td>100.0 %" in page


def test_a_large_object_is_dealt_out_and_outlasts_the_death_of_an_owner(rig):
    nodes = Mesh(rig).pool(3, cache={"memory": "160M"}, timeouts=PATIENT)
    origin, body = NginxOrigin(rig, (nodes[0].link.outside, 8000)), body_of("film", 6 * RUN)
    (origin.root / "film").write_bytes(body)
    url = f"http://{nodes[0].link.outside}:8000/film"
    for node in nodes:
        node.fetch(url, body, 30)
    wait_until(lambda: total(nodes, "store_slices") == len(body) // MIB, "each slice was held once")
    assert total(nodes, "origin_bytes") < 1.02 * len(body)

    asker, _, victim = sorted(nodes, key=lambda node: node.stats()["store_slices"])
    client = http.client.HTTPConnection(*asker.proxy, timeout=30)
    with rig.outside.entered():
        client.request("GET", url)
    response = client.getresponse()
    start = response.read(MIB)
    victim.daemon.kill()
    assert start + response.read() == body


@pytest.mark.parametrize(
    "members, more, cause",
    [
        (["192.0.2.8:3128", "192.0.2.9:3128"], {}, "expected this node among them"),
        (["OWN:80", "192.0.2.9:3128"], {}, "it needs a listener"),
        (["OWN:3128", "OWN:3128"], {}, "each is listed once"),
        (["OWN:3128", "192.0.2.9:3128", "192.0.2.9:80"], {}, "another member has this address"),
        (["OWN:3128", "192.0.2.9:3128"], {"peers": [{"address": "192.0.2.9:80"}]}, "in peers too"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(rig, members, more, cause):
    link = rig.link()
    members = [member.replace("OWN", link.cache) for member in members]
    umbel = Umbel(rig, link, pool={"members": members}, **more)
    done = attempt(UMBELD, "-t", "-c", umbel.config_path)
    assert done.returncode != 0 and cause in done.stderr and "pool.members" in done.stderr
