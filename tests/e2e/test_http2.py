"""HTTP/2 with real clients."""

import json
import re
import signal
import socket
import subprocess
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from browser import browse, summing_script
from helpers import MIB, attempt
from partner import FILES, HOST
from rig.h2_client import H2Client
from rig.load import ORIGIN_PORT, UMBEL_LOAD, MemifSite, port_flags, run_load
from rig.origin import body_of
from rig.process import run, wait_until
from rig.servers import NginxOrigin
from rig.umbel import UMBELCTL

LISTEN = [{"port": 80, "mode": "sites"}, {"port": 443, "mode": "sites", "tls": True}]


@pytest.fixture
def umbel(partner):
    partner.configure(hosts=[HOST, partner.site.link.cache], ignore_scheme=True, drop_query=True)
    log = {"access": str(partner.files / "access.log"), "format": "combined"}
    partner.umbel.configure(listen=LISTEN, log=log)
    return partner.umbel


def curl_words(partner, scheme, *names):
    address = partner.site.link.cache
    words = ["curl", "-sSf", "--cacert", partner.root, "--connect-to", f"{HOST}::{address}:"]
    words += ["--http2" if scheme == "https" else "--http2-prior-knowledge"]
    return [*map(str, words), *(f"{scheme}://{HOST}/{name}" for name in names)]


def requests_by_connection(netlog):
    """Chromium may open a spare one, and not use it."""
    sent = netlog["constants"]["logEventTypes"]["HTTP2_SESSION_SEND_HEADERS"]
    sources = [each["source"]["id"] for each in netlog["events"] if each["type"] == sent]
    return Counter(sources).values()


def test_chromium_loads_200_objects_on_one_connection(partner, umbel):
    names = [f"part{number}" for number in range(200)]
    for name in names:
        (partner.origin.root / f"{name}.js").write_text(f"seen.push('{name}');//{'x' * 9000}")
    scripts = "".join(f"<script defer src={name}.js></script>" for name in names)
    (partner.origin.root / "page.html").write_text(
        f"<body><script>seen = []; onload = () => document.body.append(seen.join('+'));"
        f"{summing_script('large')}</script>{scripts}"
    )
    umbel.start()
    rules = f"--host-resolver-rules=MAP {HOST} {partner.site.link.cache}, MAP * ~NOTFOUND"
    log = partner.files / "netlog"
    flags = [rules, partner.chromium_trust(), f"--log-net-log={log}"]
    for _ in ("misses", "hits"):
        page = browse(umbel.rig, f"https://{HOST}/page.html", *flags)
        assert "+".join(names) in page
        assert f"sum {zlib.adler32(body_of('large', FILES['large']))};" in page
        (requests,) = requests_by_connection(json.loads(log.read_text()))
        assert requests >= 202
    stats = umbel.stats()
    assert stats["h2_requests"] == stats["requests"]
    assert stats["cache_hit"] >= 202 and stats["h2_errors"] + stats["h2_too_many_streams"] == 0


@pytest.mark.parametrize("scheme", ["https", "http"])
def test_curl_nghttp_h2load_and_python_get_right_bytes(partner, umbel, scheme):
    umbel.start()
    address, port = partner.site.link.cache, 443 if scheme == "https" else 80
    large, small = (body_of(name, FILES[name]) for name in ("large", "small"))
    assert subprocess.check_output(curl_words(partner, scheme, "large")) == large
    ranged = [*curl_words(partner, scheme, "large"), "-r", "100-70000"]
    assert subprocess.check_output(ranged) == large[100:70001]

    # They have no way to map a name, so the certificate is chosen by Host.
    url, named = f"{scheme}://{address}/large", ["-H", f":authority: {HOST}"]
    nghttp = ["nghttp", "--no-verify-peer", *named, "-w", "14", "-c", "0", "-b", "200", url]
    assert subprocess.check_output(nghttp) == large
    mapped = ["--connect-to", f"{address}:{port}", f"{scheme}://{HOST}/small"]
    report = run("h2load", "-n", 3000, "-c", 3, "-m", 100, *mapped)
    assert "3000 2xx" in report and f"({3000 * len(small)}) data" in report

    connection = socket.create_connection((address, port), 30)
    if scheme == "https":
        partner.context.set_alpn_protocols(["h2"])
        connection = partner.context.wrap_socket(connection, server_hostname=HOST)
    client = H2Client(connection, scheme, HOST)
    responses = [client.get(f"/{name}") for name in ("large", "small") * 20]
    client.read_until(lambda: all(each.has_ended for each in responses))
    assert [each.body for each in responses] == [large, small] * 20
    connection.close()
    assert umbel.stats()["h2_requests"] == umbel.stats()["requests"] == 3043
    log = partner.files / "access.log"
    wait_until(lambda: log.read_text().count(' HTTP/2.0" 20') == 3043, "all were logged")


