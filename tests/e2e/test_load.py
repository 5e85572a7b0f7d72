"""umbel-load against Umbel, against nginx and its log, and against a server that misbehaves."""

import itertools
import json
import signal
from collections import Counter

import pytest

from helpers import attempt
from rig.certificates import Authority
from rig.load import ORIGIN_PORT, UMBEL_LOAD, MemifSite, port_flags, run_load
from rig.origin import ScriptedOrigin
from rig.process import run
from rig.servers import NginxOrigin

LOG = (
    'a - - [01/Aug/1995:06:00:00 +0000] "GET /a HTTP/1.0" 200 100\r\n\r\n'
    'a - - [01/Aug/1995:06:00:01 +0000] "GET /a HTTP/1.0" 304 -\r\n'
    "1700000000.123 5 192.0.2.9 TCP_MISS/200 300000 GET http://h.test/\u00e9 - HIER_NONE/- -\r\n"
    'b - - [01/Aug/1995:06:00:03 +0000] "GET /a HTTP/1.0" 200 999\r\n'
)


@pytest.fixture
def memif(rig):
    site = MemifSite(rig)
    site.umbel.start()
    return site


def on_veth(link, driver="af_packet"):
    return port_flags(driver, link.device, link.cache)


def try_load(rig, *words):
    done = attempt(*rig.inside.command(UMBEL_LOAD, "--json", *words))
    return done, json.loads(done.stdout or "null")


@pytest.mark.parametrize(
    "driver, more", [("af_xdp", []), ("af_packet", ["--close"]), ("af_packet", ["-R", "2k"])]
)
def test_its_counts_are_those_of_nginxs_log(rig, driver, more):
    link = rig.link()
    nginx = NginxOrigin(rig, (link.outside, 80))
    for number in range(20):
        (nginx.root / str(number)).write_bytes(bytes([number]) * 700 * number)
    words = ["-c", 20, "-d", "1", "--objects", 20, "--zipf", 1, *more, nginx.url("/{}")]
    report = run_load(rig.inside, *on_veth(link, driver), *words)
    nginx.daemon.stop()
    logged = [line.split() for line in nginx.log.read_text().splitlines()]
    assert report["requests"] == report["responses"] == len(logged) > 100
    head_bytes = (report["bytes"] - sum(int(words[9]) for words in logged)) / len(logged)
    assert 250 < head_bytes < 350
    (_, most), *_, (_, least) = Counter(words[6] for words in logged).most_common()
    assert most > 5 * least
    assert (report["connections"] > 100) == ("--close" in more)


def test_two_threads_share_the_requests(rig):
    link = rig.link()
    nginx = NginxOrigin(rig, (link.outside, 80))
    for number in range(101):
        (nginx.root / str(number)).write_text("x")
    words = ["-t", 2, "-c", 7, "-n", 101, "--objects", 101, nginx.url("/{}")]
    done, report = try_load(rig, *on_veth(link), *words)
    nginx.daemon.stop()
    assert done.returncode == 0 and report["responses"] == 101
    assert len({line.split()[6] for line in nginx.log.read_text().splitlines()}) == 101


def test_it_is_client_and_origin_to_umbel(memif):
    words = ["--origin", ORIGIN_PORT, "--size", "100K", "--sample", 1, "--objects", 50]
    report = memif.load(*words, "--prime", "-n", 500, memif.url("/{}"))
    stats = memif.umbel.stats()
    assert (report["responses"], report["origin_requests"]) == (500, 0)
    assert (stats["cache_miss"], stats["cache_hit"]) == (50, 500)
    words = [*memif.flags, "--content", "pattern", "--size", "99K", "-n", 3, memif.url("/7")]
    done, report = try_load(memif.rig, *words)
    assert done.returncode == 1 and report["errors"]["length"] == 3


def test_a_rate_that_is_not_kept_is_a_failure(memif):
    words = ["--origin", ORIGIN_PORT, "-c", 1, "-R", "100M", "-d", "50ms", memif.url("/")]
    done, report = try_load(memif.rig, *memif.flags, *words)
    assert done.returncode == 1 and report["unsent"] + report["requests"] == 5_000_000


