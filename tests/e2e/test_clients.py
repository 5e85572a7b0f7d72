"""Real clients, and bodies of every size."""

import os
import socket

import pytest

from helpers import MIB, attempt
from rig.origin import body_of
from rig.process import run
from rig.servers import NginxOrigin


@pytest.mark.parametrize("chunked", [False, True])
def test_bodies_arrive_intact_as_a_miss_and_as_a_hit(site, chunked):
    site.start()
    client = site.connect()
    for size in [0, 1, 1448, 65535, 65536, MIB - 1, MIB, MIB + 1, 20 * MIB]:
        site.offer(f"/{size}", size, chunked=chunked)
        assert site.fetch(f"/{size}", size, client) == "fwd=uri-miss; stored"
        assert site.fetch(f"/{size}", size, client) == "hit"
    assert site.umbel.stats()["tcp_connected"] == 1


@pytest.mark.parametrize("chunked", [False, True])
def test_a_gibibyte_passes_through_a_small_cache(site, chunked):
    site.start(cache={"memory": "16M"})
    site.offer("/huge", 1024 * MIB, chunked=chunked)
    site.fetch("/huge", 1024 * MIB)
    assert not site.umbel.ctl("lookup", site.origin.url("/huge"))["cached"]


def test_a_gibibyte_is_a_hit_in_a_large_cache(site):
    site.start(cache={"memory": "1200M", "max_object": "1G"})
    site.offer("/huge", 1024 * MIB)
    site.fetch("/huge", 1024 * MIB)
    assert site.fetch("/huge", 1024 * MIB) == "hit"


def test_curl_and_wget_share_an_object_and_resume_it(site, tmp_path):
    origin = NginxOrigin(site.rig, (site.link.outside, 8000))
    body = os.urandom(3 * MIB)
    (origin.root / "file").write_bytes(body)
    proxy = site.start().proxy_url
    run("curl", "-sSf", "-x", proxy, "-o", tmp_path / "a", origin.url("/file"))
    run("curl", "-sSf", "-0", "-x", proxy, "-o", tmp_path / "b", origin.url("/file"))
    run("wget", "-q", "-e", f"http_proxy={proxy}", "-O", tmp_path / "c", origin.url("/file"))
    assert site.umbel.stats()["origin_requests"] == 1
    (tmp_path / "d").write_bytes(body[:1000])
    run("curl", "-sSf", "-C", "-", "-x", proxy, "-o", tmp_path / "d", origin.url("/file"))
    assert all((tmp_path / name).read_bytes() == body for name in "abcd")


@pytest.mark.parametrize("framing", [[], ["-H", "Transfer-Encoding: chunked"]])
def test_curl_uploads(site, tmp_path, framing):
    def echo(exchange):
        exchange.send_head(status="100 Continue")
        exchange.respond(exchange.read_body())

    site.origin.handlers["/echo"] = echo
    (tmp_path / "up").write_bytes(body_of("up", 30 * MIB))
    run(
        "curl",
        "-sSf",
        "-x",
        site.start().proxy_url,
        "-T",
        tmp_path / "up",
        *framing,
        "--expect100-timeout",
        "200",
        "-o",
        tmp_path / "down",
        site.origin.url("/echo"),
    )
    assert (tmp_path / "down").read_bytes() == (tmp_path / "up").read_bytes()


@pytest.mark.parametrize("version", ["--http1.0", "--http1.1"])
def test_curl_sees_that_a_cut_body_is_cut(site, version):
    def cut(exchange):
        exchange.send_head("Cache-Control: max-age=60", "Transfer-Encoding: chunked")
        exchange.send_chunk(b"x" * 100000)
        exchange.closing = True

    site.origin.handlers["/cut"] = cut
    url = site.origin.url("/cut")
    assert attempt("curl", "-sS", version, "-x", site.start().proxy_url, url).returncode in (18, 56)
    assert not site.umbel.ctl("lookup", url)["cached"]


def test_a_400_survives_the_input_that_follows_it(site):
    with socket.create_connection(site.start().proxy, timeout=30) as client:
        client.sendall(b"POST http://x/ HTTP/1.1\r\nHost : x\r\n\r\n" + b"x" * (2 * MIB))
        assert client.makefile("rb").read().startswith(b"HTTP/1.1 400 ")


def test_ping(site):
    site.start()
    run("ping", "-c", "3", "-i", "0.01", "-s", "1472", "-w", "20", site.link.cache)
    assert site.umbel.stats()["icmp_echoes"] >= 3


def make_repository(root, scratch):
    (scratch / "DEBIAN").mkdir(parents=True)
    (scratch / "DEBIAN").chmod(0o755)
    (scratch / "DEBIAN" / "control").write_text(
        "Package: sample\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: sample\n"
    )
    (scratch / "payload").write_bytes(os.urandom(2 * MIB))
    run("dpkg-deb", "--build", scratch, root / "sample_1_all.deb")
    for name, words in (("Packages", ["packages", "."]), ("Release", ["release", "."])):
        (root / name).write_text(attempt("apt-ftparchive", *words, cwd=root, check=True).stdout)


def test_apt_updates_and_downloads(site, tmp_path):
    origin = NginxOrigin(site.rig, (site.link.outside, 8000))
    make_repository(origin.root, tmp_path / "package")
    site.start()
    for machine in (tmp_path / "first", tmp_path / "second"):
        for part in ("etc/apt/preferences.d", "var/lib/apt/lists/partial", "var/lib/dpkg"):
            (machine / part).mkdir(parents=True)
        (machine / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {origin.url('/')} ./\n")
        (machine / "apt.conf").write_text(
            f'Dir "{machine}"; APT::Sandbox::User "root"; APT::Update::Error-Mode "any";\n'
            f'Acquire::http::Proxy "{site.umbel.proxy_url}";\n'
        )
        for words in (["update"], ["update"], ["download", "sample"]):
            done = attempt(
                "apt-get",
                *words,
                cwd=machine,
                env={**os.environ, "APT_CONFIG": str(machine / "apt.conf")},
            )
            assert done.returncode == 0, done.stdout + done.stderr
        deb = "sample_1_all.deb"
        assert (machine / deb).read_bytes() == (origin.root / deb).read_bytes()
    assert 2 * MIB < site.umbel.stats()["origin_bytes"] < 3 * MIB
