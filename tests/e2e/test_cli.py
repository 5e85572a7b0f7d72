"""umbelctl, and umbeld's own arguments."""

import json
import signal
import socket
import stat

import pytest

from helpers import FRESH, attempt
from rig.process import wait_until
from rig.umbel import UMBELCTL, UMBELD

COMMANDS = ["status", "stats", "get", "set", "reload", "purge", "lookup", "connections", "capture"]


def test_status_and_stats(site):
    umbel = site.start()
    assert stat.S_IMODE(umbel.socket.stat().st_mode) == 0o660
    site.offer("/a", 1000)
    site.fetch("/a", 1000)
    site.fetch("/a", 1000)
    stats = umbel.stats()
    assert all(isinstance(value, int) for value in stats.values())
    assert (stats["requests"], stats["cache_hit"], stats["cache_hit_bytes"]) == (2, 1, 1000)
    assert ["ready", "true"] in [
        line.split() for line in site.umbelctl("status").stdout.splitlines()
    ]
    assert "cache_hit" in site.umbelctl("stats").stdout


def test_lookup_and_purge(site):
    umbel = site.start()
    url = site.offer("/a?b", 1000, FRESH, "X-Odd: caf\xe9 \x9b")
    assert not umbel.ctl("lookup", url)["cached"]
    site.fetch("/a?b", 1000)
    (found,) = umbel.ctl("lookup", url)["objects"]
    assert (found["bytes"], found["fresh"], found["lifetime_seconds"]) == (1000, True, 600)
    assert "X-Odd: caf%E9 %9B" in site.umbelctl("lookup", url).stdout
    assert [umbel.ctl("purge", url)["purged"] for _ in range(2)] == [1, 0]
    assert site.fetch("/a?b", 1000) != "hit"


def test_a_purge_by_prefix_goes_on_without_its_client_and_spares_other_fetches(site):
    umbel = site.start(cache={"memory": "512M", "hugepages": "off"})
    url = site.offer("/old/a", 1000)
    site.fetch("/old/a", 1000)
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(umbel.socket))
        connection.sendall(f"purge {site.origin.url('/old/*')}\n".encode())
    wait_until(lambda: not umbel.ctl("lookup", url)["cached"], "it was purged")

    def purge_and_respond(exchange):
        umbel.ctl("purge", site.origin.url("/old/*"))
        exchange.respond_with_pattern(1000, FRESH)

    site.origin.handlers |= {"/old/b": purge_and_respond, "/new": purge_and_respond}
    assert "stored" in site.fetch("/new", 1000) and "stored" not in site.fetch("/old/b", 1000)
    assert "a purge covered it" in umbel.ctl("explain", site.origin.url("/old/b"))["why"]


def test_set_takes_effect(site):
    umbel = site.start()
    assert umbel.ctl("set", "cache.max_object", "1k") == {"cache.max_object": "1K"}
    site.offer("/a", 2000)
    assert site.fetch("/a", 2000) == "fwd=uri-miss"


@pytest.mark.parametrize("engine", ["scalar", "avx2", "avx512"])
def test_objects_stay_hits_under_another_hashing_engine(site, engine):
    site.start()
    site.offer("/a", 10)
    site.fetch("/a", 10)
    if "lacks" in site.umbelctl("set", "hashing.engine", engine).stderr:
        pytest.skip(f"this CPU lacks {engine}")
    assert site.umbel.ctl("status")["hashing"] == engine and site.fetch("/a", 10) == "hit"


def test_reload_applies_a_good_file_and_survives_a_bad_one(site):
    umbel = site.start()
    url = site.offer("/a", 10)
    for change, message in [
        ({"cache": {"memory": "128M"}}, "cache.memory: changes only with a restart"),
        ({"cache": {"memory": "64M"}, "acess": {}}, 'did you mean "access"?'),
    ]:
        umbel.configure(access={"clients": ["192.0.2.0/24"]}, **change)
        done = site.umbelctl("reload")
        assert (
            done.returncode == 1
            and message in done.stderr
            and str(umbel.config_path) in done.stderr
        )
        assert site.status_of(url) == 200
    del umbel.config["acess"]
    umbel.configure()
    umbel.ctl("reload")
    assert site.status_of(url) == 403

    umbel.configure(access={"clients": [site.link.network]})
    umbel.daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: site.status_of(url) == 200, "the file had been reloaded")


def test_mistakes_are_explained(site):
    site.start()
    for words, status, message in [
        (["stauts"], 2, 'did you mean "status"?'),
        (["purge"], 2, "purge takes URL"),
        (["purge", "example.com"], 1, "expected a URL"),
        (["get", "timeouts.conect"], 1, 'did you mean "timeouts.connect"?'),
        (["set", "workers.poll", "lazy"], 1, 'expected one of "busy", "adaptive"'),
    ]:
        done = site.umbelctl(*words, "--json")
        assert done.returncode == status and message in json.loads(done.stdout)["error"]


def test_junk_on_the_socket_gets_an_error(site):
    umbel = site.start()
    for junk in (b"\xff\x00\x1b\n", b"\n", b"x" * 65536):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(umbel.socket))
            client.sendall(junk)
            assert "error" in json.loads(client.makefile().readline())
    assert umbel.ctl("status")["control"]["restarts"] == 0


def test_help_needs_no_daemon():
    for words in [[UMBELD], [UMBELCTL], *([UMBELCTL, command] for command in COMMANDS)]:
        done = attempt(*words, "--help")
        assert done.returncode == 0 and done.stdout.startswith("Usage:")


def test_checking_a_file_starts_nothing(site):
    assert attempt(UMBELD, "-t", "-c", site.umbel.config_path).returncode == 0
    assert not site.umbel.state_dir.exists()
    assert "is umbeld running" in site.umbelctl("status").stderr
    assert "No such file" in attempt(UMBELD, "-t", "-c", site.umbel.directory / "absent").stderr