def test_it_replays_a_log_saved_on_windows(memif, tmp_path):
    (tmp_path / "log").write_text(LOG, encoding="utf-16")
    report = memif.load("--origin", ORIGIN_PORT, "-c", 1, "--log", tmp_path / "log", memif.url(""))
    assert (report["responses"], report["origin_requests"]) == (3, 2)
    assert memif.umbel.stats()["origin_bytes"] == 300100


def test_it_makes_each_request_of_a_list_as_its_line_says(rig, tmp_path):
    lines = ["/a 70000", "/a 70000 range=65000-69999 h2", "/b\t9 h2 close", "/b 9 range=3-3 close"]
    (tmp_path / "list").write_text("# a comment\r\n\r\n" + "\r\n".join(lines * 10), "utf-8-sig")
    memif = MemifSite(rig, listen=[{"port": 80, "mode": "sites"}])
    site = {"name": "a", "hosts": [memif.link.cache], "origins": [f"http://{memif.origin}"]}
    memif.umbel.configure(sites=[site])
    memif.umbel.start()
    words = ["--origin", ORIGIN_PORT, "-c", 2, "--sample", 1, "--list", tmp_path / "list"]
    report, stats = memif.load(*words, memif.url("")), memif.umbel.stats()
    assert (report["responses"], report["h2_responses"], stats["h2_requests"]) == (40, 20, 20)
    assert report["connections"] == 18 and report["origin_bytes"] == stats["origin_bytes"]
    assert 750_100 < report["bytes"] < 750_100 + 40 * 400


@pytest.mark.parametrize(
    "words, fault",
    [
        (["--head", "--expect", "content-length: 102400"], None),
        (["--chunked", "--expect", "Transfer-Encoding: chunked"], None),
        (["-H", "Range: bytes=70000-", "--status", 206], None),
        (["--origin-header", "Vary: A", "--expect", "Vary: B"], "field"),
        (["--status", 304], "status"),
    ],
)
def test_a_response_is_checked_against_what_was_asked(memif, words, fault):
    origin = ["--origin", ORIGIN_PORT, "--size", "100K", "--sample", 1]
    _, report = try_load(memif.rig, *memif.flags, *origin, *words, "-n", 2, memif.url("/{}"))
    assert {name: n for name, n in report["errors"].items() if n} == ({fault: 2} if fault else {})


def test_umbel_outlives_peers_that_come_and_go(memif):
    for _ in range(12):
        memif.load("--origin", ORIGIN_PORT, "-n", 10, memif.url("/{}"))
    assert memif.umbel.ctl("status")["dataplane"]["restarts"] == 0


def test_as_an_origin_alone_it_serves_curl_until_interrupted(rig, tmp_path):
    link = rig.link()
    words = [UMBEL_LOAD, *on_veth(link), "--origin", 80, "--size", "3M"]
    origin = rig.start(rig.inside, words, tmp_path / "log")
    origin.wait_until(lambda: "serving" in origin.output(), "it served")
    for name in "aab":
        run("curl", "-sSf", "-o", tmp_path / name, f"http://{link.cache}/{name}")
    first, other = ((tmp_path / name).read_bytes() for name in "ab")
    assert len(first) == len(other) == 3 << 20 and first != other
    run("curl", "-sSf", "-o", tmp_path / "c", f"http://{link.cache}/c?size=77")
    assert (tmp_path / "c").stat().st_size == 77
    origin.process.send_signal(signal.SIGINT)
    assert origin.process.wait(10) == 0
    assert origin.output().split()[-3:] == ["Origin", "requests", "4"]


