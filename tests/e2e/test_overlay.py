"""Real members of an overlay, on the real OpenDHT."""

import os
import signal
from pathlib import Path

import pytest

from helpers import MIB, NEEDS_DHT, attempt, bench
from rig.overlay import Overlay, await_joined, holders_of
from rig.process import wait_until
from rig.trust import Operator
from rig.umbel import UMBELCTL, UMBELD

FROM_OVERLAY = "fwd=uri-miss; stored; detail=overlay"
pytestmark = NEEDS_DHT


@pytest.fixture
def overlay(rig):
    return Overlay(rig, check=0, skip_near_origins=False)


def umbelctl(node, *words):
    return attempt(UMBELCTL, "-s", node.socket, *words)


def test_members_share_show_it_and_purge_everywhere(overlay, tmp_path):
    first, second, third = overlay.start(3)
    third.ctl("set", "log.access", tmp_path / "log")
    overlay.offer("/game", 12 * MIB)
    overlay.offer("/old/film", MIB)
    for path in ("/game", "/old/film"):
        overlay.hold(first, path)
        overlay.hold(second, path)
    overlay.await_holders(third, "/game", 2)
    assert overlay.fetch(third, "/game") == FROM_OVERLAY
    assert overlay.origin.request_count() == 2
    wait_until(lambda: "TCP_MISS/200" in (tmp_path / "log").read_text(), "it was logged")
    assert " OVERLAY_HIT/- " in (tmp_path / "log").read_text()
    shown = third.ctl("overlay")
    assert shown["savings"]["bytes"] == 12 * MIB
    assert all(each["rtt_us"] and each["fetched_bytes"] for each in shown["neighbours"])
    assert first.config["name"] in umbelctl(third, "overlay").stdout

    for given, path in (("/game", "/game"), ("/old/*", "/old/film")):
        assert third.ctl("purge", "--everywhere", overlay.origin.url(given))["everywhere"]
        url = overlay.origin.url(path)
        for node in overlay.nodes:
            wait_until(lambda: not node.ctl("lookup", url)["cached"], "it was purged")
        overlay.await_holders(third, path, 0)
        overlay.offer(path, MIB, "new")
        overlay.fetch(second, path)


def test_the_nearest_holder_is_used(rig):
    overlay = Overlay(rig, round_trip_ms=2, origin_ms=200, check=0)
    near, asker = overlay.node(), overlay.node()
    overlay.mesh.round_trip_ms = 200
    far = overlay.node()
    overlay.start(3)
    for number in range(3):
        overlay.offer(f"/{number}", 300_000)
        overlay.hold(near, f"/{number}")
        overlay.hold(far, f"/{number}")
        overlay.await_holders(asker, f"/{number}", 2)
        assert overlay.fetch(asker, f"/{number}") == FROM_OVERLAY
    fetched = {each["name"]: each["fetched_bytes"] for each in asker.ctl("overlay")["neighbours"]}
    assert fetched == {near.config["name"]: 900_000, far.config["name"]: 0}


def test_strangers_and_the_revoked_are_no_holders(overlay):
    first, revoked = overlay.start(2)
    stranger = overlay.node(Operator(overlay.rig))
    stranger.start()
    overlay.offer("/a", MIB)
    overlay.hold(revoked, "/a")
    overlay.await_holders(first, "/a", 1)
    overlay.operator.revoke(revoked.config["name"])
    first.ctl("reload")
    overlay.await_holders(first, "/a", 0)
    assert overlay.fetch(first, "/a") == overlay.fetch(stranger, "/a") == "fwd=uri-miss; stored"
    assert first.stats()["overlay_untrusted"] and stranger.ctl("overlay")["state"] == "alone"
    done = umbelctl(stranger, "purge", "--everywhere", overlay.origin.url("/a"))
    assert done.returncode == 1 and "purged only here" in done.stderr


def test_clients_are_served_while_it_is_down_and_it_comes_back(overlay):
    first, second = overlay.start(2)
    for path in "abcd":
        overlay.offer(f"/{path}", MIB)
    overlay.hold(first, "/a")
    overlay.hold(second, "/b")
    os.kill(second.ctl("status")["control"]["pid"], signal.SIGKILL)
    overlay.fetch(second, "/c")
    await_joined(second)
    first.daemon.kill()
    assert overlay.fetch(second, "/a") == overlay.fetch(second, "/d") == "fwd=uri-miss; stored"
    first.start()
    await_joined(first)
    url = overlay.origin.url("/b")
    wait_until(lambda: holders_of(first, url), "the other had offered its objects again")
    assert overlay.fetch(first, "/b") == FROM_OVERLAY


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"check": 1.5}, "expected a probability from 0 to 1"),
        ({"networks": ["10.0.0.0/8"]}, "but our own 198.18.0.2 is not"),
        ({"bootstrap": ["198.18.0.2"]}, "a member's kernel"),
        ({"bootstrap": ["bootstrap.example.net"]}, '"ADDRESS" or "ADDRESS:PORT"'),
    ],
)
def test_what_cannot_work_is_explained(overlay, keys, message):
    node = overlay.node()
    node.configure(overlay=keys)
    done = attempt(UMBELD, "-t", "-c", node.config_path)
    assert done.returncode == 1 and message in done.stderr


def test_look_ups_and_invalidations_outlast_churn():
    figures = bench("churn", "--members", 12, "--rounds", 1)
    assert figures["lookups"] == 11 and figures["lookups_found"] > 0.5


def test_a_member_outlives_its_table(overlay):
    first, second = overlay.start(2)
    control = second.ctl("status")["control"]["pid"]
    threads = Path(f"/proc/{control}/task").glob("*/children")
    (table,) = [child for each in threads for child in each.read_text().split()]
    os.kill(int(table), signal.SIGKILL)
    wait_until(lambda: second.daemon.output().count("overlay: joined") == 2, "it had joined again")
    overlay.offer("/game", MIB)
    overlay.hold(second, "/game")
    overlay.await_holders(first, "/game", 1)
    assert overlay.fetch(first, "/game") == FROM_OVERLAY
    assert second.ctl("status")["control"]["pid"] == control
