"""umbel-sim, and the policies in a running Umbel."""

import csv
import gzip
import json
import os
from pathlib import Path
from xml.etree import ElementTree

import pytest

from helpers import MIB, attempt, bench
from rig.process import ROOT, run, wait_until
from rig.simulator import NASA_TRACE, POLICIES, UMBEL_SIM, simulate
from rig.umbel import UMBELD

needs_trace = pytest.mark.skipif(not NASA_TRACE.exists(), reason="the NASA-HTTP trace is absent")

# In 300 bytes, LRU hits the second /a and the last /c.
REQUESTS = [("/a", 100), ("/b", 150), ("/a", 100), ("/c", 120), ("/b", 150), ("/c", 999)]
FORMATS = {
    "common": 'h - - [01/Aug/1995:06:00:0{0} +0000] "GET {1} HTTP/1.0" 200 {2}\n',
    "combined": 'h - - [01/Aug/1995:06:00:0{0} +0000] "GET {1} HTTP/1.1" 200 {2} "-" "a, b"\n',
    "squid": "100{0}.000     10 h TCP_MISS/200 {2} GET http://h{1} - HIER_DIRECT/o text/html\n",
    "csv": "{0},{1},{2}\n",
}
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "notepad": lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}


def log_in(name):
    return "".join(FORMATS[name].format(at, *request) for at, request in enumerate(REQUESTS))


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_however_it_was_saved(tmp_path, name, saved):
    (tmp_path / "log").write_bytes(SAVED[saved](log_in(name)))
    with (tmp_path / "log").open() as log:
        done = attempt(UMBEL_SIM, "--policy", "lru", "--size", 300, "--json", stdin=log)
    result = json.loads(done.stdout)
    assert (result["requests"], result["hits"], result["hit_bytes"]) == (6, 2, 220)
    assert result["fetch_seconds"] == pytest.approx(0.04 if name == "squid" else 520 / 1024, 1e-4)
    assert done.stderr == ""


def test_bad_lines_are_counted_and_a_useless_file_is_an_error(tmp_path):
    (tmp_path / "good").write_text(log_in("common") + "\x1b[2Jjunk\nmore\n")
    done = attempt(UMBEL_SIM, "--json", tmp_path / "good")
    assert json.loads(done.stdout)["bad_lines"] == 2
    assert "2 bad lines, starting with line 7" in done.stderr and "\x1b" not in done.stderr
    for content, message in [
        (b"junk\n", "no usable line"),
        (gzip.compress(log_in("csv").encode())[:-9], "cut short"),
    ]:
        (tmp_path / "bad").write_bytes(content)
        done = attempt(UMBEL_SIM, tmp_path / "good", tmp_path / "bad")
        assert (done.returncode, done.stdout) == (1, "") and message in done.stderr
    done = attempt(UMBEL_SIM, "--policy", "sive", tmp_path / "good")
    assert done.returncode == 2 and 'did you mean "sieve"' in done.stderr


def test_a_sweep_as_csv_and_curves(tmp_path):
    (tmp_path / "log").write_text(log_in("squid"))
    table = run(UMBEL_SIM, "--entries", "3,1,2", "--csv", "--svg", tmp_path / "a", tmp_path / "log")
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["policy"] for row in rows[::3]] == [*POLICIES, "auto", "belady"]
    assert [row["hits"] for row in rows[:3] + rows[-3:]] == ["0", "2", "3", "2", "3", "3"]
    drawing = ElementTree.parse(tmp_path / "a")
    assert len(drawing.findall("{*}circle")) == 3 * len(rows)
    assert attempt(UMBEL_SIM, "--svg", tmp_path / "log", tmp_path / "log").returncode == 1


