"""The demo, the replay benchmark, and whether the docs match the product."""

import gzip
import json
import re
from pathlib import Path

import pytest

from benchmarks.trace import read_trace
from helpers import attempt
from rig.process import ROOT, RigError, run
from rig.simulator import NASA_TRACE
from rig.umbel import UMBELD

LOG = (
    'a - - [01/Aug/1995:06:00:00 +0000] "GET /a HTTP/1.0" 200 100\n'
    'a - - [01/Aug/1995:06:00:01 +0000] "GET /a HTTP/1.0" 304 -\n'
    'b - - [01/Aug/1995:06:00:02 +0000] "GET /caf\u00e9#1 HTTP/1.1" 200 70000 "-" "agent"\n'
    "1700000000.123      5 192.0.2.9 TCP_MISS/200 300 GET http://h.test/a - HIER_NONE/- -\n"
    'b - - [01/Aug/1995:06:00:03 +0000] "GET /a HTTP/1.0" 200 999\n'
)


def replay(*words):
    return json.loads(run(ROOT / "scripts/bench", "replay", *words, "--json", timeout=600))[
        "figures"
    ]


def test_the_demo_shows_a_hit_and_cleans_up():
    if Path("/run/umbel-demo").exists():
        pytest.skip("a kept demo is running")
    assert "Cache-Status: edge1; hit" in run(ROOT / "scripts/demo")
    try:
        suggested = re.findall(r"^sudo (.*)", run(ROOT / "scripts/demo", "--keep"), re.MULTILINE)
        assert suggested and all(attempt(*line.split()).returncode == 0 for line in suggested)
    finally:
        run(ROOT / "scripts/demo", "--stop")
    assert "umbel-demo" not in run("ip", "netns") and not Path("/run/umbel-demo").exists()


def test_the_community_demo_shows_a_takeover():
    if Path("/run/umbel-demo").exists():
        pytest.skip("a kept demo is running")
    assert "The parent is edge4." in run(ROOT / "scripts/demo", "community")
    assert "umbel-demo" not in run("ip", "netns")


def test_replay_of_a_named_log(tmp_path):
    (tmp_path / "log").write_text(LOG)
    figures = replay(tmp_path / "log")
    assert (figures["requests"], figures["origin_requests"], figures["hits"]) == (4, 3, 1)


@pytest.mark.skipif(not NASA_TRACE.exists(), reason="the NASA-HTTP trace is absent")
def test_replay_of_the_nasa_trace():
    figures = replay()
    assert (figures["requests"], figures["origin_requests"]) == (27824, 1731)
    assert figures["small_origin_requests"] > 1731 and figures["small_wrong_bodies"] == 0


@pytest.mark.parametrize(
    "saved",
    [
        LOG.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        LOG.encode("utf-16"),
        gzip.compress(LOG.encode()),
    ],
)
def test_a_log_means_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "clean").write_text(LOG)
    (tmp_path / "saved").write_bytes(saved)
    trace = read_trace(tmp_path / "saved")
    assert trace == read_trace(tmp_path / "clean") and list(trace.sizes.values()) == [
        100,
        70000,
        300,
    ]


def test_a_log_without_requests_is_an_error(tmp_path):
    (tmp_path / "log").write_text("not a log\n")
    with pytest.raises(RigError, match="has no GET"):
        read_trace(tmp_path / "log")


def test_every_key_is_documented_with_its_default(site):
    site.umbel.config["workers"].pop("poll")
    site.umbel.config["access"].pop("origins")
    site.umbel.config.pop("cache")
    lists = {
        "rules": [{"path": "/"}],
        "partitions": [{"name": "a", "quota": "1M"}],
        "peers": [{"address": f"{site.link.outside}:1"}],
        "disk": [{"path": "/none"}],
    }
    values = site.start(**lists).ctl("get")
    page = (ROOT / "docs/configuration.md").read_text()
    tables = "".join(re.findall(r"^\| Key \|.*?\n\n", page, re.M | re.S))
    rows = dict(re.findall(r"^\| `([\w.]+)` \| *([^|]*?) *\|", tables, re.M))
    members = [values[key].pop() for key in ("ports", "listen", *lists)]
    assert set(rows) == {*values, "to", "via"}.union(*members)
    for key, value in values.items():
        if rows[key].startswith("`"):
            assert rows[key] == f"`{json.dumps(value)}`", key


@pytest.mark.parametrize("page", ["README.md", "docs/configuration.md", "docs/load-testing.md"])
def test_the_documented_configurations_are_valid(tmp_path, page):
    examples = re.findall(r"```\n(name +=.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "umbel.conf").write_text(example)
        run(UMBELD, "-t", "-c", tmp_path / "umbel.conf")


def test_a_crowd_of_connections_is_held_and_others_are_still_served():
    report = run(ROOT / "scripts/bench", "connections", "--count", 50000, "--json", timeout=600)
    figures = json.loads(report)["figures"]
    assert figures["connections"] == figures["hits"] == 50000
    assert figures["served_when_half_open"] == figures["served_when_stalled"] == 1


def test_the_multicast_demo_shows_a_first_hit():
    if Path("/run/umbel-demo").exists():
        pytest.skip("a kept demo is running")
    assert "for the first time: hit" in run(ROOT / "scripts/demo", "multicast")


def test_the_overlay_demo_shows_a_preloaded_page():
    if Path("/run/umbel-demo").exists():
        pytest.skip("a kept demo is running")
    assert "has been preloaded: hit" in run(ROOT / "scripts/demo", "overlay")