@pytest.mark.parametrize(
    "second, fault",
    [
        (b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nxbc", "content"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab", "length"),
        (b"HTTP/1.1 503 No\r\nContent-Length: 3\r\n\r\nabc", "status"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nabc", "cut"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabcd", "malformed"),
        (b"SSH-2.0\r\n", "malformed"),
        (b"", "timeout"),
        (
            b"HTTP/1.1 103 A\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
            b"1\r\na\r\n2\r\nbc\r\n0\r\n\r\n",
            None,
        ),
    ],
)
def test_each_kind_of_wrong_response_is_counted(rig, second, fault):
    link = rig.link()
    server, turns = ScriptedOrigin(rig, (link.outside, 80)), itertools.count()

    def answer(exchange):
        if next(turns) != 1:
            exchange.respond(b"abc")
        else:
            exchange.send(second)
            exchange.closing = fault == "cut"

    server.handlers["/"] = answer
    done, report = try_load(rig, *on_veth(link), "-c", 1, "-n", 3, "-T", 3, server.url("/"))
    assert {name: count for name, count in report["errors"].items() if count} == (
        {fault: 1} if fault else {}
    )
    assert done.returncode == bool(fault) and len(server.seen) == 3


@pytest.mark.parametrize(
    "words, status, message",
    [
        (["http://198.18.0.1:9/"], 1, "cannot connect to 198.18.0.1:9: it refused"),
        (["http://198.19.0.1/"], 1, "there is no route to it"),
        (["http://example.test/"], 2, "there is no DNS"),
        (["-c", "0", "http://198.18.0.1/"], 2, "--connections: expected a whole number, from 1"),
        (["--zipf", "1", "http://198.18.0.1/"], 2, "need {} in the URL's path"),
        (["-H", "A b: c", "http://198.18.0.1/"], 2, "a header name is malformed"),
        (["--log", "/dev/null", "http://198.18.0.1"], 2, "has no GET"),
        (["--list", "/dev/null", "http://198.18.0.1"], 2, "has no request"),
        (["--list", __file__, "http://198.18.0.1"], 2, "test_load.py:1: expected a path and its"),
        (["--expect", "Vary", "http://198.18.0.1/"], 2, '--expect: expected "NAME: VALUE"'),
        (["--driver", "memfi"], 2, 'did you mean "memif"'),
        ([], 2, "expected a URL, or --origin"),
        (["--driver", "memif", "http://198.18.0.1/"], 1, "start the memif's server first"),
        (["--driver", "memif", "--options", "rsiz=8", "http://198.18.0.1/"], 1, 'found "rsiz"'),
    ],
)
def test_what_cannot_work_is_explained(rig, words, status, message):
    done, _ = try_load(rig, *on_veth(rig.link()), *words)
    assert done.returncode == status and message in done.stderr


def test_https_is_checked_and_resumed_only_if_asked(rig):
    link, authority = rig.link(), Authority(rig.subdirectory("ca"))
    own = authority.issue("films.test")
    more = f"""listen {link.outside}:443 ssl; ssl_protocols TLSv1.3;
        ssl_certificate {own.chain}; ssl_certificate_key {own.key};"""
    nginx = NginxOrigin(rig, (link.outside, 80), more=more)
    (nginx.root / "a").write_bytes(bytes(100_000))
    words = [*on_veth(link), "-c", 2, "-n", 40, "--close", f"https://{link.outside}/a"]
    trusting, named = ["--ca", authority.root.certificate], ["-H", "Host: films.test"]
    for resuming in ([], ["--resume"]):
        report = run_load(rig.inside, *words, *trusting, *named, *resuming)
        assert report["responses"] == 40 and report["bytes"] > 40 * 100_000
        assert report["resumed"] > 30 if resuming else report["resumed"] == 0
    _, report = try_load(rig, *words, *trusting, *named, "--content", "pattern", "--size", 100_000)
    assert report["errors"]["content"] == 40
    for flags, cause in [
        (named, "not from a trusted authority"),
        (trusting, "for another name"),
        (["--ca", own.key], "has no certificate"),
    ]:
        done, _ = try_load(rig, *words, *flags)
        assert done.returncode != 0 and cause in done.stderr