@needs_trace
@pytest.mark.parametrize(
    "size, hits, hit_bytes, gdsf, lfuda, belady",
    [
        ("1M", 14526, 81096787, 0.766, 0.221, 0.349),
        ("4M", 19242, 149629091, 0.863, 0.359, 0.521),
        ("16M", 23364, 245281108, 0.919, 0.558, 0.703),
    ],
)
def test_the_reference_figures_and_auto(size, hits, hit_bytes, gdsf, lfuda, belady):
    report = simulate("--size", size, "--objective", "bytes,requests,time", NASA_TRACE)
    rows = {row["objective"] or row["policy"]: row for row in report["results"]}
    assert (rows["lru"]["hits"], rows["lru"]["hit_bytes"]) == (hits, hit_bytes)
    assert rows["gdsf"]["hit_ratio"] == pytest.approx(gdsf, abs=0.002)
    assert rows["lfuda"]["byte_hit_ratio"] == pytest.approx(lfuda, abs=0.002)
    assert rows["belady"]["byte_hit_ratio"] == pytest.approx(belady, abs=0.002)
    scores = {"bytes": "byte_hit_ratio", "requests": "hit_ratio", "time": "time_saved_ratio"}
    for objective, score in scores.items():
        assert rows[objective][score] >= max(rows[name][score] for name in POLICIES) - 0.02
        assert rows[objective][score] > rows["lru"][score]


@needs_trace
def test_the_tdif_benchmark(tmp_path):
    figures = bench("tdif", "--chart", tmp_path / "chart.svg")
    assert "<svg" in (tmp_path / "chart.svg").read_text()
    assert figures["worst_entries_vs_lru"] <= 0.8 and figures["worst_bytes_vs_lru"] < 1


def test_the_policy_changes_live_and_is_shown(site):
    umbel = site.start(
        partitions=[{"name": "video", "quota": "2M", "policy": "sieve"}],
        rules=[{"path": "/video/*", "partition": "video"}],
    )
    for target in ["/a", *(f"/video/{number}" for number in range(5))]:
        site.offer(target, MIB * 3 // 4)
        site.fetch(target, MIB * 3 // 4)
    for policy in POLICIES:
        umbel.ctl("set", "cache.policy", policy)
        assert umbel.ctl("policy")["partitions"][0]["in_use"] == policy
        assert site.fetch("/a", MIB * 3 // 4) == "hit"
    wait_until(lambda: umbel.ctl("policy")["partitions"][1]["items"] == 2, "the quota held")
    usual, video = umbel.ctl("policy")["partitions"]
    assert (video["in_use"], video["evictions"], usual["items"]) == ("sieve", 3, 1)
    assert usual["scores"]["lru"]["requests"] > 0.5 and usual["doubled_gain"]["bytes"] == 0
    assert "* gdtime" in site.umbelctl("policy").stdout


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"rules": [{"partition": "nope"}]}, 'none of the partitions is called "nope"'),
        ({"partitions": [{"name": "a", "quota": "60M"}]}, "three quarters"),
        ({"partitions": [{"name": "a", "quota": "1M"}] * 2}, "another partition"),
    ],
)
def test_faults_in_partitions_are_named(site, changes, message):
    site.umbel.configure(**changes)
    assert message in attempt(UMBELD, "-t", "-c", site.umbel.config_path).stderr


def test_an_arena_of_version_1_opens_whole(site):
    name = f"old-{os.getpid()}"
    path = Path(f"/dev/shm/umbel-{name}.arena")
    path.write_bytes(gzip.decompress((ROOT / "tests/data/arena-1.gz").read_bytes()))
    site.rig.callback(path.unlink, missing_ok=True)
    umbel = site.start(name=name, cache={"memory": "8M", "keep": True, "hugepages": "off"})
    client = site.connect()
    for size in (1000, 100000, 1500000, 2500000):  # the last is sparse
        url, wanted = f"http://old.test/{size}", "only-if-cached, max-stale"
        client.request("GET", url, headers={"Cache-Control": wanted})
        assert client.getresponse().read() == (b"0123456789" * size)[:size]
    assert umbel.ctl("policy")["partitions"][0]["items"] == 3 + 1 + 3
    assert path.read_bytes()[8] == 3


@pytest.mark.skipif(not NASA_TRACE.exists(), reason="the NASA-HTTP trace is absent")
def test_three_cooperating_caches_give_the_reference_figures():
    words = "--caches", 3, "--size", "unlimited", "--cooperate", "none,icp,digest", NASA_TRACE
    none, icp, digest = simulate(*words)["results"]
    assert (none["hits"], none["sibling_hits"], none["origin_fetches"]) == (24607, 0, 3217)
    assert (icp["hits"], icp["sibling_hits"], icp["origin_fetches"]) == (24607, 1486, 1731)
    assert icp["messages"] == 3217 * 2 * 2 and none["messages"] == 0
    assert 1400 < digest["sibling_hits"] < 1486 and digest["false_hits"] < 10


