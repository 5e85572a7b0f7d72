"""The demo, the replay benchmark, and whether the docs match the product."""

import gzip
import json
import re
from functools import partial

import pytest

from benchmarks.harness.trace import read_trace
from helpers import NEEDS_DHT, attempt, bench
from rig.demo import DIRECTORY as DEMO_DIRECTORY
from rig.process import ROOT, RigError, run
from rig.simulator import NASA_TRACE
from rig.umbel import UMBELCTL, UMBELD

LOG = (
    'a - - [01/Aug/1995:06:00:00 +0000] "GET /a HTTP/1.0" 200 100\n'
    'a - - [01/Aug/1995:06:00:01 +0000] "GET /a HTTP/1.0" 304 -\n'
    'b - - [01/Aug/1995:06:00:02 +0000] "GET /caf\u00e9#1 HTTP/1.1" 200 70000 "-" "agent"\n'
    "1700000000.123      5 192.0.2.9 TCP_MISS/200 300 GET http://h.test/a - HIER_NONE/- -\n"
    'b - - [01/Aug/1995:06:00:03 +0000] "GET /a HTTP/1.0" 200 999\n'
)


@pytest.fixture
def demo():
    if DEMO_DIRECTORY.exists():
        pytest.skip("a kept demo is running")
    return partial(run, ROOT / "scripts/demo")


def test_the_demo_shows_a_hit_and_cleans_up(demo):
    assert "cache-status: edge1; hit" in demo().partition("A hit over HTTPS")[2]
    try:
        suggested = re.findall(r"^sudo (.*)", demo("--keep"), re.MULTILINE)
        assert suggested and all(attempt(*line.split()).returncode == 0 for line in suggested)
    finally:
        demo("--stop")
    assert "umbel-demo" not in run("ip", "netns") and not DEMO_DIRECTORY.exists()


def test_the_community_demo_shows_a_takeover(demo):
    assert "The parent is edge4." in demo("community")
    assert "umbel-demo" not in run("ip", "netns")


def test_the_multicast_demo_shows_a_first_hit(demo):
    assert "for the first time: hit" in demo("multicast")


@NEEDS_DHT
def test_the_overlay_demo_shows_a_preloaded_page(demo):
    assert "has been preloaded: hit" in demo("overlay")


def test_replay_of_a_named_log(tmp_path):
    (tmp_path / "log").write_text(LOG)
    figures = bench("replay", tmp_path / "log")
    assert (figures["requests"], figures["origin_requests"], figures["hits"]) == (4, 3, 1)


@pytest.mark.skipif(not NASA_TRACE.exists(), reason="the NASA-HTTP trace is absent")
def test_replay_of_the_nasa_trace():
    figures = bench("replay")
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
    assert trace == read_trace(tmp_path / "clean")
    assert list(trace.sizes.values()) == [100, 70000, 300]


def test_a_log_without_requests_is_an_error(tmp_path):
    (tmp_path / "log").write_text("not a log\n")
    with pytest.raises(RigError, match="has no GET"):
        read_trace(tmp_path / "log")


def test_the_reference_is_that_of_the_keys_and_has_their_true_defaults(site):
    assert run(UMBELCTL, "keys", "--markdown") == (ROOT / "docs/keys.md").read_text()
    keys, values = json.loads(run(UMBELCTL, "keys", "--json")), site.start().ctl("get")
    assert all(each["meaning"].endswith((".", "*")) for each in keys.values())
    for name in ("timeouts.connect", "overlay.check", "access.connect_ports", "digest.updates"):
        assert json.loads(keys[name]["default"]) == values[name]
    assert (keys["cache.memory"]["unit"], keys["cache.memory"]["live"]) == ("bytes", "no")
    assert "from 1M to 8T" in run(UMBELCTL, "keys", "cache.memory")


def test_the_docs_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / file if file else page).read_text(errors="replace")
            titles = re.findall(r"^#+ (.*)", target.lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            assert not heading or heading in anchors, (page, file, heading)


@pytest.mark.parametrize("page", ["docs/configuration.md", "docs/load-testing.md"])
def test_the_documented_configurations_are_valid(tmp_path, page):
    examples = re.findall(r"```\n(name +=.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "umbel.conf").write_text(example)
        run(UMBELD, "-t", "-c", tmp_path / "umbel.conf")


def test_a_crowd_of_connections_is_held_and_others_are_still_served():
    figures = bench("connections", "--count", 50000)
    assert figures["connections"] == figures["hits"] == 50000
    assert figures["served_when_half_open"] == figures["served_when_stalled"] == 1


@pytest.mark.parametrize(
    "files, message",
    [
        ({"cache/a/x.h": "cache/b/y.h", "cache/b/y.h": "cache/c/z.h"}, ""),
        ({"cache/a/x.h": "cache/b/y.h", "cache/b/z.c": "cache/a/x.h"}, "cache/b/z.c includes"),
        ({"control/x.c": "control/a/y.h", "control/a/y.h": "control/x.h"}, "cycle: "),
        ({"dataplane/proxy/a/x.c": "dataplane/tcp/tcp.h"}, "knows only transports"),
    ],
)
def test_lint_finds_a_cycle_between_folders_and_a_bypassed_layer(tmp_path, files, message):
    for name, included in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f'#include "{included}"\n')
    checked = attempt("/usr/bin/python3", ROOT / "scripts/check_layers.py", tmp_path)
    assert message in checked.stderr and bool(checked.returncode) == bool(message)