def test_curl_uploads_and_is_served_from_a_disk(site):
    def echo(exchange):
        exchange.respond(exchange.read_body())

    site.origin.handlers["/echo"] = echo
    site.offer("/film", 3 * MIB)
    keys = {"name": "films", "hosts": [site.link.cache], "origins": [site.origin.url("")]}
    disk = [{"path": str(site.umbel.directory / "disk"), "size": "64M"}]
    umbel = site.start(listen=LISTEN[:1], sites=[keys], disk=disk)
    curl, sent = ["curl", "-sSfi", "--http2-prior-knowledge"], body_of("/film", 3 * MIB)
    for how in (["--data-binary", "@-"], ["-T", "-"]):
        words = [*curl, *how, f"http://{site.link.cache}/echo"]
        assert subprocess.check_output(words, input=sent).endswith(b"\r\n\r\n" + sent)
    site.origin.handlers["/early"] = lambda exchange: exchange.respond(b"", status="413 Too Large")
    early = [*curl, "--data-binary", "@-", f"http://{site.link.cache}/early"]
    assert b"error: 413" in subprocess.run(early, input=sent, capture_output=True).stderr
    for status in (b"stored", b"hit; detail=disk"):
        said = subprocess.check_output([*curl, f"http://{site.link.cache}/film"])
        head, body = said.split(b"\r\n\r\n", 1)
        assert body == sent and head.startswith(b"HTTP/2 200") and status in head
        assert umbel.daemon.stop() == 0
        umbel.start()


def test_a_stop_lets_a_download_finish_though_it_needs_the_control_plane(partner, umbel):
    """It is larger than memory, so the control plane has to keep making room."""
    body = body_of("huge", 40 * MIB)
    (partner.origin.root / "huge").write_bytes(body)
    umbel.configure(cache={"memory": "16M"})
    umbel.start()
    words = [*curl_words(partner, "https", "huge"), "--limit-rate", "20M"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as curl:
        start = curl.stdout.read(MIB)
        umbel.daemon.process.send_signal(signal.SIGTERM)
        assert start + curl.stdout.read() == body and curl.wait() == 0
    assert umbel.daemon.process.wait(15) == 0


def test_umbel_load_loses_no_request_through_a_drain(rig):
    site = MemifSite(rig)
    keys = {"name": "films", "hosts": [site.link.cache], "origins": [f"http://{site.origin}"]}
    site.umbel.configure(listen=LISTEN[:1], sites=[keys], workers={"poll": "adaptive"})
    umbel = site.umbel.start()
    words = ["--h2", "-c", 4, "-m", 20, "-d", 3, "--origin", ORIGIN_PORT, "--size", 30000]
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(site.load, *words, "--objects", 500, site.url("/{}"))
        wait_until(lambda: umbel.stats()["cache_hit"] > 1000, "it was under load")
        attempt(UMBELCTL, "-s", umbel.socket, "drain", "--seconds", 1)
        report = load.result()
    assert report["connections"] > 4
    assert report["requests"] == report["responses"] == umbel.stats()["h2_requests"]


def test_umbel_load_checks_nginxs_bodies_and_names_a_server_without_http2(rig):
    link = rig.link()
    nginx = NginxOrigin(rig, (link.outside, 80), more=f"listen {link.outside}:81 http2;")
    (nginx.root / "a").write_bytes(bytes(50_000))
    words = [*port_flags("af_packet", link.device, link.cache), "--h2", "-c", 2, "-m", 8, "-n", 100]
    report = run_load(rig.inside, *words, f"http://{link.outside}:81/a")
    assert report["responses"] == len(re.findall("HTTP/2.0", nginx.log.read_text())) == 100
    load = rig.inside.command(UMBEL_LOAD, "--json", *words)
    wrong = attempt(*load, "--content", "pattern", "--size", 50_000, f"http://{link.outside}:81/a")
    assert json.loads(wrong.stdout)["errors"]["content"] == 100
    assert "does not speak HTTP/2" in attempt(*load, nginx.url("/a")).stderr