def test_cooperating_caches_run_auto_unless_all_policies_are_asked_for(tmp_path):
    (tmp_path / "log").write_text("client,url,size\na,/x,10\nb,/x,10\n")
    words = "--caches", 2, "--size", "1K", "--cooperate", "icp,none", tmp_path / "log"
    assert {each["policy"] for each in simulate(*words)["results"]} == {"auto"}
    every = {each["policy"] for each in simulate("--policy", "all", *words)["results"]}
    assert every == {"lru", "lfuda", "gdsf", "sieve", "s3fifo", "tdif", "gdtime", "auto"}


def test_a_pool_fetches_each_object_once_and_holds_what_no_sibling_could(tmp_path):
    rows = 2 * [f"{client},/{number},1000" for number in range(60) for client in "abc"]
    (tmp_path / "log").write_text("\n".join(["client,url,size", *rows]))
    words = "--policy", "lru", "--size", "40K", "--cooperate", "icp,pool", tmp_path / "log"
    icp, pool = simulate("--caches", 3, *words)["results"]
    assert (icp["origin_fetches"], pool["origin_fetches"]) == (120, 60)
    assert "at most 64" in attempt(UMBEL_SIM, "--caches", 65, *words).stderr


def test_a_digest_is_as_old_as_its_period(tmp_path):
    rows = "time,client,url,size 1,a,/x,10 2,b,/x,10 3,a,/y,10 70,b,/y,10 71,c,/y,10".split()
    (tmp_path / "log").write_text("\n".join(rows))
    results = simulate("--caches", 2, "--size", "1K", "--cooperate", "icp,digest", tmp_path / "log")
    assert [(each["hits"], each["sibling_hits"]) for each in results["results"]] == [(1, 2), (1, 1)]


@pytest.mark.skipif(not NASA_TRACE.exists(), reason="the NASA-HTTP trace is absent")
def test_mirrors_give_the_reference_figures_and_the_papers_curves(tmp_path):
    words = "--caches", 3, "--cooperate", "mirror", "--policy", "lru", NASA_TRACE
    exact = simulate(*words, "--size", "unlimited", "--beta", 1)
    assert (exact["hits"], exact["sibling_hits"], exact["origin_fetches"]) == (24607, 1486, 1731)
    sweep = "--size", "10%,unlimited", "--beta", "1,10,100", "--svg", tmp_path / "a.svg"
    results = simulate(*words, *sweep)["results"]
    for curve in (results[0::2], results[1::2]):
        for member in ("updates", "sibling_hits"):
            assert curve[0][member] > curve[1][member] > curve[2][member]
    assert results[0]["false_hits"] == 0 < results[4]["false_hits"]
    assert "Alpha = beta" in (tmp_path / "a.svg").read_text()


def test_alpha_false_hits_pull_a_table_and_a_size_can_be_in_percent(tmp_path):
    rows = "client,url,size a,/x,10 b,/w,10 a,/y,10 a,/z,10 b,/y,10 b,/z,10".split()
    (tmp_path / "log").write_text("\n".join(rows))
    words = "--caches", 2, "--cooperate", "mirror", "--policy", "lru", "--size", "25%"
    results = simulate(*words, "--alpha", "1,2", "--beta", 3, tmp_path / "log")["results"]
    found = [(each["size"], each["false_hits"], each["sibling_hits"]) for each in results]
    assert found == [(10, 1, 1), (10, 1, 0)]


def test_affinity_finds_the_group_and_its_gain(tmp_path):
    log = tmp_path / "log.csv"
    rows = [
        f"{number},c{client},http://a.test/live/{number},1000"
        for number in range(1000)
        for client in range(4)
    ]
    rows += [f"1000,c0,http://a.test/rare{number}/x,1000" for number in range(20)]
    log.write_text("\n".join(["time,client,url,size", *rows]))
    words = [UMBEL_SIM, "--affinity", log]
    report = json.loads(run(*words, "--json"))
    assert [each["prefix"] for each in report["groups"]] == ["http://a.test/live/"]
    assert 0.7 < report["first_hit_share"] < 0.75
    assert 0.5 < report["pump_bytes"] / report["plain_bytes"] < 0.55
    assert "No directory was popular" in run(*words, "--popular", "1000")
