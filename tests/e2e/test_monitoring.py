"""The metrics, the status page and umbelctl top."""

import json
import re
import select
import shutil
import socket
import time

import pytest

from helpers import attempt
from rig.certificates import Authority
from rig.process import ROOT, run, wait_until

PAGES = "http://127.0.0.1:9464"
EXAMPLES = ROOT / "docs/examples"


@pytest.fixture
def watched(site):
    peers = [{"address": f"{site.link.outside}:1"}]
    own = Authority(site.rig.subdirectory("tls")).issue("a.test")
    tls = {"certificate": str(own.chain), "key": str(own.key)}
    site.umbel.configure(sites=[{"name": "a", "hosts": ["a.test"], "origins": ["b.test"], **tls}])
    site.start(metrics={"listen": "127.0.0.1"}, peers=peers, service={"beacon": "umbel-up"})
    site.offer("/a", 5000)
    for _ in range(4):
        site.fetch("/a", 5000)
    return site


def get(site, path, *flags):
    return site.rig.inside.run("curl", "-sS", *flags, PAGES + path)


def test_metrics_pass_promtool_and_agree_with_the_counters(watched, tmp_path):
    text = get(watched, "/metrics")
    done = attempt("promtool", "check", "metrics", input=text)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    values = dict(line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#")
    for name in watched.umbel.stats():
        assert f"umbel_{name}_total" in values or f"umbel_{name}" in values
    assert values["umbel_cache_hit_total"] == values["umbel_hit_delay_seconds_count"] == "3"
    assert values['umbel_miss_delay_seconds_bucket{le="+Inf"}'] == values["umbel_ready"] == "1"
    assert 0 < float(values["umbel_origin_delay_seconds_sum"]) < 30
    expiry = int(values['umbel_site_certificate_expiry_timestamp_seconds{site="a"}'])
    assert round((expiry - time.time()) / 86400) == 30

    panels = json.loads((EXAMPLES / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [
        {"record": f"a{n}", "expr": q.replace("$__rate_interval", "5m")}
        for n, q in enumerate(queries)
    ]
    (tmp_path / "rules").write_text(json.dumps({"groups": [{"name": "a", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "rules", EXAMPLES / "alerts.yml")
    used = re.findall(r"umbel_\w+", " ".join(queries) + (EXAMPLES / "alerts.yml").read_text())
    assert set(used) <= {name.partition("{")[0] for name in values}


def test_the_listener_is_read_only_and_moves_live(watched):
    status = ["-o", "/dev/null", "-w", "%{http_code}"]
    assert get(watched, "/../etc/passwd", "--path-as-is", *status) == "404"
    assert get(watched, "/", "-X", "POST", *status) in ("405", "501")
    assert "cannot listen" in watched.umbelctl("set", "metrics.listen", "192.0.2.1").stderr
    assert get(watched, "/", *status) == "200"
    watched.umbel.ctl("set", "metrics.listen", "127.0.0.1:9999")
    assert "umbel_ready 1" in watched.rig.inside.run("curl", "-sS", "127.0.0.1:9999/metrics")
    watched.umbel.ctl("set", "metrics.listen", "0.0.0.0:9999")
    assert "umbel_ready 1" in watched.rig.inside.run("curl", "-sS", "127.0.0.2:9999/metrics")


def test_a_request_that_never_ends_is_cut_off(watched):
    with watched.rig.inside.entered(), socket.create_connection(("127.0.0.1", 9464)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nA: ")
        wait_until(lambda: select.select([client], [], [], 0.5)[0] or not client.send(b"a"), "cut")
    assert "umbel_ready 1" in get(watched, "/metrics")


def test_the_listener_waits_for_the_host_ports_address(site):
    site.start(metrics={"listen": "192.0.2.102"}, host={"device": "umbel0"})
    site.rig.inside.ip("address add 192.0.2.102/24 dev umbel0")
    assert "umbel_ready 1" in site.rig.inside.run("curl", "-sS", "192.0.2.102:9464/metrics")


def test_chromium_and_top_show_the_traffic(watched, tmp_path):
    wait_until(lambda: watched.umbel.ctl("top")["hosts"], "a host had been sampled")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"]
    words = [shutil.which("chromium"), *flags, "--virtual-time-budget=2500", "--dump-dom", PAGES]
    page = watched.rig.inside.run(*words)
    shown = dict(re.findall(r'id="([\w-]+)"[^>]*>([^<]*)', page))
    assert (shown["name"], shown["state"], shown["hits"]) == ("edge1", "serving", "75.0 %")
    assert (shown["saved"], shown["requests"]) == ("14.6 KiB", "0")
    assert f"<td>{watched.link.outside}</td><td>100.0 %" in page and "<td>dead</td>" in page
    assert re.search(rf"<td>connections</td>.*?<td>{watched.link.outside}:\d+ \(1\)", page)
    assert not re.search(r"(src|href)=", page)
    screen = watched.umbelctl("top", "--count", 1).stdout
    assert "edge1 is serving" in screen and f"100.0%  {watched.link.outside}" in screen
